"""One import under way: the files that it reads, and its account of what it drops."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import field_validator

from solarcompute.errors import InputError, some_of, suggest
from solarcompute.sections import setting
from solarcompute.sources.output import Output
from solarcompute.storage.location import Location
from solarcompute.tables.headers import tidy
from solarcompute.tables.reader import Inputs
from solarcompute.tables.reading import Reading
from solarcompute.tables.schema import Column, Schema, Table


class Options(Reading):
    start: datetime | None = setting(None, "The first hour to keep, in UTC unless it states a zone.")
    end: datetime | None = setting(None, "The last hour to keep, in UTC unless it states a zone.")
    price_factor: float = setting(1.0, "Multiplies AP3's damages, to give the dollars of your year.", "factor", gt=0)
    correct_clocks: bool = setting(False, "Whether to move the hours that Open Grid Emissions finds to be mistimed.")
    all_sectors: bool = setting(False, "Whether to keep systems that are not residential.")
    drop_repeats: bool = setting(False, "Whether to drop systems that match a row of an earlier file.")
    keep: tuple[str, ...] = setting((), "The titles of further columns to copy into the table.")

    @field_validator("start", "end")
    @classmethod
    def _in_utc(cls, time: datetime | None) -> datetime | None:
        return time and (time if time.tzinfo else time.replace(tzinfo=UTC))

    def window(self, first: int, last: int) -> tuple[int, int]:
        """Hours since 1970. The arguments stand where no end is given."""
        return (
            first if self.start is None else int(self.start.timestamp() // 3600),
            last if self.end is None else int(self.end.timestamp() // 3600),
        )


def published(name: str, *titles: str, kind: Literal["text", "number", "hour", "date"] = "number") -> Column:
    """Which columns a file must have depends on its role."""
    return Column(name, kind, optional=True, blanks=True, aliases=titles)


@dataclass(frozen=True)
class Role:
    """One of the tables that a source's files may hold. A file with any of the `marks` must have all the `needs`."""

    name: str
    needs: tuple[str, ...]
    marks: tuple[str, ...] = ()
    counted: bool = True  # among the rows read


@dataclass
class Intake:
    files: list[Location]
    options: Options
    output: Output
    rows_read: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    tallies: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    needed: dict[str, list[str]] = field(default_factory=dict)  # by table
    unread: list[Location] = field(default_factory=list)  # the files in which `read` found no table
    titles: set[str] = field(default_factory=set)
    current: str = ""  # where the file is that `read` has reached

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def tally(self, text: str, count: Any) -> None:
        """A note that starts with a number, which is summed over batches."""
        self.tallies.update({text: int(count)} if count else {})

    def count(self, cause: str, rows: Any) -> None:
        self.dropped.update({cause: int(rows)} if rows else {})

    def drop(self, frame: pd.DataFrame, cause: str, bad: Any) -> pd.DataFrame:
        self.count(cause, np.count_nonzero(bad))
        return frame[~np.asarray(bad)]

    def batches(self, file: Location, schema: Schema, **usual: Any) -> Iterator[Table]:
        """`usual` is how the publisher writes its files. The user's options come first."""
        given = self.options.model_dump(include=set(Reading.model_fields), exclude_unset=True)
        date_order = usual.pop("date_order", None)  # a file's own dates overrule it
        reading = Reading(**{"exact_keys": True} | usual | given)
        inputs = Inputs({schema.name: file}, {schema.name: reading}, "set --{flag}", date_order)
        yield from inputs.batches(schema)
        self.titles |= inputs.titles
        for warning in inputs.warnings:
            self.note(str(warning))

    def read(
        self,
        columns: Sequence[Column],
        roles: Sequence[Role],
        reads_the_rest: bool = False,
        xml_record: str = "",
        **usual: Any,
    ) -> Iterator[tuple[str, Table]]:
        """Each batch, with the name of its role. A file with no mark has the first role.

        Files with no such table are noted as skipped, unless the caller `reads_the_rest` from `unread`.
        """
        by_name = {column.name: column for column in columns}
        if unknown := [name for name in self.options.columns if name not in by_name]:
            raise InputError(f"--columns: this source has no column '{unknown[0]}'. {suggest(unknown[0], by_name)}")
        if taken := [name for name in self.options.keep if name in by_name]:
            raise InputError(f"--keep: the column {taken[0]} is imported anyway.")
        kept = (Column(title, "text", blanks=True) for title in self.options.keep)
        schema = Schema("file", (*columns, *kept), skips_others=True, xml_record=xml_record)
        for file in self.files:
            role = None
            earlier_notes = len(self.notes)
            self.current = file.uri
            for batch in self.batches(file, schema, **usual):
                role = next((each for each in roles if any(name in batch for name in each.marks)), roles[0])
                if missing := [name for name in role.needs if name not in batch]:
                    raise InputError(
                        f"{batch.label}, header: the column {_titles(by_name[missing[0]])} is missing. If it has "
                        f"another title, set --columns {missing[0]}=TITLE."
                    )
                self.rows_read += len(batch) * role.counted
                yield role.name, batch
            if role is None:
                self.unread.append(file)
                if reads_the_rest:
                    del self.notes[earlier_notes:]
        for title in self.options.columns.values():
            if tidy(title) not in map(tidy, self.titles):
                raise InputError(f"--columns: no file has a column '{title}'. {suggest(title, sorted(self.titles))}")
        if len(self.unread) == len(self.files):
            wanted = "; ".join(_titles(by_name[name]) for name in roles[0].needs)
            raise InputError(f"{some_of(file.name for file in self.files)}: no rows with the columns {wanted}.")


def _titles(column: Column) -> str:
    return " or ".join(column.aliases[:3]) or column.name


def plain(batch: Table, columns: Sequence[Column]) -> pd.DataFrame:
    """With text as strings, and absent columns empty."""
    types: Mapping[str, str] = {"text": "str", "number": "float64"}
    absent = {each.name: types.get(each.kind, "datetime64[s]") for each in columns if each.name not in batch}
    return replace(batch, frame=batch.frame.assign(**dict.fromkeys(absent))).plain().astype(absent)
