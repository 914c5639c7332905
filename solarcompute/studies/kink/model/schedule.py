"""A piecewise-linear payment, and the size that each type chooses under it.

Money is in the observed first bracket's payment for one kW. Type t would choose t kW at a rate of one, and its
variable cost is ε / (1 + ε) q^(1 + 1/ε) / t^(1/ε) (equation 13).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.estimators.kinks.problem import Threshold
from solarcompute.studies.kink.settings import Bracket, KinkSettings


def variable_cost(size_kw: FloatArray, type_kw: FloatArray, elasticity: float) -> FloatArray:
    return elasticity / (1 + elasticity) * size_kw * (size_kw / type_kw) ** (1 / elasticity)


@dataclass(frozen=True)
class Schedule:
    """A threshold itself belongs to the bracket below it."""

    from_kw: FloatArray
    rates: FloatArray
    drops: FloatArray

    @classmethod
    def of(cls, brackets: Sequence[Bracket], money_unit: float) -> "Schedule":
        from_kw, rates, drops = np.array([[each.from_kw, each.rate, each.drop] for each in brackets]).T
        return cls(from_kw, rates / money_unit, drops / money_unit)

    @classmethod
    def observed(cls, settings: KinkSettings) -> "Schedule":
        return cls.of(settings.schedule, settings.schedule[0].rate)

    @classmethod
    def linear(cls) -> "Schedule":
        return cls(np.zeros(1), np.ones(1), np.zeros(1))

    def scaled(self, factor: float) -> "Schedule":
        return replace(self, rates=factor * self.rates, drops=factor * self.drops)

    def with_kink(self, at_kw: float, ratio: float) -> "Schedule":
        """Every rate above the new kink is multiplied by `ratio`."""
        from_kw = np.union1d(self.from_kw, [at_kw])
        old = np.searchsorted(self.from_kw, from_kw, "right") - 1
        drops = np.where(from_kw == self.from_kw[old], self.drops[old], 0.0)
        return Schedule(from_kw, self.rates[old] * np.where(from_kw >= at_kw, ratio, 1.0), drops)

    def starts(self) -> FloatArray:
        """The payment just above each threshold."""
        return np.append(0, self.rates[:-1] * np.diff(self.from_kw)).cumsum() - self.drops.cumsum()

    def threshold(self, at_kw: float) -> Threshold:
        k = int(np.searchsorted(self.from_kw, at_kw))
        payment, (below, above) = self.starts()[k] + self.drops[k], self.rates[k - 1 : k + 1]
        return Threshold(at_kw, float(above / below), float(self.drops[k]), float(below), float(payment))

    def options(self, type_kw: FloatArray, elasticity: float) -> tuple[FloatArray, FloatArray]:
        """The best size within each bracket and its variable profit, by (bracket, type)."""
        low, high, rates = self.from_kw[:, None], np.append(self.from_kw[1:], np.inf)[:, None], self.rates[:, None]
        sizes = np.clip(type_kw * rates**elasticity, low, high)
        return sizes, self.starts()[:, None] + rates * (sizes - low) - variable_cost(sizes, type_kw, elasticity)

    def choose(self, type_kw: FloatArray, elasticity: float) -> tuple[FloatArray, FloatArray]:
        sizes, profits = self.options(type_kw, elasticity)
        best, every = profits.argmax(axis=0), np.arange(len(type_kw))
        return sizes[best, every], profits[best, every]

    def profit_at(self, size_kw: FloatArray, elasticity: float) -> FloatArray:
        """The variable profit of the lowest type that builds this size."""
        return self.choose(self.type_at(size_kw, elasticity), elasticity)[1]

    def type_at(self, size_kw: FloatArray, elasticity: float) -> FloatArray:
        """The lowest type for which the size's own bracket makes it best."""
        return np.asarray(size_kw / self.rates[np.searchsorted(self.from_kw, size_kw) - 1] ** elasticity)
