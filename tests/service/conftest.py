import os
import secrets
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from solarcompute.runtime import local_head, ray_private
from solarcompute.runtime.sharing import environment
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
    variables = {
        **local_head.LOOPBACK,
        local_head.REAL_HOME_VARIABLE: str(Path.home()),
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "PATH": f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}",
    }
    with (
        tempfile.TemporaryDirectory(prefix="sc-", dir="/tmp", ignore_cleanup_errors=True) as home,
        ray_private.driver_settings(loopback=True),
        environment(**variables),
    ):
        Path(home, "ray_bootstrap_config.yaml").write_text("{}\n")
        ray_private.forget_token()
        try:
            yield Path(home)
        finally:
            ray_private.forget_token()
