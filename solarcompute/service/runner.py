"""From a job to a stored run: validate, claim the output, run the stages, commit."""

import os
import platform
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from solarcompute.errors import InputError, SolarcomputeError
from solarcompute.runtime.engine import Engine
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.stages import Record
from solarcompute.runtime.starting import start_engine
from solarcompute.service.computing import Computation
from solarcompute.service.engine_choice import check_engine_choice
from solarcompute.service.job import Job
from solarcompute.service.loading import JobSource, Overrides, load_job
from solarcompute.service.points import describe_point, merged_warnings, priced_warnings
from solarcompute.service.reporting import render_report
from solarcompute.service.results import Run
from solarcompute.service.resuming import finished_run
from solarcompute.storage.claim import Claim
from solarcompute.storage.manifest import Manifest, version_warnings
from solarcompute.storage.run_folder import RunFolder
from solarcompute.tables.reader import Inputs
from solarcompute.version import __version__, code_fingerprint

_PACKAGES = ("numba", "numpy", "pandas", "pyarrow", "ray", "scipy")
_MANY_RUNS = 200


def check(job: JobSource, *, overrides: Overrides = ()) -> dict[str, Any]:
    """Validate a job and its input tables, without estimating or writing anything.

    Parameters
    ----------
    job
        A YAML job file, on disk or in S3, or the same settings as a dict, whose inputs may be pandas, polars or
        Arrow tables.
        Relative paths start at the job file, or for a dict at the working folder.
    overrides
        Settings to change, by dotted name: ``{"bootstrap.replications": 0}`` or ``["bootstrap.replications=0"]``.

    Returns
    -------
    dict
        ``kind``; ``inputs``, which gives each table's ``source``, ``rows`` and ``fingerprint``; and ``warnings``,
        a list of sentences.

    Raises
    ------
    InputError
        At the first fault. The message names the file, the place and the cause.

    Examples
    --------
    With the folder ``demo`` from ``help(solarcompute)``:

    >>> import solarcompute
    >>> found = solarcompute.check("demo/job.yaml")
    >>> found["kind"], found["inputs"]["panel"]["rows"], found["warnings"]
    ('hurdle', 3500, [])
    """
    loaded = load_job(job, overrides=overrides)
    shortage, shown = loaded.memory_shortage(), Progress()
    _note_size(loaded, shown)
    with shown.noting_compilation():
        inputs, _, alternatives = loaded.prepare()
    labels = [describe_point(point.labels) for point in loaded.points]
    by_point = list(zip(labels, inputs.warnings_by_point, strict=True))
    further = [
        each.reworded(f"Under '{ready.alternative.name}': {each}") for ready in alternatives for each in ready.warnings
    ]
    warnings = priced_warnings([*merged_warnings(by_point), *further], loaded.settings.currency)
    return {
        "kind": loaded.settings.kind,
        "inputs": inputs.records,
        "warnings": [*filter(None, [shortage]), *map(str, warnings)],
    }


def run(
    job: JobSource,
    *,
    output: str | os.PathLike[str] | None = None,
    overrides: Overrides = (),
    address: str | None = None,
    cpus: int | None = None,
    serial: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Run:
    """Run a job, and store its tables and report in the output folder.

    Running the same job again resumes it, or returns the stored run if it is complete. By default the work starts in
    this process, and moves to a Ray cluster on this machine if enough is left to repay starting one. A cluster that
    is already open is always used (see `connection`). Give at most one of `address`, `cpus` and `serial`.

    Parameters
    ----------
    job
        A YAML job file, on disk or in S3, or the same settings as a dict, whose inputs may be pandas, polars or
        Arrow tables.
        Relative paths start at the job file, or for a dict at the working folder.
    output
        The run's folder, on disk or as ``s3://bucket/prefix``. By default it is the job's own ``output``. A job
        without one goes to ``runs/<name of the job file>`` beside that file, or for a dict to a temporary folder.
    overrides
        Settings to change, by dotted name: ``{"bootstrap.replications": 0}`` or ``["bootstrap.replications=0"]``.
    address
        A Ray cluster to join from one of its machines: ``auto`` or ``host:port``. From elsewhere, use `Cluster`.
    cpus
        Start a local cluster at once, with so many CPUs.
    serial
        Run every task in this process, without Ray. The results are the same.
    overwrite
        Replace what the output holds, even if that is a complete run or another job's.
    progress
        Show the stages as they run.

    Returns
    -------
    Run
        Its tables as DataFrames, its warnings and its what-ifs.

    Raises
    ------
    InputError
        If the job or one of its tables is at fault.
    NumericalError
        If an estimate or an optimum cannot be found.
    SolarcomputeError
        If storage or the cluster fails, or another live run holds the output.

    Examples
    --------
    With the folder ``demo`` from ``help(solarcompute)``. The 95% interval covers the true elasticity of -1.0.

    >>> import solarcompute
    >>> quick = {"bootstrap.replications": 0}
    >>> run = solarcompute.run("demo/job.yaml", overrides=quick, serial=True, progress=False)
    >>> elasticity = run["estimates"].set_index(["model", "term"]).loc["hurdle", "elasticity"]
    >>> print(f"{elasticity.ci_low:.1f} to {elasticity.ci_high:.1f}")
    -2.3 to -0.9
    """
    return run_job(job, output, overrides, address, cpus, serial, overwrite, progress, lambda run: None)


def run_job(
    job: JobSource,
    output: str | os.PathLike[str] | None,
    overrides: Overrides,
    address: str | None,
    cpus: int | None,
    serial: bool,
    overwrite: bool,
    progress: bool,
    announce: Callable[[Run], None],
) -> Run:
    """`announce` gets the results as soon as they are known, before the report is drawn and the run is stored."""
    _check_engine_choice(address, cpus, serial)
    loaded, shown = load_job(job, output, overrides), Progress(progress)
    folder = RunFolder(loaded.output_or_temporary())
    folder.check_usable()
    if shortage := loaded.memory_shortage():
        stored = None if overwrite else folder.read_manifest()
        if stored is None or stored["status"] != "complete":  # a finished run can be opened on a smaller machine
            raise InputError(shortage)
    with shown.noting_compilation():
        return _resume(loaded, folder, start_engine(address, cpus, serial, shown.note), overwrite, shown, announce)


def _check_engine_choice(address: str | None, cpus: int | None, serial: bool) -> None:
    check_engine_choice(address, cpus, serial)
    if address is not None and "://" in address:
        raise InputError(
            "--address takes 'auto' or host:port, on a machine of the cluster. From elsewhere, use "
            "`solarcompute submit JOB --address http://host:8265`."
        )


def _resume(
    loaded: Job,
    folder: RunFolder,
    starting: AbstractContextManager[Engine],
    overwrite: bool,
    shown: Progress,
    announce: Callable[[Run], None],
) -> Run:
    started = time.perf_counter()
    _note_size(loaded, shown)
    with shown.stage("read inputs", 1):
        inputs, prepared, alternatives = loaded.prepare()
    record = Record({"read inputs": {"seconds": round(time.perf_counter() - started, 3), "computed": 0, "reused": 0}})
    manifest = _manifest(loaded, inputs)

    finished = None if overwrite else finished_run(folder, loaded, inputs)
    if finished is not None and "replacing" not in finished:
        return _earlier_run(folder, finished, shown, announce)
    with Claim(folder.root, shown.note) as claim:
        folder.finish_replacing()
        if not overwrite and (finished := finished_run(folder, loaded, inputs)) is not None:
            return _earlier_run(folder, finished, shown, announce)
        with starting as engine:
            engine.use_output(folder.root)
            # An earlier result stays readable until this one is ready to replace it.
            earlier = folder.usable_manifest()
            manifest["tables"] = earlier["tables"] if earlier else {}
            if earlier is None or earlier["status"] != "complete":
                folder.write_manifest(manifest)
            with _recording_failure(folder, claim, manifest, earlier, shown):
                tables = Computation(loaded, engine, folder.root, shown, record).tables(
                    inputs, prepared, alternatives, manifest
                )
                seconds = round(time.perf_counter() - started, 3)
                manifest |= {"stages": record.stages, "finished": _now(), "seconds": seconds}
                announce(Run(folder, manifest, tables))
                report_html = render_report(manifest, tables)
                claim.confirm()
                manifest = folder.commit(manifest, tables, report_html)
        try:
            folder.discard_unused(record.files_in_use)
        except SolarcomputeError as error:
            shown.note(f"The run is stored, but files that it no longer needs are left. {error}")
    return Run(folder, manifest)


def _note_size(job: Job, shown: Progress) -> None:
    if job.run_count > _MANY_RUNS:
        shown.note(
            f"This job is {job.run_count:,} runs, and each is checked first. Time a few before you run them all."
        )


@contextmanager
def _recording_failure(
    folder: RunFolder, claim: Claim, manifest: Manifest, earlier: Manifest | None, shown: Progress
) -> Iterator[None]:
    """Leave run.json saying why the run ended, unless it still describes an earlier, whole result."""
    try:
        with _plain_interruptions():
            yield
    except BaseException as error:
        with suppress(SolarcomputeError):
            stored = folder.read_manifest()
            if stored is not None and stored["status"] in ("running", "writing"):
                claim.confirm()
                folder.write_manifest(_ended({**manifest, "tables": stored["tables"]}, error))
            elif stored is not None and stored == earlier:
                shown.note(f"This run was not stored, and {folder.root.uri} still holds the earlier one.")
        raise


@contextmanager
def _plain_interruptions() -> Iterator[None]:
    """Ctrl-C, heard as a kernel returns, reaches us as the cause of a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause from None
        raise


def _earlier_run(folder: RunFolder, manifest: Manifest, shown: Progress, announce: Callable[[Run], None]) -> Run:
    """Return the stored run, with a warning if another version computed it.

    Its numbers may have been published, so an upgrade does not replace them unasked.
    """
    shown.note("This job is already complete.")
    earlier = Run(folder, manifest, further_warnings=version_warnings(manifest))
    if not folder.has_report():
        shown.note("Its report is missing or damaged, and is drawn again.")
        earlier.report()
    announce(earlier)
    return earlier


def _manifest(job: Job, inputs: Inputs) -> Manifest:
    return {
        "status": "running",
        "kind": job.settings.kind,
        "synthetic": job.settings.synthetic or inputs.synthetic,
        "started": _now(),
        "warnings": [str(each) for each in inputs.warnings],
        "settings": job.settings.model_dump(mode="json"),
        "sweep": job.sweep,
        "alternatives": job.stated_alternatives,
        "inputs": inputs.records,
        "packages": {
            "solarcompute": __version__,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
        "code": code_fingerprint(),
        "points": [],
        "models": [],
        "tables": {},
    }


def _ended(manifest: Manifest, error: BaseException) -> Manifest:
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return {**manifest, "status": "interrupted"}
    # Only our own messages are known to hold no secret.
    cause = str(error) if isinstance(error, SolarcomputeError) else f"It met an unexpected {type(error).__name__}."
    return {**manifest, "status": "failed", "error": cause}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
