"""The value function: a county's intercept plus a spline in each state, fitted to the Bellman equation (appendix E).

With exit probability p and exponential scrap values of mean σ, a firm that leaves expects σ (1 - log p), so

    V - β (1 - p) E V' = π + σ p (1 - log p).

The spline in own experience comes from this equation's derivative (see `markdown`). The rest minimise its squared
residual over observed and simulated states, and are linear in π and in σ. The intercepts are then fitted again to the
observed states alone, since simulated profits are too high on average and would lift every value.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import optimize, sparse
from scipy.special import xlogy

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.errors import NumericalError
from solarcompute.estimators.panels.effects import Effects
from solarcompute.numerics.splines import TERMS, Spline, quartile_knots
from solarcompute.studies.installers.model.panel import InstallerPanel
from solarcompute.studies.installers.model.supply.states import EXPERIENCE, States

# Market-level states trend, so the equation barely objects to a bubble: a value that grows at the rate of discount.
RIDGE = 5e-4


@dataclass(frozen=True)
class Values:
    """Each array but the first two is by observed row, and all are in dollars."""

    coefficients: FloatArray
    intercepts: FloatArray
    continuation: FloatArray
    residuals: FloatArray

    def plus(self, multiple: float, other: "Values") -> "Values":
        return Values(*(own + multiple * vars(other)[name] for name, own in vars(self).items()))


class Bellman:
    """The equation at the observed rows and then at the simulated ones, whose states come from `donors`."""

    def __init__(
        self, panel: InstallerPanel, states: States, donors: IntArray, exits: FloatArray, discount: float
    ) -> None:
        self._panel, self._states, self._donors, self._discount, self._exits = panel, states, donors, discount, exits
        smooth = {name: state for name, state in states.by_name.items() if name != EXPERIENCE}
        self.splines = {name: Spline.on(quartile_knots(state.now)) for name, state in smooth.items()}
        self.basis = np.vstack([self.splines[name].basis(state.now) for name, state in smooth.items()])
        self.expected = np.vstack([self.splines[name].basis(state.mean, state.sd) for name, state in smooth.items()])

        rows = np.hstack([np.tile(np.arange(len(panel)), (len(donors), 1)), donors])
        self._rows, self._patience, self._county = rows[0], discount * (1 - exits), panel.county[rows[0]]
        self._x = np.empty((len(self.basis), len(exits)))
        for term, design in enumerate(self._x):
            source = rows[1 + term // TERMS]
            np.subtract(self.basis[term][source], self._patience * self.expected[term][source], out=design)
        self._dummies = sparse.csr_array((1 - self._patience, (self._county, np.arange(len(exits)))))
        self._sizes = group_sums(self._county, (1 - self._patience) ** 2)
        self._cross = np.array([self._dummies @ design for design in self._x])
        gram = self._x @ self._x.T - (self._cross / self._sizes) @ self._cross.T
        self._inverse = np.linalg.inv(gram + RIDGE * len(exits) * np.eye(len(gram)))
        self.per_scrap = self._solve(exits - xlogy(exits, exits), np.zeros(len(panel)))

    def terms(self, name: str) -> slice:
        first = TERMS * list(self.splines).index(name)
        return slice(first, first + TERMS)

    def predicted(self, observed: FloatArray) -> FloatArray:
        """The observed values, and then their linear prediction at the simulated states."""
        panel, states = self._panel, self._states.values()
        effects, spread = Effects(len(panel), panel.county), np.maximum(states.std(axis=1), 1e-300)
        slopes = np.linalg.lstsq(effects.remove(states.T) / spread, effects.remove(observed), rcond=1e-6)[0] / spread
        intercepts = group_sums(panel.county, observed - slopes @ states) / np.bincount(panel.county)
        simulated = intercepts[panel.county[self._donors[0]]] + slopes @ self._states.values(self._donors)
        return np.append(observed, np.clip(simulated, observed.min(), observed.max()))

    def of_profits(self, markups: FloatArray, watts: FloatArray, markdowns: FloatArray, own: FloatArray) -> Values:
        """The first two are `predicted`. `own` has the value of own experience, now and a quarter on."""
        profits = (markups - markdowns[self._rows]) * watts
        return self._solve(profits - own[0][self._rows] + self._patience * own[1][self._rows], own[1])

    def _solve(self, flows: FloatArray, own_next: FloatArray) -> Values:
        by_county, observed = self._dummies @ flows, slice(len(self._panel))
        coefficients = self._inverse @ (self._x @ flows - self._cross @ (by_county / self._sizes))
        county, weights = self._panel.county, 1 - self._patience[observed]
        left = flows[observed] - coefficients @ self._x[:, observed]
        intercepts = group_sums(county, weights * left) / group_sums(county, weights**2)
        continuation = self._discount * (intercepts[county] + coefficients @ self.expected + own_next)
        return Values(coefficients, intercepts, continuation, weights * intercepts[county] - left)


def exit_probabilities(continuation: FloatArray, scrap: float) -> FloatArray:
    return np.exp(-np.maximum(continuation, 0) / scrap)


def fit_scrap(of_profits: FloatArray, per_scrap: FloatArray, exits: FloatArray) -> float:
    """The greatest root of equation 17, with continuation values moving as the scrap value does.

    Very noisy values leave it no root. The least sum of squares on a grid then stands in.
    """

    def moment(log_scrap: float) -> float:
        worth = np.maximum(of_profits * np.exp(-log_scrap) + per_scrap, 0)
        return float(np.mean((exits - np.exp(-worth)) * np.exp(-worth) * worth))

    if of_profits.mean() <= 0:
        raise NumericalError("Staying is worth nothing at these estimates, so exits cannot reveal the scrap value.")
    trials = np.log(of_profits.mean()) + np.arange(7.0, -3.0, -0.25)
    if moment(trials[0]) > 0:
        raise NumericalError(
            f"No scrap value explains an exit rate of {exits.mean():.1%} a quarter: firms this patient would leave "
            "less often even with no profit. Lower supply.annual_discount_factor, or check that the panel's exits "
            "are real."
        )
    for high, low in pairwise(trials):
        if moment(low) > 0:
            return float(np.exp(optimize.brentq(moment, low, high, xtol=1e-12)))
    misses = [
        np.mean((exits - exit_probabilities(of_profits + np.exp(at) * per_scrap, np.exp(at))) ** 2) for at in trials
    ]
    return float(np.exp(trials[np.argmin(misses)]))
