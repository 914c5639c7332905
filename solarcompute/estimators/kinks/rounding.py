"""Heaping as rounding: a share h(s) of units take the nearest multiple of a step s.

The steps are 1 and 5 times each power of ten, and a module's size if the data show one. A size r then holds a heap of

    Σ h(s) × (the units within s / 2 of r),   over the steps that divide r,

so rounder sizes hold more. The shares come from the heaps outside the bunching window, and predict those inside it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from solarcompute.arrays import BoolArray, FloatArray
from solarcompute.estimators.kinks.binning import Units
from solarcompute.estimators.kinks.problem import Problem, Solution

_FINEST_STEP, _MOST_MULTIPLES = 1 / 400, 20_000  # of the threshold; of one step
_NODES_PER_SIDE, _REACH = 100, 3.0  # the density is extended to this many times the bandwidth's ends
_TIE = 1e-9  # sizes this close, relatively, are the same


@dataclass(frozen=True)
class Density:
    """The fitted number of units below each size, bunchers apart."""

    sizes: FloatArray
    below: FloatArray

    @classmethod
    def of(cls, problem: Problem, solution: Solution, level: float) -> "Density":
        at, low, high = problem.threshold.at, problem.edges.min(), problem.edges.max()
        resume = min(max(problem.threshold.first_size_above(solution.intensive), at * (1 + _TIE)), np.sqrt(at * high))
        left, right = np.geomspace(low, at, _NODES_PER_SIDE + 1), np.geomspace(resume, high, _NODES_PER_SIDE + 1)
        bins = [np.column_stack([side[:-1], side[1:]]) for side in (left, right)]
        first, last = np.split(
            replace(problem, edges=np.vstack([*bins, problem.edges[-1:]])).expected(solution)[:-1], 2
        )
        # Beyond the bandwidth a power law stands in for the polynomial, which may run wild.
        before, after = (_extension(side, masses) for side, masses in ((left[::-1], first[::-1]), (right, last)))
        masses = np.concatenate([[0], before[1][::-1], first, [0], last, after[1]])
        return cls(np.concatenate([before[0][::-1], left, right, after[0]]), level * masses.cumsum())

    def between(self, low: FloatArray, high: FloatArray) -> FloatArray:
        return np.asarray(np.interp(high, self.sizes, self.below) - np.interp(low, self.sizes, self.below))


def _extension(edges: FloatArray, masses: FloatArray) -> tuple[FloatArray, FloatArray]:
    width = np.log(edges[-1] / edges[-2])
    further = np.arange(1, min(int(np.log(_REACH) / abs(width)), 20 * _NODES_PER_SIDE) + 2)
    growth = np.clip(np.log(masses[-1] / masses[-2]), -8 * abs(width), 3 * abs(width))
    return edges[-1] * np.exp(width * further), masses[-1] * np.exp(growth * further)


def units_at(units: Units, sizes: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The count at each size, and the ends of what was counted: the size itself, or a histogram's bin."""
    if units.below is None:
        count = units.ranks(sizes * (1 + _TIE), "right") - units.ranks(sizes * (1 - _TIE), "left")
        return count.astype(float), sizes, sizes
    bins = np.clip(np.searchsorted(units.values, sizes * (1 + _TIE)) - 1, 0, len(units.values) - 2)
    return np.diff(units.below)[bins].astype(float), units.values[bins], units.values[bins + 1]


def _multiples(step: float, low: float, high: float) -> FloatArray:
    return step * np.arange(np.ceil(low / step * (1 - _TIE)), np.floor(high / step * (1 + _TIE)) + 1)


def _divides(steps: FloatArray, sizes: FloatArray) -> BoolArray:
    ratios = sizes[:, None] / steps
    return np.asarray(np.abs(ratios - ratios.round()) < _TIE * ratios)


def _steps(units: Units, problem: Problem) -> FloatArray:
    at, low, high = problem.threshold.at, problem.edges.min(), problem.edges.max()
    steps = np.outer(10.0 ** (np.floor(np.log10(at)) + np.arange(-3, 1)), [1, 5]).ravel()
    finest = max(_FINEST_STEP * at, high / _MOST_MULTIPLES)
    inside = units.values[slice(*np.searchsorted(units.values, [low, high]))]
    if units.below is not None:  # a heap shows only in a bin that is narrower than its step
        finest = max(finest, 1.999 * float(np.median(np.diff(inside))))
    else:
        sizes, counts = np.unique(inside, return_counts=True)
        common = np.sort(sizes[np.argsort(-counts, kind="stable")[: min(60, int((counts >= 5).sum()))]])
        gaps, often = np.unique((np.diff(common) / steps[0]).round(6), return_counts=True)
        if often.max(initial=0) >= 8 and not np.isclose(module := gaps[often.argmax()] * steps[0], steps).any():
            steps = np.sort(np.append(steps, module))
    return np.asarray(steps[(steps >= finest) & (steps <= at * (1 + _TIE))])


@dataclass(frozen=True)
class RoundSizes:
    """The multiples of each step among the fitted bins, and the units at them."""

    steps: FloatArray
    sizes: FloatArray
    counts: FloatArray
    low: FloatArray
    high: FloatArray

    @classmethod
    def of(cls, units: Units, problem: Problem) -> "RoundSizes":
        steps, edges = _steps(units, problem), problem.edges
        resume = edges[edges[:, 0] > problem.threshold.at, 0].min()
        sizes = np.sort(np.concatenate([[], *(_multiples(step, edges.min(), edges.max()) for step in steps)]))
        distinct = np.diff(sizes, prepend=0) > _TIE * sizes
        sizes = sizes[distinct & ((sizes < edges[-1, 0] * (1 - _TIE)) | (sizes > resume * (1 + _TIE)))]
        return cls(steps, sizes, *units_at(units, sizes))

    def fit(self, density: Density) -> "Rounding":
        """Non-negative least squares on the totals of each class of equally round sizes."""
        nobody = Rounding(self.steps, np.zeros(len(self.steps)), density)
        if not len(self.sizes) or not self.counts.any():
            return nobody
        smooth = density.between(self.low, self.high)
        _, kind = np.unique(_divides(self.steps, self.sizes) @ 2 ** np.arange(len(self.steps)), return_inverse=True)
        noise = np.sqrt(np.bincount(kind, self.counts) + 1)
        excess = np.bincount(kind, self.counts - smooth) / noise
        if smooth.any() and excess.max() < 3.5:  # in a histogram, chance alone gives small excesses
            return nobody
        design = np.column_stack([np.bincount(kind, each - smooth) / noise for each in nobody.within(self.sizes).T])
        shares = nnls(design, excess, maxiter=1000)[0]
        return replace(nobody, shares=shares / max(1.0, shares.sum()))

    def window_variance(self, rounding: "Rounding", window: FloatArray) -> float:
        """The error in predicting the window's largest heap, from how well comparable heaps are predicted."""
        inside = np.concatenate([[], *(_multiples(step, *window) for step in self.steps)])
        if not len(inside) or not (heaps := rounding.heaps(inside)).any():
            return 0.0
        divides = _divides(self.steps, self.sizes)
        own = np.flatnonzero(_divides(self.steps, inside)[heaps.argmax()] & divides.any(axis=0))
        if not len(own):
            return 0.0
        predicted = rounding.heaps(self.sizes)
        expected = predicted + (1 - rounding.shares.sum()) * rounding.density.between(self.low, self.high)
        alike, similar = divides[:, own[-1]], divides[:, own[-2:]].any(axis=1) & (predicted > 0)
        misfit = ((self.counts - expected)[similar] ** 2 / expected[similar]).sum() - similar.sum() + len(own[-2:])
        scatter = max(misfit, 0) / max((predicted[similar] ** 2 / expected[similar]).sum(), 1)
        total = max(predicted[alike].sum(), 1)
        relative = scatter * (1 + (predicted[alike] ** 2).sum() / total**2) + max(expected[alike].sum(), 1) / total**2
        return float(heaps.max() ** 2 * relative)


@dataclass(frozen=True)
class Rounding:
    steps: FloatArray
    shares: FloatArray
    density: Density

    def within(self, sizes: FloatArray) -> FloatArray:
        """By size and step: the units that would move there if all took that step."""
        near = self.density.between(sizes[:, None] - self.steps / 2, sizes[:, None] + self.steps / 2)
        return np.asarray(near * _divides(self.steps, sizes))

    def heaps(self, sizes: FloatArray) -> FloatArray:
        return np.asarray(self.within(sizes) @ self.shares)

    def added(self, edges: FloatArray, closed_above: BoolArray) -> FloatArray:
        """The units that rounding brings into each bin, less those it takes out. `closed_above` is by bin and end."""
        nudged = edges * (1 + np.where(closed_above, _TIE, -_TIE))
        sources = (np.floor(nudged[..., None] / self.steps) + 0.5) * self.steps
        arriving = self.density.between(sources[:, 0], sources[:, 1]) @ self.shares
        return np.asarray(arriving - self.shares.sum() * self.density.between(edges[:, 0], edges[:, 1]))
