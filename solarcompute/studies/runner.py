"""From a job to a stored run: validate, claim the output, run the stages, commit."""

import os
import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from solarcompute.errors import InputError, SolarcomputeError, some_of
from solarcompute.runtime.engine import Engine, check_engine_choice, start_engine
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.stages import Record, Stages
from solarcompute.storage.claim import Claim
from solarcompute.storage.run_folder import Manifest, RunFolder
from solarcompute.studies.job import Job, JobSource, Overrides, load_job
from solarcompute.studies.registry import Tables
from solarcompute.studies.reporting import render_report
from solarcompute.studies.results import Run, describe_point, stack_points
from solarcompute.tables.reader import Inputs
from solarcompute.version import __version__, code_fingerprint

_PACKAGES = ("numba", "numpy", "pandas", "pyarrow", "ray", "scipy")


def check(job: JobSource, *, overrides: Overrides = ()) -> dict[str, Any]:
    """Validate a job and its inputs, and compute nothing. Returns the tables read and any warnings."""
    loaded = load_job(job, overrides=overrides)
    inputs, _ = loaded.prepare()
    return {"kind": loaded.settings.kind, "inputs": inputs.records, "warnings": inputs.warnings}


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
    """Run a job file, or a dict whose inputs may be DataFrames. Running the same job again resumes it."""
    check_engine_choice(address, cpus, serial)
    started = time.perf_counter()
    loaded, shown = load_job(job, output, overrides), Progress(progress)
    folder = RunFolder(loaded.output_or_temporary())
    folder.check_usable()
    with shown.stage("read inputs", 1):
        inputs, prepared = loaded.prepare()
    record = Record({"read inputs": {"seconds": round(time.perf_counter() - started, 3), "computed": 0, "reused": 0}})
    manifest = _manifest(loaded, inputs)

    if not overwrite and (finished := finished_run(folder, loaded, inputs)) is not None:
        shown.note("This job is already complete.")
        return _earlier_run(folder, finished)
    with Claim(folder.root, shown.note) as claim:
        if not overwrite and (finished := finished_run(folder, loaded, inputs)) is not None:
            return _earlier_run(folder, finished)
        with start_engine(address, cpus, serial) as engine:
            engine.use_output(folder.root)
            # An earlier result stays readable until this one is ready to replace it.
            earlier = folder.read_manifest() or {}
            keep_earlier = earlier.get("status") == "complete"
            if not keep_earlier:
                folder.write_manifest({**manifest, "status": "running", "tables": earlier.get("tables", {})})
            try:
                tables = _run_points(loaded, prepared, engine, folder, manifest, record, shown)
            except BaseException as error:
                if not keep_earlier:
                    with suppress(SolarcomputeError):
                        claim.confirm()
                        folder.write_manifest({**manifest, **_ending(error), "tables": earlier.get("tables", {})})
                raise
        manifest |= {"stages": record.stages, "finished": _now(), "seconds": round(time.perf_counter() - started, 3)}
        report_html = render_report(manifest, tables)
        claim.confirm()
        manifest = folder.commit(manifest, tables, report_html)
        folder.discard_unused(record.files_in_use)
    return Run(folder, manifest)


def _earlier_run(folder: RunFolder, manifest: Manifest) -> Run:
    """Its numbers may have been published, so an upgrade does not replace them unasked."""
    earlier = Run(folder, manifest)
    earlier.warnings = [*earlier.version_warnings(), *earlier.warnings]
    return earlier


def finished_run(folder: RunFolder, job: Job, inputs: Inputs) -> Manifest | None:
    """The stored run, if it already answers this job. Fails if the output belongs to another job."""
    stored = folder.read_manifest()
    if stored is None:
        return None
    changes = list(_changes(stored, job, inputs))
    if changes:
        raise InputError(
            f"{folder.root.uri}: it holds a run of a different job: {some_of(changes, limit=3)}. "
            "Choose another output, or pass --overwrite to replace it."
        )
    same = job.study.settings.model_validate(stored["settings"]) == job.settings
    return stored if stored["status"] == "complete" and same and folder.is_whole(stored) else None


def _changes(stored: Manifest, job: Job, inputs: Inputs) -> Iterator[str]:
    if stored["kind"] != job.settings.kind:
        yield f"kind was {stored['kind']}"
        return
    # Validating fills in the settings that have been added since the run was stored.
    before = job.study.settings.model_validate(stored["settings"])
    yield from _differences(
        {**before.identity(), "sweep": stored["sweep"]}, {**job.settings.identity(), "sweep": job.sweep}
    )
    for name, count in before.replication_counts().items():
        if stored["status"] == "complete" and job.settings.replication_counts().get(name, count) < count:
            yield f"{name} was {count}, which is more"
    for name in sorted(stored["inputs"].keys() | inputs.records.keys()):
        if stored["inputs"].get(name, {}).get("fingerprint") != inputs.records.get(name, {}).get("fingerprint"):
            yield f"the input '{name}' has changed"


def _differences(before: Mapping[str, Any], after: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{prefix}{name}.")
        elif old != new:
            brief = len(f"{old}{new}") < 60
            yield f"{prefix}{name} was {old} and is now {new}" if brief else f"{prefix}{name} has changed"


def _run_points(
    job: Job,
    prepared: list[Any],
    engine: Engine,
    folder: RunFolder,
    manifest: Manifest,
    record: Record,
    progress: Progress,
) -> Tables:
    fingerprints = {name: entry["fingerprint"] for name, entry in manifest["inputs"].items()}
    results, warnings = [], []
    for point, arrays in zip(job.points, prepared, strict=True):
        label = describe_point(point.labels)
        if label:
            progress.note(f"Sweep: {label}")
        stages = Stages(engine, folder.root, point.settings.identity(), fingerprints, progress, record)
        with point.locating_errors():
            tables = job.study.run(point.settings, arrays, stages)
        for name in point.labels:
            if any(name in table for table in tables.values()):
                cause = "a result table has a column of this name. Sweep inner settings, or use one job for each value."
                raise job.document.error(("sweep", name), cause)
        results.append((point.labels, tables))
        warnings.append((label, stages.warnings))
        settings, columns = point.settings.model_dump(mode="json"), {name: list(tables[name]) for name in tables}
        manifest["points"].append({"labels": point.labels, "settings": settings, "columns": columns})
        if stages.model is not None:
            manifest["models"].append({"labels": point.labels, **stages.model})
    everywhere = [text for text in warnings[0][1] if all(text in texts for _, texts in warnings)]
    manifest["warnings"] += everywhere
    manifest["warnings"] += [
        f"At {label}: {text}" for label, texts in warnings for text in texts if text not in everywhere
    ]
    return stack_points(results)


def _manifest(job: Job, inputs: Inputs) -> Manifest:
    return {
        "status": "running",
        "kind": job.settings.kind,
        "synthetic": job.settings.synthetic,
        "started": _now(),
        "warnings": list(inputs.warnings),
        "settings": job.settings.model_dump(mode="json"),
        "sweep": job.sweep,
        "inputs": inputs.records,
        "packages": {
            "solarcompute": __version__,
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
        "code": code_fingerprint(),
        "points": [],
        "models": [],
    }


def _ending(error: BaseException) -> Manifest:
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return {"status": "interrupted"}
    # Only our own messages are known to hold no secret.
    return {"status": "failed", "error": str(error) if isinstance(error, SolarcomputeError) else type(error).__name__}


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
