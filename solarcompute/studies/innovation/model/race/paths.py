"""Industries that follow a strategy: through the observed quarters, and on from there to make the solver's sample."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.primitives import Game
from solarcompute.studies.innovation.model.race.basis import Strategy

_LONGEST_PATH = 150
_EXPLORATION = 1.5  # the spread of a sampled industry's own shift in the log odds, so that the sample covers policies


@dataclass(frozen=True)
class History:
    first_efficiency: FloatArray  # by firm
    exogenous: FloatArray  # by quarter and state

    def simulate(
        self, game: Game, strategy: Strategy, paths: int, rng: np.random.Generator, priced: bool = True
    ) -> FloatArray:
        """By path and quarter: any prices, without their common factor; the mean efficiency; and investment."""
        efficiency = np.tile(self.first_efficiency[:, None], paths)
        seen = [
            strategy.play(game, efficiency, outside[:, None], rng.random(efficiency.shape), priced=priced)[1]
            for outside in strategy.basis.outside.terms(self.exogenous).T
        ]
        return np.moveaxis(np.array(seen), 2, 0)

    def draw_sample(self, game: Game, strategy: Strategy, count: int, rng: np.random.Generator) -> Sample:
        """Each industry follows the observed states to some quarter, and then firms' beliefs for a geometric time."""
        ranks = (np.arange(count) + 0.5) / count
        beyond = np.minimum(np.log(ranks) / np.log(max(game.discount, 0.5)), _LONGEST_PATH).astype(np.int64)
        observed = rng.permutation(count) % len(self.exogenous)
        order = np.argsort(-(observed + beyond), kind="stable")
        lengths, observed = (observed + beyond)[order], observed[order]
        efficiency, exogenous = np.tile(self.first_efficiency[:, None], count), np.tile(self.exogenous[0], (count, 1))
        offsets = _EXPLORATION * rng.standard_normal(count)
        for quarter in range(1, lengths[0] + 1):
            running = exogenous[: np.count_nonzero(lengths >= quarter)]
            uniform = rng.random((len(efficiency), len(running)))
            strategy.play(game, efficiency, strategy.basis.outside.terms(running), uniform, offsets)
            running[:] = game.beliefs.step(running, rng)
            if quarter < len(self.exogenous):
                running[observed[: len(running)] >= quarter] = self.exogenous[quarter]
        return Sample(efficiency.T.copy(), exogenous)
