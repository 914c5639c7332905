"""Forward simulation: each firm's discounted profits, investments and shocks under a rule for investing (equation 8).

Paths run in blocks that fill the processor's vector lanes. Only one block's draws are held at a time, and every
starting state shares them, so memory does not grow with the number of paths.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.elementary import exp, log
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.investing import Rule
from solarcompute.studies.innovation.model.primitives import Game

LANES = 32
_POOL = 8192  # fresh steps for each block, which its firms draw from: picking one is far quicker than a gamma draw


class Draws(NamedTuple):
    """By quarter, then firm or exogenous state, then path."""

    uniform: FloatArray
    steps: FloatArray
    shocks: FloatArray


class Primitives(NamedTuple):
    elasticities: FloatArray
    intercepts: FloatArray
    slopes: FloatArray
    cost_elasticity: float
    ceiling: float
    discount: float


def blocks(game: Game, rng: np.random.Generator, firms: int, quarters: int, paths: int) -> Iterator[tuple[Draws, int]]:
    """Each block, and how many of its paths count."""
    for first in range(0, paths, LANES):
        shocks = game.beliefs.shock_sds[:, None] * rng.standard_normal((quarters, len(game.beliefs.slopes), LANES))
        shape = (quarters, firms, LANES)
        steps = game.improvements.draw(rng, (_POOL,)).take(rng.integers(_POOL, size=shape))
        yield Draws(rng.random(shape), steps, shocks), min(LANES, paths - first)


@kernel
def _standard(rule: Rule, k: int) -> tuple[float, float, float, float]:
    return rule.lowest[k], rule.highest[k], rule.centres[k], 1.0 / rule.scales[k]


@kernel
def _held(x: float, scaling: tuple[float, float, float, float]) -> float:
    x = x if x > scaling[0] else scaling[0]
    return ((x if x < scaling[1] else scaling[1]) - scaling[2]) * scaling[3]


@kernel
def _earn(
    costs: FloatArray, price: FloatArray, elasticity: float, sizes: FloatArray, work: FloatArray, out: FloatArray
) -> None:
    """One market's profits. Costs only fall, so the search for the price starts from last quarter's."""
    cournot.clear(costs, elasticity, LANES, price, work)
    total, firms = work[1], len(costs)
    for lane in range(LANES):
        total[lane] = -elasticity * exp(sizes[lane] + (elasticity - 1.0) * log(price[lane]))
    for firm in range(firms):
        for lane in range(LANES):
            margin = price[lane] - costs[firm, lane]
            out[firm, lane] += total[lane] * margin * margin if margin > 0.0 else 0.0


@kernel
def _run(
    game: Primitives, rule: Rule, draws: Draws, counted: int, starts: FloatArray, outsides: FloatArray
) -> FloatArray:
    firms, markets = starts.shape[1], len(game.elasticities)
    lanes = draws.steps.shape[2]  # a short loop with a constant bound is unrolled, and then stays scalar
    efficiency, logs, costs = np.empty((firms, LANES)), np.empty((firms, LANES)), np.empty((firms, LANES))
    common, prices, sums = np.empty((markets + 3, LANES)), np.empty((markets, lanes)), np.empty((3, firms, LANES))
    work, sizes, out = np.empty((2, LANES)), np.empty(LANES), np.zeros((3, len(starts), firms))
    for start in range(len(starts)):
        for lane in range(LANES):
            for firm in range(firms):
                efficiency[firm, lane] = starts[start, firm]
                sums[0, firm, lane], sums[1, firm, lane], sums[2, firm, lane] = 0.0, 0.0, 0.0
            for market in range(markets):
                prices[market, lane] = cournot.NO_GUESS
            for k in range(markets + 1):
                common[k + 2, lane] = outsides[start, k]
        for quarter in range(len(draws.steps)):
            weight = game.discount**quarter
            for lane in range(lanes):
                common[0, lane], common[1, lane] = 0.0, 0.0
            for firm in range(firms):
                for lane in range(LANES):
                    logs[firm, lane] = log(efficiency[firm, lane])
                    common[0, lane] += logs[firm, lane] / firms
            for firm in range(firms):
                for lane in range(LANES):
                    costs[firm, lane] = exp(game.cost_elasticity * logs[firm, lane])
                for lane in range(LANES):
                    logs[firm, lane] -= common[0, lane]
                    common[1, lane] += logs[firm, lane] * logs[firm, lane]
            for lane in range(lanes):
                common[1, lane] = math.sqrt(common[1, lane] / firms)

            for market in range(markets):
                elasticity, scale = game.elasticities[market], math.log(1e6 * max(weight, 1e-300))
                for lane in range(lanes):
                    sizes[lane] = scale + common[market + 3, lane] + (1.0 + elasticity) * common[2, lane]
                _earn(costs, prices[market], elasticity, sizes, work, sums[0])

            for lane in range(lanes):
                work[0, lane], work[1, lane] = rule.intercept, rule.powers[0, 0]
            for k in range(1, markets + 4):
                scaling, crossed = _standard(rule, k), rule.crossed[k]
                linear, square, cube = rule.powers[0, k], rule.powers[1, k], rule.powers[2, k]
                for lane in range(LANES):
                    z = _held(common[k - 1, lane], scaling)
                    work[0, lane] += z * (linear + z * (square + z * cube))
                    work[1, lane] += z * crossed
            scaling, square, cube = _standard(rule, 0), rule.powers[1, 0], rule.powers[2, 0]
            for firm in range(firms):
                for lane in range(LANES):
                    z = _held(logs[firm, lane], scaling)
                    logs[firm, lane] = work[0, lane] + z * (work[1, lane] + z * (square + z * cube))
                for lane in range(LANES):
                    index = logs[firm, lane]
                    tail = exp(-abs(index))
                    rarer = tail / (1.0 + tail)
                    costs[firm, lane] = rarer if index < 0.0 else 1.0 - rarer
                    logs[firm, lane] = np.euler_gamma + log(1.0 + tail) + abs(index) * rarer
                for lane in range(LANES):
                    sums[1, firm, lane] += weight * costs[firm, lane]
                    sums[2, firm, lane] += weight * logs[firm, lane]
                for lane in range(LANES):
                    raised = min(efficiency[firm, lane] + draws.steps[quarter, firm, lane], game.ceiling)
                    invests = draws.uniform[quarter, firm, lane] < costs[firm, lane]
                    efficiency[firm, lane] = raised if invests else efficiency[firm, lane]
            for k in range(markets + 1):
                intercept, slope = game.intercepts[k], game.slopes[k]
                for lane in range(lanes):
                    common[k + 2, lane] = intercept + slope * common[k + 2, lane] + draws.shocks[quarter, k, lane]
        for part in range(3):
            for firm in range(firms):
                for lane in range(counted):
                    out[part, start, firm] += sums[part, firm, lane]
    return out


def block_sums(
    game: Game, rule: Rule, draws: Draws, counted: int, efficiency: FloatArray, exogenous: FloatArray
) -> FloatArray:
    """Profits, investments and shocks, by starting state and firm, summed over the paths that count."""
    arrays = (frozen(each) for each in (game.elasticities, game.beliefs.intercepts, game.beliefs.slopes))
    numbers = (float(each) for each in (game.cost_elasticity, game.improvements.ceiling, game.discount))
    return _run(Primitives._make((*arrays, *numbers)), rule, draws, counted, frozen(efficiency), frozen(exogenous))
