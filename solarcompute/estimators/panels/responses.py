"""How a hurdle's expected total responds to the price, though each group's effects are barely known.

A row's expected count is π(a) m(λ), for a logit index a and a rate λ. When its price moves by d and all else stays,

    E[y(d)] = E[y · π(a + γ₁d) / π(a) · m(λ exp(γ₂d)) / m(λ)].

So only rows with a positive count matter, and each needs its two ratios without bias. Given the effects, two
independent statistics carry them. The number of the group's other rows that are positive tells of a. And the row's own
y - 1, once weighted by y, is exactly Poisson(λ).

For either statistic s, let P hold its chances at each point of a grid, and Q the grid's posterior given s under a wide
prior. The posterior mean Qf of a function f is biased towards the prior. (1 + ε)(QP + εI)⁻¹Qf undoes nearly all of
that, is exact for a constant, and is finite for a group that always installs. Its weights on the grid do not depend
on f, so one set serves every change in price.

For one group alone, undoing the bias adds more noise than it is worth. A group takes its posterior means, and every
installation an equal part of the correction to the total, so that the groups add up to it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.estimators.panels.panel import Panel

# Stored runs hold their own copies of these grids.
_INDICES = np.linspace(-9, 9, 37)
_RATES = np.geomspace(0.02, 200, 41)
_RIDGE = 0.02  # ε
_PRIOR_SD = 2.0  # of the logit index
_MOST_NEIGHBOURS = 20  # more periods than this add time, but hardly any precision
_LARGEST_COUNT = 100  # above it, truncation at zero has no effect
_CHUNK_ROWS = 2000

# Weights by row and grid point, from the chances by row, grid point and value of s, the prior, and each row's own s.
Weighting = Callable[[FloatArray, FloatArray, FloatArray], FloatArray]


@dataclass(frozen=True)
class Response:
    """The expected total of some rows, as a function of a change in all their prices."""

    logit_indices: FloatArray
    rates: FloatArray
    weights: FloatArray  # by index and rate. They sum to one, and some are negative

    def ratio(self, logit_shifts: FloatArray, count_shifts: FloatArray) -> FloatArray:
        """The total over today's, for each pair of shifts in the two parts' indices."""
        whether, how_many = self.on_the_grids(logit_shifts, count_shifts)
        return np.asarray(np.maximum(((whether @ self.weights) * how_many).sum(axis=1) / self.weights.sum(), 0.0))

    def on_the_grids(self, logit_shifts: FloatArray, count_shifts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each part's ratio, by shift and grid point."""
        scales = np.exp(np.clip(count_shifts, -200, 200))[:, None]
        whether = special.expit(self.logit_indices + logit_shifts[:, None]) / special.expit(self.logit_indices)
        how_many = scales * np.expm1(-self.rates) / np.expm1(-self.rates * scales)
        return whether, how_many


@dataclass(frozen=True)
class GroupResponses:
    """A `Response` split by group. A cell holds a group's positive rows of one count, and cells are sorted by group."""

    correction: Response  # the total's weights less all the cells'. They sum to zero
    group: IntArray  # by cell
    count_class: IntArray  # by cell
    index_weights: FloatArray  # by cell and index. A cell's sum to its share of the total
    rate_weights: FloatArray  # by class of count and rate

    def together(self, chosen: BoolArray) -> Response:
        """That of the chosen groups' sum. One of them must have a positive row."""
        cells = chosen[self.group]
        weights = self.index_weights[cells].T @ self.rate_weights[self.count_class[cells]]
        return replace(self.correction, weights=weights / weights.sum() + self.correction.weights)

    def ratios(self, groups: IntArray, logit_shifts: FloatArray, count_shifts: FloatArray) -> FloatArray:
        """By shift and group. The groups are in order, and each has a positive row."""
        whether, how_many = self.correction.on_the_grids(logit_shifts, count_shifts)
        cells = np.isin(self.group, groups)
        firsts = np.searchsorted(self.group[cells], groups)
        by_cell = (whether @ self.index_weights[cells].T) * (how_many @ self.rate_weights.T)[:, self.count_class[cells]]
        shares = np.add.reduceat(self.index_weights[cells].sum(axis=1), firsts)
        correction = ((whether @ self.correction.weights) * how_many).sum(axis=1, keepdims=True)
        return np.asarray(np.maximum(np.add.reduceat(by_cell, firsts, axis=1) / shares + correction, 0.0))


def _posteriors(chances: FloatArray, prior: FloatArray) -> FloatArray:
    """By row, value of s and grid point."""
    joint = (chances * prior[:, :, None]).transpose(0, 2, 1)
    return np.asarray(joint / np.maximum(joint.sum(axis=2, keepdims=True), 1e-300))


def _shrinking(chances: FloatArray, prior: FloatArray, seen: FloatArray) -> FloatArray:
    return np.asarray((seen[:, None, :] @ _posteriors(chances, prior))[:, 0])


def _unbiasing(chances: FloatArray, prior: FloatArray, seen: FloatArray) -> FloatArray:
    posterior = _posteriors(chances, prior)
    system = (posterior @ chances).transpose(0, 2, 1) + _RIDGE * np.eye(seen.shape[1])
    weights = (np.linalg.solve(system, seen[:, :, None]).transpose(0, 2, 1) @ posterior)[:, 0]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@cache
def _rate_weights(weighting: Weighting = _unbiasing) -> FloatArray:
    """By y - 1 and rate."""
    extra = np.arange(_LARGEST_COUNT)
    chances = np.exp(extra * np.log(_RATES[:, None]) - _RATES[:, None] - special.gammaln(extra + 1))
    chances[:, -1] = special.pdtrc(extra[-2], _RATES)
    return weighting(chances[None], np.sqrt(_RATES)[None], np.eye(_LARGEST_COUNT))


def _count_classes(counts: FloatArray) -> IntArray:
    return np.minimum(counts, _LARGEST_COUNT).astype(np.int64) - 1


def _known_index_weights(index: FloatArray) -> FloatArray:
    """Without groups the index is fitted outright, and the weights only interpolate it, by a parabola."""
    position = (np.clip(index, _INDICES[0], _INDICES[-1]) - _INDICES[0]) / (_INDICES[1] - _INDICES[0])
    middle = np.clip(position.round(), 1, len(_INDICES) - 2).astype(np.int64)
    x = position - middle
    weights = np.zeros((len(index), len(_INDICES)))
    shares = np.column_stack([x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2])
    np.put_along_axis(weights, middle[:, None] + np.arange(-1, 2), shares, axis=1)
    return weights


@dataclass(frozen=True)
class FittedRows:
    """A panel with each row's logit index, which holds its control function's residual but no group effect."""

    panel: Panel
    logit_index: FloatArray

    @property
    def positive(self) -> IntArray:
        return np.flatnonzero(self.panel.outcome > 0)

    def slopes(self) -> FloatArray:
        """For each positive row, the change in its log expected count for one unit of each part's index."""
        whether = [self._index_weights(rows) @ special.expit(-_INDICES) for rows in _chunks(self.positive)]
        by_count = _rate_weights() @ (1 - _RATES / np.expm1(_RATES))
        return np.column_stack([np.concatenate(whether), by_count[_count_classes(self.panel.outcome[self.positive])]])

    def response(self, period: int | None) -> Response:
        """That of one period's total, or of the whole panel's."""
        rows = self._positive_in(period)
        y = self.panel.outcome
        sums = [
            self._index_weights(each).T @ (y[each, None] * _rate_weights()[_count_classes(y[each])])
            for each in _chunks(rows)
        ]
        return Response(_INDICES, _RATES, np.sum(sums, axis=0) / y[rows].sum())

    def by_group(self, period: int | None, total: Response) -> GroupResponses | None:
        """Split the period's `response`, if the panel has groups."""
        if self.panel.group is None:
            return None
        rows = self._positive_in(period)
        y = self.panel.outcome[rows]
        keys, cell = np.unique(self.panel.group[rows] * _LARGEST_COUNT + _count_classes(y), return_inverse=True)
        group, count_class = np.divmod(keys, _LARGEST_COUNT)
        index_weights = np.zeros((len(keys), len(_INDICES)))
        for each in _chunks(np.arange(len(rows))):
            np.add.at(index_weights, cell[each], y[each, None] * self._index_weights(rows[each], _shrinking))
        index_weights /= y.sum()
        rate_weights = _rate_weights(_shrinking)[: count_class.max() + 1]
        correction = replace(total, weights=total.weights - index_weights.T @ rate_weights[count_class])
        return GroupResponses(correction, group, count_class, index_weights, rate_weights)

    def _positive_in(self, period: int | None) -> IntArray:
        rows = self.positive
        if period is None or self.panel.period is None:
            return rows
        return np.asarray(rows[self.panel.period[rows] == period])

    def _index_weights(self, rows: IntArray, weighting: Weighting = _unbiasing) -> FloatArray:
        panel, index = self.panel, self.logit_index
        if panel.group is None:
            return _known_index_weights(index[rows])
        group = np.searchsorted(panel.edges, rows, side="right") - 1
        first, end = panel.edges[group], panel.edges[group + 1]
        width = min(int(np.diff(panel.edges).max()) - 1, _MOST_NEIGHBOURS)
        start = np.maximum(np.minimum(rows - width // 2, end - width - 1), first)
        others = start[:, None] + np.arange(width)
        others += others >= rows[:, None]
        present = others < end[:, None]
        others = np.where(present, others, rows[:, None])

        # The chance of s positives is proportional to exp(a s) times an elementary symmetric sum of the relative odds.
        odds = np.exp(np.clip(index[others] - index[rows, None], -20, 20)) * present
        sums = np.zeros((len(rows), width + 1))
        sums[:, 0] = 1.0
        for column in odds.T:
            sums[:, 1:] += column[:, None] * sums[:, :-1]
        chances = sums[:, None, :] * np.exp(_INDICES[:, None] * np.arange(width + 1))
        chances /= chances.sum(axis=2, keepdims=True)

        period = np.zeros(len(panel), dtype=np.int64) if panel.period is None else panel.period
        shares = (np.bincount(period, panel.outcome > 0) + 0.5) / (np.bincount(period) + 1)
        prior = np.exp(-0.5 * ((_INDICES - special.logit(shares)[period[rows], None]) / _PRIOR_SD) ** 2)
        return weighting(chances, prior, np.eye(width + 1)[((panel.outcome[others] > 0) & present).sum(axis=1)])


def _chunks(rows: IntArray) -> list[IntArray]:
    return [rows[start : start + _CHUNK_ROWS] for start in range(0, len(rows), _CHUNK_ROWS)]
