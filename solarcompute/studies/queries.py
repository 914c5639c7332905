"""What-if queries: a user's own policy, put to a finished run's model with no refit."""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias
from uuid import uuid4

import pandas as pd

from solarcompute.errors import InputError
from solarcompute.runtime import cluster
from solarcompute.runtime.engine import HeldModel, SerialEngine, start_engine
from solarcompute.storage.location import Location, locate
from solarcompute.storage.run_folder import parquet_frame
from solarcompute.storage.staging import stage_bytes
from solarcompute.studies import registry
from solarcompute.studies.job_file import Document
from solarcompute.studies.results import Run, WhatIfResult, open_run, stack_points
from solarcompute.version import code_fingerprint

PolicySource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame


def whatif(run: Run | str | os.PathLike[str], policy: PolicySource, *, address: str | None = None) -> WhatIfResult:
    """Evaluate a policy, given as a file, a dict or a DataFrame, beside the baseline.

    On a Ray cluster, named by `address` or already connected, an actor holds the model and stays warm between calls.
    Without one, this process holds it.
    """
    run = run if isinstance(run, Run) else open_run(run)
    query = registry.study(run.kind).whatif
    if query is None or not run.manifest["models"]:
        raise InputError(f"{run.uri}: this {run.kind} run has no policy to vary.")
    source = policy if isinstance(policy, Mapping | pd.DataFrame) else locate(policy)
    parsed = query.read_policy(source)
    files = [(model["labels"], run.folder.root / model["file"]) for model in run.manifest["models"]]

    if address is not None and "://" in address:
        tables = _through_jobs_api(run, source, address)
    elif address is None and not cluster.is_connected():
        tables = stack_points(
            [(labels, _held_here(query.model, file).ask(query.evaluate, parsed)) for labels, file in files]
        )
    else:
        with start_engine(address) as engine:
            engine.use_output(run.folder.root)
            held = [(labels, engine.hold(query.model, file, warm_name=_actor_name(file))) for labels, file in files]
            tables = stack_points([(labels, model.ask(query.evaluate, parsed)) for labels, model in held])
    warnings = [*run.version_warnings(), *query.warnings(tables)]
    return WhatIfResult(tables, run.synthetic, run.kind, list(run.manifest["sweep"]), warnings)


@lru_cache(maxsize=8)
def _held_here(kind: type, file: Location) -> HeldModel:
    """A model's file is named for the job behind it, so a cached model is never stale."""
    return SerialEngine().hold(kind, file)


def _actor_name(file: Location) -> str:
    return "model-" + hashlib.sha256(f"{file.uri} {code_fingerprint()}".encode()).hexdigest()[:24]


def _through_jobs_api(run: Run, source: Any, address: str) -> registry.Tables:
    """From outside the cluster, a short job puts the query to the actor and leaves the answer beside the run."""
    from solarcompute.studies.service import Cluster, require_success

    remote, folder = Cluster(address), run.folder.root / f"queries/{uuid4().hex}"
    head = remote.head_for(run.folder.root)
    try:
        if isinstance(source, Location):
            policy = stage_bytes(source.read() or b"", source.name, folder)
        elif isinstance(source, pd.DataFrame):
            policy = stage_bytes(source.to_parquet(), "policy.parquet", folder)
        else:
            policy = stage_bytes(json.dumps(Document.of("", source).values).encode(), "policy.yaml", folder)
        answer = folder / "answer"
        arguments = ["whatif", run.uri, policy.uri, "--address", "auto", "--output", answer.uri]
        job_id = remote.api.start(head, arguments, {"kind": "whatif", "output": run.uri}, lambda note: None)
        require_success(remote.api.wait(job_id))
        remote.api.forget(job_id)
        return {name.removesuffix(".parquet"): parquet_frame((answer / name).read() or b"") for name in answer.files()}
    finally:
        for name in folder.files():
            (folder / name).delete()
