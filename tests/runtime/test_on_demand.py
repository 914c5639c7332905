"""With no flag, Ray starts only when the work left repays it."""

import threading
from types import SimpleNamespace

import pytest

import solarcompute
from solarcompute.errors import ClusterError, NumericalError
from solarcompute.runtime import on_demand, starting
from solarcompute.runtime.cluster import is_connected
from solarcompute.runtime.engine import SerialEngine
from tests.helpers import assert_same_tables


class Trial:
    """An engine on a clock that only its tasks move, with a Ray that is ready 4 s after its launch."""

    def __init__(self, monkeypatch):
        self.now, self.ready_at, self.joined_at, self.compiled, self.notes = 0.0, None, None, 0, []
        monkeypatch.setattr(on_demand, "time", SimpleNamespace(perf_counter=lambda: self.now))
        monkeypatch.setattr(on_demand, "compile_log", SimpleNamespace(size_bytes=lambda: self.compiled))
        self.engine = on_demand.OnDemandEngine(2, lambda: self.launch(), lambda: self.join(), self.notes.append)

    def launch(self):
        self.ready_at = self.now + 4
        return SimpleNamespace(address=lambda: "address" if self.now >= self.ready_at else None)

    def join(self):
        self.joined_at = self.now
        return SerialEngine()

    def task(self, index, seconds):
        assert threading.current_thread() is threading.main_thread()
        self.now += abs(seconds)
        self.compiled += seconds < 0
        return index

    def run(self, *stages, repeats=0):
        """Each stage is its tasks' seconds. A negative time is spent compiling."""
        self.engine.expect_repeats(repeats)
        for stage in stages:
            done = []
            for index in self.engine.as_completed(self.task, enumerate(stage), lambda s=stage, d=done: len(s) - len(d)):
                done.append(index)
            assert done == list(range(len(stage)))


@pytest.fixture
def trial(monkeypatch):
    return Trial(monkeypatch)


@pytest.mark.parametrize(
    ("stages", "repeats", "expected"),
    [
        ([[0.1] * 50], 0, False),
        ([[0.1] * 200], 0, True),
        ([[1.0] + [0.01] * 100], 0, False),  # a slow start is not the pace
        ([[0.01, -30] + [0.01] * 100], 0, False),  # nor is compiling
        ([[600], [600]], 0, False),  # one task cannot be spread
        ([[0.5] * 10] * 4, 0, True),
        ([[0.5] * 2] * 5, 0, False),
        ([[0.5] * 2] * 20, 0, True),  # a search made of short tasks
        ([[0.25] * 8], 1, False),
        ([[0.25] * 8], 20, True),  # a sweep
    ],
)
def test_ray_starts_only_for_enough_work(trial, stages, repeats, expected):
    trial.run(*stages, repeats=repeats)
    assert bool(trial.notes) == (trial.ready_at is not None) == expected


def test_short_tasks_go_on_while_ray_starts(trial):
    trial.run([0.25] * 100)
    assert trial.joined_at == trial.ready_at < 5


def test_long_tasks_wait_for_it(trial):
    trial.run([30] * 3)
    assert trial.joined_at == 30


@pytest.mark.parametrize("step", ["launch", "join"])
def test_the_job_goes_on_if_ray_cannot_start(trial, step):
    def refuse():
        raise ClusterError("Ray cannot start: no sockets.")

    setattr(trial, step, refuse)
    trial.run([1] * 40, [1] * 40)
    assert trial.notes[1:] == ["Ray cannot start: no sockets. The job goes on with one CPU."]


def test_a_tasks_error_reaches_the_caller(trial):
    def fail():
        raise NumericalError("no maximum")

    with pytest.raises(NumericalError, match="no maximum"):
        list(trial.engine.as_completed(fail, [(), ()], lambda: 2))


def test_a_run_that_moves_to_ray_part_way_gives_the_serial_tables(tiny_job, tiny_run, monkeypatch, capsys):
    def slow_at_four_left(engine, pace, items):
        if items == 4 and pace.seconds:  # only the bootstrap has so many
            handed_over.append(choose(engine, SimpleNamespace(seconds=0, seconds_per_item=100), items))
            return handed_over[-1]
        return None

    choose, handed_over = on_demand.OnDemandEngine._ray_if_it_pays, []
    monkeypatch.setattr(on_demand.OnDemandEngine, "_ray_if_it_pays", slow_at_four_left)
    monkeypatch.setattr("solarcompute.runtime.replications._CHUNK_SECONDS", 1e-9)
    monkeypatch.setattr(starting, "usable_cpus", lambda: 2)
    assert_same_tables(solarcompute.run(tiny_job), tiny_run)
    assert [type(engine).__name__ for engine in handed_over] == ["RayEngine"]
    assert ("Starting Ray" in capsys.readouterr().err, is_connected()) == (True, False)
