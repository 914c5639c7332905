"""Jobs sent through the Jobs API to a real head, whose Python lacks solarcompute and one of its dependencies."""

import os
import re
import subprocess
import sysconfig
import venv
import zipfile
from dataclasses import replace
from importlib import metadata
from pathlib import Path

import pandas as pd
import pytest

import solarcompute
from solarcompute.errors import ClusterError
from solarcompute.runtime import provisioning
from solarcompute.runtime.jobs_api import JobsApi
from solarcompute.storage.locating import locate
from solarcompute.version import code_fingerprint
from tests.helpers import assert_same_tables, command_line, editing_job, wait_until
from tests.s3_server import S3Server, free_ports, kill_tree
from tests.service.conftest import cluster_environment
from tests.service.exploring.client import Client

pytestmark = pytest.mark.xdist_group("clusters")
LACKING = "threadpoolctl"


def bare_python(folder):
    """An environment with links to our packages, less two. A wheel of the dependency stands in for an index."""
    venv.create(folder / "env", symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder / "env"}))
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "solarcompute" not in entry.name and LACKING not in entry.name:
            (packages / entry.name).symlink_to(entry)
    with zipfile.ZipFile(folder / f"{LACKING}-{metadata.version(LACKING)}-py3-none-any.whl", "w") as wheel:
        for file in metadata.files(LACKING):
            if file.suffix != ".pyc":
                wheel.write(file.locate(), str(file))
    return folder / "env" / "bin" / "python"


@pytest.fixture(scope="module")
def address(s3_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("head")
    python, (port, dashboard, agent, client) = bare_python(folder), free_ports(4)
    flags = (
        f"--head --block --num-cpus=2 --port={port} --dashboard-port={dashboard} --dashboard-agent-listen-port={agent} "
        f"--ray-client-server-port={client} --object-store-memory=300000000 --disable-usage-stats"
    )
    with cluster_environment(python) as home, (folder / "log").open("w") as log:
        offline_pip = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(folder), "PIP_CONFIG_FILE": os.devnull}
        head = subprocess.Popen(
            [python, "-m", "ray.scripts.scripts", "start", *flags.split()],
            env={**os.environ, **offline_pip, "HOME": str(home), "RAY_TMPDIR": str(home)},
            cwd=folder,
            stdout=log,
            stderr=log,
        )
        try:
            wait_until(lambda: "--block" in (folder / "log").read_text() or head.poll() is not None)
            assert head.poll() is None, (folder / "log").read_text()
            yield f"http://127.0.0.1:{dashboard}"
        finally:
            kill_tree(head.pid)
            head.wait()


@pytest.fixture(scope="module")
def submitted(address, tiny_folder, tmp_path_factory):
    """A job with one input in S3 and the others on this machine, followed to its end."""
    root = locate(f"s3://{S3Server.BUCKET}/submitted")
    (root / "load.parquet").write((tiny_folder / "load.parquet").read_bytes())
    flags = ["--output", f"{root.uri}/run", "--set", f"inputs.load={root.uri}/load.parquet", "--address", address]
    result = command_line("submit", tiny_folder / "job.yaml", *flags)
    assert result.returncode == 0, result.stderr
    job_id = result.stdout.strip()
    return job_id, result.stderr, command_line("logs", job_id, "--follow", "--address", address), root / "run"


def test_a_submitted_job_gives_the_serial_tables(address, submitted, tiny_run):
    job_id, notes, followed, output = submitted
    assert followed.returncode == 0, followed.stdout + followed.stderr
    assert "[plant fits] 3/3" in followed.stdout
    assert "is sent along" in notes
    assert f"install {LACKING}==" in notes
    run = solarcompute.open_run(output.uri)
    assert_same_tables(run, tiny_run)
    assert all(entry["source"].startswith("s3://") for entry in run.manifest["inputs"].values())
    assert "load.parquet" not in " ".join((output / "staged").files())
    assert re.search(r"state:\s+succeeded", command_line("status", job_id, "--address", address).stdout)
    assert re.search(f"{job_id} +succeeded +{output.uri}", command_line("list", "--address", address).stdout)


def test_no_secret_reaches_the_run_the_log_or_the_jobs_metadata(address, submitted):
    job_id, notes, followed, output = submitted
    exposed = notes + followed.stdout + repr(JobsApi(address)._info(job_id))
    exposed += "".join((output / name).read().decode("latin-1") for name in output.files())
    for secret in (S3Server.SECRET, S3Server.ACCESS_KEY, os.environ["RAY_AUTH_TOKEN"]):
        assert secret not in exposed


def test_a_wrong_token_is_refused(address, tiny_folder, bucket):
    wrong = {**os.environ, "RAY_AUTH_TOKEN": "0" * 64}
    result = command_line("submit", tiny_folder / "job.yaml", "--output", bucket, "--address", address, env=wrong)
    assert (result.returncode, "refused the token" in result.stderr, "Traceback" in result.stderr) == (1, True, False)
    assert not locate(bucket).files()


def test_a_bad_or_conflicting_job_never_reaches_the_cluster(submitted, tiny_job):
    nowhere = solarcompute.Cluster(f"http://127.0.0.1:{free_ports(1)[0]}")
    with pytest.raises(solarcompute.InputError, match="carbon_usd_per_tonne was 51"):
        nowhere.submit(tiny_job, output=submitted[3].uri, overrides=["carbon_usd_per_tonne=9"], progress=False)
    with editing_job(tiny_job) as job:
        job["households"] = {"covariates": ["age"]}
    with pytest.raises(solarcompute.InputError, match="age is missing"):
        nowhere.submit(tiny_job, progress=False)
    with pytest.raises(ClusterError, match="No Ray dashboard answers"):
        nowhere.jobs()


def test_status_cancel_and_resume(address, long_job, bucket):
    cluster = solarcompute.Cluster(address)
    job_id = cluster.submit(long_job[0], output=bucket, progress=False)
    status = wait_until(
        lambda: (now := cluster.status(job_id)).stage == "bootstrap" and "left" in now.progress and now, 200
    )
    assert re.fullmatch(r"\d+/2500, about .* left", status.progress)
    assert cluster.cancel(job_id).state == "cancelled"
    with pytest.raises(solarcompute.SolarcomputeError, match="status: interrupted"):
        solarcompute.open_run(bucket)
    run = cluster.wait(cluster.submit(long_job[0], output=bucket, progress=False))
    assert_same_tables(run, long_job[1])
    assert run.manifest["stages"]["bootstrap"]["reused"] > 0
    with pytest.raises(solarcompute.InputError, match="has no job 'absent'"):
        cluster.status("absent")


def test_a_what_if_from_outside_the_cluster(address, submitted, tiny_run):
    output, policy = submitted[3], {"states": {"CA": {"subsidy_cost_share": 0.5}}}
    answer = solarcompute.whatif(output.uri, policy, address=address)
    pd.testing.assert_frame_equal(answer["outcomes"], tiny_run.whatif(policy)["outcomes"], check_exact=True)
    assert not (output / "queries").files()
    with solarcompute.explore(output.uri, address=address, browser=False) as page:
        totals = Client(page).download("totals.csv")
    assert totals["installations"][0] == answer["outcomes"]["installations"][0]
    assert solarcompute.Cluster(address).api.node_count() == 1


def test_what_is_sent_and_what_is_explained():
    needed = provisioning.requirements()
    versions = {each.name: metadata.version(each.name) for each in needed}
    same = provisioning.Head("3.12.1", "/bin/python", versions, code_fingerprint(), False)
    launch = provisioning.plan_launch(same, needed)
    assert (launch.python, launch.runtime_env) == ("/bin/python", {})
    assert "need not match" in launch.notes[0]
    with pytest.raises(ClusterError, match=r"runs Python 3\.9\.2, but solarcompute needs Python >=3\.11"):
        provisioning.check_head(replace(same, python="3.9.2"))
    with pytest.raises(ClusterError, match=r"runs Ray 2\.9\.0, but solarcompute needs Ray >=2"):
        provisioning.check_head(replace(same, packages={**versions, "ray": "2.9.0"}))
    later = replace(same, packages={**versions, "ray": "2.99.0"})
    provisioning.check_head(later)
    assert provisioning.plan_launch(later, needed).runtime_env == {}


def test_a_package_is_pinned_only_for_the_same_python(monkeypatch):
    needed = provisioning.requirements()
    versions = {each.name: metadata.version(each.name) for each in needed} | {"numpy": "1.26.4", "scipy": None}
    monkeypatch.setattr(provisioning, "python_version", lambda: "3.14.0")

    def asked_for(python):
        head = provisioning.Head(python, "/bin/python", versions, code_fingerprint(), False)
        return provisioning.plan_launch(head, needed).runtime_env["pip"]["packages"]

    assert asked_for("3.14.2") == [f"{name}=={metadata.version(name)}" for name in ("numpy", "scipy")]
    assert asked_for("3.11.9") == ["numpy>=2.2", "scipy>=1.15"]
