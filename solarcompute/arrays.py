"""The array types that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
TextArray = NDArray[np.str_]

# What a task returns and a checkpoint holds.
Bundle = dict[str, NDArray[Any]]


def group_sums(group: IntArray, values: NDArray[Any], groups: int = 0) -> FloatArray:
    """Sums for groups numbered from zero, added in row order."""
    return np.asarray(np.bincount(group, values, groups), dtype=float)


def run_edges(codes: IntArray) -> IntArray:
    """Where each run of equal codes starts, and where the last one ends. Codes are not negative."""
    return np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
