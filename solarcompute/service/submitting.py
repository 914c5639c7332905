"""Sending a job to a cluster, and following it there."""

import json
import os
from collections.abc import Iterator
from functools import cached_property

import pandas as pd

from solarcompute.errors import InputError
from solarcompute.runtime.jobs_api import JobsApi, JobStatus
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.provisioning import Head
from solarcompute.service.job import JobSource, Overrides, load_job
from solarcompute.service.remote import head_for, require_success
from solarcompute.service.results import Run, open_run
from solarcompute.service.resuming import finished_run
from solarcompute.storage.location import LocalLocation, Location
from solarcompute.storage.run_folder import RunFolder
from solarcompute.storage.staging import stage_bytes, stage_files
from solarcompute.tables.reader import Source, data_files


class Cluster:
    """A Ray cluster, by its dashboard's URL. The token comes from RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH."""

    def __init__(self, address: str | None = None) -> None:
        self._address = address

    @cached_property
    def api(self) -> JobsApi:
        """Connects on first use, so that a bad job is refused before the cluster is called."""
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
        """Check the job here, copy its local inputs to the output, and start it there. Returns the job's id."""
        loaded, shown = load_job(job, output, overrides), Progress(progress)
        if loaded.output is None:
            raise InputError("the job, output: a submitted job needs an output, such as s3://bucket/runs/first.")
        folder = RunFolder(loaded.output)
        folder.check_usable()
        with shown.stage("check inputs", 1):
            inputs, _ = loaded.prepare()
        if not overwrite:
            finished_run(folder, loaded, inputs)
        head = self.head_for(folder.root, inputs.extra)

        with shown.stage("stage inputs", len(loaded.sources)) as advance:
            staged = {}
            for name, source in loaded.sources.items():
                staged[name] = stage(source, name, folder.root).uri
                advance(1)
        # JSON is YAML, and it leaves no doubt about which values are text.
        document = json.dumps(
            {**loaded.document.values, "inputs": staged, "output": folder.root.uri}, indent=2, ensure_ascii=False
        )
        job_file = stage_bytes(document.encode(), "job.yaml", folder.root / "staged")
        arguments = ["run", job_file.uri, "--address", "auto", *["--overwrite"] * overwrite]
        labels = {"kind": loaded.settings.kind, "output": folder.root.uri}
        return self.api.start(head, arguments, labels, shown.note, inputs.extra)

    def head_for(self, run: Location, extra: str = "") -> Head:
        return head_for(self.api, run, extra)

    def status(self, job_id: str) -> JobStatus:
        return self.api.status(job_id)

    def jobs(self) -> list[JobStatus]:
        return self.api.jobs()

    def logs(self, job_id: str) -> str:
        return self.api.logs(job_id)

    def follow(self, job_id: str) -> Iterator[str]:
        """The log as it grows, until the job ends."""
        return self.api.follow(job_id)

    def cancel(self, job_id: str) -> JobStatus:
        """Stop a job and wait until it has. Submitting it again resumes it."""
        return self.api.cancel(job_id)

    def wait(self, job_id: str) -> Run:
        """The finished run. Raises if the job failed or was cancelled."""
        return open_run(require_success(self.api.wait(job_id)).output)


def stage(source: Source, name: str, run: Location) -> Location:
    """Where the cluster finds an input. A local run means that it shares this machine's disk."""
    if isinstance(source, pd.DataFrame):
        return stage_bytes(source.to_parquet(), f"{name}.parquet", run / "staged")
    if isinstance(source, LocalLocation) and not isinstance(run, LocalLocation):
        return stage_files(data_files(source), source.name, run / "staged")
    return source
