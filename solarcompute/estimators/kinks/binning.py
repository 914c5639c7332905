"""Units as a sorted sample or a histogram, and bins over them.

A bin is kept as a range of ranks. Any number of overlapping binnings then share one bootstrap draw: a single
multinomial over the cells between all of their ranks, whatever the number of units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from solarcompute.arrays import FloatArray, IntArray, as_float64
from solarcompute.errors import InputError

_UNITS_PER_BIN, _FEWEST_PER_BIN, _MOST_BINS_PER_SIDE = 25, 8, 60


def decimal(size: float) -> float:
    """The decimal meant by a float32, or by a product such as 1.05 × 3, so that a unit of that size meets it."""
    return float(f"{as_float64(np.array([size]))[0]:.13g}")


@dataclass(frozen=True)
class Units:
    """Sorted values; or, with `below`, a histogram's edges and the number of units below each."""

    values: FloatArray
    below: IntArray | None = None

    @classmethod
    def of(cls, values: ArrayLike, counts: ArrayLike | None = None) -> "Units":
        try:
            points, tallies = as_float64(values), np.asarray(1) if counts is None else as_float64(counts)
        except (TypeError, ValueError):
            raise InputError("values and counts must be numbers.") from None
        if points.ndim != 1 or not len(points):
            raise InputError("values: give a list of sizes, or a histogram's edges.")
        if counts is not None and points[-1] == np.inf and tallies.shape == (len(points) - 1,):
            points, tallies = points[:-1], tallies[:-1]  # an open top bin has no density
        if (bad := ~np.isfinite(points) | (points < 0)).any():
            raise InputError(f"values, position {np.argmax(bad)}: {points[bad][0]} is not a size of zero or more.")
        if counts is None:
            return cls(np.sort(points))
        if tallies.shape != (len(points) - 1,) or (np.diff(points) <= 0).any():
            raise InputError("a histogram needs rising edges, and one count fewer than edges.")
        if (bad := ~(tallies >= 0) | (tallies != np.round(tallies))).any():
            raise InputError(f"counts, position {np.argmax(bad)}: {tallies[bad][0]} is not a count.")
        return cls(points, np.append(0, tallies.cumsum()).astype(np.int64))

    @property
    def count(self) -> int:
        return len(self.values) if self.below is None else int(self.below[-1])

    def extent(self) -> tuple[float, float]:
        """Where the density is seen: not in a histogram's empty ends, or at the extremes, which may be top-coded."""
        if self.below is None:
            low, high = (
                np.searchsorted(self.values, self.values[0], "right"),
                np.searchsorted(self.values, self.values[-1]) - 1,
            )
        else:
            low, high = np.searchsorted(self.below, 0, "right") - 1, np.searchsorted(self.below, self.count)
        return float(self.values[min(low, len(self.values) - 1)]), float(self.values[high])

    def snap(self, edges: ArrayLike, outward: Literal["down", "up"]) -> FloatArray:
        """A histogram can be cut only at its own edges."""
        wanted = np.asarray(edges, dtype=float)
        if self.below is None:
            return wanted
        slack = 1e-9 * wanted
        up, down = np.searchsorted(self.values, wanted - slack), np.searchsorted(self.values, wanted + slack) - 1
        return self.values[np.clip(up if outward == "up" else down, int(self.values[0] == 0), len(self.values) - 1)]

    def ranks(self, edges: ArrayLike, side: Literal["left", "right"]) -> IntArray:
        """How many units lie below each edge, or with `right`, at or below it."""
        if self.below is None:
            return np.searchsorted(self.values, edges, side)
        return np.asarray(self.below[np.searchsorted(self.values, edges)])


def equalising_edges(units: Units, low: float, high: float, side: Literal["left", "right"]) -> FloatArray:
    """Bins that would hold equal numbers under a Pareto density (Pollinger's equation 74), with thin ones merged.

    The Pareto exponent is set so that the two halves of the range, in logs, hold what they do hold.
    """
    marks = np.array([low, float(units.snap(np.sqrt(low * high), "up")), high])
    lower, upper = np.diff(units.ranks(marks, side)) + 0.5
    middle, span = np.log(marks[1:] / low)
    if not 0 < middle < span:
        return np.array([low, high])

    def share_below(log_size: float, exponent: float) -> float:
        return float(np.expm1(-exponent * log_size) / np.expm1(-exponent * span))

    target = np.clip(lower / (lower + upper), share_below(middle, -30 / span), share_below(middle, 30.1 / span))
    exponent = brentq(lambda each: share_below(middle, each or 1e-9) - target, -30 / span, 30.1 / span) or 1e-9
    shares = np.linspace(0, 1, int(np.clip((lower + upper) // _UNITS_PER_BIN, 4, _MOST_BINS_PER_SIDE)) + 1)[1:-1]
    inner = units.snap(low * np.exp(-np.log1p(shares * np.expm1(-exponent * span)) / exponent), "up")
    edges, (last, *_, end) = [low], units.ranks([low, high], side)
    for edge, rank in zip(inner, units.ranks(inner, side), strict=True):
        if min(rank - last, end - rank) >= _FEWEST_PER_BIN:
            edges.append(edge)
            last = rank
    return np.array([*edges, high])


@dataclass(frozen=True)
class Cells:
    """The finest partition of a sample that its binnings need. A binning is ranks by (bin, start or stop)."""

    marks: IntArray

    @classmethod
    def of(cls, units: Units, binnings: Sequence[IntArray]) -> "Cells":
        return cls(np.unique(np.concatenate([[0, units.count], *(ranks.ravel() for ranks in binnings)])))

    def draw(self, rng: np.random.Generator) -> IntArray:
        """The number of units below each mark in a resample."""
        return np.append(0, rng.multinomial(self.marks[-1], np.diff(self.marks) / self.marks[-1]).cumsum())

    def counts(self, drawn: IntArray, ranks: IntArray) -> FloatArray:
        return np.diff(drawn[np.searchsorted(self.marks, ranks)])[:, 0].astype(float)
