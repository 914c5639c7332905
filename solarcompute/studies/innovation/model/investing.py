"""How firms were seen to invest: a logit in terms that the lasso picks (section 5.1).

A firm's states are the gap between its log efficiency and the industry's mean, that mean, the standard deviation, w
and the demand states. The candidates are each one's first three powers, and the gap times each of the others. States
are held within their observed range, since a path of fifty years soon leaves it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.estimators.dynamics.lasso import Logit, Selection


def firm_states(efficiency: FloatArray, exogenous: FloatArray) -> FloatArray:
    """By state, industry and firm."""
    logs = np.log(efficiency)
    mean = logs.mean(axis=1)
    common = np.array([mean, logs.std(axis=1), *exogenous.T])[:, :, None]
    return np.concatenate([[logs - mean[:, None]], np.broadcast_to(common, (len(common), *logs.shape))])


def state_names(markets: list[str]) -> list[str]:
    return ["gap", "mean", "sd", "input_price", *(f"demand_{name}" for name in markets)]


class Rule(NamedTuple):
    """The index is intercept + Σ_k Σ_p powers[p, k] z_k^(p + 1) + z_0 Σ_k crossed[k] z_k, for standardised states z."""

    centres: FloatArray
    scales: FloatArray
    lowest: FloatArray
    highest: FloatArray
    intercept: float
    powers: FloatArray
    crossed: FloatArray


@dataclass(frozen=True)
class Candidates:
    states: FloatArray  # by state and row

    def _scaling(self) -> tuple[FloatArray, FloatArray]:
        spreads = self.states.std(axis=1)
        return self.states.mean(axis=1), np.where(spreads > 1e-12, spreads, 1.0)

    def terms(self) -> FloatArray:
        z = ((self.states.T - self._scaling()[0]) / self._scaling()[1]).T
        return np.concatenate([z, z**2, z**3, z[0] * z[1:]])

    @staticmethod
    def names(states: list[str]) -> list[str]:
        return [name + power for power in ("", "^2", "^3") for name in states] + [
            f"{states[0]}*{name}" for name in states[1:]
        ]

    def select(self, invested: FloatArray, fold: IntArray) -> Selection:
        return Selection.by_cross_validation(self.terms(), invested, fold)

    def rule(self, logit: Logit, chosen: IntArray) -> Rule:
        count, slopes = len(self.states), np.zeros(4 * len(self.states) - 1)
        slopes[chosen] = logit.slopes
        shape = (slopes[: 3 * count].reshape(3, count), np.append(0.0, slopes[3 * count :]))
        return Rule(*self._scaling(), self.states.min(axis=1), self.states.max(axis=1), logit.intercept, *shape)


def index(rule: Rule, states: FloatArray) -> FloatArray:
    z = (np.clip(np.moveaxis(states, 0, -1), rule.lowest, rule.highest) - rule.centres) / rule.scales
    cubic = z @ rule.powers[0] + z**2 @ rule.powers[1] + z**3 @ rule.powers[2]
    return np.asarray(rule.intercept + cubic + z[..., 0] * (z @ rule.crossed))
