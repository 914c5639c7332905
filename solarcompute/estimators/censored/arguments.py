"""The arguments of `tobit` as checked arrays."""

from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, as_float64
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import InputError
from solarcompute.estimators.columns import Rows, check_columns, flat, floats, is_single_precision
from solarcompute.frames import as_pandas, as_series, is_frame

_HEAP = 5  # so many equal values at the end of a continuous outcome suggest a limit


def refuse(bad: Any, argument: str, cause: str) -> None:
    if bad.any():
        raise InputError(f"{argument}, position {int(np.argmax(bad))}: {cause}.")


def check_aligned(**arguments: Any) -> None:
    """Rows are matched by position, which would be wrong for pandas objects in different orders."""
    indexed = [(name, each.index) for name, each in arguments.items() if isinstance(each, pd.Series | pd.DataFrame)]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise InputError(f"{name}: its index differs from that of {indexed[0][0]}. Align them first.")


def _numbers(argument: str, values: Any) -> FloatArray:
    try:
        series = as_series(values)
        if series is None:
            array = np.asarray(values)
            if array.dtype.kind not in "mM":
                return as_float64(array)
            return floats(pd.Series(array.ravel())).reshape(array.shape)
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument}: not every value is a number ({error}).") from None
    numbers = floats(series)
    refuse(np.isnan(numbers) & series.notna().to_numpy(), argument, "not every value is a number")
    return numbers


def design_of(regressors: Any) -> tuple[FloatArray, list[str]]:
    if (series := as_series(regressors)) is not None:
        regressors = series.to_frame("x0")
    if is_frame(regressors) and (frame := as_pandas(regressors)).size:
        check_columns(frame, {}, frame.columns)
        rows = Rows(frame, lambda position: f"regressors, position {position}")
        terms = flat(rows.terms(list(frame.columns), constant=False))
        return np.column_stack(list(terms.values())), [str(name) for name in terms]
    design = np.zeros(0) if is_frame(regressors) else _numbers("regressors", regressors)
    design = design[:, None] if design.ndim == 1 else design
    if design.ndim != 2 or design.size == 0:
        raise InputError("regressors: give a table with one row for each observation.")
    refuse(~np.isfinite(design).all(axis=1), "regressors", "a value is missing or infinite")
    return design, [f"x{k}" for k in range(design.shape[1])]


def per_row(argument: str, values: Any, rows: int, finite: bool = True) -> FloatArray:
    numbers = _numbers(argument, values)
    if numbers.shape not in ((), (rows,)):
        raise InputError(f"{argument}: has shape {numbers.shape}, but the regressors have {rows} rows.")
    numbers = np.broadcast_to(numbers, rows)
    refuse(~np.isfinite(numbers) if finite else np.isnan(numbers), argument, "a value is missing or infinite")
    return numbers


def _was_single(given: Any, values: FloatArray) -> bool:
    """Stored as float32, or cast up from it: every value is one exactly, and some are not short binary fractions."""
    series = as_series(given)
    if is_single_precision(given if series is None else series):
        return True
    finite = values[np.isfinite(values)]
    return bool((finite.astype(np.float32) == finite).all() and (finite % 2.0**-8 != 0).any())


def onto_limits(y: FloatArray, given_outcome: Any, *limits: tuple[FloatArray, Any]) -> FloatArray:
    """Where either side has single precision, an outcome that equals its limit in that precision is put on it.

    Widening alone would miss a limit that no short decimal spells, such as log(20). Each limit comes as
    numbers and as it was given.
    """
    moved = y
    for limit, given_limit in limits:
        with np.errstate(over="ignore"):
            near = (y.astype(np.float32) == limit.astype(np.float32)) & (y != limit) & np.isfinite(limit)
            if near.any() and (_was_single(given_outcome, y) or _was_single(given_limit, limit)):
                moved = np.where(near, limit, moved)
    return moved


def missed_limit_warnings(y: FloatArray, low: FloatArray, high: FloatArray) -> list[Caveat]:
    found = []
    for side, limit, censored, end in (("lower", low, y <= low, y.min()), ("upper", high, y >= high, y.max())):
        heap = int((y == end).sum())
        if np.isfinite(limit).any() and not censored.any() and heap >= _HEAP:
            text = (
                f"tobit: no row is censored at the {side} limit, but {heap:,} rows equal {end:.10g}. Is that the limit?"
            )
            found.append(caution("missed_limit", text))
    return found
