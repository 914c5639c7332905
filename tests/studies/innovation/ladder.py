"""Ladder games, solved exactly. Efficiency only rises, so the states can be solved one at a time from the top down."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numba
import numpy as np
from scipy.special import expit

from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.primitives import Beliefs, Game, Improvements

SCALE_USD, QUARTERS = 21.3e6, 24


@numba.njit(cache=True)
def _solve(following, seats, profits, cost, discount):
    """The log odds of investing, and the largest gap left. `seats` says where each firm sits in the next state."""
    (states, actions), firms = following.shape, profits.shape[1]
    values, index, worst = np.zeros((states, firms)), np.full((states, firms), -2.0), 0.0
    for state in range(states - 1, -1, -1):
        own = index[state]
        for _ in range(5000):
            chances, ahead, stays = 1 / (1 + np.exp(-own)), np.zeros((2, firms)), np.zeros((2, firms))
            for action in range(actions):
                for firm in range(firms):
                    weight = discount
                    for rival in range(firms):
                        if rival != firm:
                            weight *= chances[rival] if action >> rival & 1 else 1 - chances[rival]
                    if following[state, action] == state:
                        stays[action >> firm & 1, firm] += weight
                    else:
                        later = values[following[state, action], seats[state, action, firm]]
                        ahead[action >> firm & 1, firm] += weight * later
            flows = profits[state] - (cost + own) * chances + np.euler_gamma + np.logaddexp(0.0, own)
            values[state] = (flows + ahead[0] + chances * (ahead[1] - ahead[0])) / (
                1 - stays[0] - chances * (stays[1] - stays[0])
            )
            gap = ahead[1] - ahead[0] + (stays[1] - stays[0]) * values[state] - cost - own
            own += 0.5 * gap
            if np.abs(gap).max() < 1e-7:
                break
        worst = max(worst, np.abs(gap).max())
    return index, worst


@dataclass(frozen=True)
class Ladder:
    firms: int
    rungs: int
    demand: float
    cost_usd: float = 107.1e6
    step: float = 0.008
    cost_elasticity: float = -0.4

    def game(self, shift=0.0):
        beliefs = Beliefs(np.array([self.cost_elasticity * 1.9, self.demand + shift]), np.zeros(2), np.zeros(2))
        steps = Improvements(1e8, self.step, self.efficiency.max())
        return Game(np.array([-1.5]), self.cost_elasticity, beliefs, steps, 0.9**0.25)

    @cached_property
    def states(self):
        """Sorted rungs, in an order that no move goes back in."""
        return np.array(list(combinations_with_replacement(range(self.rungs), self.firms)), dtype=np.int8)

    @cached_property
    def efficiency(self):
        return 0.15 + self.step * self.states

    def number(self, rungs):
        digits = self.rungs ** np.arange(self.firms)[::-1]
        return np.searchsorted(self.states @ digits, np.sort(rungs) @ digits)

    @cached_property
    def first(self):
        return self.number((np.arange(self.firms) >= self.firms // 2).astype(int))

    @cached_property
    def moves(self):
        actions = (np.arange(2**self.firms)[:, None] >> np.arange(self.firms) & 1).astype(np.int8)
        raised = np.minimum(self.states[:, None] + actions, self.rungs - 1)
        return actions, self.number(raised), np.argsort(np.argsort(raised, kind="stable")).astype(np.int8)

    def exact(self, shift=0.0):
        game = self.game(shift)
        profits = game.profits_usd(self.efficiency, game.beliefs.means[None]) / SCALE_USD
        index, gap = _solve(*self.moves[1:], profits, self.cost_usd / SCALE_USD, game.discount)
        assert gap < 1e-6
        return index

    def outcome(self, index):
        """The expected log price after the last quarter, and the mean rate of investment until then."""
        (actions, following, _), mass, rate = self.moves, np.zeros(len(self.states)), 0.0
        chances, mass[self.first] = expit(index), 1
        for _ in range(QUARTERS):
            reached = np.flatnonzero(mass > 1e-10)
            own = chances[reached, None]
            weights = mass[reached, None] * np.where(actions, own, 1 - own).prod(axis=2)
            rate += mass @ chances.mean(axis=1) / QUARTERS
            mass = np.bincount(following[reached].ravel(), weights.ravel(), len(mass))
        return np.array([mass @ np.log(cournot.price(self.efficiency**self.cost_elasticity, -1.5)), rate])
