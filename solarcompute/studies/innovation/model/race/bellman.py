"""Policy evaluation and improvement on one sample of industries.

With terms φ and Δ = φ - β E[φ'], the coefficients θ of values solve Σ (κ Δ + (1 - κ) φ) (Δ·θ - flow) = 0. At κ = 0
that is the usual projection, which is close to singular for a rich basis at a quarterly discount factor. At κ = 1 it
minimises the Bellman residual, which is always stable but flattens values. The mixture avoids both faults.

Each sampled firm keeps its own log odds. They are fitted to the basis only to simulate new industries.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import frozen
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.primitives import Game, expected_shock
from solarcompute.studies.innovation.model.race import kernels
from solarcompute.studies.innovation.model.race.basis import Basis, Strategy, firm_states
from solarcompute.studies.innovation.model.race.kernels import INDUSTRY_PART, OUTSIDE_PART, OWN_TERMS, TERMS

_KAPPA = 0.95
_RIDGE = 1e-6  # with a much smaller one, 15 firms' values chase the sample and the iteration cycles
_BLOCK_ROWS = 480  # a block's matrices stay in the cache
_LEAST_WEIGHT = 0.01  # in the fit of the log odds, for a firm whose choice is all but certain


@dataclass(frozen=True)
class _Block:
    industries: slice
    costs: FloatArray
    terms: FloatArray
    ahead: FloatArray
    gains: FloatArray


class Bellman:
    """Money is in units of the shocks' scale, and arrays are by firm and industry."""

    def __init__(self, game: Game, sample: Sample, scale_usd: float) -> None:
        states, (count, firms) = firm_states(game, sample.efficiency), sample.efficiency.shape
        self._basis = basis = Basis.of(game, sample, states)
        self._shape, self._profits = basis.shape(game), game.profits_usd(sample.efficiency, sample.exogenous).T
        self._profits = self._profits / scale_usd
        steps, self._weights = game.improvements.quadrature(2)
        raised = game.improvements.raised(sample.efficiency.T, np.append(0, steps)[:, None, None])
        costs, outside = raised**game.cost_elasticity, basis.outside.terms(sample.exogenous)
        ahead, size = game.discount * basis.outside.terms(sample.exogenous, game.beliefs), -(-_BLOCK_ROWS // firms)
        # Residuals grow with profits. Unweighted, the few runaway leaders of distant years would decide the fit.
        self._emphasis = emphasis = 1 / np.sqrt(1 + self._profits / self._profits.mean())
        self._blocks: list[_Block] = []
        for part in (slice(first, first + size) for first in range(0, count, size)):
            weights = emphasis[:, part].ravel()
            terms = basis.terms(states[..., part], outside[:, part]) * weights
            gains = np.empty((kernels.INDUSTRY_TERMS * OWN_TERMS, terms.shape[1]))
            expected = np.tile(ahead[:, part], firms) * weights
            self._blocks.append(_Block(part, frozen(costs[..., part]), terms, expected, gains))
        self._work = np.empty((2, self._blocks[0].terms.size))
        self._ridge = _RIDGE * self._profits.size * np.eye(TERMS)

    def _rows(self, index: FloatArray, cost: float) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
        """Each block's Δ, κ Δ + (1 - κ) φ and flows, which last until the next block's. It fills in the gains too."""
        chances = expit(index)
        flows = (self._profits - cost * chances + expected_shock(index)) * self._emphasis
        for block in self._blocks:
            own = frozen(chances[:, block.industries])
            points = kernels.next_points(self._shape.elasticity, block.costs, self._weights, own).reshape(4, 6, -1)
            rows, tests = self._work[:, : block.terms.size].reshape(2, TERMS, -1)
            arrays = (own.ravel(), block.ahead, block.terms, rows, tests, block.gains)
            kernels.bellman_rows(self._shape, _KAPPA, points, *arrays)
            yield rows, tests, flows[:, block.industries].ravel()

    def improve(self, index: FloatArray, cost: float) -> tuple[FloatArray, FloatArray]:
        """The best response's log odds, and the coefficients of values."""
        system, side = self._ridge.copy(), np.zeros(TERMS)
        for rows, tests, flows in self._rows(index, cost):
            system += tests @ rows.T
            side += tests @ flows
        values = np.asarray(np.linalg.solve(system, side), dtype=float)
        by_outside, best = np.zeros((4, kernels.INDUSTRY_TERMS, OWN_TERMS)), np.empty(index.shape)
        by_outside[OUTSIDE_PART, INDUSTRY_PART] = values.reshape(-1, OWN_TERMS)
        for block in self._blocks:
            gains = (by_outside.reshape(4, -1) @ block.gains * block.ahead).sum(axis=0)
            best[:, block.industries] = gains.reshape(len(index), -1)
        return best / self._emphasis - cost, values

    def errors(self, index: FloatArray, cost: float, values: FloatArray) -> tuple[float, float]:
        """The root mean square of the Bellman residual, and the mean value, with the weights of the fit."""
        squares = sum(((values @ rows - flows) ** 2).sum() for rows, _, flows in self._rows(index, cost))
        total = sum((values @ block.terms).sum() for block in self._blocks)
        return float(np.sqrt(squares / (self._emphasis**2).sum())), float(total / self._emphasis.sum())

    def strategy(self, index: FloatArray) -> Strategy:
        """The fit is closest where choices are in doubt, since an error there changes what firms do."""
        weights = np.sqrt(expit(index) * expit(-index) + _LEAST_WEIGHT)
        gram, side = self._ridge.copy(), np.zeros(TERMS)
        for block in self._blocks:
            rows = block.terms * weights[:, block.industries].ravel()
            gram += rows @ rows.T
            side += rows @ (weights * self._emphasis * index)[:, block.industries].ravel()
        return Strategy(self._basis, np.asarray(np.linalg.solve(gram, side), dtype=float))
