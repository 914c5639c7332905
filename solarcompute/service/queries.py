"""What-if queries: a user's own policy, put to a finished run's model with no refit."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, TypeAlias
from uuid import uuid4

import pandas as pd

from solarcompute.caveats import Caveat, carried
from solarcompute.errors import ClusterError, InputError
from solarcompute.frames import Frame, as_pandas, is_frame
from solarcompute.framework.common_tables import warnings_table
from solarcompute.framework.job_file import Document
from solarcompute.framework.policy_files import PolicyInput, locating_errors
from solarcompute.framework.study import Findings, Redrawing
from solarcompute.runtime import cluster
from solarcompute.runtime.engine import Engine, HeldModel, SerialEngine, itself, load_model
from solarcompute.runtime.jobs_api import JobsApi
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.stages import Stages
from solarcompute.runtime.starting import start_engine
from solarcompute.sections import Section
from solarcompute.service import kinds
from solarcompute.service.answers import WhatIfResult
from solarcompute.service.engine_choice import check_engine_choice
from solarcompute.service.points import describe_point, merged_warnings, priced_warnings, rows_of_point, stack_points
from solarcompute.service.remote import head_for, require_success
from solarcompute.storage.answer_folder import AnswerFolder
from solarcompute.storage.locating import locate
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import (
    Labels,
    Manifest,
    ModelEntry,
    PointEntry,
    currency_of,
    record_warnings,
    recorded_warnings,
    version_warnings,
)
from solarcompute.storage.staging import stage_bytes
from solarcompute.version import code_fingerprint

PolicySource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Frame
_FROM_THE_RUN = "From the run: "


@dataclass(frozen=True)
class Where:
    """Where a what-if is worked out. Only intervals make tasks, so `cpus`, `serial` and `progress` concern them."""

    address: str | None = None
    cpus: int | None = None
    serial: bool = False
    progress: bool = True


class Models(ExitStack):
    """A finished run's fitted models, held in this process or on a cluster for the length of a `with` block.

    A query sent to a dashboard's URL leaves its files under `scratch` until it is answered.
    """

    def __init__(self, root: Location, manifest: Manifest, where: Where, scratch: Location) -> None:
        super().__init__()
        check_engine_choice(where.address, where.cpus, where.serial)
        if "whatif" in manifest:
            raise InputError(f"{root.uri}: this is a what-if. Ask its run, at {manifest['whatif']['run']}.")
        study = kinds.study(manifest["kind"])
        if study.whatif is None or not manifest["models"]:
            raise InputError(f"{root.uri}: this {manifest['kind']} run has no policy to vary.")
        self._root, self._manifest, self._where, self._scratch = root, manifest, where, scratch
        self._query = study.whatif
        self._settings = cache(lambda index: study.settings.model_validate(manifest["points"][index]["settings"]))
        self._engine: Engine | None = None
        self._actors: dict[Location, HeldModel] = {}

    def ask(self, policy: PolicySource, point: Labels | None = None, intervals: bool = False) -> WhatIfResult:
        """Every point of a sweep answers, or with `point` that one, as its job alone would."""
        source, address = _policy_input(policy), self._where.address
        document = self._query.forms.read(source)
        listing = document.validate(self._query.forms.listing)
        chosen = [each for each in self._manifest["models"] if point in (None, each["labels"])]
        if intervals:
            self._require_draws(chosen)
        if address is not None and "://" in address:
            return _of_point(_through_jobs_api(self._root, source, address, self._scratch, intervals), point)
        with Progress().noting_compilation(), locating_errors(document):
            found = [self._findings(entry, listing, intervals) for entry in chosen]
        found = [Findings(each.tables, [*document.warnings, *each.warnings]) for each in found]
        return _of_point(self._result(chosen, found, listing), point)

    def _require_draws(self, entries: list[ModelEntry]) -> None:
        if self._query.redrawing is None or all("draws" in entry for entry in entries):
            return
        remedy = self._query.redrawing.remedy
        if self._manifest["code"] != code_fingerprint():
            remedy += " If it had some, an earlier version did not keep them: run it again with --overwrite."
        raise InputError(f"{self._root.uri}: this run keeps no replications or draws to give intervals. {remedy}")

    def _point_number(self, entry: ModelEntry) -> int:
        return [each["labels"] for each in self._manifest["points"]].index(entry["labels"])

    def _findings(self, entry: ModelEntry, listing: Section, intervals: bool) -> Findings:
        settings, held = self._settings(self._point_number(entry)), self._held(self._root / entry["file"])
        found: Findings = held.ask(self._query.evaluate, settings, listing)
        redrawing: Redrawing | None = self._query.redrawing
        if not intervals or redrawing is None:
            return found
        kept: Any = load_model(redrawing.kept, self._root / entry["draws"])
        shown = Progress(self._where.progress)
        stages = Stages(self._started(), self._root, settings.identity(), {}, shown, stores_checkpoints=False)
        extended = redrawing.with_intervals(held.ask(itself), settings, listing, kept, found.tables, stages)
        return Findings(found.tables | extended, [*found.warnings, *stages.warnings])

    def _result(self, entries: list[ModelEntry], found: list[Findings], listing: Section) -> WhatIfResult:
        run = self._manifest
        results = []
        points: list[PointEntry] = []
        warnings = []
        inherited = inherited_warnings(run)
        for entry, findings in zip(entries, found, strict=True):
            own = priced_warnings(findings.warnings, currency_of(run))
            own = [each for each in own if not _is_carried(each, inherited)]
            tables = findings.tables | {"warnings": warnings_table([*own, *inherited])}
            results.append((entry["labels"], tables))
            warnings.append((describe_point(entry["labels"]), own))
            columns = {name: list(table) for name, table in tables.items()}
            points.append({**run["points"][self._point_number(entry)], "columns": columns})
        asked = listing.model_dump(mode="json", exclude_defaults=True)
        manifest: Manifest = {**run, "points": points, "models": [], "whatif": {"run": self._root.uri, "asked": asked}}
        record_warnings(manifest, [*merged_warnings(warnings), *inherited])
        return WhatIfResult(stack_points(results), manifest)

    def _started(self) -> Engine:
        if self._engine is None:
            where = self._where
            starting = start_engine(where.address, where.cpus, where.serial, Progress(where.progress).note)
            self._engine = self.enter_context(starting)
            self._engine.use_output(self._root)
        return self._engine

    def _held(self, file: Location) -> HeldModel:
        if self._where.serial or (self._where.address is None and not cluster.is_connected()):
            return _held_here(self._query.model, file)
        if file not in self._actors:
            self._actors[file] = self._started().hold(self._query.model, file, warm_name=_actor_name(file))
        return self._actors[file]


def inherited_warnings(run: Manifest) -> list[Caveat]:
    return [*version_warnings(run), *carried(recorded_warnings(run), _FROM_THE_RUN)]


def _is_carried(warning: Caveat, inherited: list[Caveat]) -> bool:
    """A what-if has as few draws as its run, whatever its stages call them."""
    said_of_draws = warning.code == "few_draws" and any(each.code == "few_draws" for each in inherited)
    return said_of_draws or f"{_FROM_THE_RUN}{warning}" in inherited


def _of_point(result: WhatIfResult, point: Labels | None) -> WhatIfResult:
    if not point:
        return result
    (entry,) = (each for each in result.manifest["points"] if each["labels"] == point)
    manifest: Manifest = {**result.manifest, "sweep": {}, "points": [{**entry, "labels": {}}]}
    return WhatIfResult({name: rows_of_point(frame, point) for name, frame in result.items()}, manifest)


def _policy_input(policy: PolicySource) -> PolicyInput:
    if isinstance(policy, Mapping):
        return policy
    if isinstance(policy, str | os.PathLike):
        return locate(policy)
    if not is_frame(policy):
        raise InputError(
            f"policy: give a file, a dict, or a pandas, polars or Arrow table, not {type(policy).__name__}."
        )
    return as_pandas(policy)


@lru_cache(maxsize=8)
def _held_here(kind: type, file: Location) -> HeldModel:
    """A model's file is named for its content, so a cached model is never stale."""
    return SerialEngine().hold(kind, file)


def _actor_name(file: Location) -> str:
    return "model-" + hashlib.sha256(f"{file.uri} {code_fingerprint()}".encode()).hexdigest()[:24]


def _through_jobs_api(
    run: Location, source: PolicyInput, address: str, scratch: Location, intervals: bool
) -> WhatIfResult:
    """From outside the cluster, a short job puts the query to the actor and leaves the answer in storage."""
    api, folder = JobsApi(address), scratch / uuid4().hex
    head = head_for(api, run)
    try:
        if isinstance(source, Location):
            policy = stage_bytes(source.read() or b"", source.name, folder)
        elif isinstance(source, pd.DataFrame):
            policy = stage_bytes(source.to_parquet(), "policy.parquet", folder)
        else:
            policy = stage_bytes(json.dumps(Document.of("", source).values).encode(), "policy.yaml", folder)
        answer = AnswerFolder(folder / "answer")
        arguments = ["whatif", run.uri, policy.uri, "--address", "auto", "--output", answer.root.uri]
        if intervals:
            arguments.append("--intervals")
        job_id = api.start(head, arguments, {"kind": "whatif", "output": run.uri}, lambda note: None)
        require_success(api.wait(job_id))
        api.forget(job_id)
        if (manifest := answer.read_manifest()) is None:
            raise ClusterError(f"{answer.root.uri}: the cluster left no answer. Does it run this version?")
        return WhatIfResult({name: answer.read_table(manifest, name) for name in manifest["tables"]}, manifest)
    finally:
        for name in folder.files():
            (folder / name).delete()
