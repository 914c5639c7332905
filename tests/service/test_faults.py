"""On a two-node cluster with its output in S3, each fault costs only the chunks in flight."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

import solarcompute
from solarcompute.runtime.sharing import environment
from solarcompute.storage.locating import locate
from solarcompute.storage.s3_store import current_store
from tests.helpers import COMMAND, assert_same_tables, command_line, hear_ctrl_c, is_alive, wait_until
from tests.s3_server import S3Server, kill_tree
from tests.service.conftest import cluster_environment

pytestmark = pytest.mark.xdist_group("clusters")
NODE = {"num_cpus": 1, "object_store_memory": 200 * 2**20}


@pytest.fixture(scope="module")
def cluster(s3_server):
    with cluster_environment() as home, environment(HOME=str(home), RAY_TMPDIR=str(home)):
        from ray.cluster_utils import Cluster

        head = {
            **NODE,
            "num_cpus": 0,
            "include_dashboard": False,
            "_system_config": {"health_check_period_ms": 1000},
        }
        cluster = Cluster(initialize_head=True, head_node_args=head)
        cluster.add_node(**NODE)
        yield cluster
        cluster.shutdown()


def raylet(node):
    return psutil.Process(node.all_processes["raylet"][0].process.pid)


def titled(nodes, title):
    found = []
    for process in (child for node in nodes for child in raylet(node).children(recursive=True)):
        with suppress(psutil.Error):
            found += [process] * " ".join(process.cmdline()).startswith(title)
    return found


def checkpoints(output, stage=""):
    """Each checkpoint and when it was written."""
    location = locate(output)
    prefix = f"{location.key}/checkpoints/{stage}"
    listing = current_store().client().list_objects_v2(Bucket=location.bucket, Prefix=prefix)
    return {item["Key"]: item["LastModified"] for item in listing.get("Contents", [])}


@contextmanager
def driver(job, output, *flags):
    process = subprocess.Popen(
        [*COMMAND, "run", job, "--output", output, *flags], stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c
    )
    try:
        yield process
    finally:
        kill_tree(process.pid)
        process.communicate()


def midway(process, output, stage="bootstrap", chunks=3):
    """Wait until some chunks of a stage are finished, and return all that are."""
    wait_until(lambda: len(checkpoints(output, stage)) >= chunks or process.poll() is not None)
    finished = checkpoints(output)
    time.sleep(0.2)  # their results reach the driver
    assert process.poll() is None, process.stderr.read()
    return finished


def assert_unharmed(process, output, finished, expected):
    assert process.wait(timeout=200) == 0, process.stderr.read()
    assert_same_tables(solarcompute.open_run(output), expected)
    assert finished.items() <= checkpoints(output).items()
    ranges = [key.rsplit("/", 1)[1].removesuffix(".parquet").split("-") for key in checkpoints(output, "bootstrap")]
    assert sum(int(stop) - int(start) for start, stop in ranges) == 2500


def test_losing_a_worker(cluster, long_job, bucket):
    with driver(long_job[0], bucket, "--address", cluster.address) as process:
        finished = midway(process, bucket)
        wait_until(lambda: titled(cluster.list_all_nodes(), "ray::_run_task"))[0].kill()
        assert_unharmed(process, bucket, finished, long_job[1])


def test_losing_the_actor(cluster, long_job, bucket):
    with driver(long_job[0], bucket, "--address", cluster.address) as process:
        finished = midway(process, bucket, "reforms", chunks=1)
        (actor,) = titled(cluster.list_all_nodes(), "ray::ModelActor")
        actor.kill()
        assert len(checkpoints(bucket, "reforms")) < 24  # so the rest needed the actor again
        assert_unharmed(process, bucket, finished, long_job[1])
    wait_until(lambda: not titled(cluster.list_all_nodes(), "ray::ModelActor"))


def test_gaining_a_node_and_losing_one(cluster, long_job, bucket):
    with driver(long_job[0], bucket, "--address", cluster.address) as process:
        finished = midway(process, bucket)
        (lost,) = cluster.worker_nodes
        workers = wait_until(lambda: titled([lost], "ray::_run_task"))
        workers[0].suspend()  # so that work is left when the new node is up
        added = cluster.add_node(**NODE)
        wait_until(lambda: titled([added], "ray::_run_task"))
        cluster.remove_node(lost, allow_graceful=False)
        assert_unharmed(process, bucket, finished, long_job[1])


def test_losing_the_driver_and_refusing_a_rival(cluster, long_job, bucket):
    with driver(long_job[0], bucket, "--address", cluster.address) as process:
        finished = midway(process, bucket)
        with pytest.raises(solarcompute.SolarcomputeError, match=f"another run is writing here .process {process.pid}"):
            solarcompute.run(long_job[0], output=bucket, serial=True, progress=False)
        process.kill()
    with pytest.raises(solarcompute.SolarcomputeError, match="not complete"):
        solarcompute.open_run(bucket)
    wait_until(lambda: not titled(cluster.list_all_nodes(), ("ray::_run_task", "ray::ModelActor")))
    with driver(long_job[0], bucket, "--address", cluster.address) as process:
        assert_unharmed(process, bucket, finished, long_job[1])
    stages = solarcompute.open_run(bucket).manifest["stages"]
    assert stages["plant fits"]["computed"] == stages["reforms"]["computed"] == 0
    assert 0 < stages["bootstrap"]["reused"] < 2500


def test_losing_the_s3_server(cluster, long_job, bucket, s3_server):
    with driver(long_job[0], bucket, "--address", cluster.address) as process:
        finished = midway(process, bucket)
        s3_server.kill()
        time.sleep(3)
        s3_server.start()
        s3_server.make_bucket()
        assert_unharmed(process, bucket, finished, long_job[1])


def test_a_local_output_is_refused(cluster, tiny_job):
    result = command_line("run", tiny_job, "--address", cluster.address)
    assert (result.returncode, "no shared disk" in result.stderr) == (2, True)
    assert not (tiny_job.parent / "run" / "run.json").exists()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_local_run_that_is_ended_leaves_no_process_and_resumes(long_job, bucket, ending):
    with driver(long_job[0], bucket, "--cpus", "2") as process:
        finished = midway(process, bucket)
        started = psutil.Process(process.pid).children(recursive=True)
        os.kill(process.pid, ending)
        process.wait(timeout=60)
        assert len(started) > 3
        wait_until(lambda: not any(map(is_alive, started)), seconds=30)
        if ending == signal.SIGINT:
            message = process.stderr.read()
            assert (process.returncode, "to resume" in message, "Traceback" in message) == (1, True, False), message
            assert b'"interrupted"' in (locate(bucket) / "run.json").read()
    with driver(long_job[0], bucket, "--serial") as process:
        assert_unharmed(process, bucket, finished, long_job[1])
    assert not any(S3Server.SECRET.encode() in (locate(bucket) / name).read() for name in locate(bucket).files())
