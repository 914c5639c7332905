"""First-order autoregressions by least squares: x' = intercept + slope x + a normal shock."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, group_sums


@dataclass(frozen=True)
class Autoregression:
    slope: float
    intercepts: FloatArray  # by group
    shock_sd: float
    slope_error: float  # clustered by group if there are several, and otherwise classical

    @classmethod
    def fit(cls, values: FloatArray, previous: IntArray, group: IntArray | None = None) -> "Autoregression":
        """`previous` is each row's predecessor, or -1. A group with no pair is taken to revert to its own mean."""
        group = np.zeros(len(values), dtype=np.int64) if group is None else group
        later, groups = np.flatnonzero(previous >= 0), group.max() + 1
        member, pairs = group[later], np.bincount(group[later], minlength=groups)
        before, after = values[previous[later]], values[later]
        mean_before, mean_after = (group_sums(member, x, groups) / np.maximum(pairs, 1) for x in (before, after))
        x, y = before - mean_before[member], after - mean_after[member]
        spread = float(x @ x) if x @ x > 1e-24 * (before @ before) else np.inf
        slope, used = float(x @ y) / spread, np.count_nonzero(pairs)
        shocks = y - slope * x
        variance = float(shocks @ shocks) / max(len(later) - int(used) - 1, 1)
        scores = group_sums(member, x * shocks)
        error = np.sqrt(scores @ scores * used / (used - 1)) / spread if used > 1 else np.sqrt(variance / spread)
        means = group_sums(group, values) / np.maximum(np.bincount(group), 1)
        intercepts = np.where(pairs > 0, mean_after - slope * mean_before, (1 - slope) * means)
        return cls(slope, intercepts, float(np.sqrt(variance)), float(error))

    def forecast(self, values: FloatArray, group: IntArray | int = 0) -> FloatArray:
        return np.asarray(self.intercepts[group] + self.slope * values)

    @property
    def is_stationary(self) -> bool:
        return abs(self.slope) < 1
