"""The report of a run or a what-if, from its manifest and tables alone. Each kind supplies its own sections."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.framework.settings import JobSettings
from solarcompute.report import Block, Frames, Notice, Paragraph, Section, Table, attempt
from solarcompute.report.blocks import left_out
from solarcompute.report.numbers import counted, fixed, significant
from solarcompute.report.page import Answer, Page, render
from solarcompute.service import kinds, summary
from solarcompute.service.alternatives import comparison_section
from solarcompute.service.changes import changes_section, local_policies
from solarcompute.service.points import describe_point, points_of, swept_columns
from solarcompute.storage.manifest import Manifest, currency_of, recorded_warnings
from solarcompute.tables.export import SYNTHETIC_NOTICE

_MOST_POINTS_DRAWN = 3
_MOST_SWEEP_ROWS = 200


class _ReadOnce(Mapping[str, pd.DataFrame]):
    """Stored tables are read, and a sweep's are filtered, each time that they are asked for."""

    def __init__(self, tables: Frames) -> None:
        self._tables, self._read = tables, dict[str, pd.DataFrame]()

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._read:
            self._read[name] = self._tables[name]
        return self._read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._tables

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)


def render_report(manifest: Manifest, tables: Frames) -> str:
    kind, tables = manifest["kind"], _ReadOnce(tables)
    answers, sections = [], [Section("The sweep", _sweep(manifest, tables))]
    with np.errstate(all="ignore"):  # a ratio with no meaning is shown as a dash
        for index, (labels, settings, stored) in enumerate(points_of(manifest, tables)):
            label, own = describe_point(labels), _ReadOnce(stored)
            answers.append(Answer(label and f"At {label}", _sentences(manifest, settings, own)))
            if index < _MOST_POINTS_DRAWN:
                for section in _result_sections(manifest, settings, own):
                    sections.append(replace(section, title=f"{section.title}, at {label}") if label else section)
        notes = [*map(Paragraph, manifest["settings"].get("notes", ()))]
        parts = [_settings, _inputs, _stage_times, _software_and_bootstrap]
        title = manifest["settings"].get("title") or f"Results of the {kind} study"
        if "whatif" in manifest:
            title = f"What-if: {title}"
            parts = [_policies_asked, _settings, _inputs, _software]
        page = Page(
            title=title,
            subtitle=f"solarcompute {manifest['packages']['solarcompute']} · {kind} job · {_moment(manifest)}",
            synthetic_notice=SYNTHETIC_NOTICE if manifest["synthetic"] else "",
            answers=answers,
            warnings=[each.announced for each in recorded_warnings(manifest)],
            sections=[replace(section, currency=currency_of(manifest)) for section in sections]
            + [
                Section("Notes and assumptions", notes),
                Section("Provenance", [attempt(part, manifest, tables) for part in parts]),
            ],
        )
        return render(page)


def _sentences(manifest: Manifest, settings: JobSettings, tables: Frames) -> list[str]:
    try:
        return summary.point_answer(manifest, settings, tables)
    except Exception as error:
        return [left_out("the answer", error).text]


def _result_sections(manifest: Manifest, settings: JobSettings, tables: Frames) -> list[Section]:
    try:
        if "whatif" in manifest:
            return [changes_section(tables, tables["impacts"]["policy"].unique().tolist())]
        study, local = kinds.study(manifest["kind"]), changes_section(tables, local_policies(tables))
        return [local, comparison_section(study, settings, tables), *study.sections(settings, tables)]
    except Exception as error:
        return [Section("Results", [left_out("the figures", error)])]


def _sweep(manifest: Manifest, tables: Frames) -> list[Block | None]:
    if not manifest["sweep"] or "whatif" in manifest:
        return []
    blocks, points = [attempt(_sweep_results, manifest, tables)], len(manifest["points"])
    if points > _MOST_POINTS_DRAWN:
        shown = f"Figures follow for the first {_MOST_POINTS_DRAWN} of the {points:,} points."
        blocks.append(Notice(f"{shown} The run's tables hold them all."))
    return blocks


def _sweep_results(manifest: Manifest, tables: Frames) -> Table:
    name, *columns = kinds.study(manifest["kind"]).headline
    swept, frame = swept_columns(manifest["sweep"], tables[name]), tables[name]
    shown = frame.head(_MOST_SWEEP_ROWS)
    rows = [
        [*map(str, row[: len(swept)]), *(significant(v) if isinstance(v, float) else str(v) for v in row[len(swept) :])]
        for row in shown[[*swept, *columns]].itertuples(index=False)
    ]
    note = f"The first {len(shown)} of the {len(frame):,} rows of the table {name}." if len(shown) < len(frame) else ""
    return Table("Main results at each point", [*swept, *columns], rows, note, text_columns=len(swept) + 1)


def _moment(manifest: Manifest) -> str:
    return f"run on {manifest['started'][:10]} at {manifest['started'][11:16]} UTC"


def _file_name(source: str) -> str:
    """The page gets forwarded, and a folder or a bucket may say more than its owner means to."""
    return re.split(r"[/\\]", source.rstrip("/\\"))[-1]


def _plain(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_plain(each)}" for name, each in value.items() if each not in (None, [], {}))
    if isinstance(value, list):
        return f"[{', '.join(map(_plain, value))}]"
    return value if isinstance(value, str) else json.dumps(value).removesuffix(".0")


def _setting_rows(name: str, value: Any) -> Iterator[list[str]]:
    if isinstance(value, list) and value and isinstance(value[0], dict):
        yield from ([f"{name}.{index}", _plain(each)] for index, each in enumerate(value))
    elif value is not None and (text := _plain(value)):
        yield [name, text]


def _policies_asked(manifest: Manifest, _: Frames) -> Table:
    rows = [row for name, value in manifest["whatif"]["asked"].items() for row in _setting_rows(name, value)]
    return Table("The question", ["Setting", "Value"], rows, "The tables below describe the run.", text_columns=2)


def _settings(manifest: Manifest, _: Frames) -> Table:
    shown_elsewhere = {*manifest["sweep"], "notes"}
    settings = {name: value for name, value in manifest["settings"].items() if name not in shown_elsewhere}
    rows = [row for name, value in settings.items() for row in _setting_rows(name, value)]
    rows += [[f"sweep: {name}", _plain(values)] for name, values in manifest["sweep"].items()]
    for each in manifest.get("alternatives", []):
        changes = [f"{name}: {_plain(value)}" for name, value in each.items() if name != "name"]
        rows.append([f"alternative: {each['name']}", "; ".join(changes) or "other inputs"])
    return Table("Settings", ["Setting", "Value"], rows, "Defaults are included; empty ones are not.", text_columns=2)


def _inputs(manifest: Manifest, _: Frames) -> Table:
    rows = [
        [name, _file_name(entry["source"]), entry["fingerprint"][:16], fixed(entry["rows"])]
        for name, entry in manifest["inputs"].items()
    ]
    note = "A fingerprint is the start of a SHA-256 digest of the values that were read."
    return Table("Inputs", ["Table", "File", "Fingerprint", "Rows"], rows, note, text_columns=3)


def _stage_times(manifest: Manifest, _: Frames) -> Table:
    rows = [
        [name, fixed(stage["seconds"], 1), fixed(stage["computed"]), fixed(stage["reused"])]
        for name, stage in manifest["stages"].items()
    ]
    rows.append(["whole run", fixed(manifest["seconds"], 1), "", ""])
    return Table("Stages", ["Stage", "Seconds", "Items computed", "Items from checkpoints"], rows)


def _software_rows(manifest: Manifest) -> list[list[str]]:
    packages = ", ".join(f"{name} {version}" for name, version in manifest["packages"].items())
    return [["Packages", packages], ["Source fingerprint", manifest["code"]]]


def _software(manifest: Manifest, _: Frames) -> Table:
    return Table("Software", ["Item", "Value"], _software_rows(manifest), text_columns=2)


def _software_and_bootstrap(manifest: Manifest, tables: Frames) -> Table:
    bootstrap = "none"
    if "failed_replications" in tables:
        points = [point for point in manifest["points"] if "failed_replications" in point["columns"]]
        study, failed = kinds.study(manifest["kind"]), tables["failed_replications"]
        asked = sum(
            max(study.settings.model_validate(point["settings"]).replication_counts().values()) for point in points
        )
        where = f" over {len(points):,} points" if len(points) > 1 else ""
        causes = " and ".join(
            f"{count:,} failed in the {stage}"
            for stage, count in failed.get("stage", pd.Series("bootstrap", failed.index)).value_counts().items()
        )
        bootstrap = f"{counted(asked, 'replication')}{where}, of which {causes or '0 failed'}"
    rows = [["Bootstrap", bootstrap], *_software_rows(manifest)]
    return Table("Bootstrap and software", ["Item", "Value"], rows, text_columns=2)
