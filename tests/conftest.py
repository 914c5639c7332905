import os
import shutil
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

import solarcompute
from solarcompute.framework.example_job import write_job
from solarcompute.studies.subsidy.example import write_country
from tests.helpers import lacking
from tests.s3_server import S3Server

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")

REPOSITORY = Path(__file__).parents[1]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("SOLARCOMPUTE_SHARED", REPOSITORY.parent / "shared")) / "data"
    if not folder.is_dir():
        if "SOLARCOMPUTE_SHARED" in os.environ:
            lacking(f"SOLARCOMPUTE_SHARED is set, but there is no folder {folder}")
        pytest.skip("the reference data are absent; set SOLARCOMPUTE_SHARED")
    return folder


@pytest.fixture(scope="session")
def tiny_folder(tmp_path_factory):
    """A subsidy job that runs in about a second: 28 plants, 6 weeks and 300 tracts."""
    folder = tmp_path_factory.mktemp("tiny")
    truth = write_country(folder, seed=3, plants=28, tract_count=300, hours=24 * 42)
    reforms = [
        {"name": "welfare", "objective": "welfare", "level": "state"},
        {"name": "damages_tract", "objective": "damages", "level": "tract"},
        {"name": "unconstrained", "objective": "unconstrained"},
    ]
    write_job(folder, "subsidy", 3, {"bootstrap": {"replications": 6, "block_days": 2}, "reforms": reforms}, truth)
    return folder


@pytest.fixture
def tiny_job(tiny_folder, tmp_path):
    """A copy that a test may change."""
    return shutil.copytree(tiny_folder, tmp_path / "job") / "job.yaml"


@pytest.fixture(scope="session")
def tiny_run(tiny_folder, tmp_path_factory):
    return solarcompute.run(
        tiny_folder / "job.yaml", output=tmp_path_factory.mktemp("run"), serial=True, progress=False
    )


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    if shutil.which("weed") is None:
        lacking("SeaweedFS's weed is not on the path")
    with S3Server(tmp_path_factory.mktemp("s3")) as server, pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, value in server.environment.items():
            patch.setenv(name, value)
        server.make_bucket()
        yield server


@pytest.fixture
def bucket(s3_server, tmp_path):
    """A fresh prefix in the test bucket."""
    return f"s3://{s3_server.BUCKET}/{tmp_path.name}"


@pytest.fixture(scope="session")
def example_job(tmp_path_factory):
    """Each kind's example, written once. Tests must not change it."""
    return cache(lambda kind: solarcompute.example(kind, tmp_path_factory.mktemp(kind)))


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        lacking("chromium is not on the path")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=chromium, args=QUIET) as browser:
        yield browser
