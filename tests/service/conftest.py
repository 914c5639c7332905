import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from solarcompute.runtime.cluster import environment, loopback_settings
from tests.helpers import editing_job, run_serial


@pytest.fixture(scope="package")
def long_job(tiny_folder, tmp_path_factory):
    """A job whose reforms and bootstrap last long enough to be disturbed, and its undisturbed result."""
    folder = tmp_path_factory.mktemp("long")
    (folder / "job.yaml").write_text((tiny_folder / "job.yaml").read_text())
    with editing_job(folder / "job.yaml") as job:
        job["inputs"] = {name: str(tiny_folder / file) for name, file in job["inputs"].items()}
        job["reforms"] = [{"name": f"r{step}", "budget_share": 1 + step / 100} for step in range(25)]
        job["bootstrap"] = {"replications": 2500, "scope": "households"}
    return folder / "job.yaml", run_serial(folder / "job.yaml")


@contextmanager
def cluster_environment(python=sys.executable):
    """For starting a Ray head as a user would, but on loopback. Yields its home folder."""
    with loopback_settings() as home, environment(PATH=f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}"):
        yield home
