"""Whether an output already holds this job's run, or another job's."""

from collections.abc import Iterator, Mapping
from typing import Any

from solarcompute.errors import InputError, some_of
from solarcompute.service.job import Job
from solarcompute.storage.manifest import Manifest
from solarcompute.storage.run_folder import RunFolder
from solarcompute.tables.reader import Inputs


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
    then, now = (
        {name: each["fingerprint"] for name, each in read.items()} for read in (stored["inputs"], inputs.records)
    )
    for name in sorted(then.keys() | now.keys()):
        if then.get(name) != now.get(name):
            yield f"the input '{name}' has changed"


def _differences(before: Mapping[str, Any], after: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{prefix}{name}.")
        elif old != new:
            brief = len(f"{old}{new}") < 60
            yield f"{prefix}{name} was {old} and is now {new}" if brief else f"{prefix}{name} has changed"
