"""The moment-based equilibrium, by parametric policy iteration (section 7.2).

A firm tracks its own cost, the industry's and the exogenous states. The industry's is the Cournot price, which is
proportional to the sum of costs until firms drop out. Values and the logit index of investing are both linear in

    (a quadratic spline in the firm's margin) × (a quadratic in the price and w, and each demand state).

Given the index, values solve the projected Bellman equation on a sample of industries. Values then give a new index.
The sample is drawn from the equilibrium's own paths, thinning out with time, which keeps that projection stable.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.studies.innovation import cournot
from solarcompute.studies.innovation.game import Beliefs, Game, expected_shock

_KNOT_QUANTILES = (0.15, 0.35, 0.55, 0.75, 0.9)
_TOLERANCE, _SMALL_GAP = 1e-7, 0.02  # in probabilities
_MOST_ITERATIONS, _MEMORY = 100, 6
_SAMPLING_ROUNDS, _STEPS_PER_SAMPLE = 4, 3
_LONGEST_PATH = 300


@dataclass(frozen=True)
class Sample:
    """Industries: efficiency by firm, and the exogenous states."""

    efficiency: FloatArray
    exogenous: FloatArray

    def under(self, before: Beliefs, after: Beliefs) -> "Sample":
        stretch = np.where(before.spreads > 0, after.spreads / np.maximum(before.spreads, 1e-300), 1)
        moved = after.means - before.means + (self.exogenous - before.means) * (stretch - 1)
        return Sample(self.efficiency, self.exogenous + moved)


def _position(game: Game, efficiency: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Costs without their common factor, and the price that they would give in an average market."""
    costs = efficiency**game.cost_elasticity
    return costs, cournot.price(costs, float(game.elasticities.mean()))[..., None]


@dataclass(frozen=True)
class Basis:
    """The margin, the log price and then the exogenous states are standardised, and held within the sample's range."""

    centres: FloatArray
    scales: FloatArray
    lowest: FloatArray
    highest: FloatArray
    knots: FloatArray

    @classmethod
    def of(cls, game: Game, sample: Sample) -> "Basis":
        costs, price = _position(game, sample.efficiency)
        columns = [1 - costs / price, np.log(price), *sample.exogenous.T]
        centres, spreads = np.array([(values.mean(), values.std()) for values in columns]).T
        scales = np.where(spreads > 1e-12, spreads, 1.0)
        ends = (np.array([(values.min(), values.max()) for values in columns]).T - centres) / scales
        return cls(
            centres, scales, ends[0], ends[1], (np.quantile(columns[0], _KNOT_QUANTILES) - centres[0]) / scales[0]
        )

    def _standard(self, values: FloatArray, which: int | slice, held: bool) -> FloatArray:
        standard = (values - self.centres[which]) / self.scales[which]
        return np.clip(standard, self.lowest[which], self.highest[which]) if held else standard

    def own(self, costs: FloatArray, price: FloatArray, held: bool = False) -> FloatArray:
        """The spline's terms, along a new first axis."""
        margin, terms = (
            self._standard(1 - costs / price, 0, held),
            np.empty((3 + len(self.knots), *np.broadcast(costs, price).shape)),
        )
        terms[0], terms[1], terms[2] = 1.0, margin, margin**2
        for term, knot in zip(terms[3:], self.knots, strict=True):
            np.square(np.maximum(margin - knot, 0), out=term)
        return terms

    def level(self, price: FloatArray, held: bool = False) -> FloatArray:
        return self._standard(np.log(price), 1, held)

    def outside(
        self, exogenous: FloatArray, shock_sds: FloatArray | None = None, held: bool = False
    ) -> list[FloatArray]:
        """For each power of the price, the exogenous terms that multiply it; with `shock_sds`, their expectations."""
        states = np.moveaxis(self._standard(exogenous, slice(2, None), held), -1, 0)[..., None]
        one, variance = np.ones(states[0].shape), 0 if shock_sds is None else (shock_sds[0] / self.scales[2]) ** 2
        return [np.array([one, *states, states[0] ** 2 + variance]), np.array([one, states[0]]), one[None]]


def _design(by_power: list[FloatArray], outside: list[FloatArray]) -> FloatArray:
    """By term and firm. `by_power` has the spline's terms times each power of the price."""
    blocks = [(factors[:, None] * own).reshape(-1, own[0].size) for own, factors in zip(by_power, outside, strict=True)]
    return np.concatenate(blocks)


@dataclass(frozen=True)
class Strategy:
    basis: Basis
    coefficients: FloatArray

    def index(self, game: Game, efficiency: FloatArray, exogenous: FloatArray) -> FloatArray:
        """The log odds of investing. `efficiency` is by industry and firm."""
        costs, price = _position(game, efficiency)
        own, level = self.basis.own(costs, price, held=True), self.basis.level(price, held=True)
        outside = self.basis.outside(np.broadcast_to(exogenous, (len(costs), exogenous.shape[-1])), held=True)
        common = np.concatenate([factors * level**power for power, factors in enumerate(outside)])[..., 0]
        return np.asarray(np.einsum("ks,ksi->si", self.coefficients.reshape(len(common), -1).T @ common, own))


class Bellman:
    """Policy evaluation and improvement on one sample."""

    def __init__(self, game: Game, sample: Sample, cost_usd: float, scale_usd: float) -> None:
        self._game, self._cost, self.basis = game, cost_usd / scale_usd, Basis.of(game, sample)
        self._costs, self._price = costs, price = _position(game, sample.efficiency)
        self._profits = (game.profits_usd(sample.efficiency, sample.exogenous) / scale_usd).ravel()
        own, level = self.basis.own(costs, price), self.basis.level(price)
        raw = _design([own * level**power for power in range(3)], self.basis.outside(sample.exogenous))
        sizes, axes = np.linalg.eigh(raw @ raw.T / raw.shape[1])
        self.to_raw = axes[:, sizes > 1e-11 * sizes[-1]] / np.sqrt(sizes[sizes > 1e-11 * sizes[-1]])
        self.terms = self.to_raw.T @ raw  # orthogonal, with mean square one
        self._outside = self.basis.outside(game.beliefs.forecast(sample.exogenous), game.beliefs.shock_sds)

        # What each firm's step would do to its own cost and to the price. Several firms' effects are added.
        steps, self._weights = game.improvements.quadrature()
        raised = game.improvements.raised(sample.efficiency, steps[:, None, None])
        alone = np.where(np.eye(costs.shape[1], dtype=bool), raised[..., None], sample.efficiency[:, None, :])
        self._raised_costs, self._falls = raised**game.cost_elasticity, _position(game, alone)[1][..., 0] - price
        self._fall_moments = [np.tensordot(self._weights, self._falls**power, 1) for power in (1, 2, 3)]

    def fitted(self, index: FloatArray) -> FloatArray:
        return self.terms @ index.ravel() / index.size

    def _rivals(self, chances: FloatArray) -> list[tuple[FloatArray, FloatArray]]:
        """Two changes in the price, and their weights, that match three moments of what rivals will do to it."""
        first, second, third = (chances * moment for moment in self._fall_moments)
        cumulants = (first, second - first**2, third - 3 * first * second + 2 * first**3)
        mean, variance, skew = (each.sum(axis=1, keepdims=True) - each for each in cumulants)
        variance = np.maximum(variance, 1e-24)
        reach = np.sqrt(variance + (middle := skew / variance / 2) ** 2)
        return [(mean + middle + sign * reach, (1 - sign * middle / reach) / 2) for sign in (-1, 1)]

    def _expected(self, costs: FloatArray, prices: FloatArray, weights: FloatArray) -> FloatArray:
        """The terms a quarter on, averaged over the first axis."""
        own, level = self.basis.own(costs, prices), self.basis.level(prices)
        return _design([np.einsum("kqsi,qsi->ksi", own, weights * level**power) for power in range(3)], self._outside)

    def improve(self, index: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The best response's coefficients; and values and their Bellman residuals, in units of the shocks' scale."""
        chances, discount = expit(index), self._game.discount
        changes, weights = np.moveaxis(np.array(self._rivals(chances.reshape(self._costs.shape))), 1, 0)
        idle = self._expected(self._costs, self._price + changes, weights)
        prices = (self._price + changes[:, None] + self._falls).reshape(-1, *self._costs.shape)
        both = (weights[:, None] * self._weights[:, None, None]).reshape(prices.shape)
        gain = self._expected(np.tile(self._raised_costs, (2, 1, 1)), prices, both) - idle
        later, flows = idle + chances * gain, self._profits - self._cost * chances + expected_shock(index)
        system = np.eye(len(self.terms)) - discount * (self.terms @ later.T) @ self.to_raw / len(index)
        coefficients = np.linalg.solve(system, self.terms @ flows / len(index))
        values, raw = coefficients @ self.terms, self.to_raw @ coefficients
        best = self.terms @ (discount * raw @ gain - self._cost) / len(index)
        return best, values, values - flows - discount * raw @ later


@dataclass(frozen=True)
class Equilibrium:
    strategy: Strategy
    sample: Sample
    iterations: int
    bellman_residual_usd: float  # root mean square
    mean_value_usd: float


def solve(game: Game, cost_usd: float, scale_usd: float, sample: Sample, index: FloatArray) -> Equilibrium:
    """From a first index by industry and firm. Anderson's method accelerates the steps once they are small."""
    bellman = Bellman(game, sample, cost_usd, scale_usd)
    now, points, moves = bellman.fitted(index), list[FloatArray](), list[FloatArray]()
    for iteration in range(1, _MOST_ITERATIONS + 1):
        best, values, residuals = bellman.improve(now @ bellman.terms)
        gap = float(np.sqrt(np.mean((expit(best @ bellman.terms) - expit(now @ bellman.terms)) ** 2)))
        if gap < _TOLERANCE:
            errors = scale_usd * float(np.sqrt(np.mean(residuals**2))), scale_usd * float(values.mean())
            return Equilibrium(Strategy(bellman.basis, bellman.to_raw @ best), sample, iteration, *errors)
        move, remembered = _damped(best - now), _MEMORY if gap < _SMALL_GAP else 1
        points, moves = [*points, now][-remembered:], [*moves, move][-remembered:]
        mix = np.linalg.lstsq(np.diff(moves, axis=0).T, move, rcond=1e-10)[0]
        now = now + move - mix @ (np.diff(points, axis=0) + np.diff(moves, axis=0))
    raise NumericalError(
        f"Policy iteration did not converge in {_MOST_ITERATIONS} steps. With a shock scale this small beside the "
        "gains from investing, the game may have no equilibrium of this form. Try more simulation.industries."
    )


def _damped(move: FloatArray) -> FloatArray:
    return move / max(2.0, float(np.linalg.norm(move)))


def _index(game: Game, strategy: Strategy | float, sample: Sample) -> FloatArray:
    """A number is a constant index."""
    if isinstance(strategy, Strategy):
        return strategy.index(game, sample.efficiency, sample.exogenous)
    return np.full(sample.efficiency.shape, strategy)


def draw_sample(game: Game, strategy: Strategy | float, starts: Sample, count: int, seed: int) -> Sample:
    """Each industry runs from one of the starts for a geometric number of quarters."""
    rng, ranks = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2,))), (np.arange(count) + 0.5) / count
    lengths = np.minimum(np.log(ranks) / np.log(max(game.discount, 0.5)), _LONGEST_PATH).astype(np.int64)
    first = rng.integers(len(starts.efficiency), size=count)
    efficiency, exogenous = starts.efficiency[first], starts.exogenous[first]
    for quarter in range(lengths[0]):
        running = slice(np.count_nonzero(lengths > quarter))
        own, outside = efficiency[running], exogenous[running]
        index = _index(game, strategy, Sample(own, outside))
        steps = game.improvements.draw(rng, own.shape) * (rng.random(own.shape) < expit(index))
        own[:], outside[:] = game.improvements.raised(own, steps), game.beliefs.step(outside, rng)
    return Sample(efficiency, exogenous)


def solve_afresh(
    game: Game, cost_usd: float, scale_usd: float, starts: Sample, strategy: Strategy | float, count: int, seed: int
) -> Equilibrium:
    """From a first strategy. The sample is redrawn every few steps, to follow the strategy as it changes.

    If the iteration then fails on the last sample, it is tried on one twice as large.
    """
    for _ in range(_SAMPLING_ROUNDS):
        sample = draw_sample(game, strategy, starts, count, seed)
        bellman = Bellman(game, sample, cost_usd, scale_usd)
        now = bellman.fitted(_index(game, strategy, sample))
        for _ in range(_STEPS_PER_SAMPLE):
            now = now + _damped(bellman.improve(now @ bellman.terms)[0] - now)
        strategy = Strategy(bellman.basis, bellman.to_raw @ now)

    def settle(industries: int) -> Equilibrium:
        sample = draw_sample(game, strategy, starts, industries, seed)
        return solve(game, cost_usd, scale_usd, sample, _index(game, strategy, sample))

    try:
        return settle(count)
    except NumericalError:
        return settle(2 * count)


def solve_changed(
    game: Game, beliefs: Beliefs, cost_usd: float, scale_usd: float, starts: Sample, baseline: Equilibrium, seed: int
) -> Equilibrium:
    """On the baseline's industries, so that a small change makes a small difference; afresh if firms outrun them."""
    changed, sample = replace(game, beliefs=beliefs), baseline.sample
    try:
        return solve(
            changed, cost_usd, scale_usd, sample.under(game.beliefs, beliefs), _index(game, baseline.strategy, sample)
        )
    except NumericalError:
        return solve_afresh(changed, cost_usd, scale_usd, starts, baseline.strategy, len(sample.efficiency), seed)
