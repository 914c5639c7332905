"""Whether an output already holds this job's run, or another job's."""

import copy
from collections.abc import Iterator, Mapping
from functools import reduce
from operator import getitem
from typing import Any

from solarcompute.errors import InputError, some_of
from solarcompute.framework.settings import JobSettings
from solarcompute.service.job import Job
from solarcompute.storage.manifest import Manifest
from solarcompute.storage.run_folder import RunFolder
from solarcompute.tables.reader import Inputs
from solarcompute.version import code_fingerprint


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
    if stored["status"] != "complete" or _stored_settings(stored, job) != job.settings:
        return None
    damaged = folder.damaged_files(stored)
    if damaged and stored["code"] != code_fingerprint():
        raise InputError(
            f"{folder.root.uri}: {some_of(damaged, limit=3)} cannot be read. Another version of solarcompute computed "
            "this run, so computing it again may change its results. Keep a copy, and pass --overwrite."
        )
    return None if damaged else stored


def _stored_settings(stored: Manifest, job: Job) -> JobSettings:
    """As this version reads them: with the settings added since, and with today's value of a default that changed."""
    values = copy.deepcopy(stored["settings"])
    for dotted, former in job.settings.former_defaults.items() if stored["code"] != code_fingerprint() else ():
        *sections, name = path = dotted.split(".")
        section = reduce(getitem, sections, values)
        if section.get(name) == former and not job.document.has(path):
            del section[name]
    settings: JobSettings = job.study.settings.model_validate(values)
    return settings


def _changes(stored: Manifest, job: Job, inputs: Inputs) -> Iterator[str]:
    if stored["kind"] != job.settings.kind:
        yield f"kind was {stored['kind']}"
        return
    before = _stored_settings(stored, job)
    yield from _differences(
        {**before.identity(), "sweep": stored["sweep"], "alternatives": stored.get("alternatives", [])},
        {**job.settings.identity(), "sweep": job.sweep, "alternatives": job.stated_alternatives},
    )
    for name, count in before.replication_counts().items():
        if stored["status"] == "complete" and job.settings.replication_counts().get(name, count) < count:
            yield f"{name} was {count}, which is more"
    then, now = (
        {name: each["fingerprint"] for name, each in read.items()} for read in (stored["inputs"], inputs.records)
    )
    for name in sorted(then.keys() | now.keys()):
        as_then_read = stored["code"] != code_fingerprint() and then.get(name) in inputs.former_fingerprints(name)
        if then.get(name) != now.get(name) and not as_then_read:
            yield f"the input '{name}' has changed"


def _differences(before: Mapping[str, Any], after: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for name in {**before, **after}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{prefix}{name}.")
        elif old != new:
            brief = len(f"{old}{new}") < 60
            yield f"{prefix}{name} was {old} and is now {new}" if brief else f"{prefix}{name} has changed"
