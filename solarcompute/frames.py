"""A user's pandas, polars or Arrow table, as pandas. polars is looked for only if the user has imported it."""

import sys
from typing import Any, Protocol, TypeAlias

import pandas as pd
import pyarrow as pa

from solarcompute.errors import InputError


class ArrowTable(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = pd.DataFrame | ArrowTable


def _is_polars(value: Any, *classes: str) -> bool:
    polars = sys.modules.get("polars")
    return polars is not None and isinstance(value, tuple(getattr(polars, name) for name in classes))


def is_frame(value: Any) -> bool:
    return isinstance(value, pd.DataFrame | pa.Table | pa.RecordBatch) or _is_polars(value, "DataFrame", "LazyFrame")


def as_pandas(frame: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas frame comes back as it is. `argument` names the frame in a message."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if not is_frame(frame):
        raise InputError(
            f"{argument}: give a pandas or polars DataFrame or an Arrow table, not {type(frame).__name__}."
        )
    if _is_polars(frame, "DataFrame", "LazyFrame"):
        frame = frame.lazy().collect().to_arrow()
    # Integers with blanks stay integers, since a float would merge long identifiers.
    converted = frame.to_pandas(date_as_object=False, integer_object_nulls=True, ignore_metadata=True)
    for position, dtype in enumerate(converted.dtypes):
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:  # Arrow lists them as the rows met them
            values = converted.iloc[:, position]
            converted.isetitem(position, values.cat.reorder_categories(dtype.categories.sort_values()))
    return converted.drop(columns=[name for name in converted if name.startswith("__index_level_")])


def as_series(values: Any) -> pd.Series | None:
    """None for anything but a pandas, polars or Arrow column."""
    if isinstance(values, pd.Series):
        return values
    if _is_polars(values, "Series"):
        values = values.to_arrow()
    return as_pandas(pa.table({"values": values}))["values"] if isinstance(values, pa.Array | pa.ChunkedArray) else None
