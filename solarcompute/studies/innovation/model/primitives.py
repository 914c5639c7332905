"""The investment game's primitives.

A firm's cost is exp(w) × efficiency ^ b. Investing raises its efficiency by a gamma-distributed step. The exogenous
states are w and then each market's demand state, all independent AR(1).
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from solarcompute.arrays import FloatArray
from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.studies.innovation.model import cournot


@dataclass(frozen=True)
class Beliefs:
    intercepts: FloatArray
    slopes: FloatArray
    shock_sds: FloatArray

    @classmethod
    def fit(cls, series: FloatArray) -> "Beliefs":
        """From a row for each quarter."""
        fits = [Autoregression.fit(values, np.arange(len(series)) - 1) for values in series.T]
        return cls(*np.array([(fit.intercepts[0], fit.slope, fit.shock_sd) for fit in fits]).T.copy())

    def capped(self, persistence: float | None, series: FloatArray) -> "Beliefs":
        """A slope that is held down keeps the line through the sample's means."""
        slopes = self.slopes if persistence is None else np.clip(self.slopes, -persistence, persistence)
        return Beliefs(self.intercepts + (self.slopes - slopes) * series[:-1].mean(axis=0), slopes, self.shock_sds)

    def shifted(self, shifts: FloatArray) -> "Beliefs":
        """With each state's mean moved."""
        return Beliefs(self.intercepts + (1 - self.slopes) * shifts, self.slopes, self.shock_sds)

    def forecast(self, states: FloatArray) -> FloatArray:
        return self.intercepts + self.slopes * states

    def step(self, states: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self.forecast(states) + self.shock_sds * rng.standard_normal(states.shape)

    @property
    def means(self) -> FloatArray:
        return self.intercepts / (1 - self.slopes)

    @property
    def spreads(self) -> FloatArray:
        return np.asarray(self.shock_sds / np.sqrt(1 - self.slopes**2))


@dataclass(frozen=True)
class Improvements:
    shape: float
    mean: float
    ceiling: float  # no efficiency passes it

    def draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> FloatArray:
        return rng.gamma(self.shape, self.mean / self.shape, size)

    def quadrature(self, count: int = 3) -> tuple[FloatArray, FloatArray]:
        """Gauss-Laguerre steps, and their weights."""
        k = np.arange(count)
        points, vectors = eigh_tridiagonal(2 * k + self.shape, np.sqrt(k[1:] * (k[1:] + self.shape - 1)))
        return points * self.mean / self.shape, vectors[0] ** 2

    def raised(self, efficiency: FloatArray, steps: FloatArray) -> FloatArray:
        return np.minimum(efficiency + steps, self.ceiling)

    def advance(self, efficiency: FloatArray, chances: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A quarter on. It draws the same numbers whatever the chances, so policies can share their luck."""
        return self.raised(efficiency, self.draw(rng, chances.shape) * (rng.random(chances.shape) < chances))


@dataclass(frozen=True)
class Game:
    elasticities: FloatArray
    cost_elasticity: float
    beliefs: Beliefs
    improvements: Improvements
    discount: float

    def profits_usd(self, efficiency: FloatArray, exogenous: FloatArray) -> FloatArray:
        costs = np.exp(exogenous[..., :1]) * efficiency**self.cost_elasticity
        return cournot.profits_usd(costs, exogenous[..., 1:], self.elasticities)


def expected_shock(index: FloatArray) -> FloatArray:
    """E[ε] of the chosen action, where investing has this logit index (footnote 40)."""
    tail = np.exp(-np.abs(index))
    return np.asarray(np.euler_gamma + np.log1p(tail) + np.abs(index) * tail / (1 + tail))
