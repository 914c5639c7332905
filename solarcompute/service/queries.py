"""What-if queries: a user's own policy, put to a finished run's model with no refit."""

import hashlib
import html
import json
import os
from collections.abc import Mapping
from contextlib import ExitStack
from functools import lru_cache
from typing import Any, TypeAlias
from uuid import uuid4

import pandas as pd

from solarcompute.errors import InputError
from solarcompute.frames import Frame, as_pandas, is_frame
from solarcompute.framework.job_file import Document
from solarcompute.framework.study import PolicyInput, Tables
from solarcompute.runtime import cluster
from solarcompute.runtime.engine import Engine, HeldModel, SerialEngine
from solarcompute.runtime.jobs_api import JobsApi
from solarcompute.runtime.progress import Progress
from solarcompute.runtime.starting import start_engine
from solarcompute.service import kinds
from solarcompute.service.points import rows_of_point, stack_points, swept_columns
from solarcompute.service.remote import head_for, require_success
from solarcompute.storage.locating import locate
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import Labels, Manifest
from solarcompute.storage.run_folder import parquet_bytes, parquet_frame
from solarcompute.storage.staging import stage_bytes
from solarcompute.tables.export import SYNTHETIC_NOTICE
from solarcompute.version import code_fingerprint

PolicySource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Frame


class WhatIfResult(dict[str, pd.DataFrame]):
    """What `solarcompute.whatif` returns: a dict of DataFrames by table name.

    Attributes
    ----------
    synthetic
        Whether the run's inputs were synthetic.
    warnings
        Sentences on what may make this answer unreliable.

    Examples
    --------
    With the folder ``demo`` from ``help(solarcompute)``:

    >>> import solarcompute
    >>> result = solarcompute.whatif("demo/run", {"name": "no_rebate", "rebate_share": 0})
    >>> result.headline()["policy"].tolist()
    ['baseline', 'no_rebate']
    >>> result.save("no_rebate")
    """

    def __init__(self, tables: Tables, synthetic: bool, kind: str, swept: list[str], warnings: list[str]) -> None:
        super().__init__(tables)
        self.synthetic, self._kind, self._swept, self.warnings = synthetic, kind, swept, warnings

    def headline(self) -> pd.DataFrame:
        """Return the main columns of the main table, after any swept settings."""
        query = kinds.study(self._kind).whatif
        name, *columns = query.headline if query else ()
        return self[name].filter([*swept_columns(self._swept, self[name]), *columns])

    def save(self, uri: str | os.PathLike[str]) -> None:
        """Write each table as ``<name>.parquet``.

        Parameters
        ----------
        uri
            A new or empty folder, on disk or as ``s3://bucket/prefix``.

        Raises
        ------
        InputError
            If something is already there.
        """
        folder = locate(uri)
        if folder.is_file() or folder.files():
            raise InputError(f"{folder.uri}: it is not an empty folder. Choose a new one, so that nothing is replaced.")
        for name, frame in self.items():
            (folder / f"{name}.parquet").write(parquet_bytes(frame))

    def _repr_html_(self) -> str:
        lines = [SYNTHETIC_NOTICE] * self.synthetic + [f"Warning: {text}" for text in self.warnings]
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines) + str(self.headline().to_html())


class Models(ExitStack):
    """A finished run's fitted models, held in this process or on a cluster for the length of a `with` block.

    A query sent to a dashboard's URL leaves its files under `scratch` until it is answered.
    """

    def __init__(self, root: Location, manifest: Manifest, address: str | None, scratch: Location) -> None:
        super().__init__()
        query = kinds.study(manifest["kind"]).whatif
        if query is None or not manifest["models"]:
            raise InputError(f"{root.uri}: this {manifest['kind']} run has no policy to vary.")
        self._root, self._manifest, self._address, self._scratch, self._query = root, manifest, address, scratch, query
        self._engine: Engine | None = None
        self._actors: dict[Location, HeldModel] = {}

    def ask(self, policy: PolicySource, point: Labels | None = None) -> WhatIfResult:
        """Every point of a sweep answers, or with `point` that one, as its job alone would."""
        manifest, query, source = self._manifest, self._query, _policy_input(policy)
        parsed = query.read_policy(source)
        if self._address is not None and "://" in self._address:
            tables = _through_jobs_api(self._root, source, self._address, self._scratch)
            tables = {name: rows_of_point(frame, point or {}) for name, frame in tables.items()}
        else:
            chosen = [each for each in manifest["models"] if point in (None, each["labels"])]
            held = [({} if point else each["labels"], self._held(self._root / each["file"])) for each in chosen]
            with Progress().noting_compilation():
                tables = stack_points([(labels, model.ask(query.evaluate, parsed)) for labels, model in held])
        swept = [] if point else list(manifest["sweep"])
        return WhatIfResult(tables, manifest["synthetic"], manifest["kind"], swept, [*query.warnings(tables)])

    def _held(self, file: Location) -> HeldModel:
        model_class: type = self._query.model
        if self._address is None and not cluster.is_connected():
            return _held_here(model_class, file)
        if self._engine is None:
            self._engine = self.enter_context(start_engine(self._address, notify=Progress().note))
            self._engine.use_output(self._root)
        if file not in self._actors:
            self._actors[file] = self._engine.hold(model_class, file, warm_name=_actor_name(file))
        return self._actors[file]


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


def _through_jobs_api(run: Location, source: PolicyInput, address: str, scratch: Location) -> Tables:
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
        answer = folder / "answer"
        arguments = ["whatif", run.uri, policy.uri, "--address", "auto", "--output", answer.uri]
        job_id = api.start(head, arguments, {"kind": "whatif", "output": run.uri}, lambda note: None)
        require_success(api.wait(job_id))
        api.forget(job_id)
        return {name.removesuffix(".parquet"): parquet_frame((answer / name).read() or b"") for name in answer.files()}
    finally:
        for name in folder.files():
            (folder / name).delete()
