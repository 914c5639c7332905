"""The page in Chromium: what it shows is what `whatif` or a fresh run gives."""

import math
from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import expect

import solarcompute
from solarcompute.caveats import invalid
from solarcompute.report.numbers import cents, dollars, fixed, significant
from solarcompute.storage.manifest import record_warnings
from tests.helpers import command_line, edit_table, run_serial

pytestmark = pytest.mark.xdist_group("page")


@contextmanager
def opened(browser, run, width=1280):
    with (
        solarcompute.explore(run, browser=False) as address,
        browser.new_context(viewport={"width": width, "height": 800}) as context,
    ):
        page, requests, complaints = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.on("dialog", lambda dialog: complaints.append(dialog.message))
        page.goto(address)
        yield settled(page)
    assert complaints == []
    assert all(url.startswith(address.partition("?")[0]) for url in requests)


def settled(page):
    expect(page.locator("#view")).to_have_attribute("aria-busy", "false", timeout=120_000)
    return page


def control(page, name):
    return page.locator(f'.control[data-name="{name}"]')


def slide(page, name, value):
    control(page, name).get_by_role("slider").fill(str(value))
    settled(page)


def enter(page, name, text):
    control(page, name).get_by_role("textbox").fill(text)
    page.keyboard.press("Enter")
    settled(page)


def row(page, table, label):
    """Without the small print."""
    found = page.locator("figure.table", has_text=table).locator("tr", has=page.get_by_text(label, exact=True))
    return found.locator("td").evaluate_all("cells => cells.slice(1).map(cell => cell.firstChild.textContent.trim())")


def download(page, name, folder):
    with page.expect_download() as coming:
        page.get_by_role("button", name=name).click()
    coming.value.save_as(folder / name)
    return folder / name


def test_subsidies_and_prices_give_the_numbers_of_whatif(browser, tiny_run, tmp_path):
    with opened(browser, tiny_run) as page:
        slide(page, "federal_credit_share", 10)
        enter(page, "install_price_scale", "82.5")
        page.locator("[data-place=TX] path").first.click()
        slide(settled(page), "subsidy_usd_per_panel", 300)
        page.get_by_label("Optimum").first.select_option("unconstrained")
        settled(page)

        policy = {
            "federal_credit_share": 0.1,
            "install_price_scale": 0.825,
            "states": {"TX": {"subsidy_usd_per_panel": 300}},
        }
        answer = tiny_run.whatif(policy)

        def three(table, column, state=None):
            rows = pd.concat([answer[table], tiny_run[table].query("policy == 'unconstrained'")])
            return (rows if state is None else rows[rows["state"] == state])[column].tolist()

        nation = "In all states together"
        assert row(page, nation, "Installations") == [*map(fixed, three("outcomes", "installations"))]
        assert row(page, nation, "Damage prevented") == [*map(dollars, three("outcomes", "damages_offset_usd"))]
        assert row(page, nation, "Damage prevented for each dollar") == [
            *map(cents, three("returns", "damages_offset_per_usd"))
        ]
        assert row(page, "In TX", "Public cost") == [*map(dollars, three("state_outcomes", "fiscal_cost_usd", "TX"))]
        page.locator("[data-place=CO] path").first.hover()
        rates = map(significant, three("state_outcomes", "installations_per_1000", "CO"))
        expect(page.locator("#tip")).to_have_text("Colorado: Today {} Your policy {} Optimum {}".format(*rates))

        states = pd.read_csv(download(page, "states.csv", tmp_path))
        assert states["installations"].tolist() == three("state_outcomes", "installations")
        assert states["synthetic"].all()
        file = download(page, "policy.yaml", tmp_path)
        assert command_line("whatif", tiny_run.uri, file, "--output", tmp_path / "answer").returncode == 0
        assert (
            pd.read_parquet(tmp_path / "answer/outcomes.parquet")["panels"].tolist()
            == answer["outcomes"]["panels"].tolist()
        )

        page.get_by_role("button", name="Undo all").click()
        today, yours, _ = row(settled(page), nation, "Public cost")
        assert today == yours


def test_disputed_inputs_give_the_numbers_of_a_fresh_run(browser, pathway_run, example_job, tmp_path):
    first_year = pathway_run.manifest["settings"]["first_year"]
    factor = 300 / (100 + 100 * (first_year - 2020) / 30)
    with opened(browser, pathway_run) as page:
        now, _, stored = row(page, "Costs and benefits", "Net benefit")
        assert now == stored
        slide(page, "carbon_usd_per_tonne", 300)
        slide(page, "installers.learning_exponent", 15)
        slide(page, "manufacturers.learning_exponent", 5)
        slide(page, "avoided_cost.position", 80)
        slide(page, "cost_of_funds", 5)
        enter(page, "budget_usd", "2.5")
        changes = {
            "carbon_usd_per_tonne": {2020: 100 * factor, 2050: 200 * factor},
            "installers__learning_exponent": math.log2(0.85),
            "manufacturers__learning_exponent": math.log2(0.95),
            "avoided_cost__position": 0.8,
            "cost_of_funds": 0.05,
            "policies": [{"name": "best", "level": "area", "budget_usd": 2.5e9}],
        }
        fresh = run_serial(example_job("pathway"), tmp_path / "fresh", years=30, uncertainty={}, **changes)
        outcomes, reasons = fresh["outcomes"].set_index("policy"), fresh["reasons"].query("policy == 'best'")
        assert outcomes["fiscal_cost_usd"]["best"] == pytest.approx(2.5e9)
        assert row(page, "Costs and", "Net benefit")[:2] == [
            *map(dollars, outcomes["net_benefit_usd"][["best", "baseline"]])
        ]
        assert row(page, "Costs and", "Installers' learning")[0] == cents(reasons["installers_usd_per_w"].iloc[0])
        page.locator(".strip").first.focus()
        page.keyboard.press("ArrowRight")
        second = cents(reasons["subsidy_usd_per_w"].iloc[1])
        expect(page.locator("#tip")).to_contain_text(f"{first_year + 1} Best, on your view: {second}")

        years = pd.read_csv(download(page, "years.csv", tmp_path))[:30]
        assert years["subsidy_usd_per_w"].tolist() == pytest.approx(reasons["subsidy_usd_per_w"].tolist(), abs=1e-6)
        again = pathway_run.whatif(download(page, "policy.yaml", tmp_path))["reasons"].query("policy == 'best'")
        assert years["subsidy_usd_per_w"].tolist() == again["subsidy_usd_per_w"].tolist()


@pytest.mark.parametrize("kind", ["tiny_run", "pathway_run"])
def test_a_narrow_screen_fits_and_keeps_a_picture_in_view_of_the_controls(browser, request, kind):
    run = request.getfixturevalue(kind)
    with opened(browser, run, width=375) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 375
        expect(page.locator("#synthetic")).to_contain_text("Synthetic data")
        assert page.locator("#warnings li").all_text_contents() == run.warnings
        expect(page.get_by_role("slider").first).to_be_in_viewport()
        expect(page.locator("svg").first).to_be_in_viewport()


def test_the_keyboard_alone_picks_a_state_and_moves_a_slider(browser, tiny_run):
    def tab_to(selector, key):
        for _ in range(40):
            page.keyboard.press(key)
            if page.evaluate("selector => document.activeElement.matches(selector)", selector):
                return
        pytest.fail(f"Tab never reached {selector}")

    with opened(browser, tiny_run) as page:
        tab_to("[data-place]", "Tab")
        page.keyboard.press("ArrowRight")
        state = page.evaluate("document.activeElement.dataset.place")
        expect(page.locator("#tip")).to_contain_text("Your policy")
        page.keyboard.press("Enter")
        expect(settled(page).locator("#place")).to_have_value(state)
        assert page.evaluate("document.activeElement.dataset.place") == state
        tab_to("[data-name=install_price_scale] [type=range]", "Shift+Tab")
        page.keyboard.press("ArrowLeft")
        cheaper = tiny_run.whatif({"states": {state: {"install_price_scale": 0.95}}})["outcomes"]["installations"]
        assert row(settled(page), "In all states", "Installations")[:2] == [*map(fixed, cheaper)]


def test_a_slow_answer_never_replaces_a_newer_one(browser, tiny_run):
    with opened(browser, tiny_run) as page:
        held = []
        page.route("**/answer", lambda route: held.append(route), times=1)
        for value in (50, 60, 150):
            control(page, "install_price_scale").get_by_role("slider").fill(str(value))
        expect(page.locator("#status")).to_have_text("Working…")
        held[0].continue_()
        dearer = tiny_run.whatif({"install_price_scale": 1.5})["outcomes"]["installations"]
        assert row(settled(page), "In all states", "Installations")[:2] == [*map(fixed, dearer)]
        expect(control(page, "install_price_scale").get_by_role("slider")).to_have_value("150")


def test_a_bad_value_gets_a_message_beside_its_control_and_the_page_carries_on(browser, tiny_run):
    with opened(browser, tiny_run) as page:
        enter(page, "subsidy_usd_per_kwh", "<img src=x onerror=alert(1)>")
        slide(page, "install_price_scale", 50)
        expect(control(page, "subsidy_usd_per_kwh").get_by_role("alert")).to_contain_text("Write a plain number")
        expect(control(page, "install_price_scale").get_by_role("alert", include_hidden=True)).to_be_empty()
        expect(page.locator("#view")).to_have_class("pickable stale")
        enter(page, "subsidy_usd_per_kwh", "")
        expect(page.locator("#view")).to_have_class("pickable")
        today, yours, _ = row(page, "In all states", "Installations")
        assert (page.locator(".faulty, img").count(), today != yours) == (0, True)


def test_users_text_stays_text(browser, tiny_job, tmp_path):
    odd = '=</script><img src=x onerror="alert(1)">'
    for name in ("tracts.csv", "states.csv", "solar_profiles.parquet"):
        edit_table(
            tiny_job.parent / name, lambda frame: frame.assign(state=frame["state"].astype(str).replace("TX", odd))
        )
    run = run_serial(tiny_job, title=odd, reforms=[{"name": odd}], bootstrap__replications=0)
    record_warnings(run.manifest, [invalid("odd", odd)])
    with opened(browser, run) as page:
        page.locator("#place").select_option(odd)
        slide(settled(page), "subsidy_usd_per_panel", 100)
        expect(page.locator("h1")).to_have_text(odd)
        expect(page.locator("figure.table figcaption").first).to_contain_text(f"In {odd}")
        assert page.locator("img").count() == 0
        expect(page.locator("#cautions")).to_contain_text(f"Invalid: From the run: {odd}")
        assert f"'{odd}" in set(pd.read_csv(download(page, "states.csv", tmp_path))["state"])
        assert len(run.whatif(download(page, "policy.yaml", tmp_path))["outcomes"]) == 2
