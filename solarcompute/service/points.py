"""The points of a sweep: their tables stacked into one of each name, and taken apart again."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from solarcompute.caveats import Caveat, worst_first
from solarcompute.framework.settings import JobSettings
from solarcompute.framework.study import Tables
from solarcompute.report.currency import in_currency
from solarcompute.service import kinds
from solarcompute.storage.manifest import Labels, Manifest, PointEntry

_CLASH = "swept_"  # before a setting's name, in a table that has a column of that name already


def describe_point(labels: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in labels.items())


def _label_column(setting: str, own_columns: Collection[str]) -> str:
    return _CLASH + setting if setting in own_columns else setting


def swept_columns(settings: Iterable[str], stacked: pd.DataFrame) -> list[str]:
    return [_CLASH + setting if _CLASH + setting in stacked else setting for setting in settings]


def stack_points(results: Sequence[tuple[Mapping[str, Any], Tables]]) -> Tables:
    """One table of each name, with the swept settings as its first columns."""
    if not results[0][0]:
        return results[0][1]
    parts: dict[str, list[pd.DataFrame]] = {}
    for labels, tables in results:
        for name, frame in tables.items():
            swept = {_label_column(setting, frame.columns): value for setting, value in labels.items()}
            parts.setdefault(name, []).append(frame.assign(**swept)[[*swept, *frame]])
    return {name: pd.concat(frames, ignore_index=True).infer_objects() for name, frames in parts.items()}


def priced_warnings(warnings: Iterable[Caveat], currency: str) -> list[Caveat]:
    return [each.reworded(in_currency(each, currency)) for each in worst_first(warnings)]


def merged_warnings(by_point: Sequence[tuple[str, Sequence[Caveat]]]) -> list[Caveat]:
    """One that every point gives is said once. The others name their point."""
    everywhere = [each for each in by_point[0][1] if all(each in own for _, own in by_point)]
    elsewhere = [
        each.reworded(f"At {label}: {each}") for label, own in by_point for each in own if each not in everywhere
    ]
    return everywhere + elsewhere


def rows_of_point(stacked: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Without the swept settings' columns."""
    for column, value in zip(swept_columns(labels, stacked), labels.values(), strict=True):
        stacked = stacked[stacked[column] == value].drop(columns=column)
    return stacked.reset_index(drop=True)


class _PointTables(Mapping[str, pd.DataFrame]):
    """The rows of one point of a sweep, as that job alone would have written them."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], point: PointEntry) -> None:
        self._tables, self._labels, self._columns = tables, point["labels"], point["columns"]

    def __getitem__(self, name: str) -> pd.DataFrame:
        return rows_of_point(self._tables[name], self._labels)[self._columns[name]]

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def points_of(
    manifest: Manifest, tables: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[Labels, JobSettings, Mapping[str, pd.DataFrame]]]:
    """The labels, settings and tables of each point of a sweep, or of the one job."""
    study = kinds.study(manifest["kind"])
    for point in manifest["points"]:
        yield point["labels"], study.settings.model_validate(point["settings"]), _PointTables(tables, point)
