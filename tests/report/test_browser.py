import os
import shutil

import pytest

from tests.report.pages import whole_page

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll('svg text')].map(
    text => parseFloat(getComputedStyle(text).fontSize) * Math.hypot(text.getScreenCTM().a, text.getScreenCTM().b)))"""
CLIPPED_TEXT = """() => [...document.querySelectorAll('svg text')].filter(text => {
    const inner = text.getBoundingClientRect(), outer = text.ownerSVGElement.getBoundingClientRect();
    return inner.left < outer.left - 3 || inner.right > outer.right + 3;
}).map(text => text.textContent)"""


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        reason = "chromium is not on the path"
        pytest.fail(reason) if os.environ.get("SOLARCOMPUTE_REQUIRE_ALL") else pytest.skip(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser


@pytest.mark.parametrize("width", [1280, 375])
def test_the_report_opens_offline_and_fits_the_screen(browser, tiny_run, tmp_path, width):
    file = tmp_path / "report.html"
    file.write_text(whole_page(tiny_run).html, encoding="utf-8")
    page, requests, complaints = browser.new_page(viewport={"width": width, "height": 800}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.goto(file.as_uri())

    assert page.locator("figure.figure").count() >= 10
    assert page.locator("svg.map").count() >= 10
    assert all(picture.bounding_box()["width"] > 280 for picture in page.locator("svg").all())
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate(SMALLEST_TEXT) >= 7.5
    assert page.evaluate(CLIPPED_TEXT) == []
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 680, "height": 1000})  # A4, less its margins
    assert page.evaluate("document.documentElement.scrollWidth") <= 680
    assert requests == [file.as_uri()]
    assert complaints == []
