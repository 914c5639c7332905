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
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.estimators.panels.panel import Panel

# Stored runs hold their own copies of these grids.
_INDICES = np.linspace(-9, 9, 37)
_RATES = np.geomspace(0.02, 200, 41)
_RIDGE = 0.02  # ε
_PRIOR_SD = 2.0  # of the logit index
_MOST_NEIGHBOURS = 20  # more periods than this add time, but hardly any precision
_LARGEST_COUNT = 100  # above it, truncation at zero has no effect
_CHUNK_ROWS = 2000


@dataclass(frozen=True)
class Response:
    """The expected total of some rows, as a function of a change in all their prices."""

    logit_indices: FloatArray
    rates: FloatArray
    weights: FloatArray  # by index and rate. They sum to one, and some are negative

    def ratio(self, logit_shifts: FloatArray, count_shifts: FloatArray) -> FloatArray:
        """The total over today's, for each pair of shifts in the two parts' indices."""
        scales = np.exp(np.clip(count_shifts, -200, 200))[:, None]
        whether = special.expit(self.logit_indices + logit_shifts[:, None]) / special.expit(self.logit_indices)
        how_many = scales * np.expm1(-self.rates) / np.expm1(-self.rates * scales)
        return np.asarray(np.maximum(((whether @ self.weights) * how_many).sum(axis=1) / self.weights.sum(), 0.0))


def _unbiasing(chances: FloatArray, prior: FloatArray, seen: FloatArray) -> FloatArray:
    """Weights by row and grid point. `chances` is by row, grid point and value of s, and `seen` marks each row's s."""
    joint = (chances * prior[:, :, None]).transpose(0, 2, 1)
    posterior = joint / np.maximum(joint.sum(axis=2, keepdims=True), 1e-300)
    system = (posterior @ chances).transpose(0, 2, 1) + _RIDGE * np.eye(seen.shape[1])
    weights = (np.linalg.solve(system, seen[:, :, None]).transpose(0, 2, 1) @ posterior)[:, 0]
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@cache
def _rate_weights() -> FloatArray:
    """By y - 1 and rate."""
    extra = np.arange(_LARGEST_COUNT)
    chances = np.exp(extra * np.log(_RATES[:, None]) - _RATES[:, None] - special.gammaln(extra + 1))
    chances[:, -1] = special.pdtrc(extra[-2], _RATES)
    return _unbiasing(chances[None], np.sqrt(_RATES)[None], np.eye(_LARGEST_COUNT))


def _count_weights(counts: FloatArray) -> FloatArray:
    return _rate_weights()[np.minimum(counts, _LARGEST_COUNT).astype(np.int64) - 1]


def _known_index_weights(index: FloatArray) -> FloatArray:
    """Without groups the index is fitted outright, and the weights only interpolate it, by a parabola."""
    position = (np.clip(index, _INDICES[0], _INDICES[-1]) - _INDICES[0]) / (_INDICES[1] - _INDICES[0])
    middle = np.clip(position.round(), 1, len(_INDICES) - 2).astype(np.int64)
    x, weights = position - middle, np.zeros((len(index), len(_INDICES)))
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
        counts = np.minimum(self.panel.outcome[self.positive], _LARGEST_COUNT).astype(np.int64)
        return np.column_stack([np.concatenate(whether), by_count[counts - 1]])

    def response(self, period: int | None) -> Response:
        """That of one period's total, or of the whole panel's."""
        rows, y = self.positive, self.panel.outcome
        if period is not None and self.panel.period is not None:
            rows = rows[self.panel.period[rows] == period]
        sums = [self._index_weights(each).T @ (y[each, None] * _count_weights(y[each])) for each in _chunks(rows)]
        return Response(_INDICES, _RATES, np.sum(sums, axis=0) / y[rows].sum())

    def _index_weights(self, rows: IntArray) -> FloatArray:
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
        return _unbiasing(chances, prior, np.eye(width + 1)[((panel.outcome[others] > 0) & present).sum(axis=1)])


def _chunks(rows: IntArray) -> list[IntArray]:
    return [rows[start : start + _CHUNK_ROWS] for start in range(0, len(rows), _CHUNK_ROWS)]
