"""The value of investing, and from it the investment cost γ and the shock scale σ (appendix E).

A firm's value is [profits, -investments, shocks] · [1, γ, σ]. Each part is simulated forward and then approximated by
a cubic in the firm's states. With Δ a part's expected gain from investing, the log odds of investing are

    (β Δprofits - γ (1 + β Δinvestments)) / σ + β Δshocks,

which is linear in 1/σ and γ/σ, so the likelihood is an ordinary logit's.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.special import expit

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.dynamics.lasso import fit_logit
from solarcompute.studies.innovation.model import forward, investing
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.investing import Rule, firm_states
from solarcompute.studies.innovation.model.primitives import Game, expected_shock
from solarcompute.studies.innovation.settings import ForwardSimulation

_OWN = 3  # the states that a firm's step moves
_RIVAL_DRAWS, _LONGEST_WALK, _STRIDE = 64, 6, 8


def simulated_starts(game: Game, rule: Rule, observed: Sample, count: int, rng: np.random.Generator) -> Sample:
    """Observed industries run on for a few quarters, beside exogenous states that follow other observed quarters."""
    efficiency = observed.efficiency[rng.integers(len(observed.efficiency), size=count)]
    exogenous = np.column_stack([rng.choice(series, count) for series in observed.exogenous.T])
    for _ in range(_LONGEST_WALK):
        chances = expit(investing.index(rule, firm_states(efficiency, exogenous))) * (rng.random((count, 1)) < 0.5)
        efficiency = game.improvements.advance(efficiency, chances, rng)
    return Sample(efficiency, game.beliefs.step(exogenous, rng))


def simulate_forward(
    game: Game, rule: Rule, observed: Sample, extra: Sample, settings: ForwardSimulation, rng: np.random.Generator
) -> FloatArray:
    """The three parts of value at the observed states and then the extra ones, which get an eighth of the blocks."""
    efficiency, exogenous = (
        np.vstack([observed.efficiency, extra.efficiency]),
        np.vstack([observed.exogenous, extra.exogenous]),
    )
    # Firms swap draws from one start to the next, so that no firm's luck is taken for an effect of its efficiency.
    seats = rng.permuted(np.indices(efficiency.shape)[1], axis=1)
    efficiency, count = np.take_along_axis(efficiency, seats, axis=1), len(observed.efficiency)
    sums, paths = np.zeros((3, *efficiency.shape)), np.zeros((len(efficiency), 1))
    every = forward.blocks(game, rng, efficiency.shape[1], settings.quarters, settings.paths)
    stride = min(-(-settings.paths // forward.LANES), _STRIDE)
    for block, (draws, counted) in enumerate(every):
        others = np.arange(count + block % stride, len(efficiency), stride)
        for rows, used in ((np.arange(count), counted), (others, forward.LANES)):
            sums[:, rows] += forward.block_sums(game, rule, draws, used, efficiency[rows], exogenous[rows])
            paths[rows] += used
    return np.take_along_axis(sums / paths, np.argsort(seats)[None], axis=2)


def _monomials(powers: FloatArray, exponents: IntArray) -> FloatArray:
    """`powers` is by power and variable, and `exponents` by term and variable."""
    terms = powers[exponents[:, 0], 0]
    for k in range(1, exponents.shape[1]):
        terms *= powers[exponents[:, k], k]
    return terms


class Cubic:
    """Least squares on every monomial of the standardised states up to the third degree."""

    def __init__(self, states: FloatArray, parts: FloatArray) -> None:
        spreads = states.std(axis=(1, 2))
        self._centres, self._scales = states.mean(axis=(1, 2)), np.where(spreads > 1e-9, spreads, 1.0)
        picks = combinations_with_replacement(range(len(states) + 1), 3)
        self._exponents = np.array([np.bincount(each, minlength=len(states) + 1)[1:] for each in picks])
        x = _monomials(self._powers(states, slice(None)), self._exponents).reshape(len(self._exponents), -1)
        gram = x @ x.T + 1e-9 * x.shape[1] * np.eye(len(x))
        self._coefficients = np.linalg.solve(gram, x @ parts.reshape(len(parts), -1).T).T

    def _powers(self, states: FloatArray, which: slice, sds: FloatArray | None = None) -> FloatArray:
        """With `sds`, their expectations under normal shocks."""
        z = ((states.T - self._centres[which]) / self._scales[which]).T
        variance = 0.0 if sds is None else (sds / self._scales[which])[:, None] ** 2
        return np.array([np.ones(z.shape), z, z * z + variance, z * (z * z + 3 * variance)])

    def expected(self, own: FloatArray, exogenous: FloatArray, sds: FloatArray | None = None) -> FloatArray:
        """By part, industry and firm. `own` has draws of the first states along its last axis."""
        distinct, which = np.unique(self._exponents[:, :_OWN], axis=0, return_inverse=True)
        inner = _monomials(self._powers(own, slice(_OWN)), distinct).mean(axis=-1)[which]
        outer = _monomials(self._powers(exogenous.T, slice(_OWN, None), sds), self._exponents[:, _OWN:])
        return np.tensordot(self._coefficients, inner * outer[:, :, None], 1)


def next_states(game: Game, efficiency: FloatArray, chances: FloatArray, rng: np.random.Generator) -> list[FloatArray]:
    """Draws of each firm's gap, mean and spread if it does not invest, and if it does. Rivals do the same in both."""
    shape, firms = (*efficiency.shape, _RIVAL_DRAWS), efficiency.shape[1]
    evenly = (rng.permuted(np.indices(shape)[2], axis=2) + rng.random(shape)) / _RIVAL_DRAWS
    steps = game.improvements.draw(rng, shape)
    steps *= game.improvements.mean / steps.mean(axis=2, keepdims=True)
    now, raised = np.log(efficiency)[..., None], np.log(game.improvements.raised(efficiency[..., None], steps))
    drawn = np.where(evenly < chances[..., None], raised, now)
    total, squares = (each.sum(axis=1, keepdims=True) - each for each in (drawn, drawn**2))
    means = [(total + own) / firms for own in (now, raised)]
    return [
        np.array([own - mean, mean, np.sqrt(np.maximum((squares + own**2) / firms - mean**2, 0))])
        for own, mean in zip((now, raised), means, strict=True)
    ]


@dataclass(frozen=True)
class Returns:
    """Each is by part, observed quarter and firm."""

    now: FloatArray
    flows: FloatArray
    idle: FloatArray  # discounted from next quarter, like the next
    gain: FloatArray
    chances: FloatArray  # by quarter and firm

    @classmethod
    def of(
        cls, game: Game, rule: Rule, observed: Sample, settings: ForwardSimulation, rng: np.random.Generator
    ) -> "Returns":
        market_terms = comb(observed.exogenous.shape[1] + _OWN - 1 + 3, 3)
        count = 2 * market_terms if settings.simulated_states is None else settings.simulated_states
        extra = simulated_starts(game, rule, observed, count, rng)
        own, others = (firm_states(each.efficiency, each.exogenous) for each in (observed, extra))
        cubic = Cubic(
            np.concatenate([own, others], axis=1), simulate_forward(game, rule, observed, extra, settings, rng)
        )
        index, forecast = investing.index(rule, own), game.beliefs.forecast(observed.exogenous)
        idle, active = (
            game.discount * cubic.expected(states, forecast, game.beliefs.shock_sds)
            for states in next_states(game, observed.efficiency, expit(index), rng)
        )
        flows = np.array(
            [game.profits_usd(observed.efficiency, observed.exogenous), expit(index), expected_shock(index)]
        )
        return cls(cubic.expected(own[:_OWN, ..., None], observed.exogenous), flows, idle, active - idle, expit(index))

    def estimate(self, invested: FloatArray) -> tuple[float, float, FloatArray]:
        """γ, σ and their standard errors given the first step. The last quarter's choice is not seen."""
        profits, investments, shocks = (part[:-1].ravel() for part in self.gain)
        unit = max(float(np.abs(profits).mean()), 1e-300)
        x = np.array([profits / unit, -1 - investments])
        precision, ratio = found = fit_logit(x, invested.ravel(), shocks)
        if not precision > 1e-6:
            raise NumericalError(
                "Firms invest no more often where investing pays more, so no positive shock scale fits. That happens "
                "in short samples, and when laggards catch up, since the model rewards leaders. Give "
                "investment.cost_usd and investment.shock_scale_usd."
            )
        chances = expit(found @ x + shocks)
        slopes = unit / precision * np.array([[-ratio / precision, 1], [-1 / precision, 0]])
        covariance = slopes @ np.linalg.pinv((x * chances * (1 - chances)) @ x.T) @ slopes.T
        return float(unit * ratio / precision), float(unit / precision), np.sqrt(np.diag(covariance))

    def bellman_residual(self, cost_usd: float, scale_usd: float) -> tuple[float, float]:
        """Its root mean square at the observed states, and the mean value there."""
        weights = np.array([1, -cost_usd, scale_usd])
        residuals = np.tensordot(weights, self.now - self.flows - self.idle - self.chances * self.gain, 1)
        return float(np.sqrt(np.mean(residuals**2))), float(np.tensordot(weights, self.now, 1).mean())
