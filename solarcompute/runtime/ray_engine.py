"""Tasks and model actors on Ray."""

import os
import threading
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from solarcompute.runtime.engine import Calls, Count, Engine, HeldModel, Result, Shared, load_model, refuse_local_output
from solarcompute.runtime.local_head import REAL_HOME_VARIABLE, home_variable
from solarcompute.runtime.machine import keep_freed_memory, one_thread
from solarcompute.runtime.retrying import Failures, Spacing
from solarcompute.runtime.waiting import WorkerWait
from solarcompute.storage.location import LocalLocation, Location

NAMESPACE = "solarcompute"
IDLE_VARIABLE = "SOLARCOMPUTE_ACTOR_IDLE_SECONDS"
_DEFAULT_IDLE_SECONDS = 600.0
_WAITING_TASKS = 16  # an autoscaler adds nodes only for tasks that are waiting


@cache
def _prepare_worker() -> None:
    if REAL_HOME_VARIABLE in os.environ:
        os.environ[home_variable()] = os.environ[REAL_HOME_VARIABLE]  # where the AWS profiles are
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    one_thread()
    keep_freed_memory()


@ray.remote(num_cpus=1, max_retries=0)  # see retrying.py
def _run_task(task: Callable[..., Any], *arguments: Any) -> Any:
    _prepare_worker()
    return task(*arguments)


@ray.remote(num_cpus=0, max_restarts=0)
class ModelActor:
    def __init__(self, kind: type, file: Location, idle_seconds: float | None) -> None:
        _prepare_worker()
        # Loaded on first use, so that a failure reaches the caller.
        self._model: Callable[[], Any] = cache(lambda: load_model(kind, file))
        self._busy = threading.Lock()
        self._last_used = time.monotonic()
        if idle_seconds is not None:
            myself = ray.get_runtime_context().current_actor
            threading.Thread(target=self._leave_when_idle, args=(myself, idle_seconds), daemon=True).start()

    def ask(self, query: Callable[..., Any], *arguments: Any) -> Any:
        with self._busy:
            try:
                return query(self._model(), *arguments)
            finally:
                self._last_used = time.monotonic()

    def _leave_when_idle(self, myself: Any, idle_seconds: float) -> None:
        while True:
            time.sleep(min(1.0, idle_seconds))
            with self._busy:
                if time.monotonic() - self._last_used > idle_seconds:
                    ray.kill(myself, no_restart=True)


class _ActorModel:
    def __init__(self, find_actor: Callable[[], Any]) -> None:
        self._find_actor = find_actor
        self.actor = find_actor()

    def ask(self, query: Callable[..., Result], *arguments: Any) -> Result:
        failures = Failures()
        while True:
            try:
                result: Result = ray.get(self.actor.ask.remote(query, *arguments))
                return result
            except ray.exceptions.RayError as error:  # it left, or was lost, since it was found
                failures.count(error)
            ray.kill(self.actor)  # frees its name now, should its node not yet be known as dead
            self.actor = self._find_actor()


@dataclass
class _Call:
    arguments: tuple[Any, ...]
    reserved_cpus: int = 1
    failures: Failures = field(default_factory=Failures)


class RayEngine(Engine):
    def __init__(
        self, most_workers: int | None, can_grow: bool, notify: Callable[[str], None] = lambda note: None
    ) -> None:
        self._most_workers, self._can_grow = most_workers, can_grow
        self._spacing, self._wait = Spacing(notify), WorkerWait(notify)
        self._placement: dict[str, Any] = {}
        self._senders: dict[int, Any] = {}  # by the CPUs that they reserve
        self._own_models: list[_ActorModel] = []
        self._abandoned: list[Any] = []  # tasks that were in flight when an error or Ctrl-C ended their stage
        self._counted_cpus: list[int] = []
        self._counted_at = -float("inf")
        self._was_served = not can_grow

    @property
    def workers(self) -> int:
        places = max(1, sum(cpus // self._spacing.cpus_per_task for cpus in self._cpus_by_node()))
        return min(places, self._most_workers or places)

    def _cpus_by_node(self) -> list[int]:
        if time.monotonic() - self._counted_at > 1.0:  # nodes come and go
            self._counted_cpus = [int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]]
            self._counted_at = time.monotonic()
        return self._counted_cpus

    def _largest_node_cpus(self) -> int:
        return max(self._cpus_by_node(), default=0)

    def _most_in_flight(self) -> int:
        if not self._can_grow:
            return 2 * self.workers
        return self._most_workers or 2 * self.workers + _WAITING_TASKS

    def share(self, value: Any) -> Shared:
        return ray.put(value)

    def as_completed(self, task: Callable[..., Result], calls: Calls, items_left: Count = None) -> Generator[Result]:
        waiting, running = iter(calls), dict[Any, _Call]()
        # Ray does not say whether a task has begun. An empty one tells a busy cluster from a long first task.
        scouts = [] if self._was_served else [self._send(int, _Call(()))]
        try:
            while True:
                while len(running) < self._most_in_flight() and (arguments := next(waiting, None)) is not None:
                    call = _Call(arguments)
                    running[self._send(task, call)] = call
                if not running:
                    return
                finished, _ = ray.wait([*scouts, *running], timeout=1.0)
                self._watch_for_workers(served=bool(finished))
                for reference in finished:
                    if reference in scouts:
                        scouts.clear()
                        continue
                    call = running.pop(reference)
                    try:
                        result = ray.get(reference)
                    except ray.exceptions.RayError as error:
                        self._learn_from(error, call)
                        running[self._send(task, call)] = call
                    else:
                        yield result
        finally:
            self._abandoned += [*scouts, *running]

    def cancel_abandoned(self) -> None:
        """For a connection that stays open. Closing one ends its tasks, and more safely.

        Ray aborts this whole process if a task is cancelled just as it finishes, and that is when a wait hears Ctrl-C.
        """
        if self._abandoned and ray.is_initialized():
            _, unfinished = ray.wait(self._abandoned, num_returns=len(self._abandoned), timeout=0.1, fetch_local=False)
            for reference in unfinished:
                ray.cancel(reference, force=True)

    def _send(self, task: Callable[..., Any], call: _Call) -> Any:
        cpus = call.reserved_cpus = self._spacing.cpus_per_task
        if cpus not in self._senders:
            self._senders[cpus] = _run_task.options(num_cpus=cpus, **self._placement)
        return self._senders[cpus].remote(task, *call.arguments)

    def _watch_for_workers(self, served: bool) -> None:
        self._was_served |= served
        has_workers = served or self._largest_node_cpus() >= self._spacing.cpus_per_task
        if has_workers and self._was_served:
            self._wait.end()
        else:
            self._wait.go_on(has_workers)

    def _learn_from(self, error: ray.exceptions.RayError, call: _Call) -> None:
        node_cpus = self._largest_node_cpus()
        call.failures.count(error, alone=2 * call.reserved_cpus > node_cpus)
        self._spacing.adapt(error, call.failures, call.reserved_cpus, node_cpus)

    def hold(self, kind: type, file: Location, warm_name: str | None = None) -> HeldModel:
        options, idle_seconds = dict(self._placement), None
        if warm_name is not None:
            options |= {"name": warm_name, "namespace": NAMESPACE, "lifetime": "detached", "get_if_exists": True}
            idle_seconds = float(os.environ.get(IDLE_VARIABLE, _DEFAULT_IDLE_SECONDS))
        actor_class: Any = ModelActor
        model = _ActorModel(lambda: actor_class.options(**options).remote(kind, file, idle_seconds))
        if warm_name is None:
            self._own_models.append(model)
        return HeldModel(model.ask, self)

    def use_output(self, output: Location) -> None:
        if not isinstance(output, LocalLocation):
            return
        nodes = [node for node in ray.nodes() if node["Alive"]]
        if len(nodes) > 1 or not nodes[0]["Resources"].get("CPU"):
            raise refuse_local_output(output)
        # A node that joins later could not reach the folder either.
        self._placement = {"scheduling_strategy": NodeAffinitySchedulingStrategy(nodes[0]["NodeID"], soft=False)}
        self._senders.clear()

    def close(self) -> None:
        for model in self._own_models if ray.is_initialized() else ():
            ray.kill(model.actor)
