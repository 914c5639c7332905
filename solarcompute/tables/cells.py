"""Raw columns to typed, range-checked ones."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solarcompute.errors import InputError
from solarcompute.quarters import parse_quarter
from solarcompute.tables.schema import Column, Table, show

_BLANK_NUMBERS = pa.array(["", ".", "na", "n/a", "#n/a", "nan", "null", "none"])


def convert(raw: Any, column: Column, rows: Table) -> Any:
    """`rows` names the place of a bad cell."""
    try:
        values = _CONVERTERS[column.kind](raw, column, rows)
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid, pa.ArrowTypeError):
        raise InputError(f"{rows.label}, column {column.name}: values of type {raw.type} cannot be used.") from None
    if not column.blanks:
        rows.refuse(pd.isna(values), lambda row: f"{column.name} is empty.")
    return values


def _is_text(raw: Any) -> bool:
    return bool(pa.types.is_string(raw.type) or pa.types.is_large_string(raw.type))


def _plain(raw: Any) -> Any:
    return raw.dictionary_decode() if pa.types.is_dictionary(raw.type) else raw


def _distinct(raw: Any) -> tuple[pd.Series, Any]:
    """The distinct cells as trimmed text, ending in an empty one, and each row's position among them."""
    encoded = raw if pa.types.is_dictionary(raw.type) else raw.dictionary_encode()
    distinct = encoded.dictionary
    if pa.types.is_floating(distinct.type):  # whole numbers that a blank turned into floats
        distinct = distinct.cast(pa.int64())
    texts = pc.utf8_trim_whitespace(distinct.cast(pa.string())).fill_null("")
    codes = encoded.indices.cast(pa.int32()).fill_null(len(texts)).to_numpy()
    return pd.Series([*texts.to_pylist(), ""], dtype=object), codes


def _texts(raw: Any, column: Column, rows: Table) -> pd.Categorical:
    texts, codes = _distinct(raw)
    merged, categories = pd.factorize(texts.where(texts != ""))
    return pd.Categorical.from_codes(merged[codes], categories=categories, validate=False)


def _numbers(raw: Any, column: Column, rows: Table) -> Any:
    raw = _plain(raw)
    if _is_text(raw):
        raw = pc.utf8_trim_whitespace(raw)
        raw = pc.if_else(pc.is_in(pc.utf8_lower(raw), _BLANK_NUMBERS), None, raw)
        try:
            raw = raw.cast(pa.float64())
        except pa.ArrowInvalid:
            texts = raw.to_pandas()
            rows.refuse(
                (pd.to_numeric(texts, errors="coerce").isna() & texts.notna()).to_numpy(),
                lambda row: f"{column.name} ('{texts[row]}') is not a number. Write it like 1234.5.",
            )
            raise
    values = raw.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)

    def refuse(bad: Any, cause: str) -> None:
        rows.refuse(bad, lambda row: f"{column.name} ({show(values[row])}) {cause}")

    refuse(np.isinf(values), "is not finite.")
    if column.at_least is not None:
        refuse(
            values < column.at_least,
            f"must be at least {column.at_least:g}. {column.unit_hint * (column.at_least > 0)}".strip(),
        )
    if column.above is not None:
        refuse(values <= column.above, f"must be above {column.above:g}.")
    if column.at_most is not None:
        refuse(values > column.at_most, f"must be at most {column.at_most:g}. {column.unit_hint}".strip())
    return values


def _dates(raw: Any, column: Column, rows: Table) -> Any:
    """The day as written, on its own clock."""
    if pa.types.is_timestamp(raw.type):
        local = pc.local_timestamp(raw).to_numpy(zero_copy_only=False)
    else:
        texts, codes = _distinct(raw)
        parsed = pd.to_datetime(texts.str.extract(r"^(\d{4}-\d\d-\d\d)(?!\d)")[0], format="%Y-%m-%d", errors="coerce")
        rows.refuse(
            (parsed.isna() & (texts != "")).to_numpy()[codes],
            lambda row: f"{column.name} ('{texts[codes[row]]}') is not a date. Write it like 2014-07-31.",
        )
        local = parsed.to_numpy()[codes]
    return local.astype("datetime64[D]").astype("datetime64[s]")


def _hours(raw: Any, column: Column, rows: Table) -> Any:
    """A time without a zone is UTC."""
    if pa.types.is_timestamp(raw.type):
        times = raw.to_numpy(zero_copy_only=False)
    else:
        texts, codes = _distinct(raw)
        iso = texts.where(texts.str.match(r"\d{4}-\d\d-\d\d")).str.replace(r" ?UTC$", "Z", regex=True)
        parsed = pd.to_datetime(iso, format="ISO8601", utc=True, errors="coerce")
        rows.refuse(
            (parsed.isna() & (texts != "")).to_numpy()[codes],
            lambda row: f"{column.name} ('{texts[codes[row]]}') is not a time. Write it like 2017-07-01 18:00, in UTC.",
        )
        times = parsed.dt.tz_localize(None).dt.as_unit("us").to_numpy()[codes]
    ticks = times.view(np.int64)
    ticks_per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[np.datetime_data(times.dtype)[0]]
    seconds = ticks // (3600 * ticks_per_second) * 3600
    blank = np.isnat(times)
    rows.refuse(
        (seconds * ticks_per_second != ticks) & ~blank,
        lambda row: f"{column.name} ({pd.Timestamp(times[row])}) is not the start of an hour.",
    )
    seconds[blank] = ticks[blank]
    return seconds.view("datetime64[s]")


def _quarters(raw: Any, column: Column, rows: Table) -> Any:
    return _looked_up(raw, column, rows, parse_quarter, "is not a quarter. Write it like 2008Q1.")


def _flags(raw: Any, column: Column, rows: Table) -> Any:
    return _looked_up(raw, column, rows, lambda text: _FLAGS.get(text.lower()), "is neither yes nor no.")


def _looked_up(raw: Any, column: Column, rows: Table, meaning: Any, cause: str) -> Any:
    texts, codes = _distinct(raw)
    values = np.array([meaning(text) for text in texts], dtype=float)
    rows.refuse(
        (np.isnan(values) & (texts != "").to_numpy())[codes],
        lambda row: f"{column.name} ('{texts[codes[row]]}') {cause}",
    )
    return values[codes]


_FLAGS = dict.fromkeys(("1", "yes", "y", "true"), 1) | dict.fromkeys(("0", "no", "n", "false"), 0)
_CONVERTERS = {"text": _texts, "number": _numbers, "hour": _hours, "date": _dates, "quarter": _quarters, "flag": _flags}
