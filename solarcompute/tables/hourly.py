"""Long tables of (name, hour, value) as matrices."""

from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.errors import InputError
from solarcompute.tables.schema import Table, clock_change_hint, show


def as_times(hours: Any) -> pd.DatetimeIndex:
    """Hours since 1970 as UTC times."""
    return pd.to_datetime(np.asarray(hours, dtype=np.int64) * 3600, unit="s", utc=True).as_unit("us")


def show_hour(hour: int) -> str:
    return show(as_times([hour])[0])


def unbroken_hours(table: Table) -> IntArray:
    """Every hour from the table's first to its last."""
    hours = np.unique(table.hours("time"))
    breaks = np.flatnonzero(np.diff(hours) > 1)
    if len(breaks):
        before, after = hours[breaks[0]], hours[breaks[0] + 1]
        raise InputError(
            f"{table.place(int(np.argmax(table.hours('time') == after)))}: there is a gap in the series. No row "
            f"covers {show_hour(before + 1)} to {show_hour(after - 1)}.{clock_change_hint(as_times([before + 1])[0])}"
        )
    return hours


def spread(table: Table, by: str, names: TextArray, hours: IntArray, values: FloatArray) -> FloatArray:
    """Values by name and hour, with none missing. Rows for other names or hours are left out."""
    labels = table.frame[by].array
    rows = pd.Index(names).get_indexer(labels.categories)[labels.codes]
    columns = pd.Index(hours).get_indexer(table.hours("time"))
    wanted = (rows >= 0) & (columns >= 0)
    matrix = np.full((len(names), len(hours)), np.nan)
    matrix[rows[wanted], columns[wanted]] = values[wanted]
    missing = np.argwhere(np.isnan(matrix))
    if len(missing):
        name, hour = missing[0]
        raise InputError(
            f"{table.label}, {by} '{names[name]}': there is a gap in the series. No row covers "
            f"{show_hour(hours[hour])} ({len(missing):,} missing in all)."
        )
    return matrix
