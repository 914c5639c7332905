"""A finished run, as its user reads it."""

import html
import os
from collections.abc import Iterator, Mapping

import pandas as pd

from solarcompute.errors import InputError, SolarcomputeError
from solarcompute.service import kinds
from solarcompute.service.points import describe_point, points_of
from solarcompute.service.queries import PolicySource, WhatIfResult, ask
from solarcompute.service.reporting import render_report
from solarcompute.storage.locating import locate
from solarcompute.storage.manifest import Manifest
from solarcompute.storage.run_folder import RunFolder
from solarcompute.tables.export import SYNTHETIC_NOTICE, export
from solarcompute.version import code_fingerprint


class StoredTables(Mapping[str, pd.DataFrame]):
    """A run's tables, each read when it is asked for."""

    def __init__(self, folder: RunFolder, manifest: Manifest) -> None:
        self._folder, self._manifest = folder, manifest

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._folder.read_table(self._manifest, name)

    def __contains__(self, name: object) -> bool:
        return name in self._manifest["tables"]

    def __iter__(self) -> Iterator[str]:
        return iter(self._manifest["tables"])

    def __len__(self) -> int:
        return len(self._manifest["tables"])

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self)}>"


class Run:
    """`run["outcomes"]`, `run.table("outcomes")` and `run.tables["outcomes"]` are the same DataFrame."""

    def __init__(self, folder: RunFolder, manifest: Manifest) -> None:
        self.folder, self.manifest = folder, manifest
        self.uri: str = folder.root.uri
        self.kind: str = manifest["kind"]
        self.synthetic: bool = manifest["synthetic"]
        self.warnings: list[str] = manifest["warnings"]
        self.tables = StoredTables(folder, manifest)

    def version_warnings(self) -> list[str]:
        if self.manifest["code"] == code_fingerprint():
            return []
        return ["Another version of solarcompute computed this run. To compute it afresh, run it with --overwrite."]

    def table(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    __getitem__ = table

    def export(self, name: str, format: str = "csv") -> str:
        """A table as `csv`, `markdown` or `latex`."""
        return export(self.table(name), format, self.synthetic)

    def report(self) -> str:
        """Rebuild report.html from the stored tables, and return its location."""
        self.folder.report.write(render_report(self.manifest, dict(self.tables)).encode())
        return self.folder.report.uri

    def whatif(self, policy: PolicySource, *, address: str | None = None) -> WhatIfResult:
        """Evaluate a policy with this run's model. See `solarcompute.whatif`."""
        result = ask(self.folder.root, self.manifest, policy, address)
        result.warnings[:0] = self.version_warnings()
        return result

    def answer(self) -> list[str]:
        """The result in a few sentences."""
        study, sentences = kinds.study(self.kind), []
        for labels, settings, tables in points_of(self.manifest, self.tables):
            first, *rest = study.answer(settings, tables)
            sentences += [f"At {describe_point(labels)}: {first}" if labels else first, *rest]
        return sentences

    def headline(self) -> pd.DataFrame:
        """The main columns of the main table."""
        name, *columns = kinds.study(self.kind).headline
        return self.table(name)[[*self.manifest["sweep"], *columns]]

    def __repr__(self) -> str:
        return f"<{'synthetic ' * self.synthetic}{self.kind} run at {self.uri}: {', '.join(self.tables)}>"

    def _repr_html_(self) -> str:
        lines = [SYNTHETIC_NOTICE] * self.synthetic + self.answer() + [f"Warning: {text}" for text in self.warnings]
        paragraphs = "".join(f"<p>{html.escape(line)}</p>" for line in [*lines, f"Tables: {', '.join(self.tables)}"])
        return f"<h4>{html.escape(f'{self.kind} run at {self.uri}')}</h4>{self.headline().to_html()}{paragraphs}"


def open_run(uri: str | os.PathLike[str]) -> Run:
    """Open a complete run on disk or in S3."""
    folder = RunFolder(locate(uri))
    manifest = folder.read_manifest()
    if manifest is None:
        raise InputError(f"{folder.root.uri}: there is no run here (no run.json).")
    if manifest["status"] != "complete":
        cause = f" {manifest['error']}" if "error" in manifest else ""
        raise SolarcomputeError(
            f"{folder.root.uri}: the run is not complete (status: {manifest['status']}).{cause} "
            "If it is no longer running, run the job again to resume it."
        )
    return Run(folder, manifest)


def whatif(run: Run | str | os.PathLike[str], policy: PolicySource, *, address: str | None = None) -> WhatIfResult:
    """Evaluate a policy, given as a file, a dict or a DataFrame, beside the baseline.

    On a Ray cluster, named by `address` or already connected, an actor holds the model and stays warm between calls.
    Without one, this process holds it.
    """
    return (run if isinstance(run, Run) else open_run(run)).whatif(policy, address=address)
