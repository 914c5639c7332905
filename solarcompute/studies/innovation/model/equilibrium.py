"""The paper's moment-based equilibrium, by parametric policy iteration (section 7.2).

A firm tracks its own cost, the industry's and the exogenous states. The industry's is the Cournot price, which is
proportional to the sum of costs until firms drop out. Values and the logit index of investing are both linear in

    (a quadratic spline in the firm's margin) × (1, the log price, w, w² and an index of demand).

Given the index, values solve the projected Bellman equation on a sample of industries. Values then give a new index.
The sample is drawn from the equilibrium's own paths, thinning out with time, which keeps that projection stable.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import keyed_stream
from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.primitives import Beliefs, Game, expected_shock

_KNOT_QUANTILES = (0, 0.2, 0.4, 0.6, 0.8)  # of the margins of firms that sell
_TOLERANCE, _SMALL_GAP = 1e-7, 0.02  # in probabilities
_MOST_ITERATIONS, _MEMORY = 100, 6
_SAMPLING_ROUNDS, _STEPS_PER_SAMPLE = 4, 3
_RETRIES = (1, 1, 2)  # multiples of the sample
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
    """Its states are the margin, the log price, w and an index of demand, each standardised."""

    demand_weights: FloatArray
    centres: FloatArray
    scales: FloatArray
    lowest: FloatArray
    highest: FloatArray
    knots: FloatArray

    @classmethod
    def of(cls, game: Game, sample: Sample) -> "Basis":
        (costs, price), typical = _position(game, sample.efficiency), sample.exogenous.mean(axis=0)
        # A market counts for its revenue, and for how long its shocks last.
        revenues = np.exp(typical[1:] + (1 + game.elasticities) * (typical[0] + np.log(price).mean()))
        weights = revenues / revenues.sum() / (1 - game.discount * game.beliefs.slopes[1:])
        states = [1 - costs / price, np.log(price), sample.exogenous[:, 0], sample.exogenous[:, 1:] @ weights]
        centres, spreads, *ends = np.array([(x.mean(), x.std(), x.min(), x.max()) for x in states]).T
        scales = np.where(spreads > 1e-12, spreads, 1.0)
        knots = (np.quantile(states[0][states[0] > 0], _KNOT_QUANTILES) - centres[0]) / scales[0]
        return cls(weights, centres, scales, ends[0], ends[1], knots)

    def _standard(self, values: FloatArray, k: int, held: bool) -> FloatArray:
        return np.asarray(
            ((np.clip(values, self.lowest[k], self.highest[k]) if held else values) - self.centres[k]) / self.scales[k]
        )

    def own(self, costs: FloatArray, price: FloatArray, held: bool = False) -> FloatArray:
        """The spline's terms, along a new first axis. `held` keeps a state within the sample's range."""
        margin = self._standard(1 - costs / price, 0, held)
        terms = np.empty((3 + len(self.knots), *margin.shape))
        terms[0], terms[1], terms[2] = 1.0, margin, margin**2
        for term, knot in zip(terms[3:], self.knots, strict=True):
            np.square(np.maximum(margin - knot, 0), out=term)
        return terms

    def industry(self, price: FloatArray, held: bool = False) -> FloatArray:
        return np.array([np.ones(price.shape), self._standard(np.log(price), 1, held)])

    def outside(self, exogenous: FloatArray, shock_sd: float = 0.0, held: bool = False) -> FloatArray:
        """With the standard deviation of w, their expectations."""
        w, demand = (
            self._standard(exogenous[:, :1], 2, held),
            self._standard(exogenous[:, 1:] @ self.demand_weights[:, None], 3, held),
        )
        return np.array([w, demand, w**2 + (shock_sd / self.scales[2]) ** 2])


def _design(by_industry: FloatArray, outside: FloatArray) -> FloatArray:
    """By term and firm. `by_industry` has the spline's terms, and then those times the log price."""
    return np.concatenate([by_industry, outside[:, None] * by_industry[0]]).reshape(-1, by_industry[0, 0].size)


@dataclass(frozen=True)
class Strategy:
    basis: Basis
    coefficients: FloatArray

    def index(self, game: Game, efficiency: FloatArray, exogenous: FloatArray) -> FloatArray:
        """The log odds of investing. `efficiency` is by industry and firm."""
        basis, (costs, price) = self.basis, _position(game, efficiency)
        outside = basis.outside(np.broadcast_to(exogenous, (len(costs), exogenous.shape[-1])), held=True)
        common = np.concatenate([basis.industry(price, held=True), outside])[..., 0]
        weights = self.coefficients.reshape(len(common), -1).T @ common
        return np.asarray(np.einsum("ks,ksi->si", weights, basis.own(costs, price, held=True)))


class Bellman:
    """Policy evaluation and improvement on one sample."""

    def __init__(self, game: Game, sample: Sample, cost_usd: float, scale_usd: float) -> None:
        self._game, self._cost, self.basis = game, cost_usd / scale_usd, Basis.of(game, sample)
        self._costs, self._price = _, price = _position(game, sample.efficiency)
        self._profits = (game.profits_usd(sample.efficiency, sample.exogenous) / scale_usd).ravel()
        by_industry = self.basis.industry(price)[:, None] * self.basis.own(self._costs, price)
        raw = _design(by_industry, self.basis.outside(sample.exogenous))
        sizes, axes = np.linalg.eigh(raw @ raw.T / raw.shape[1])
        self.to_raw = axes[:, sizes > 1e-11 * sizes[-1]] / np.sqrt(sizes[sizes > 1e-11 * sizes[-1]])
        self.terms = self.to_raw.T @ raw  # orthogonal, with mean square one
        self._outside = self.basis.outside(game.beliefs.forecast(sample.exogenous), game.beliefs.shock_sds[0])

        # What each firm's step would do to its own cost and to the price. Several firms' effects are added.
        steps, self._weights = game.improvements.quadrature()
        raised = game.improvements.raised(sample.efficiency, steps[:, None, None])
        alone = np.where(np.eye(raised.shape[-1], dtype=bool), raised[..., None], sample.efficiency[:, None, :])
        self._raised_costs, self._falls = raised**game.cost_elasticity, _position(game, alone)[1][..., 0] - price
        self._fall_moments = np.array([np.tensordot(self._weights, self._falls**power, 1) for power in (1, 2, 3)])

    def fitted(self, index: FloatArray) -> FloatArray:
        return self.terms @ index.ravel() / index.size

    def _rivals(self, chances: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Two prices, and their weights, that match three moments of what rivals will do to it."""
        first, second, third = chances * self._fall_moments
        cumulants = np.array([first, second - first**2, third - 3 * first * second + 2 * first**3])
        mean, variance, skew = cumulants.sum(axis=2, keepdims=True) - cumulants
        variance, signs = np.maximum(variance, 1e-24), np.array([-1, 1])[:, None, None]
        reach = np.sqrt(variance + (middle := skew / variance / 2) ** 2)
        return self._price + mean + middle + signs * reach, (1 - signs * middle / reach) / 2

    def _expected(self, costs: FloatArray, prices: FloatArray, weights: FloatArray) -> FloatArray:
        """The terms a quarter on, averaged over the first axis."""
        industry, own = self.basis.industry(prices) * weights, self.basis.own(costs, prices)
        return _design(np.einsum("mqsi,kqsi->mksi", industry, own), self._outside)

    def improve(self, index: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The best response's coefficients; and values and their Bellman residuals, in units of the shocks' scale."""
        chances, discount, shape = expit(index), self._game.discount, self._costs.shape
        prices, weights = self._rivals(chances.reshape(shape))
        idle = self._expected(self._costs, prices, weights)
        prices = (prices[:, None] + self._falls).reshape(-1, *shape)
        weights = (weights[:, None] * self._weights[:, None, None]).reshape(-1, *shape)
        gain = self._expected(np.tile(self._raised_costs, (2, 1, 1)), prices, weights) - idle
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
    restarts: int = 0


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
        f"Policy iteration did not converge in {_MOST_ITERATIONS} steps. Try more simulation.industries, or another "
        "seed. If the shock scale is small beside the gains from investing, no equilibrium of this form may exist."
    )


def _damped(move: FloatArray) -> FloatArray:
    return move / max(3.0, float(np.linalg.norm(move)))


def _index(game: Game, strategy: Strategy | float, sample: Sample) -> FloatArray:
    """A number is a constant index."""
    if isinstance(strategy, Strategy):
        return strategy.index(game, sample.efficiency, sample.exogenous)
    return np.full(sample.efficiency.shape, strategy)


def draw_sample(game: Game, strategy: Strategy | float, starts: Sample, count: int, rng: np.random.Generator) -> Sample:
    """Each industry runs from one of the starts for a geometric number of quarters."""
    ranks = (np.arange(count) + 0.5) / count
    lengths = np.minimum(np.log(ranks) / np.log(max(game.discount, 0.5)), _LONGEST_PATH).astype(np.int64)
    first = rng.integers(len(starts.efficiency), size=count)
    efficiency, exogenous = starts.efficiency[first], starts.exogenous[first]
    for quarter in range(lengths[0]):
        running = slice(np.count_nonzero(lengths > quarter))
        own, outside = efficiency[running], exogenous[running]
        index = _index(game, strategy, Sample(own, outside))
        own[:], outside[:] = game.improvements.advance(own, expit(index), rng), game.beliefs.step(outside, rng)
    return Sample(efficiency, exogenous)


def solve_afresh(
    game: Game, cost_usd: float, scale_usd: float, starts: Sample, strategy: Strategy | float, count: int, seed: int
) -> Equilibrium:
    """From a first strategy. A sample that the strategy outruns can keep it from settling, so failures start again."""
    for attempt, multiple in enumerate(_RETRIES):
        with suppress(NumericalError):
            return _follow(game, cost_usd, scale_usd, starts, strategy, multiple * count, seed, attempt)
    return _follow(game, cost_usd, scale_usd, starts, strategy, 4 * count, seed, len(_RETRIES))


def _follow(
    game: Game,
    cost_usd: float,
    scale_usd: float,
    starts: Sample,
    strategy: Strategy | float,
    count: int,
    seed: int,
    attempt: int,
) -> Equilibrium:
    """The sample is redrawn every few steps, to follow the strategy as it changes."""
    key = (2, attempt) if attempt else (2,)
    for _ in range(_SAMPLING_ROUNDS):
        sample = draw_sample(game, strategy, starts, count, keyed_stream(seed, *key))
        bellman = Bellman(game, sample, cost_usd, scale_usd)
        now = bellman.fitted(_index(game, strategy, sample))
        for _ in range(_STEPS_PER_SAMPLE):
            now = now + _damped(bellman.improve(now @ bellman.terms)[0] - now)
        strategy = Strategy(bellman.basis, bellman.to_raw @ now)
    sample = draw_sample(game, strategy, starts, count, keyed_stream(seed, *key))
    return replace(solve(game, cost_usd, scale_usd, sample, _index(game, strategy, sample)), restarts=attempt)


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
