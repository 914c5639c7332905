"""Sending a job to a cluster, and following it there."""

import json
import os
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pandas as pd

from solarcompute.errors import InputError
from solarcompute.runtime.jobs_api import JobsApi, JobStatus
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.provisioning import Head
from solarcompute.service.job import Job
from solarcompute.service.loading import JobSource, Overrides, load_job
from solarcompute.service.remote import head_for, require_success
from solarcompute.service.results import Run, open_run
from solarcompute.service.resuming import finished_run
from solarcompute.storage.claim import check_claimable
from solarcompute.storage.location import LocalLocation, Location
from solarcompute.storage.run_folder import RunFolder
from solarcompute.storage.staging import stage_bytes, stage_files
from solarcompute.tables.reader import Source, data_files


class Cluster:
    """A Ray cluster, to which you submit jobs and on which you follow them.

    Nothing is contacted until a method needs it. The token comes from RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH. Methods
    raise `SolarcomputeError` if the cluster does not answer or refuses the token, and `InputError` for an unknown id.

    Parameters
    ----------
    address
        The URL of the cluster's dashboard. By default it is SOLARCOMPUTE_ADDRESS, or else ``http://127.0.0.1:8265``.

    Examples
    --------
    >>> import solarcompute
    >>> cluster = solarcompute.Cluster("http://127.0.0.1:8265")
    >>> job_id = cluster.submit("demo/job.yaml", output="s3://bucket/runs/first")  # doctest: +SKIP
    >>> cluster.status(job_id).state  # doctest: +SKIP
    'running'
    >>> estimates = cluster.wait(job_id)["estimates"]  # doctest: +SKIP
    """

    def __init__(self, address: str | None = None) -> None:
        self._address = address

    @cached_property
    def api(self) -> JobsApi:
        """The client of Ray's Jobs API. It connects on first use, so a bad job is refused before any call."""
        return JobsApi(self._address)

    def submit(
        self,
        job: JobSource,
        *,
        output: str | os.PathLike[str] | None = None,
        overrides: Overrides = (),
        overwrite: bool = False,
        progress: bool = True,
    ) -> str:
        """Check a job here, copy its local inputs to the output, and start it on the cluster without waiting.

        Parameters
        ----------
        job
            A YAML job file, on disk or in S3, or the same settings as a dict, whose inputs may be pandas, polars or
            Arrow tables.
            Relative paths start at the job file, or for a dict at the working folder.
        output
            The run's folder, in place of the job's own ``output``. Use ``s3://bucket/prefix``, unless the cluster is
            one node that shares this machine's disk.
        overrides
            Settings to change, by dotted name: ``{"bootstrap.replications": 0}`` or ``["bootstrap.replications=0"]``.
        overwrite
            Replace what the output holds, even if that is a complete run or another job's.
        progress
            Show the checking and the copying.

        Returns
        -------
        str
            The job's id, for `status`, `logs`, `follow`, `wait` and `cancel`.

        Raises
        ------
        InputError
            If the job or one of its tables is at fault, or the job has no output.
        """
        loaded, shown = load_job(job, output, overrides), Progress(progress)
        if loaded.output is None:
            raise InputError("the job, output: a submitted job needs an output, such as s3://bucket/runs/first.")
        folder = RunFolder(loaded.output)
        folder.check_usable()
        with shown.noting_compilation(), shown.stage("check inputs", 1):
            inputs, _, _ = loaded.prepare()
        if not overwrite:
            finished_run(folder, loaded, inputs)
        head = self.head_for(folder.root, inputs.extra)
        check_claimable(folder.root)  # now, while the user is still here to be told

        with shown.stage("stage inputs", len(loaded.sources)) as advance:
            staged = {}
            for name, source in loaded.sources.items():
                staged[name] = stage(source, name, folder.root).uri
                advance(1)
            values = {**loaded.document.values, "inputs": staged, "output": folder.root.uri}
            if loaded.alternatives:
                values["alternatives"] = _staged_alternatives(loaded, folder.root)
        # JSON is YAML, and it leaves no doubt about which values are text.
        document = json.dumps(values, indent=2, ensure_ascii=False)
        job_file = stage_bytes(document.encode(), "job.yaml", folder.root / "staged")
        arguments = ["run", job_file.uri, "--address", "auto"]
        if overwrite:
            arguments.append("--overwrite")
        labels = {"kind": loaded.settings.kind, "output": folder.root.uri}
        return self.api.start(head, arguments, labels, shown.note, inputs.extra)

    def head_for(self, run: Location, extra: str = "") -> Head:
        """Inspect the head node with a short job, and check that the whole cluster can reach a run's folder.

        `submit` does this for you.

        Parameters
        ----------
        run
            The run's folder, as a storage location.
        extra
            The package's optional extra that the job needs, such as ``weather``. By default there is none.

        Returns
        -------
        Head
            What the head has installed, and whether it shares this machine's disk.
        """
        return head_for(self.api, run, extra)

    def status(self, job_id: str) -> JobStatus:
        """Look up how a job stands now.

        Parameters
        ----------
        job_id
            The id from `submit` or `jobs`.

        Returns
        -------
        JobStatus
            Its state, its stage and progress, and its error if it failed.
        """
        return self.api.status(job_id)

    def jobs(self) -> list[JobStatus]:
        """Return a `JobStatus` for each of solarcompute's jobs on the cluster, oldest first."""
        return self.api.jobs()

    def logs(self, job_id: str) -> str:
        """Fetch a job's log.

        Parameters
        ----------
        job_id
            The id from `submit` or `jobs`.

        Returns
        -------
        str
            All that the job has printed so far.
        """
        return self.api.logs(job_id)

    def follow(self, job_id: str) -> Iterator[str]:
        """Stream a job's log as it grows, until the job ends. A dropped connection is retried for a minute.

        Parameters
        ----------
        job_id
            The id from `submit` or `jobs`.

        Yields
        ------
        str
            The log so far, and then each new piece of it.
        """
        return self.api.follow(job_id)

    def cancel(self, job_id: str) -> JobStatus:
        """Stop a job and wait until it has stopped. Submitting it again resumes it.

        Parameters
        ----------
        job_id
            The id from `submit` or `jobs`.

        Returns
        -------
        JobStatus
            Its final status, which is ``cancelled`` unless it had already ended.
        """
        return self.api.cancel(job_id)

    def wait(self, job_id: str) -> Run:
        """Wait for a job to end, and open its run.

        Parameters
        ----------
        job_id
            The id from `submit` or `jobs`.

        Returns
        -------
        Run
            The finished run.

        Raises
        ------
        SolarcomputeError
            If the job failed or was cancelled. It is an `InputError` if the job or its inputs were at fault.
        """
        return open_run(require_success(self.api.wait(job_id)).output)


def stage(source: Source, name: str, run: Location) -> Location:
    """Where the cluster finds an input. A local run means that it shares this machine's disk."""
    if isinstance(source, pd.DataFrame):
        return stage_bytes(source.to_parquet(), f"{name}.parquet", run / "staged")
    if isinstance(source, LocalLocation) and not isinstance(run, LocalLocation):
        return stage_files(RunFolder(source).result_files() or data_files(source), source.name, run / "staged")
    return source


def _staged_alternatives(job: Job, run: Location) -> list[dict[str, Any]]:
    """As the job states them, with their own inputs where the cluster finds them."""
    restated = []
    for stated, each in zip(job.stated_alternatives, job.alternatives, strict=False):  # those of the first point
        if each.sources is not None:
            own = {name: stage(each.sources[name], name, run).uri for name in each.own_tables}
            stated = stated | {"inputs": dict.fromkeys(job.sources.keys() - each.sources.keys()) | own}
        restated.append(stated)
    return restated
