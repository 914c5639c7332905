"""A job that no worker serves says why, and gives up in the end. Ray itself would keep it waiting for ever."""

import math
import os
import time
from collections.abc import Callable

import ray

from solarcompute.errors import ClusterError, InputError
from solarcompute.runtime.progress import duration
from solarcompute.runtime.ray_private import autoscaler_news

PATIENCE_VARIABLE = "SOLARCOMPUTE_WORKER_PATIENCE_SECONDS"
_DEFAULT_PATIENCE_SECONDS = 900.0  # a new node must boot, install Docker and pull the image
_USUAL_START_SECONDS = 10.0  # a worker process that takes no longer is not worth a note
_NO_WORKER_REMEDY = (
    "On AWS, check that the account's spot quota covers a worker's vCPUs: a new account's does not. On Kubernetes, "
    "look for pending pods. The autoscaler's log (monitor.log, on the head) has the provider's own words."
)
_BUSY_REMEDY = "`ray status` shows what holds the CPUs. Stop that, or add workers."


class WorkerWait:
    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._patience_seconds = _patience_seconds()
        self._since: float | None = None
        self._said: str | None = None

    def go_on(self, has_workers: bool) -> None:
        """Call every so often while no worker serves the job."""
        if self._since is None:
            self._since = time.monotonic()
        waited_seconds = time.monotonic() - self._since
        if has_workers and waited_seconds < _USUAL_START_SECONDS:
            return
        if has_workers:
            cause, remedy = "the cluster's CPUs are busy with other work, or are being set up", _BUSY_REMEDY
        else:
            news = autoscaler_news(ray.get_runtime_context().gcs_address)
            cause, remedy = f"the cluster has none that can take a task{news}", _NO_WORKER_REMEDY
        if cause != self._said:
            self._said = cause
            self._notify(f"Waiting for a worker: {cause}. The job gives up after {duration(self._patience_seconds)}.")
        if waited_seconds > self._patience_seconds:
            raise ClusterError(
                f"No worker came in {duration(self._patience_seconds)}: {cause}. {remedy} Then run the job again to "
                f"resume it. {PATIENCE_VARIABLE} sets how long it waits."
            )

    def end(self) -> None:
        if self._since is not None and self._said is not None:
            self._notify(f"A worker came after {duration(time.monotonic() - self._since)}.")
        self._since = self._said = None


def _patience_seconds() -> float:
    text = os.environ.get(PATIENCE_VARIABLE)
    try:
        seconds = float(text or _DEFAULT_PATIENCE_SECONDS)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise InputError(f"{PATIENCE_VARIABLE} must be a positive number of seconds, not '{text}'.")
    return seconds
