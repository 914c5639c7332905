"""Finding a table's header, and a schema's columns in it."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, some_of
from solarcompute.tables.reading import Habits
from solarcompute.tables.schema import Column, Schema

ROWS_SEARCHED = 100
_FOOTNOTE = re.compile(r'"?(sources?|notes?|quelle): ', re.IGNORECASE)


class OtherTableError(InputError):
    """The file has next to none of the columns, so it is likely another table altogether."""


@lru_cache(maxsize=1024)  # the search for a header tries every title on every row
def tidy(title: str) -> str:
    """Case, spaces and punctuation do not count: `Size (kW)` is `size_kw`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold()) or title.strip()


@dataclass(frozen=True)
class Layout:
    schema: Schema
    label: str
    habits: Habits
    from_folders: Collection[str]  # columns that the file's path gives
    note_titles: Callable[[Sequence[str], Sequence[str]], None]  # all of them, and those that are not used

    def _titles(self, column: Column) -> Sequence[str]:
        """In order of preference."""
        theirs = self.habits.given.columns.get(column.name)
        usual = [column.name, *column.aliases]
        if theirs is None:
            return usual
        return [theirs, *usual] if self.schema.skips_others else [theirs]

    def is_footnote(self, last_row: str) -> bool:
        if found := bool(_FOOTNOTE.match(last_row)):
            text = f"{self.label}: the note under the table is skipped ({last_row[:40].strip()})."
            self.habits.warn(note("row_skipped", text))
        return found

    def score(self, row: Sequence[str]) -> int:
        """How many of the columns a row names."""
        present = {tidy(cell) for cell in row}
        return sum(any(tidy(title) in present for title in self._titles(column)) for column in self.schema.columns)

    def choose(self, header: Sequence[str]) -> dict[str, int]:
        """Each column's position."""
        tidied = [tidy(title) for title in header]
        chosen = {}
        for column in self.schema.columns:
            title = next((title for title in self._titles(column) if tidy(title) in tidied), None)
            if title is not None:
                places = [k for k, each in enumerate(tidied) if each == tidy(title)]
                exact = ([k for k in places if header[k].strip() == each] for each in self._titles(column))
                places = next(filter(None, exact), places)
                if len(places) > 1:
                    raise InputError(f"{self.label}, header: the column {title} appears {len(places)} times.")
                chosen[column.name] = places[0]
        if self.schema.skips_others and len(chosen) < 2:
            raise OtherTableError(f"{self.label} has none of the expected layouts, and is skipped.")
        spare = [title.strip() for k, title in enumerate(header) if title.strip() and k not in chosen.values()]
        self.note_titles(header, spare)
        for column in self.schema.columns:
            if column.name not in chosen and column.name not in self.from_folders:
                self._explain_absence(column, header, spare)
        return chosen

    def _explain_absence(self, column: Column, header: Sequence[str], spare: list[str]) -> None:
        mapped = self.habits.given.columns.get(column.name)
        by_tidy = {tidy(title): title for title in spare}
        needed = (mapped is not None and not self.schema.skips_others) or not column.optional
        near = difflib.get_close_matches(tidy(mapped or column.name), by_tidy, n=1, cutoff=0.6 if needed else 0.85)
        if needed:
            hint = (
                f"Is it '{by_tidy[near[0]]}'?"
                if near
                else f"It has: {some_of((title[:40] for title in header), limit=12)}."
            )
            name = (
                f"'{mapped}', given for {column.name}," if mapped else " or ".join((column.name, *column.aliases[:2]))
            )
            remedy = "" if mapped or column.aliases else f" If it has another name, {self.habits.remedy('columns')}."
            raise InputError(f"{self.label}, header: the column {name} is missing. {hint}{remedy}")
        if near and not column.aliases:
            text = f"{self.label}: the column '{by_tidy[near[0]]}' is not used. Did you mean {column.name}?"
            self.habits.warn(caution("column_not_used", text))
