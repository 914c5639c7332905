"""A local Ray lasts as long as any run needs it, and leaves the caller's process and machine as it found them."""

import os
import resource
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from types import ModuleType

import psutil
import pytest

import solarcompute
from solarcompute.errors import ClusterError
from solarcompute.runtime import local_head
from solarcompute.runtime.cluster import is_connected
from solarcompute.runtime.starting import start_engine
from tests.helpers import COMMAND, assert_same_tables, hear_ctrl_c, is_alive, wait_until
from tests.s3_server import kill_tree

TWO_THREADS = """
import os, signal, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
import psutil, ray, threadpoolctl, solarcompute
from solarcompute.runtime.starting import start_engine

def first():
    with start_engine(cpus=2) as engine:
        first_is_in.set()
        second_is_in.wait()
        return list(engine.as_completed(abs, [(-1,)]))

def second():
    first_is_in.wait()
    with start_engine(cpus=2):
        second_is_in.set()
        first_thread.join()
        print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
        solarcompute.run(sys.argv[1], progress=False)

def hear_sigterm():
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.1)

signal.signal(signal.SIGTERM, lambda number, frame: print("handled"))
before, first_is_in, second_is_in = dict(os.environ), threading.Event(), threading.Event()
first_thread = threading.Thread(target=lambda: print(first()))
first_thread.start()
with ThreadPoolExecutor(1) as pool:
    pool.submit(second).result()
hear_sigterm()
with solarcompute.connection(cpus=1):  # a second cluster, with another token, from the main thread
    hear_sigterm()
hear_sigterm()
print(dict(os.environ.items() ^ before.items()), psutil.Process().children())
"""
POOL = """
import sys, solarcompute, solarcompute.runtime.on_demand as on_demand
from concurrent.futures import ThreadPoolExecutor

def run(number):
    job, cpus = sys.argv[1], 2 if number else None
    return solarcompute.run(job, output=f"{job}.{number}", cpus=cpus, progress=False).kind

on_demand._START_SECONDS = on_demand._JOIN_SECONDS = -1
with ThreadPoolExecutor(4) as pool:
    print(*pool.map(run, range(4)))
"""
AT_ONCE = """
import solarcompute.cli.main as cli, solarcompute.runtime.on_demand as on_demand
on_demand._START_SECONDS = on_demand._JOIN_SECONDS = -1
cli.main()
"""


@pytest.fixture
def short_temp():
    with tempfile.TemporaryDirectory(dir="/tmp", prefix="t") as folder:
        yield Path(folder)


def test_threads_share_one_ray_and_the_process_is_left_as_it_was(tiny_job, tiny_run):
    variables = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    command = [sys.executable, "-c", TWO_THREADS, tiny_job]
    result = subprocess.run(command, env=variables, capture_output=True, text=True, timeout=200)
    assert result.stdout.splitlines() == ["[1]", "{1}", "handled", "handled", "handled", "{} []"], result.stderr
    assert_same_tables(solarcompute.open_run(tiny_job.parent / "run"), tiny_run)


def test_a_pool_of_threads_that_all_want_ray_at_once(tiny_job, tiny_run):
    result = subprocess.run([sys.executable, "-c", POOL, tiny_job], capture_output=True, text=True, timeout=200)
    assert result.stdout.split() == ["subsidy"] * 4, result.stderr
    for number in range(4):
        assert_same_tables(solarcompute.open_run(f"{tiny_job}.{number}"), tiny_run)


def test_a_ray_that_is_still_being_imported_is_not_connected(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", ModuleType("ray"))
    assert not is_connected()


def test_a_connection_that_the_user_shut_down_is_made_again():
    with solarcompute.connection(cpus=1):
        import ray

        ray.shutdown()
        with start_engine(cpus=1) as engine:
            assert list(engine.as_completed(abs, [(-1,)])) == [1]
    assert not is_connected()


def test_ctrl_c_ends_a_join_that_hangs(tiny_job):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        command = [*COMMAND, "run", tiny_job, "--address", f"127.0.0.1:{silent.getsockname()[1]}"]
        variables = os.environ | local_head.LOOPBACK | {"RAY_AUTH_TOKEN": "a" * 64}
        options = {"env": variables, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, preexec_fn=hear_ctrl_c, **options) as process:
            try:
                silent.settimeout(60)
                with silent.accept()[0], silent.accept()[0]:  # our own test of the port, and then Ray
                    process.send_signal(signal.SIGINT)
                    assert "Error: Interrupted" in process.communicate(timeout=25)[1]
            finally:
                kill_tree(process.pid)


@pytest.mark.parametrize(
    ("limits", "words"),
    [({"RLIMIT_AS": 13 * 2**30}, "ulimit -v"), ({"RLIMIT_NOFILE": 64}, "ulimit -n")],
)
def test_limits_that_rays_own_processes_would_not_survive(monkeypatch, limits, words):
    monkeypatch.setattr(local_head, "memory_limit_bytes", lambda: 24 * 2**30)  # a store of 7.2 GiB, mapped twice
    monkeypatch.setattr(local_head, "process_limit", lambda name, hard=False: limits.get(name))
    with pytest.raises(ClusterError, match=words), solarcompute.connection(cpus=2):
        pass


@pytest.mark.parametrize(
    ("ending", "awaited"),
    [(signal.SIGINT, "gcs_server"), (signal.SIGTERM, "raylet"), (signal.SIGKILL, "raylet")],
)
def test_a_signal_while_ray_starts_leaves_nothing(tiny_job, short_temp, ending, awaited):
    def started():
        found = psutil.Process(process.pid).children(recursive=True)
        return any(is_alive(each) and each.name() == awaited for each in found) and found

    command, variables = [*COMMAND, "run", tiny_job, "--cpus", "2"], os.environ | {"TMPDIR": str(short_temp)}
    with subprocess.Popen(command, env=variables, stderr=subprocess.PIPE, text=True, preexec_fn=hear_ctrl_c) as process:
        try:
            janitor, *_ = processes = wait_until(started)
            assert list(short_temp.glob("sc-*"))
            process.send_signal(ending)
            message = process.communicate(timeout=60)[1]
        finally:
            kill_tree(process.pid)
    if ending == signal.SIGKILL:
        wait_until(lambda: not is_alive(janitor), seconds=20)
    else:
        assert (process.returncode, message.splitlines()[-1]) == (
            1,
            "Error: Interrupted. Run the same command to resume.",
        )
    late = [
        each for each in psutil.process_iter(["cmdline"]) if str(short_temp) in " ".join(each.info["cmdline"] or ())
    ]
    assert (list(filter(is_alive, processes + late)), list(short_temp.iterdir())) == ([], [])


def test_too_little_address_space_means_one_cpu_or_a_clear_refusal(tiny_job, tiny_run):
    def run(*flags):
        return subprocess.run(
            [sys.executable, "-c", AT_ONCE, "run", tiny_job, *flags],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9, 3 * 10**9)),
            capture_output=True,
            text=True,
            timeout=200,
        )

    refused = run("--cpus", "2")
    assert (refused.returncode, "`ulimit -v` allows 2.8. With --serial" in refused.stderr) == (1, True), refused.stderr
    result = run()
    assert (result.returncode, "The job goes on with one CPU" in result.stderr) == (0, True), result.stderr
    assert_same_tables(solarcompute.open_run(tiny_job.parent / "run"), tiny_run)


def test_a_head_that_fails_gives_its_reason_and_leaves_nothing(short_temp, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(short_temp))
    monkeypatch.setattr(local_head, "_resources", lambda cpus: {"object_store_memory": 1})
    with pytest.raises(ClusterError, match=r"Ray cannot start: ValueError.*object store"), solarcompute.connection():
        pass
    assert not list(short_temp.iterdir())


def test_a_head_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(local_head, "_LONGEST_START_SECONDS", 0)
    with pytest.raises(ClusterError, match="not ready in 0 s"), solarcompute.connection():
        pass
