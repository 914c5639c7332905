"""The slope of a hurdle's expected total in the price, with its uncertainty.

Each part adds its price coefficient times a mean over installations of `FittedRows.slopes`. Both factors are estimated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.panels.responses import FittedRows


@dataclass(frozen=True)
class Totals:
    rows: FittedRows
    parts: tuple[Fit, Fit]  # the logit and the count part
    price: str

    @cached_property
    def coefficients(self) -> FloatArray:
        return np.array([fit.values[fit.terms.index(self.price)] for fit in self.parts])

    @cached_property
    def _slopes(self) -> FloatArray:
        return self.rows.slopes()

    @cached_property
    def _counts(self) -> FloatArray:
        return self.rows.panel.outcome[self.rows.positive]

    @cached_property
    def _periods(self) -> IntArray:
        period = self.rows.panel.period
        return np.zeros(len(self._counts), dtype=np.int64) if period is None else period[self.rows.positive]

    def elasticity(self) -> tuple[float, float]:
        """The elasticity of the whole panel's total when every price moves in proportion, and its standard error."""
        prices = self.rows.panel.values([self.price])[self.rows.positive]
        means, covariance = self._moments(self._slopes * prices, self._counts)
        return float(self.coefficients @ means), float(np.sqrt(covariance.sum()))

    def mean_slopes(self, periods: int) -> FloatArray:
        """By period and part. NaN for a period without installations."""
        totals = np.bincount(self._periods, self._counts, periods)
        sums = np.column_stack([np.bincount(self._periods, self._counts * each, periods) for each in self._slopes.T])
        return np.asarray(sums / np.where(totals > 0, totals, np.nan)[:, None])

    def covariance(self, period: int) -> FloatArray:
        """That of the two parts' coefficients times their `mean_slopes`, in one period."""
        weights = self._counts * (self._periods == period)
        return self._moments(self._slopes, weights)[1] if weights.any() else np.full((2, 2), np.nan)

    def _moments(self, values: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
        shares, cluster = weights / weights.sum(), self.rows.panel.cluster
        means, clusters = shares @ values, int(cluster.max()) + 1
        influence = np.zeros((clusters, 2))
        for part, fit in enumerate(self.parts):
            at = fit.terms.index(self.price)
            # Scaled to the kind of error that the fit reports.
            own = fit.influence[:, at] * np.sqrt(
                fit.covariances[fit.default_errors][at, at] / fit.covariances["cluster_raw"][at, at]
            )
            of_mean = np.bincount(cluster[self.rows.positive], shares * (values[:, part] - means[part]), clusters)
            influence[:, part] = self.coefficients[part] * of_mean
            influence[: len(own), part] += means[part] * own
        return means, influence.T @ influence
