"""The array types that pass between modules, and a few operations on them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
TextArray = NDArray[np.str_]

# What a task returns and a checkpoint holds.
Bundle = dict[str, NDArray[Any]]

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that float64 holds exactly
_BLOCK = 1 << 15  # values widened at a time, so that the temporaries stay in cache


def as_float64(values: ArrayLike) -> FloatArray:
    """Values as float64, with a float32 widened to the decimal that was typed.

    A plain cast turns a float32 20.1 into 20.100000381, which lies beyond a limit of 20.1. This gives the shortest
    decimal that rounds to the same float32, which is the one that NumPy prints.
    """
    array = np.asarray(values)
    if array.dtype.kind != "f" or array.dtype.itemsize >= 8:
        return np.asarray(array, dtype=np.float64)
    if array.dtype.itemsize < 4:
        return array.astype(str).astype(np.float64)
    narrow, wide = array.ravel(), np.empty(array.size)
    for start in range(0, array.size, _BLOCK):
        wide[start : start + _BLOCK] = _shortest_decimals(narrow[start : start + _BLOCK])
    return wide.reshape(array.shape)


def _shortest_decimals(narrow: NDArray[np.float32]) -> FloatArray:
    wide = narrow.astype(np.float64)
    size = np.abs(wide)
    ordinary = (size >= 1e-13) & (size < 1e6)  # where scaling by a power of ten and back rounds only once
    rare = np.flatnonzero(~ordinary & (size > 0) & ~((size < 2**24) & (wide == np.rint(wide))))
    wide[rare] = narrow[rare].astype(str).astype(np.float64)
    left = np.flatnonzero(ordinary)
    places = 5 - np.floor(np.log10(size[left])).astype(np.int64)
    for _ in range(4):  # six significant digits always survive in a float32, and nine always identify it
        scale = _POWERS_OF_TEN[places]
        rounded = np.rint(wide[left] * scale) / scale
        same = rounded.astype(np.float32) == narrow[left]
        wide[left[same]] = rounded[same]
        left, places = left[~same], places[~same] + 1
    return wide


def group_sums(group: IntArray, values: NDArray[Any], groups: int = 0) -> FloatArray:
    """Sums for groups numbered from zero, added in row order."""
    return np.asarray(np.bincount(group, values, groups), dtype=float)


def run_edges(codes: IntArray) -> IntArray:
    """Where each run of equal codes starts, and where the last one ends. Codes are not negative."""
    return np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
