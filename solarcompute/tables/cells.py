"""Raw columns to typed, range-checked ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solarcompute.arrays import as_float64
from solarcompute.caveats import note
from solarcompute.errors import InputError
from solarcompute.quarters import parse_quarter
from solarcompute.tables import numerals, times
from solarcompute.tables.keys import ROUNDED, Spellings
from solarcompute.tables.reading import Habits
from solarcompute.tables.schema import THE_WORD, Column, Schema, Table, show

_FLAGS = dict.fromkeys(("1", "1.0", "yes", "y", "true", "t"), 1) | dict.fromkeys(
    ("0", "0.0", "no", "n", "false", "f"), 0
)


def _plain(raw: Any) -> Any:
    return raw.dictionary_decode() if pa.types.is_dictionary(raw.type) else raw


def _is_word(texts: Any, word: str) -> Any:
    return pc.equal(pc.utf8_lower(pc.utf8_trim_whitespace(texts)), word).fill_null(False)


def _without_word(texts: Any, word: str) -> Any:
    return pc.if_else(_is_word(texts, word), None, texts) if word else texts


def is_single(raw: Any) -> bool:
    return bool(pa.types.is_float32(raw.type.value_type if pa.types.is_dictionary(raw.type) else raw.type))


def _is_text(raw: Any) -> bool:
    kind = raw.type.value_type if pa.types.is_dictionary(raw.type) else raw.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


@dataclass(frozen=True)
class Converter:
    """For one batch. `rows` names the place of a bad cell."""

    schema: Schema
    raw: dict[str, Any]
    rows: Table
    habits: Habits
    spellings: Spellings
    widen: bool = True  # a float32 becomes the decimal that was typed

    def columns(self) -> dict[str, Any]:
        present = [column for column in self.schema.columns if column.name in self.raw]
        written = {
            each.name: _without_word(_plain(self.raw[each.name]), each.word)
            for each in present
            if each.kind == "number" and _is_text(self.raw[each.name])
        }
        numerals.learn_decimals(written, self.habits)
        return {column.name: self._convert(column) for column in present}

    def _convert(self, column: Column) -> Any:
        raw = self.raw[column.name]
        try:
            values = getattr(self, f"_{column.kind}s")(raw, column)
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid, pa.ArrowTypeError):
            raise InputError(
                f"{self.rows.label}, column {column.name}: values of type {raw.type} cannot be used."
            ) from None
        if not column.blanks:
            self.rows.refuse(pd.isna(values), lambda row: f"{column.name} is empty.")
        return values

    def _distinct(self, raw: Any, blanks: tuple[str, ...] = ()) -> tuple[list[str], Any]:
        """The distinct cells as trimmed text, ending in an empty one, and each row's position among them."""
        encoded = raw if pa.types.is_dictionary(raw.type) else raw.dictionary_encode()
        distinct = encoded.dictionary
        missing = self.habits.given.missing
        if pa.types.is_floating(distinct.type):  # whole numbers that a blank turned into floats
            texts = ["" if pd.isna(x) else f"{x:.0f}" if x.is_integer() else repr(x) for x in distinct.to_pylist()]
        else:
            texts = pc.utf8_trim_whitespace(distinct.cast(pa.string())).fill_null("").to_pylist()
        if missing or blanks:
            texts = ["" if text in missing or text.lower() in blanks else text for text in texts]
        return [*texts, ""], encoded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()

    def _texts(self, raw: Any, column: Column) -> pd.Categorical:
        texts, codes = self._distinct(raw)
        name = column.name
        habits = self.habits
        if rounded := [
            k for k, text in enumerate(texts) if "E+" in text and ROUNDED.fullmatch(text) and name in self.schema.key
        ]:
            cause = "has been rounded by a spreadsheet, and its digits are lost. Save the column as text."
            self.rows.refuse(np.isin(codes, rounded), lambda row: f"{name} ('{texts[codes[row]]}') {cause}")

        def warn_of_merger(cell: str, taken_for: str) -> None:
            text = (
                f"{self.rows.label}: {name} '{cell}' is read as '{taken_for}', since case and leading zeros do not "
                f"count. If they should, {habits.remedy('exact_keys')}."
            )
            habits.warn(note("spellings_merged", text))

        if not habits.given.exact_keys:
            texts = self.spellings.unify(name, texts, np.bincount(codes, minlength=len(texts)).tolist(), warn_of_merger)
        merged, categories = pd.factorize(pd.Series([text or None for text in texts], dtype=object))
        merged = merged.astype(np.min_scalar_type(-len(texts) - 1))  # so that a row's code is small from the start
        return pd.Categorical.from_codes(merged.take(codes), categories=categories, validate=False)

    def _numbers(self, raw: Any, column: Column) -> Any:
        raw = _plain(raw)
        if column.word and _is_text(raw):
            numbers = self._numbers(_without_word(raw, column.word), replace(column, word=""))
            return np.where(np.asarray(_is_word(raw, column.word)), THE_WORD, numbers)
        missing = self.habits.given.missing
        if _is_text(raw):
            raw = pc.if_else(pc.is_in(raw, pa.array(missing, raw.type)), None, raw) if missing else raw
            values = numerals.parse_numbers(raw, column.name, self.rows, self.habits)
        elif self.widen and is_single(raw):
            values = as_float64(raw.to_numpy(zero_copy_only=False))
        elif is_single(raw):
            values = raw.to_numpy(zero_copy_only=False).astype(np.float64)  # twice as quick as Arrow's cast
        else:
            values = raw.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if missing:
            precision = np.float32 if is_single(raw) else np.float64
            with np.errstate(over="ignore"):
                codes = np.asarray(pd.to_numeric(missing, errors="coerce"), dtype=precision)
            values = np.where(np.isin(values.astype(precision, copy=False), codes), np.nan, values)

        def refuse(bad: Any, cause: str) -> None:
            self.rows.refuse(bad, lambda row: f"{column.name} ({show(values[row])}) {cause}".strip())

        refuse(np.isinf(values), "is not finite.")
        if column.at_least is not None:
            hint = column.unit_hint if column.at_least > 0 else ""
            refuse(values < column.at_least, f"must be at least {column.at_least:g}. {hint}")
        if column.above is not None:
            refuse(values <= column.above, f"must be above {column.above:g}.")
        if column.at_most is not None:
            refuse(values > column.at_most, f"must be at most {column.at_most:g}. {column.unit_hint}")
        return values

    def _written_times(self, raw: Any, column: Column, example: str) -> tuple[Any, Any]:
        """As written, and each one's lead on UTC in seconds, which is NaN where it names no zone."""
        seconds, leads = times.parse_times(
            *self._distinct(raw, numerals.BLANKS), column.name, self.rows, self.habits, example
        )
        return np.where(
            np.isnan(seconds),
            np.datetime64("NaT", "ms"),
            np.rint(1000 * np.nan_to_num(seconds)).astype("datetime64[ms]"),
        ), leads

    def _dates(self, raw: Any, column: Column) -> Any:
        """The day as written, on its own clock."""
        if pa.types.is_timestamp(raw.type):
            local = pc.local_timestamp(raw).to_numpy(zero_copy_only=False)
        else:
            local = self._written_times(raw, column, "a date{}. Write it like 2014-07-31")[0]
        return local.astype("datetime64[D]").astype("datetime64[s]")

    def _hours(self, raw: Any, column: Column) -> Any:
        """A time without a zone is UTC, unless the job names one."""
        if pa.types.is_timestamp(raw.type):
            moments = raw.to_numpy(zero_copy_only=False)
            zoneless = np.bool_(raw.type.tz is None)
        else:
            moments, leads = self._written_times(raw, column, "a time{}. Write it like 2017-07-01 18:00, in UTC")
            moments = moments - np.nan_to_num(leads).astype("timedelta64[s]")
            zoneless = np.isnan(leads)
        if self.habits.given.timezone and zoneless.any():
            others = [self.raw[name] for name in self.schema.key if name != column.name and name in self.raw]
            local = np.where(zoneless, moments, np.datetime64("NaT"))
            moved = times.to_utc(
                local, column.name, self.rows, self.habits, lambda row: tuple(str(each[row]) for each in others)
            )
            moments = np.where(zoneless, moved, moments)
        ticks = moments.view(np.int64)
        blank = np.isnat(moments)
        ticks_per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[np.datetime_data(moments.dtype)[0]]
        seconds = ticks // (3600 * ticks_per_second) * 3600
        self.rows.refuse(
            (seconds * ticks_per_second != ticks) & ~blank,
            lambda row: f"{column.name} ({pd.Timestamp(moments[row])}) is not the start of an hour.",
        )
        seconds[blank] = ticks[blank]
        return seconds.view("datetime64[s]")

    def _quarters(self, raw: Any, column: Column) -> Any:
        """A date stands for its quarter."""
        texts = [text for text in self._distinct(raw)[0] if text]
        if pa.types.is_temporal(raw.type) or (texts and all(times.is_date(text) for text in texts)):
            days = pd.DatetimeIndex(self._dates(raw, column))
            return (4 * days.year + days.quarter - 1).to_numpy(dtype=float)
        return self._looked_up(raw, column, parse_quarter, "is not a quarter. Write it like 2008Q1.")

    def _flags(self, raw: Any, column: Column) -> Any:
        return self._looked_up(raw, column, lambda text: _FLAGS.get(text.lower()), "is neither yes nor no.")

    def _looked_up(self, raw: Any, column: Column, meaning: Callable[[str], int | None], cause: str) -> Any:
        texts, codes = self._distinct(raw, numerals.BLANKS)
        values = np.array([meaning(text) for text in texts], dtype=float)
        self.rows.refuse(
            (np.isnan(values) & (np.array(texts) != ""))[codes],
            lambda row: f"{column.name} ('{texts[codes[row]]}') {cause}",
        )
        return values[codes]
