"""A cluster as seen from outside, through Ray's Jobs API.

Whoever holds the token can read a job's command, metadata and environment, so no credential is ever put in them.
"""

import inspect
import json
import logging
import os
import re
import secrets
import shlex
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlsplit

from solarcompute.errors import ClusterError, InputError
from solarcompute.runtime import probe
from solarcompute.runtime.cluster import TOKEN_ADVICE
from solarcompute.runtime.dashboard_route import DashboardRoute, UnreachableError
from solarcompute.runtime.progress import PROGRESS_LINE, WAITING_LINE
from solarcompute.runtime.provisioning import Head, check_head, plan_launch, requirements
from solarcompute.version import __version__

ADDRESS_VARIABLE = "SOLARCOMPUTE_ADDRESS"
_DEFAULT_ADDRESS = "http://127.0.0.1:8265"
_STATES = {"STOPPED": "cancelled"}
_PROBE_SECONDS = 180
_SECONDS_TO_STOP = 30  # for a cancelled run to record its state and let go of its output
_FOLLOW_PATIENCE_SECONDS = 60
_FORWARDED = ("SOLARCOMPUTE_WORKER_PATIENCE_SECONDS", "SOLARCOMPUTE_STORAGE_PATIENCE_SECONDS")  # no secret among them


@dataclass(frozen=True)
class JobStatus:
    """How a submitted job stood when the cluster was asked. `Cluster.status`, `jobs` and `cancel` return it.

    Attributes
    ----------
    id
        The id that `Cluster.submit` returned.
    state
        ``pending``, ``running``, ``succeeded``, ``failed`` or ``cancelled``.
    kind
        The job's kind, or ``whatif`` for a query.
    output
        The run's folder.
    submitted
        When the cluster took the job, in UTC, if known.
    exit_code
        0 if done, 2 for a bad job or input, and 1 for another error. It is None until the command exits.
    stage
        The latest stage in the log. It is None before the first stage and after success, and for every finished job
        that `Cluster.jobs` lists.
    progress
        The items done and the time left in that stage, as text.
    error
        Why a failed job failed, and otherwise None.
    """

    id: str
    state: str
    kind: str
    output: str
    submitted: datetime | None
    exit_code: int | None
    stage: str | None = None
    progress: str | None = None
    error: str | None = None

    @property
    def finished(self) -> bool:
        """Whether the job has ended, be it by success, failure or cancellation."""
        return self.state not in ("pending", "running")


class JobsApi:
    def __init__(self, address: str | None = None) -> None:
        self.address = address or os.environ.get(ADDRESS_VARIABLE) or _DEFAULT_ADDRESS
        if "@" in self.address:
            raise InputError(f"--address may not hold credentials. {TOKEN_ADVICE}")
        if urlsplit(self.address).scheme not in ("http", "https"):
            raise InputError(f"--address {self.address}: give the Ray dashboard's URL, such as {_DEFAULT_ADDRESS}.")
        self._route = DashboardRoute(self.address)
        from ray.job_submission import JobSubmissionClient

        for name in ("ray", "ray.dashboard.modules.dashboard_sdk"):
            logging.getLogger(name).setLevel(logging.ERROR)
        self._client: JobSubmissionClient = self._route.connect(JobSubmissionClient)

    def node_count(self) -> int:
        from ray.util.state import StateApiClient
        from ray.util.state.common import ListApiOptions, StateResource

        client = self._route.connect(StateApiClient)
        with self._route.taken():
            alive = ListApiOptions(filters=[("state", "=", "ALIVE")], limit=2)
            return len(client.list(StateResource.NODES, alive, raise_on_missing_output=False))

    def inspect_head(self, extra: str = "") -> Head:
        """Runs a short job there. A head on this machine may have Ray only in our own environment."""
        with tempfile.NamedTemporaryFile(prefix="solarcompute-") as marker:
            arguments = shlex.join(
                [inspect.getsource(probe), marker.name, *(each.name for each in requirements(extra))]
            )
            has_ray = shlex.quote("import importlib.util as u, sys; sys.exit(not u.find_spec('ray'))")
            command = (
                f"for python in python python3 {shlex.quote(sys.executable)}; do "
                f'if "$python" -c {has_ray} 2>/dev/null; then cd / && exec "$python" -c {arguments}; fi; done; exit 1'
            )
            with self._route.taken():
                job_id = self._client.submit_job(entrypoint=command)
            deadline = time.monotonic() + _PROBE_SECONDS
            while not self._info(job_id).status.is_terminal():
                if time.monotonic() > deadline:
                    self.cancel(job_id)
                    raise ClusterError(f"The cluster at {self.address} started no job in {_PROBE_SECONDS} s.")
                time.sleep(0.1)
        answer = re.search(f"^{probe.MARK}(.*)$", self.logs(job_id), re.MULTILINE)
        self.forget(job_id)
        if answer is None:
            raise ClusterError(f"No `python` on the path of the head at {self.address} has Ray. Put it on the path.")
        head = Head(**json.loads(answer[1]))
        check_head(head)
        return head

    def start(
        self,
        head: Head,
        arguments: Sequence[str],
        labels: dict[str, str],
        notify: Callable[[str], None],
        extra: str = "",
    ) -> str:
        """Run `solarcompute *arguments` on the head, and return the job's id."""
        launch = plan_launch(head, requirements(extra))
        for note in launch.notes:
            notify(note)
        with self._route.taken():
            return self._client.submit_job(
                entrypoint=f"exec {shlex.join([launch.python, '-P', '-m', 'solarcompute', *arguments])}",
                submission_id=f"{labels['kind']}-{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(2)}",
                runtime_env={**launch.runtime_env, "env_vars": _job_variables()},
                metadata={"solarcompute": __version__, **labels},
            )

    def status(self, job_id: str) -> JobStatus:
        return self._status(self._info(job_id), self.logs(job_id))

    def jobs(self) -> list[JobStatus]:
        """solarcompute's jobs, oldest first."""
        with self._route.taken():
            ours = [info for info in self._client.list_jobs() if "solarcompute" in (info.metadata or {})]
        ours = sorted((info for info in ours if info.submission_id), key=lambda info: info.start_time or 0)
        listed = ((self._status(info, ""), info) for info in ours)
        return [job if job.finished else self._status(info, self.logs(job.id)) for job, info in listed]

    def logs(self, job_id: Any) -> str:
        with self._route.taken(job_id):
            return self._client.get_job_logs(job_id)

    def follow(self, job_id: str) -> Iterator[str]:
        """New text until the job ends. A connection that drops for a moment is waited for."""
        shown, heard = 0, time.monotonic()
        while True:
            try:
                finished, text = self._info(job_id).status.is_terminal(), self.logs(job_id)
            except UnreachableError:
                if time.monotonic() - heard > _FOLLOW_PATIENCE_SECONDS:
                    raise
            else:
                if len(text) > shown:
                    yield text[shown:]
                if finished:
                    return
                shown, heard = max(shown, len(text)), time.monotonic()
            time.sleep(0.5)

    def wait(self, job_id: str) -> JobStatus:
        for _ in self.follow(job_id):
            pass
        return self.status(job_id)

    def cancel(self, job_id: str) -> JobStatus:
        with self._route.taken(job_id):
            self._client.stop_job(job_id)
        return self.wait(job_id)

    def forget(self, job_id: str) -> None:
        with self._route.taken(job_id):
            self._client.delete_job(job_id)

    def _info(self, job_id: str) -> Any:
        with self._route.taken(job_id):
            return self._client.get_job_info(job_id)

    @staticmethod
    def _status(info: Any, log: str) -> JobStatus:
        state, labels = _STATES.get(info.status.value, info.status.value.lower()), info.metadata or {}
        stage, progress = [(None, None), *PROGRESS_LINE.findall(log)][-1]
        if state == "running" and (awaited := ["", *WAITING_LINE.findall(log)][-1]):
            progress = f"{progress}, waiting {awaited}" if progress else f"waiting {awaited}"
        errors = re.findall(r"^Error: (.*)$", log, re.MULTILINE) or [(info.message or "").strip()]
        return JobStatus(
            id=info.submission_id,
            state=state,
            kind=labels.get("kind", ""),
            output=labels.get("output", ""),
            submitted=datetime.fromtimestamp(info.start_time // 1000, UTC) if info.start_time else None,
            exit_code=info.driver_exit_code,
            stage=None if state == "succeeded" else stage,
            progress=None if state == "succeeded" else progress,
            error=errors[-1] if state == "failed" else None,
        )


def _job_variables() -> dict[str, str]:
    forwarded = {name: os.environ[name] for name in _FORWARDED if name in os.environ}
    return {"RAY_JOB_STOP_WAIT_TIME_S": str(_SECONDS_TO_STOP), **forwarded}
