"""The equilibrium: policy iteration on a sample that is redrawn until it is the strategy's own.

With a target rate of investment, the cost of investing moves too, until the observed quarters give that rate.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import keyed_stream
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.primitives import Beliefs, Game
from solarcompute.studies.innovation.model.race.basis import Strategy
from solarcompute.studies.innovation.model.race.bellman import Bellman
from solarcompute.studies.innovation.model.race.paths import History

_TOLERANCE, _ROUGH_TOLERANCE, _SMALL_GAP = 2e-4, 2e-3, 0.03  # root mean squares of changes in the chances
_SETTLED, _OUTRUN = 0.05, 0.25  # the same, between a strategy and the one that drew its sample
_RATE_TOLERANCE = 0.005  # in log odds
_MOST_ITERATIONS, _MEMORY, _DAMPING = 60, 8, 0.35
_MOST_ROUNDS, _STEPS_PER_ROUND, _FIRST_INDUSTRIES = 25, 4, 400
_MOST_ANCHORINGS, _RATE_PATHS = 10, 2  # paths for each sampled industry
_ATTEMPTS = (1, 2, 4)  # multiples of the sample
_ADVICE = (
    "Try more simulation.industries, or simulation.method: paper. If the shock scale is small beside the gains from "
    "investing, no equilibrium of this form may exist."
)


@dataclass(frozen=True)
class Solution:
    strategy: Strategy
    sample: Sample
    index: FloatArray  # by firm and sampled industry
    cost_usd: float
    iterations: int
    bellman_residual_usd: float  # root mean square
    mean_value_usd: float
    restarts: int = 0


def _distance(index: FloatArray, other: FloatArray) -> float:
    return float(np.sqrt(np.mean((expit(index) - expit(other)) ** 2)))


class _Iteration:
    """Policy iteration on one sample."""

    def __init__(self, game: Game, sample: Sample, scale_usd: float, index: FloatArray) -> None:
        self._bellman, self._sample, self._scale_usd = Bellman(game, sample, scale_usd), sample, scale_usd
        self.index, self.gap, self._count = index, np.inf, 0

    def run(self, cost_usd: float, tolerance: float, most: int) -> FloatArray:
        """Returns the last values. Anderson's method accelerates the steps once they are small."""
        points, moves = list[FloatArray](), list[FloatArray]()
        for _ in range(most):
            now, self._count = self.index, self._count + 1
            best, values = self._bellman.improve(now, cost_usd / self._scale_usd)
            self.gap = _distance(best, now)
            if self.gap < tolerance:
                break
            small, reach = self.gap < _SMALL_GAP, 2 + np.abs(now)
            move = np.clip(best - now, -reach, reach).ravel() * _DAMPING
            remembered = _MEMORY if small else 1
            points, moves = [*points, now.ravel()][-remembered:], [*moves, move][-remembered:]
            changes = np.diff(moves, axis=0)
            weighted = changes * (expit(now) * expit(-now) + 0.01).ravel()
            mix = np.linalg.lstsq(weighted @ changes.T, weighted @ move, rcond=1e-12)[0]
            self.index = now + (move - mix @ (np.diff(points, axis=0) + changes)).reshape(now.shape)
        return values

    def converge(self, cost_usd: float, tolerance: float) -> FloatArray:
        values = self.run(cost_usd, tolerance, _MOST_ITERATIONS)
        if not self.gap < tolerance:
            raise NumericalError(f"Policy iteration did not converge in {_MOST_ITERATIONS} steps. {_ADVICE}")
        return values

    def strategy(self) -> Strategy:
        return self._bellman.strategy(self.index)

    def solution(self, cost_usd: float) -> Solution:
        values = self.converge(cost_usd, _TOLERANCE)
        residual, value = self._bellman.errors(self.index, cost_usd / self._scale_usd, values)
        errors = self._scale_usd * residual, self._scale_usd * value
        return Solution(self.strategy(), self._sample, self.index, cost_usd, self._count, *errors)


@dataclass(frozen=True)
class Problem:
    game: Game
    scale_usd: float
    history: History
    seed: int
    target_rate: float | None = None  # over all but the last quarter, whose choices the data do not show

    def solve(self, cost_usd: float, strategy: Strategy, count: int) -> Solution:
        """From a first strategy. A failure starts again on a larger sample, and the solution counts such restarts."""
        for attempt, multiple in enumerate(_ATTEMPTS[:-1]):
            with suppress(NumericalError):
                return self._follow(cost_usd, strategy, count, multiple, attempt)
        return self._follow(cost_usd, strategy, count, _ATTEMPTS[-1], len(_ATTEMPTS) - 1)

    def _start(self, strategy: Strategy, count: int, attempt: int) -> tuple[_Iteration, FloatArray]:
        sample = self.history.draw_sample(self.game, strategy, count, keyed_stream(self.seed, 2, attempt))
        index = strategy.index(self.game, sample.efficiency, sample.exogenous).T
        return _Iteration(self.game, sample, self.scale_usd, index), index

    def _excess(self, strategy: Strategy, paths: int) -> float:
        """How far the log odds of the rate of investment are above the target's."""
        if self.target_rate is None:
            return 0.0
        rates = self.history.simulate(self.game, strategy, paths, keyed_stream(self.seed, 4), priced=False)[:, :-1, -1]
        return float(logit(np.clip(rates.mean(), 1e-9, 1 - 1e-9)) - logit(self.target_rate))

    def _dearer(self, cost_usd: float, excess: float, slope: float) -> float:
        reach = 0.1 * abs(cost_usd) + 0.3 * self.scale_usd
        return cost_usd + float(np.clip(excess / slope * self.scale_usd, -reach, reach))

    def _follow(self, cost_usd: float, strategy: Strategy, count: int, multiple: int, attempt: int) -> Solution:
        few = multiple * min(count, _FIRST_INDUSTRIES)
        for _ in range(_MOST_ROUNDS):
            iteration, drew = self._start(strategy, few, attempt)
            iteration.run(cost_usd, _ROUGH_TOLERANCE, _STEPS_PER_ROUND)
            strategy = iteration.strategy()
            excess = self._excess(strategy, few)
            cost_usd = self._dearer(cost_usd, excess, 2.0)
            if max(_distance(iteration.index, drew), iteration.gap) < _SETTLED and abs(excess) < 40 * _RATE_TOLERANCE:
                break
        else:
            raise NumericalError(f"The sample and the strategy did not settle in {_MOST_ROUNDS} rounds. {_ADVICE}")
        iteration = self._start(strategy, multiple * count, attempt)[0]
        if self.target_rate is not None:
            cost_usd = self._anchor(iteration, cost_usd, max(_RATE_PATHS * count, _FIRST_INDUSTRIES))
        return replace(iteration.solution(cost_usd), restarts=attempt)

    def _anchor(self, iteration: _Iteration, cost_usd: float, paths: int) -> float:
        """The secant method. Its last step is too small to need checking."""
        slope, before = 0.6, None
        for _ in range(_MOST_ANCHORINGS):
            iteration.converge(cost_usd, _ROUGH_TOLERANCE)
            excess = self._excess(iteration.strategy(), paths)
            if before is not None:
                slope = float(np.clip((before[1] - excess) * self.scale_usd / (cost_usd - before[0]), 0.05, 3))
            before, cost_usd = (cost_usd, excess), self._dearer(cost_usd, excess, slope)
            if abs(excess) < 3 * _RATE_TOLERANCE:
                return cost_usd
        raise NumericalError(
            "No investment cost gives the observed rate of investment. Set simulation.anchor to false."
        )

    def solve_changed(self, beliefs: Beliefs, shifts: FloatArray, baseline: Solution) -> Solution:
        """On the baseline's industries, so that a small change has a small effect; afresh if firms outrun them."""
        game, sample = replace(self.game, beliefs=beliefs), baseline.sample.under(self.game.beliefs, beliefs)
        with suppress(NumericalError):
            found = _Iteration(game, sample, self.scale_usd, baseline.index).solution(baseline.cost_usd)
            if _distance(found.index, baseline.index) < _OUTRUN:
                return found
        history = replace(self.history, exogenous=self.history.exogenous + shifts)
        changed = Problem(game, self.scale_usd, history, self.seed)
        return changed.solve(baseline.cost_usd, baseline.strategy, len(sample.efficiency))
