"""The engine of a run with no flag: the serial loop, which times its tasks and hands over to Ray once that would pay.

Ray starts in other processes while the loop goes on, and takes over between two tasks.
"""

import time
from collections.abc import Callable, Generator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from solarcompute.errors import ClusterError
from solarcompute.numerics import compile_log
from solarcompute.runtime.engine import Calls, Count, Engine, Result, SerialEngine, Shared
from solarcompute.runtime.local_head import LocalHead

_START_SECONDS = 4.0  # until Ray takes tasks
_JOIN_SECONDS = 3.0  # connecting to it, and its workers' imports
_EVIDENCE_SECONDS = 0.3
_FIRST_TASK_SECONDS = 2.0  # a shorter first task may have spent its time on imports and loading kernels


@dataclass
class _Kept:
    """A shared value, which goes into the object store only if a Ray task needs it."""

    value: Any
    reference: Shared = None


def _in_store(argument: Any, ray: Engine) -> Any:
    if not isinstance(argument, _Kept):
        return argument
    if argument.reference is None:
        argument.reference = ray.share(argument.value)
    return argument.reference


class _Pace:
    """Of a stage's tasks so far. The first is slow for reasons that do not recur, so it counts only while alone."""

    def __init__(self) -> None:
        self.seconds, self.seconds_per_item = 0.0, 0.0
        self._first_seconds: float | None = None
        self._later_items = 0

    def add(self, seconds: float, items: int) -> None:
        self.seconds += seconds
        if self._first_seconds is None:
            self._first_seconds = seconds
            self.seconds_per_item = seconds / items if seconds > _FIRST_TASK_SECONDS else 0.0
        else:
            self._later_items += items
            later_seconds = self.seconds - self._first_seconds
            self.seconds_per_item = later_seconds / self._later_items if later_seconds > _EVIDENCE_SECONDS else 0.0


class OnDemandEngine(SerialEngine):
    def __init__(
        self, cpus: int, launch: Callable[[], LocalHead], join: Callable[[], Engine], notify: Callable[[str], None]
    ) -> None:
        self._cpus, self._launch, self._join, self._notify = cpus, launch, join, notify
        self._head: LocalHead | None = None
        self._ray: Engine | None = None
        self._repeats = 0
        self._spent_seconds = 0.0  # on this round's earlier stages, where they could have been spread

    @property
    def workers(self) -> int:
        return self._cpus if self._ray is None else self._ray.workers

    def share(self, value: Any) -> Shared:
        return _Kept(value)

    def expect_repeats(self, repeats: int) -> None:
        self._repeats, self._spent_seconds = repeats, 0.0

    def as_completed(self, task: Callable[..., Result], calls: Calls, items_left: Count = None) -> Generator[Result]:
        count, waiting = items_left or (lambda: 0), iter(calls)
        pace, can_spread = _Pace(), count() > 1
        for call in waiting:
            items = count()
            if items > 1 and (ray := self._ray_if_it_pays(pace, items)):
                rest = chain([call], waiting)
                yield from ray.as_completed(task, (tuple(_in_store(x, ray) for x in each) for each in rest))
                return
            started, compiled_bytes = time.perf_counter(), compile_log.size_bytes()
            yield task(*(x.value if isinstance(x, _Kept) else x for x in call))
            if can_spread and compile_log.size_bytes() == compiled_bytes:  # compiling does not recur
                pace.add(time.perf_counter() - started, items - count())
        self._spent_seconds += pace.seconds

    def _ray_if_it_pays(self, pace: _Pace, items: int) -> Engine | None:
        if self._ray is not None:
            return self._ray
        # Later stages are unknown, and are taken to match the earlier ones.
        ahead_seconds = items * pace.seconds_per_item + self._spent_seconds
        ahead_seconds += self._repeats * (ahead_seconds + pace.seconds)
        saving_seconds = ahead_seconds * (1 - 1 / self._cpus)
        try:
            if self._head is None and saving_seconds > _START_SECONDS:
                self._notify(f"Starting Ray, to spread the work left over {self._cpus} CPUs.")
                self._head = self._launch()
            if self._head is not None and saving_seconds > _JOIN_SECONDS:
                is_worth_waiting = pace.seconds_per_item > _START_SECONDS
                if is_worth_waiting or self._head.address() is not None:
                    self._ray = self._join()
        except (ClusterError, OSError) as error:
            self._notify(f"{error} The job goes on with one CPU.")
            self._cpus = 1
        return self._ray
