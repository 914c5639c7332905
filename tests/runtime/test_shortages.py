"""Too few CPUs, no workers and too little memory, each on a real Ray on loopback."""

import os
import signal
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

import psutil
import pytest

from solarcompute.errors import ClusterError, InputError
from solarcompute.runtime import local_head
from solarcompute.runtime.cluster import connection
from solarcompute.runtime.jobs_api import JobsApi
from solarcompute.runtime.sharing import environment
from solarcompute.runtime.starting import start_engine
from solarcompute.storage.bundles import flatten, write_bundle
from solarcompute.storage.locating import locate
from tests.helpers import wait_until

pytestmark = pytest.mark.xdist_group("clusters")
PATIENCE = "SOLARCOMPUTE_WORKER_PATIENCE_SECONDS"


def engine_and_notes(can_grow=False):
    from solarcompute.runtime.ray_engine import RayEngine

    notes = []
    return RayEngine(None, can_grow, notes.append), notes


@contextmanager
def not_for_ever():
    alarm = threading.Timer(120, os.kill, (os.getpid(), signal.SIGINT))
    alarm.start()
    try:
        yield
    except KeyboardInterrupt:
        pytest.fail("the job neither ended nor gave up")
    finally:
        alarm.cancel()


def test_a_local_ray_keeps_to_its_affinity_and_memory_limit_and_leaves_nothing(monkeypatch):
    monkeypatch.setattr(local_head, "memory_limit_bytes", lambda: 10**9)
    monkeypatch.delenv("no_grpc_proxy", raising=False)
    monkeypatch.setenv("no_proxy", "a.invalid")
    allowed, others = os.sched_getaffinity(0), set(psutil.Process().children(recursive=True))
    os.sched_setaffinity(0, {min(allowed)})
    try:
        with connection():
            import ray

            resources = ray.cluster_resources()
            name = "no_grpc_proxy"
            unproxied = {os.getenv(name), ray.get(ray.remote(lambda: os.getenv(name)).remote())}
            started = set(psutil.Process().children(recursive=True)) - others
            commands = " ".join(" ".join(process.cmdline()[:3]) for process in started)
        living = [each.pid for each in psutil.process_iter(["status"]) if each.info["status"] != psutil.STATUS_ZOMBIE]
    finally:
        for thread in psutil.Process().threads():  # those started meanwhile took the binding
            os.sched_setaffinity(thread.id, allowed)
    assert (resources["CPU"], resources["object_store_memory"]) == (1, 3 * 10**8)
    assert "raylet" in commands
    assert unproxied == {"127.0.0.1,localhost,::1,a.invalid"}
    assert not {each.pid for each in started} & set(living)


def test_an_ended_stage_frees_an_open_connection_and_cancels_no_finished_task(monkeypatch):
    with connection(cpus=2), not_for_ever():
        import ray

        cancelled, cancel = [], ray.cancel
        monkeypatch.setattr(ray, "cancel", lambda task, **options: (cancelled.append(task), cancel(task, **options)))
        with start_engine() as engine:
            results = engine.as_completed(time.sleep, [(0,), (0,), (600,), (600,)])
            next(results)
            wait_until(lambda: ray.wait(list(results.gi_frame.f_locals["running"]), timeout=0)[0])
            results.close()
        assert len(cancelled) == 2
        with start_engine() as engine:
            assert list(engine.as_completed(abs, [(-1,)])) == [1]


def test_a_job_with_no_worker_says_what_the_autoscaler_knows_and_gives_up(monkeypatch):
    monkeypatch.setenv(PATIENCE, "1")
    with connection(cpus=0), not_for_ever():
        import ray
        from ray.core.generated.autoscaler_pb2 import AutoscalingState, FailedInstanceRequest

        refused = [FailedInstanceRequest(ray_node_type_name="spot_amd", count=1)]
        state = AutoscalingState(autoscaler_state_version=10**6, failed_instance_requests=refused)
        ray._private.worker.global_worker.gcs_client.report_autoscaling_state(state.SerializeToString())
        engine, notes = engine_and_notes(can_grow=True)
        with pytest.raises(ClusterError, match=f"No worker came.*failed to launch spot_amd.*spot quota.*{PATIENCE}"):
            list(engine.as_completed(abs, [(-1,)]))
    (note,) = notes
    assert note.startswith("Waiting for a worker: the cluster has none")


@pytest.mark.parametrize("text", ["soon", "0", "nan"])
def test_a_patience_that_is_no_duration_is_refused(monkeypatch, text):
    monkeypatch.setenv(PATIENCE, text)
    with pytest.raises(InputError, match=f"{PATIENCE} must be a positive number"):
        engine_and_notes()


def test_tasks_that_the_memory_monitor_kills_are_spread_out_and_then_given_up(tmp_path):
    @dataclass
    class Model:
        seconds: float

    file = locate(tmp_path / "model.parquet")
    write_bundle(file, flatten(Model(600.0)))
    always_short = {"RAY_memory_usage_threshold": "0.0001", "RAY_min_memory_free_bytes": "-1"}
    with environment(**always_short), connection(cpus=2), not_for_ever():
        engine, notes = engine_and_notes()
        with pytest.raises(ClusterError, match=r"Memory ran out 3 times.*more memory.*--serial") as raised:
            list(engine.as_completed(time.sleep, [(600,)]))
        with pytest.raises(ClusterError, match="more memory"):
            engine.hold(Model, file).share(lambda model: time.sleep(model.seconds))
    assert type(raised.value.__cause__).__name__ == "OutOfMemoryError"
    assert notes == ["Memory is short, so each node now runs at most 1 of the job's tasks."]


@pytest.fixture(scope="class")
def ray():
    with connection(cpus=2):
        import ray

        yield ray


class TestOnTwoCpus:
    @pytest.mark.parametrize("cause", ["Memory is short", "Workers keep dying"])
    def test_tasks_that_fit_only_one_at_a_time_all_finish(self, ray, cause):
        def needs_the_node(number):
            if number == 1 and ray.get_runtime_context().get_assigned_resources()["CPU"] < 2:
                if cause == "Memory is short":
                    raise MemoryError
                os.kill(os.getpid(), signal.SIGKILL)  # as Linux does at a control group's limit
            return number

        engine, notes = engine_and_notes()
        assert sorted(engine.as_completed(needs_the_node, [(number,) for number in range(6)])) == list(range(6))
        assert (len(notes), notes[0].startswith(cause), engine.workers) == (1, True, 1)

    def test_a_job_behind_other_work_says_so_and_goes_on_when_served(self, ray, monkeypatch):
        from solarcompute.runtime import waiting
        from solarcompute.runtime.ray_engine import RayEngine

        def make_room(note):
            notes.append(note)
            ray.util.remove_placement_group(other_work)

        monkeypatch.setattr(waiting, "_USUAL_START_SECONDS", 0)
        notes, other_work = [], ray.util.placement_group([{"CPU": 2}])
        assert other_work.wait(60)
        engine = RayEngine(None, True, make_room)
        assert list(engine.as_completed(abs, [(-1,)])) == [1]
        assert "busy with other work" in notes[0] and notes[1].startswith("A worker came")
        assert list(engine.as_completed(time.sleep, [(1.2,)])) == [None]
        assert len(notes) == 2  # a long task is not a wait


def test_status_says_what_a_job_waits_for_until_a_worker_comes():
    info = SimpleNamespace(status=SimpleNamespace(value="RUNNING"), metadata={}, message="", start_time=0)
    info.submission_id, info.driver_exit_code = "a", None
    log = "[bootstrap] 0/200\nWaiting for a worker: the cluster has none.\n"
    assert JobsApi._status(info, log).progress == "0/200, waiting for a worker: the cluster has none."
    assert JobsApi._status(info, log + "A worker came after 2 min.\n").progress == "0/200"
