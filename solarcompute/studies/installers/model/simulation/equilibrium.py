"""One quarter's equilibrium in every county: quantities, values and exit (appendix F.1).

Quantities. With c the shares within the nest, -∂s/∂p = D - Σ_i k_i c_i c_i', so Woodbury's identity gives the diagonal
of its inverse, and so the Cournot markups, from a system as small as the number of income nodes. Net prices follow by
Newton steps whose Jacobian is the nested logit's: a diagonal plus one outer product.

Values. Gauss-Newton steps minimise the squared residual of V = π + σ exp(-CV / σ) + CV over the quarter's firms, in
the counties' intercepts and the splines of own quality and hardware cost. A light ridge holds those splines near their
estimates where the quarter has no firms.

The two alternate until markdowns and exit probabilities stop moving.
"""

import math
from typing import NamedTuple

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.elementary import exp, factor, log, logistic, solve_factored
from solarcompute.numerics.jit import kernel
from solarcompute.studies.installers.model.supply.markdown import Learners, profit_slopes, value_experience

TOLERANCE = 1e-9  # in dollars a watt, and in probabilities
RIDGE = 0.1
MOST_ROUNDS, MOST_STEPS = 300, 200


class Conditions(NamedTuple):
    # By firm:
    quality: FloatArray
    cost_usd_per_w: FloatArray
    borrowed_w: FloatArray  # rivals' part of next quarter's effective experience
    basis: FloatArray  # by term too, like the next
    expected: FloatArray
    # By county:
    price_slopes: FloatArray  # by income node too, like the next
    weights: FloatArray
    size_w: FloatArray
    rebate_usd_per_w: FloatArray
    savings_usd_per_w: FloatArray  # net metering and any carbon tax
    credit_rate: FloatArray
    credit_cap_usd_per_w: FloatArray
    outlook_usd: FloatArray
    # For all:
    anchor: FloatArray
    scrap_usd: float
    omega: bool


class Solution(NamedTuple):
    """`net_price`, `intercepts` and `coefficients` come in as starting values."""

    net_price: FloatArray
    intercepts: FloatArray
    coefficients: FloatArray
    surplus_usd: FloatArray  # by county
    price: FloatArray
    shares: FloatArray
    watts: FloatArray
    markdown: FloatArray
    continuation: FloatArray
    exits: FloatArray
    bellman_residuals: FloatArray


@kernel
def _demand(
    given: Conditions,
    market: int,
    first: int,
    count: int,
    nesting: float,
    net: FloatArray,
    powers: FloatArray,
    gram: FloatArray,
    work: FloatArray,
) -> float:
    """Fills the rows of `work` with shares, markups and how varied each firm's buyers are. Returns consumer surplus."""
    scale, nodes, surplus = 1.0 - nesting, len(gram), 0.0
    for j in range(count):
        work[0, j], work[1, j], work[2, j] = 0.0, 0.0, 0.0
    for i in range(nodes):
        slope, weight, best, total = given.price_slopes[market, i], given.weights[market, i], -1e300, 0.0
        for j in range(count):
            powers[i, j] = given.quality[first + j] + slope * net[first + j]
            best = powers[i, j] if powers[i, j] > best else best
        for j in range(count):
            powers[i, j] = exp((powers[i, j] - best) / scale)
            total += powers[i, j]
        inside = logistic(best + scale * log(total))
        surplus += weight * math.log1p(-inside) / slope
        buying, root = weight * inside / total, math.sqrt(-weight * slope * inside * (nesting / scale + inside)) / total
        for j in range(count):
            share = buying * powers[i, j]
            work[0, j] += share
            work[1, j] -= share * slope
            work[2, j] += share * slope * slope
            powers[i, j] *= root
    for j in range(count):
        work[2, j] = work[2, j] / work[1, j] * work[0, j] / work[1, j] - 1.0
        work[3, j], work[4, j] = scale / work[1, j], 0.0
    for i in range(nodes):
        for k in range(i + 1):
            total = 0.0
            for j in range(count):
                total += powers[i, j] * powers[k, j] * work[3, j]
            gram[i, k] = (i == k) - total
    factor(gram, nodes)
    for i in range(nodes):
        for k in range(i):
            entry = gram[i, k]
            for j in range(count):
                powers[i, j] -= entry * powers[k, j]
        entry = 1.0 / gram[i, i]
        for j in range(count):
            powers[i, j] *= entry
            work[4, j] += powers[i, j] * powers[i, j]
    for j in range(count):
        work[1, j] = work[0, j] * work[3, j] * (1.0 + work[3, j] * work[4, j])
    return surplus


@kernel
def _set_quantities(firms: Learners, given: Conditions, found: Solution, tolerance: float) -> float:
    """Returns the largest error in a first-order condition."""
    net = found.net_price
    worst = 0.0
    scale, nodes = 1.0 - firms.nesting, given.weights.shape[1]
    powers, gram, work = np.empty((nodes, len(net))), np.empty((nodes, nodes)), np.empty((5, len(net)))
    for market in range(len(firms.edges) - 1):
        first, count = firms.edges[market], firms.edges[market + 1] - firms.edges[market]
        if not count:
            continue
        rebate, savings = given.rebate_usd_per_w[market], given.savings_usd_per_w[market]
        rate, cap = given.credit_rate[market], given.credit_cap_usd_per_w[market]
        kink = (1.0 - rate) * cap / rate - savings if rate > 0 else np.inf
        pace, last, error = 1.0, np.inf, np.inf
        for step in range(MOST_STEPS):
            surplus = _demand(given, market, first, count, firms.nesting, net, powers, gram, work)
            inside, error = 0.0, 0.0
            for j in range(count):
                # Where the credit meets its cap, marginal revenue jumps and a firm may sit at the kink.
                cost = given.cost_usd_per_w[first + j] - found.markdown[first + j] - rebate
                margin = work[1, j] - savings
                best = max(cost - cap + margin, min(kink, (1.0 - rate) * cost + margin))
                work[3, j], work[4, j] = best - net[first + j], best != kink
                error = max(error, abs(work[3, j])) if math.isfinite(best + margin) else np.inf
                inside += work[0, j]
            if error < tolerance * (1.0 - rate) or step == MOST_STEPS - 1:
                break
            pace, last = min(1.0, 1.5 * pace) if error < last else 0.5 * pace, error
            crowding, pushed, fed, longest = firms.nesting + inside / (1.0 - inside), 0.0, 1.0, 0.0
            for j in range(count):
                within = work[0, j] / inside
                own = max(crowding * within / scale - work[2, j], -0.7) * work[4, j]
                common = min(work[2, j] * (scale + crowding * within), 0.7) * work[4, j]
                work[3, j], work[4, j] = work[3, j] / (1.0 + own), (own + common) / (1.0 + own)
                pushed += within * work[3, j]
                fed -= within * work[4, j]
            for j in range(count):
                work[3, j] += work[4, j] * pushed / fed
                longest = max(longest, abs(work[3, j]) / work[1, j])
            for j in range(count):
                net[first + j] += pace * work[3, j] / max(1.0, longest)
        for j in range(count):
            paid = net[first + j] + savings
            found.price[first + j] = rebate + min(paid / (1.0 - rate), paid + cap)
            found.shares[first + j], found.watts[first + j] = work[0, j], work[0, j] * given.size_w[market]
        found.surplus_usd[market], worst = surplus * given.size_w[market], max(worst, error / (1.0 - rate))
    return worst


@kernel
def _improve_values(firms: Learners, given: Conditions, found: Solution, own: FloatArray, step: bool) -> float:
    """Evaluates the Bellman equation, and may take a step. Returns the largest change in an exit probability."""
    terms, markets, moved = len(given.anchor), len(firms.edges) - 1, 0.0
    system, pull, x = np.zeros((terms, terms)), np.zeros(terms), np.empty(terms)
    cross, sizes, pulls = np.zeros((markets, terms)), np.zeros(markets), np.zeros(markets)
    for market in range(markets):
        for j in range(firms.edges[market], firms.edges[market + 1]):
            now, later = found.intercepts[market] + own[1, j], found.intercepts[market] + own[2, j]
            for k in range(terms):
                now += found.coefficients[k] * given.basis[j, k]
                later += found.coefficients[k] * given.expected[j, k]
            found.continuation[j] = firms.discount * (later + given.outlook_usd[market])
            worth = max(found.continuation[j], 0.0)
            chance = exp(-worth / given.scrap_usd)
            moved, found.exits[j] = max(moved, abs(chance - found.exits[j])), chance
            profit = (found.price[j] - given.cost_usd_per_w[j]) * found.watts[j]
            found.bellman_residuals[j] = residual = now - profit - given.scrap_usd * chance - worth
            if step:
                patience = firms.discount * (1.0 - chance)
                sizes[market] += (1.0 - patience) ** 2
                pulls[market] += (1.0 - patience) * residual
                for k in range(terms):
                    x[k] = given.basis[j, k] - patience * given.expected[j, k]
                    pull[k] += x[k] * residual
                    cross[market, k] += x[k] * (1.0 - patience)
                    for other in range(k + 1):
                        system[k, other] += x[k] * x[other]
    if step:
        for k in range(terms):
            system[k, k] += RIDGE
            pull[k] += RIDGE * (found.coefficients[k] - given.anchor[k])
            for market in range(markets):
                share = cross[market, k] / max(sizes[market], 1e-300)
                pull[k] -= share * pulls[market]
                for other in range(k + 1):
                    system[k, other] -= share * cross[market, other]
        factor(system, terms)
        solve_factored(system, terms, pull)
        for k in range(terms):
            found.coefficients[k] -= pull[k]
            for market in range(markets):
                pulls[market] -= cross[market, k] * pull[k]
        for market in range(markets):
            found.intercepts[market] -= pulls[market] / max(sizes[market], 1e-300)
    return moved


@kernel
def solve_quarter(firms: Learners, given: Conditions, found: Solution) -> float:
    """Fills `found`. Returns the largest error in a first-order condition, or infinity if the values did not settle."""
    own, change = np.zeros((4, len(found.price))), 1.0
    for rounds in range(MOST_ROUNDS):
        error = _set_quantities(firms, given, found, max(0.3 * TOLERANCE, 1e-3 * change))
        profit_slopes(firms, found.shares, found.watts, own[3])
        change = 0.0
        for step in (True, True, False):
            change = max(change, _improve_values(firms, given, found, own, step))
        value_experience(firms, found.watts, own[3], found.exits, own)
        if given.omega:
            for j in range(len(found.price)):
                next_w = firms.retention * (firms.own_w[j] + found.watts[j]) + given.borrowed_w[j]
                own[0, j] = firms.retention * found.continuation[j] / next_w
        gap = 0.0
        for j in range(len(found.price)):
            gap = max(gap, abs(own[0, j] - found.markdown[j]))
            found.markdown[j] += (own[0, j] - found.markdown[j]) / (1.0 + rounds // 20)
        change = max(change, gap)
        if not math.isfinite(error):
            break
        if change < TOLERANCE and error + gap < 2 * TOLERANCE:
            return error + gap
    return np.inf
