"""The terms in which values and the log odds of investing are linear.

    (a quadratic spline in the firm's relative margin) × (terms in the industry's cost, its concentration, w and demand)

Whether a firm stays in the race depends on its margin beside the leaders', whatever the number of leaders. Dividing by
the sales-weighted mean margin therefore keeps the point at which firms give up near the same knots in every state.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import frozen
from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.primitives import Beliefs, Game, Improvements
from solarcompute.studies.innovation.model.race import kernels
from solarcompute.studies.innovation.model.race.kernels import INDUSTRY_PART, OUTSIDE_PART, OWN_TERMS, STEP_QUANTILES


def firm_states(game: Game, efficiency: FloatArray) -> FloatArray:
    """The relative margin, the log cost and H, by firm and industry, in a market of the mean elasticity."""
    elasticity, costs = float(game.elasticities.mean()), efficiency**game.cost_elasticity
    price = cournot.price(costs, elasticity)
    margins = 1 - costs.T / price
    squares = (np.maximum(margins, 0) ** 2).sum(axis=0)
    mean = -elasticity * squares
    return np.array(np.broadcast_arrays(margins / mean, np.log(price * (1 - mean)), squares))


@dataclass(frozen=True)
class Outside:
    """The terms 1, w, w² and the present value of demand's departures from its mean."""

    centre: float
    scale: float
    lowest: float
    highest: float
    means: FloatArray  # by market, like the rest
    powers: FloatArray
    of_cost: FloatArray
    weights: FloatArray

    @classmethod
    def of(cls, game: Game, w: FloatArray, log_price: float) -> "Outside":
        means, slopes, of_cost = game.beliefs.means[1:], game.beliefs.slopes[1:], 1 + game.elasticities
        revenues = np.exp(means + of_cost * (w.mean() + log_price))
        # One exponential stands for the sum over future quarters. This power gives it the sum's curvature.
        powers = (1 - game.discount * slopes) / (1 - game.discount * slopes**2)
        weights = revenues / revenues.sum() / (1 - game.discount * slopes) / powers
        return cls(w.mean(), w.std() if w.std() > 1e-9 else 1.0, w.min(), w.max(), means, powers, of_cost, weights)

    def terms(self, exogenous: FloatArray, beliefs: Beliefs | None = None) -> FloatArray:
        """By term and industry. With beliefs, their expectations a quarter on."""
        if beliefs is None:
            states, variances = exogenous, np.zeros(exogenous.shape[1])
            w = np.clip(states[:, :1], self.lowest, self.highest) - self.centre
        else:
            states, variances = beliefs.forecast(exogenous), beliefs.shock_sds**2
            w = states[:, :1] - self.centre
        departures = np.expm1(self.powers * (states[:, 1:] - self.means) + self.powers**2 * variances[1:] / 2)
        demand = (np.exp(self.of_cost * w + self.of_cost**2 * variances[0] / 2) * departures) @ self.weights
        return np.array([np.ones(len(w)), w[:, 0] / self.scale, (w[:, 0] ** 2 + variances[0]) / self.scale**2, demand])


@dataclass(frozen=True)
class Basis:
    knots: FloatArray
    centres: FloatArray  # by state, like the next three
    scales: FloatArray
    lowest: FloatArray
    highest: FloatArray
    outside: Outside

    @classmethod
    def of(cls, game: Game, sample: Sample, states: FloatArray) -> "Basis":
        selling, flat = states[0][states[0] > 0], states.reshape(3, -1)
        # The first knot is below zero, since a firm that has only just stopped selling may come back.
        knots = np.append(-selling.mean() / 2, np.quantile(selling, np.arange(OWN_TERMS - 2) / (OWN_TERMS - 2)))
        centres, spreads = flat.mean(axis=1), flat.std(axis=1)
        outside = Outside.of(game, sample.exogenous[:, 0], centres[1])
        return cls(knots, centres, np.where(spreads > 1e-9, spreads, 1.0), flat.min(axis=1), flat.max(axis=1), outside)

    def shape(self, game: Game) -> kernels.Shape:
        arrays = (frozen(each) for each in (self.knots, self.centres, self.scales, self.lowest, self.highest))
        return kernels.Shape._make((float(game.elasticities.mean()), *arrays))

    def terms(self, states: FloatArray, outside: FloatArray) -> FloatArray:
        """By term, and then by firm and industry along one axis."""
        own = np.concatenate([np.ones(states[:1].shape), np.maximum(states[0] - self.knots[:, None, None], 0) ** 2])
        c, h = (states[1:, 0] - self.centres[1:, None]) / self.scales[1:, None]
        common = np.array([np.ones(len(c)), c, h, c * c, c * h, h * h])[[*INDUSTRY_PART]] * outside[[*OUTSIDE_PART]]
        return np.ascontiguousarray((common[:, None, None] * own).reshape(kernels.TERMS, -1))


@lru_cache(maxsize=8)
def _step_quantiles(improvements: Improvements) -> FloatArray:
    """Scaled to keep the mean, which the ends of the table would trim."""
    steps = gammaincinv(improvements.shape, (np.arange(STEP_QUANTILES) + 0.5) / STEP_QUANTILES)
    return np.asarray(frozen(steps * improvements.mean / steps.mean()))


@dataclass(frozen=True)
class Strategy:
    """The log odds of investing. States are held within the range of the sample that it was solved on."""

    basis: Basis
    coefficients: FloatArray

    @classmethod
    def constant(cls, game: Game, index: float) -> "Strategy":
        none, ones = np.zeros(len(game.elasticities)), np.ones(3)
        basis = Basis(np.zeros(OWN_TERMS - 1), ones, ones, ones, ones, Outside(0, 1, 0, 0, none, none, none, none))
        return cls(basis, np.append(index, np.zeros(kernels.TERMS - 1)))

    def play(
        self,
        game: Game,
        efficiency: FloatArray,
        outside: FloatArray,
        uniform: FloatArray,
        offsets: FloatArray | None = None,
        priced: bool = False,
    ) -> tuple[FloatArray, FloatArray]:
        """As `kernels.play`. Arrays are by firm or term, and then by industry."""
        count, steps = uniform.shape[1], game.improvements
        return kernels.play(
            *(self.basis.shape(game), frozen(self.coefficients), float(game.cost_elasticity), float(steps.ceiling)),
            _step_quantiles(steps),
            frozen(game.elasticities if priced else []),
            efficiency,
            frozen(np.broadcast_to(outside, (len(outside), count))),
            frozen(np.zeros(count) if offsets is None else offsets),
            frozen(uniform),
        )

    def index(self, game: Game, efficiency: FloatArray, exogenous: FloatArray) -> FloatArray:
        """`efficiency` and the result are by industry and firm."""
        outside = self.basis.outside.terms(np.atleast_2d(exogenous))
        return self.play(game, efficiency.T.copy(), outside, np.ones(efficiency.T.shape))[0].T
