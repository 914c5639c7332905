"""What an input table must hold, and a table that knows where each of its rows came from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.errors import InputError

THE_WORD = -np.inf  # no cell can hold it otherwise


@dataclass(frozen=True)
class Column:
    name: str
    kind: Literal["text", "number", "hour", "date", "quarter", "flag"] = "number"
    optional: bool = False  # the column may be absent
    blanks: bool = False  # a cell may be empty
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    typical: tuple[float, float] | None = None  # a median outside this range gets a warning
    unit_hint: str = ""  # said then, and when a value is above `at_most` or below a positive `at_least`
    aliases: tuple[str, ...] = ()  # its names in public files, best first
    word: str = ""  # may stand in a column of numbers, where it is read as THE_WORD
    newly_read: bool = False  # an earlier release ignored it, so its stored fingerprints leave it out


@dataclass(frozen=True)
class Schema:
    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...] = ()
    skips_others: bool = False  # a file with under two of the columns is passed over, with a warning
    xml_record: str = ""  # if given, XML with records of another tag is passed over too

    def adding(self, *columns: Column) -> "Schema":
        """A name that is already there keeps its rules."""
        by_name: dict[str, Column] = {}
        for column in (*self.columns, *columns):
            by_name.setdefault(column.name, column)
        return replace(self, columns=tuple(by_name.values()))


@dataclass(frozen=True)
class RawBatch:
    columns: dict[str, Any]  # Arrow arrays
    row_numbers: IntArray


def clock_change_hint(time: Any) -> str:
    """For a repeated or missing hour that falls when clocks change: early on a Sunday in spring or autumn."""
    when = pd.Timestamp(time)
    plausible = when.month in (3, 4, 10, 11) and when.day_of_week == 6 and when.hour <= 3
    if not plausible:
        return ""
    return " If these are local times, the clocks changed then: set `timezone` for this table under `read`."


def show(value: Any) -> str:
    """A cell as a message prints it."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return f"{pd.Timestamp(value):%Y-%m-%d %H:%M} UTC"
    return f"{value:.10g}" if isinstance(value, float | np.floating) else str(value)


@dataclass(frozen=True)
class Table:
    """Typed columns: text is categorical, dates and hours (UTC) are datetime64, and the rest are float64.

    A blank is NaN, a flag is 0 or 1, and a quarter is counted from the year 0.
    """

    label: str
    frame: pd.DataFrame
    row_numbers: IntArray  # as the user's editor shows them
    row_files: TextArray | None = None  # for a folder of files

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def texts(self, column: str) -> TextArray:
        return self.frame[column].to_numpy(dtype=str)

    def numbers(self, column: str, blank: float = np.nan) -> FloatArray:
        """`blank` stands in for empty cells and for an absent column."""
        if column not in self.frame:
            return np.full(len(self), blank)
        values = self.frame[column].to_numpy(dtype=float)
        return values if np.isnan(blank) else np.where(np.isnan(values), blank, values)

    def plain(self) -> pd.DataFrame:
        """With text as strings."""
        return self.frame.astype({name: "str" for name, dtype in self.frame.dtypes.items() if dtype == "category"})

    def hours(self, column: str) -> IntArray:
        """Hours since 1970."""
        return self.frame[column].to_numpy().view(np.int64) // 3600

    def cell(self, column: str, position: int) -> str:
        return show(self.frame[column].iloc[position])

    def place(self, position: int) -> str:
        file = self.label if self.row_files is None else self.row_files[position]
        return f"{file}, row {self.row_numbers[position]}"

    def refuse(self, bad: Any, cause: Callable[[int], str]) -> None:
        """Fail on the first bad row, and count the others."""
        count = int(np.count_nonzero(bad))
        if count:
            position = int(np.argmax(bad))
            others = f" The same goes for {count - 1:,} more {'row' if count == 2 else 'rows'}." if count > 1 else ""
            raise InputError(f"{self.place(position)}: {cause(position)}{others}")

    def positions_in(self, column: str, keys: TextArray | Sequence[str], owner: str) -> IntArray:
        """Where each row's identifier stands in `keys`, which must hold them all. Empty cells are not checked."""
        values = self.frame[column].array
        positions = pd.Index(keys, dtype=object).get_indexer(values.categories.astype(object)).take(values.codes)

        self.refuse(
            (positions < 0) & (values.codes >= 0), lambda row: f"{column} '{self.cell(column, row)}' is not in {owner}."
        )
        return np.asarray(positions, dtype=np.int64)

    def refuse_repeats(self, key: Sequence[str]) -> None:
        def cause(row: int) -> str:
            first = int(np.argmax((self.frame[list(key)] == self.frame[list(key)].iloc[row]).all(axis=1)))
            cells = ", ".join(f"{name} '{self.cell(name, row)}'" for name in key)
            hint = (
                clock_change_hint(self.frame["time"].iloc[row])
                if "time" in key and self.frame["time"].dtype.kind == "M"
                else ""
            )
            return f"{cells} is a duplicate of {self.place(first)}.{hint}"

        self.refuse(self.frame.duplicated(list(key)).to_numpy(), cause)

    def sorted_by(self, *columns: str) -> "Table":
        """Sorting makes results independent of the order of a file's rows."""
        order = np.lexsort([self.texts(column) for column in reversed(columns)])
        files = None if self.row_files is None else self.row_files[order]
        return Table(self.label, self.frame.iloc[order].reset_index(drop=True), self.row_numbers[order], files)
