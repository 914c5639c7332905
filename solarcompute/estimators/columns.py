"""The one way from a user's frame to an estimator's arrays: numbers, labels and dummies."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, as_float64
from solarcompute.errors import InputError, suggest

MOST_DESIGN_CELLS = 200_000_000
_PEER = "For formulas, or several sets of effects or clusters, use pyfixest."


def names_of(names: Any, argument: str = "regressors") -> tuple[str, ...]:
    """One name stands for a list of one."""
    if names is None:
        return ()
    listed = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    if not all(isinstance(name, Hashable) for name in listed):
        raise InputError(f"{argument}: give a flat list of columns' names.")
    return listed


def check_columns(data: pd.DataFrame, single: Mapping[str, Any], listed: Iterable[str] = ()) -> None:
    """`single` holds the arguments that each name one column, or None."""
    for argument, name in single.items():
        if not isinstance(name, Hashable) or (isinstance(name, tuple) and name not in data):
            raise InputError(f"{argument}: give the name of one column, not a {type(name).__name__}. {_PEER}")
    repeated = set() if data.columns.is_unique else set(data.columns[data.columns.duplicated()])
    for name in (*(name for name in single.values() if name is not None), *listed):
        if name not in data:
            is_formula = any(sign in str(name) for sign in "~+|*(")
            hint = _PEER if is_formula else suggest(str(name), map(str, data.columns))
            raise InputError(f"the data have no column '{name}'. {hint}")
        if name in repeated:
            raise InputError(f"the data have several columns named '{name}'. Rename or drop the others.")


def is_single_precision(values: Any) -> bool:
    dtype = getattr(values, "dtype", None)
    return bool(getattr(dtype, "numpy_dtype", dtype) == np.float32)


def spans_constant(columns: Iterable[FloatArray]) -> bool:
    if not (listed := [column / (np.abs(column).max() or 1.0) for column in columns]):
        return False
    x = np.column_stack(listed)
    return bool(np.allclose(x @ np.linalg.lstsq(x, np.ones(len(x)))[0], 1.0, rtol=0, atol=1e-9))


def floats(values: pd.Series) -> FloatArray:
    """NaN where a cell is empty or no number. Dates count days since 1970, and durations days."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return np.asarray(np.append(floats(pd.Series(values.cat.categories)), np.nan)[values.cat.codes])
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("date", "datetime"):
        values = pd.to_datetime(values, utc=True)
    if values.dtype.kind == "M":  # their ticks depend on how they are stored, and a blank is a tick too
        values = pd.to_datetime(values, utc=True) - pd.Timestamp("1970-01-01", tz="UTC")
    if values.dtype.kind == "m":
        values = values.dt.total_seconds() / 86_400
    elif values.dtype.kind not in "fiub":
        values = pd.to_numeric(values.astype(object), errors="coerce")
    return as_float64(values.to_numpy(dtype=np.float32 if is_single_precision(values) else float, na_value=np.nan))


def _is_categorical(values: pd.Series) -> bool:
    """Text that holds some numbers is more likely a column of numbers with a slip, so it is not."""
    if isinstance(values.dtype, pd.CategoricalDtype) or str(values.dtype).startswith("dictionary"):
        return True
    if values.dtype.kind in "fiubmM" or pd.api.types.infer_dtype(values) != "string":
        return False
    return not pd.Series(values.dropna().unique()).astype(str).str.fullmatch(r"[-+$€£\s.,%]*\d[-+\d\s.,%eE]*").any()


@dataclass(frozen=True)
class Rows:
    """`place` names a row in a message."""

    data: pd.DataFrame
    place: Callable[[int], str]

    def refuse(self, bad: Any, cause: Callable[[int], str]) -> None:
        if bad.any():
            raise InputError(f"{self.place(int(np.argmax(bad)))}: {cause(int(np.argmax(bad)))}")

    def numbers(self, name: str) -> FloatArray:
        column = self.data[name]
        values = floats(column)

        def cause(at: int) -> str:
            cell = column.iloc[at]
            fault = "is missing, so it is" if pd.isna(cell) is True else "is"
            hint = " If the column holds categories, give it a categorical type." if isinstance(cell, str) else ""
            return f"{name} ({cell}) {fault} not a finite number.{hint}"

        self.refuse(~np.isfinite(values), cause)
        return values

    def codes(self, name: str | None) -> IntArray | None:
        """Labels, numbered from zero in sorted order."""
        return None if name is None else self.levels(name)[0]

    def levels(self, name: str, own_order: bool = False) -> tuple[IntArray, pd.Index]:
        """Each row's position among the labels that occur, and those labels."""
        values = self.data[name]
        self.refuse(values.isna().to_numpy(), lambda at: f"{name} is empty.")
        # A categorical sorts by its own order, which can follow the order of a file's rows.
        if isinstance(values.dtype, pd.CategoricalDtype) and not own_order:
            values = values.astype(values.cat.categories.dtype)
        elif str(values.dtype).startswith("dictionary"):
            values = values.astype(object)
        try:
            codes, labels = pd.factorize(values, sort=True)
        except (TypeError, NotImplementedError) as error:
            raise InputError(f"{name}: its values cannot serve as labels ({error}).") from None
        return np.asarray(codes, dtype=np.int64), labels

    def terms(self, names: Sequence[str], constant: bool = True) -> dict[str, dict[str, FloatArray]]:
        """Each column's terms: itself, or for categories a dummy for each but the first.

        If the model has no `constant`, and the columns make none, the first categorical keeps every dummy.
        """
        found = {name: {name: self.numbers(name)} for name in names if not _is_categorical(self.data[name])}
        for name in names:
            if name not in found:
                constant = constant or spans_constant(each for terms in found.values() for each in terms.values())
                found[name] = self._dummies(name, first=int(constant))
                constant = True
        ordered = {name: found[name] for name in names}
        if len(flat(ordered)) < sum(map(len, ordered.values())):
            raise InputError("a column has the name of a category's dummy. Rename it.")
        return ordered

    def _dummies(self, name: str, first: int) -> dict[str, FloatArray]:
        codes, labels = self.levels(name, own_order=True)
        if len(labels) <= first:
            raise InputError(f"'{name}' has only one category, so it has no variation. Drop it.")
        if len(labels) * max(len(codes), 20 * len(labels)) > MOST_DESIGN_CELLS:
            raise InputError(f"'{name}' has {len(labels):,} categories, too many for dummies. Use it as `group`.")
        return {f"{name}[{labels[k]}]": (codes == k).astype(float) for k in range(first, len(labels))}


def flat(terms: Mapping[str, Mapping[str, FloatArray]]) -> dict[str, FloatArray]:
    return {term: values for each in terms.values() for term, values in each.items()}
