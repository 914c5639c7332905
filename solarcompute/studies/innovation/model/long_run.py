"""One solution of the investment game, and the prices that it gives when demand shifts.

A repeat estimates the investment cost again and solves the game again, on random streams of its own. The spread of the
repeats' results therefore holds all the noise of simulation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.inference.resampling import keyed_stream
from solarcompute.studies.innovation.model import cournot, equilibrium, estimation
from solarcompute.studies.innovation.model.equilibrium import Equilibrium, Sample
from solarcompute.studies.innovation.model.estimation import RATE, Data
from solarcompute.studies.innovation.model.primitives import Beliefs, Game
from solarcompute.studies.innovation.model.race import basis
from solarcompute.studies.innovation.model.race.paths import History
from solarcompute.studies.innovation.model.race.solver import Problem, Solution
from solarcompute.studies.innovation.settings import InnovationSettings

_USUAL_RATE = 0.2  # a first guess, where there are no data


@dataclass(frozen=True)
class Innovation:
    """It has a `baseline` from the paper's method, or a `solution` from the default one."""

    game: Game
    cost_usd: float  # as estimated or given. An anchored solution has its own
    scale_usd: float
    observed: Sample
    baseline: Equilibrium | None = None
    paths: int = 1000
    seed: int = 0
    max_persistence: float | None = None
    refits_beliefs: bool = False
    solution: Solution | None = None

    @classmethod
    def of(cls, data: Data, settings: InnovationSettings, found: Bundle, repeat: int = 0) -> "Innovation":
        """`found` has the estimates, or one replication's. The first repeat takes them as they are."""
        game = estimation.game_from(found, settings)
        wanted = settings.simulation
        seed = settings.seed
        observed = data.observed(game)
        cost_usd, scale_usd = found["supply"][:2].tolist()
        estimated = data.firms is not None and settings.investment.cost_usd is None
        if repeat:
            seed = int(keyed_stream(seed, 3, repeat).integers(2**62))
            if estimated:
                cost_usd, scale_usd = estimation.reestimate(
                    keyed_stream(seed, 0), data, settings, game, found["chosen"]
                )
        rate = _USUAL_RATE if data.firms is None else float(found.get(RATE, data.firms.invested.mean()))
        beliefs = (settings.investment.max_persistence, wanted.beliefs == "refitted")
        start = float(logit(rate))
        model = cls(game, cost_usd, scale_usd, observed, None, wanted.paths, seed, *beliefs)
        if wanted.method == "paper":
            solved = equilibrium.solve_afresh(game, cost_usd, scale_usd, observed, start, wanted.industries, seed)
            return replace(model, baseline=solved)
        anchored = estimated if wanted.anchor is None else wanted.anchor
        problem = replace(model._problem, target_rate=rate if anchored else None)
        return replace(model, solution=problem.solve(cost_usd, basis.Strategy.constant(game, start), wanted.industries))

    @property
    def _problem(self) -> Problem:
        return Problem(
            self.game, self.scale_usd, History(self.observed.efficiency[0], self.observed.exogenous), self.seed
        )

    @property
    def solved(self) -> Solution | Equilibrium:
        found = self.solution or self.baseline
        assert found is not None
        return found

    def beliefs_after(self, shifts: FloatArray) -> Beliefs:
        """Their means move by the mean shift; or they change as autoregressions fitted to the demand states do."""
        held = self.game.beliefs
        if not self.refits_beliefs:
            return held.shifted(shifts.mean(axis=0))
        series = (self.observed.exogenous, self.observed.exogenous + shifts)
        before, after = (np.array(list(vars(Beliefs.fit(x).capped(self.max_persistence, x)).values())) for x in series)
        intercepts, slopes, sds = np.array(list(vars(held).values())) + after - before
        return Beliefs(intercepts, slopes, np.maximum(sds, 0)).capped(self.max_persistence, series[1])

    def solve_under(self, beliefs: Beliefs, shifts: FloatArray) -> Solution | Equilibrium:
        if isinstance(solved := self.solved, Solution):
            return self._problem.solve_changed(beliefs, shifts, solved)
        money = (self.cost_usd, self.scale_usd)
        return equilibrium.solve_changed(self.game, beliefs, *money, self.observed, solved, self.seed)

    def simulate(self, solved: Solution | Equilibrium, shifts: FloatArray | float = 0.0) -> FloatArray:
        """By path and quarter: each market's price without its common factor, mean efficiency and investment."""
        game = self.game
        rng = keyed_stream(self.seed, 1)
        exogenous = self.observed.exogenous + shifts
        if isinstance(solved, Solution):
            return History(self.observed.efficiency[0], exogenous).simulate(game, solved.strategy, self.paths, rng)
        efficiency = np.tile(self.observed.efficiency[0], (self.paths, 1))
        seen = []
        for states in exogenous:
            chances = expit(solved.strategy.index(game, efficiency, states))
            costs = efficiency**game.cost_elasticity
            prices = [cournot.price(costs, elasticity) for elasticity in game.elasticities]
            seen.append([*prices, efficiency.mean(axis=1), chances.mean(axis=1)])
            efficiency = game.improvements.advance(efficiency, chances, rng)
        return np.moveaxis(np.array(seen), 2, 0)

    @cached_property
    def baseline_paths(self) -> FloatArray:
        return self.simulate(self.solved)

    def price_ratios(self, paths: FloatArray) -> FloatArray:
        """These paths' prices over the baseline's, by path, quarter and market."""
        return paths[..., :-2] / self.baseline_paths[..., :-2]

    def effects(self, paths: FloatArray) -> FloatArray:
        """The proportional change in quantity that these paths' prices bring, by path, quarter and market."""
        return np.asarray(self.price_ratios(paths) ** self.game.elasticities - 1)
