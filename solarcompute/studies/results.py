"""A finished run, as its user reads it."""

import html
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from solarcompute.errors import InputError, SolarcomputeError
from solarcompute.storage.location import locate
from solarcompute.storage.run_folder import Manifest, RunFolder, parquet_bytes
from solarcompute.studies import registry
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


class WhatIfResult(dict[str, pd.DataFrame]):
    """A what-if's tables by name."""

    def __init__(
        self, tables: registry.Tables, synthetic: bool, kind: str, swept: list[str], warnings: list[str]
    ) -> None:
        super().__init__(tables)
        self.synthetic, self._kind, self._swept, self.warnings = synthetic, kind, swept, warnings

    def headline(self) -> pd.DataFrame:
        query = registry.study(self._kind).whatif
        name, *columns = query.headline if query else ()
        return self[name].filter([*self._swept, *columns])

    def save(self, uri: str | os.PathLike[str]) -> None:
        """One parquet file for each table, in a new or empty folder."""
        folder = locate(uri)
        if folder.is_file() or folder.files():
            raise InputError(f"{folder.uri}: it is not an empty folder. Choose a new one, so that nothing is replaced.")
        for name, frame in self.items():
            (folder / f"{name}.parquet").write(parquet_bytes(frame))

    def _repr_html_(self) -> str:
        lines = [SYNTHETIC_NOTICE] * self.synthetic + [f"Warning: {text}" for text in self.warnings]
        return "".join(f"<p>{html.escape(line)}</p>" for line in lines) + str(self.headline().to_html())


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
        from solarcompute.studies.reporting import render_report

        self.folder.report.write(render_report(self.manifest, dict(self.tables)).encode())
        return self.folder.report.uri

    def whatif(self, policy: Any, *, address: str | None = None) -> WhatIfResult:
        """Evaluate a policy with this run's model. See `solarcompute.whatif`."""
        from solarcompute.studies.queries import whatif

        return whatif(self, policy, address=address)

    def answer(self) -> list[str]:
        """The result in a few sentences."""
        study, sentences = registry.study(self.kind), []
        for labels, settings, tables in points_of(self.manifest, self.tables):
            first, *rest = study.answer(settings, tables)
            sentences += [f"At {describe_point(labels)}: {first}" if labels else first, *rest]
        return sentences

    def headline(self) -> pd.DataFrame:
        """The main columns of the main table."""
        name, *columns = registry.study(self.kind).headline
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


def describe_point(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in labels.items())


def stack_points(results: Sequence[tuple[Mapping[str, Any], registry.Tables]]) -> registry.Tables:
    """One table of each name, with the swept settings as its first columns."""
    if not results[0][0]:
        return results[0][1]
    parts: dict[str, list[pd.DataFrame]] = {}
    for labels, tables in results:
        for name, frame in tables.items():
            parts.setdefault(name, []).append(frame.assign(**labels)[[*labels, *frame]])
    return {name: pd.concat(frames, ignore_index=True).infer_objects() for name, frames in parts.items()}


class _PointTables(Mapping[str, pd.DataFrame]):
    """The rows of one point of a sweep, as that job alone would have written them."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], point: Mapping[str, Any]) -> None:
        self._tables, self._labels, self._columns = tables, point["labels"], point["columns"]

    def __getitem__(self, name: str) -> pd.DataFrame:
        frame = self._tables[name]
        for setting, value in self._labels.items():
            frame = frame[frame[setting] == value]
        return frame[self._columns[name]].reset_index(drop=True)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def points_of(
    manifest: Manifest, tables: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[dict[str, Any], Any, Mapping[str, pd.DataFrame]]]:
    """The labels, settings and tables of each point of a sweep, or of the one job."""
    study = registry.study(manifest["kind"])
    for point in manifest["points"]:
        yield point["labels"], study.settings.model_validate(point["settings"]), _PointTables(tables, point)
