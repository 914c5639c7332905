"""The solver's two hot loops. Industries run along the last axis of every array, so that the loops vectorise.

With margins m = 1 - c / P and H = Σ m₊², the sales-weighted mean margin is M = -a H. A firm's states are its relative
margin m / M, the log of the cost P (1 - M) of a firm with that mean margin, and H. `tests/plain/race.py` has the twins.
"""

from typing import NamedTuple

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.elementary import exp, log, logistic
from solarcompute.numerics.jit import kernel
from solarcompute.studies.innovation.model import cournot

OWN_TERMS, INDUSTRY_TERMS = 8, 6  # the industry's are 1, cost, H, cost², cost × H and H²
# Each common term is one of the industry's times one of 1, w, w² and demand.
INDUSTRY_PART = (0, 1, 2, 3, 4, 5, 0, 1, 2, 0, 0, 2)
OUTSIDE_PART = (0, 0, 0, 0, 0, 0, 1, 1, 1, 2, 3, 3)
TERMS = OWN_TERMS * len(INDUSTRY_PART)
STEP_QUANTILES = 4096
_BLUR = 0.1  # of the mean margin: a firm leaves the count of sellers gradually, or policy iteration would cycle
_CHUNK = 128  # industries whose working arrays fit in the cache


class Shape(NamedTuple):
    """The last four are by state: the relative margin, the log cost and H."""

    elasticity: float
    knots: FloatArray
    centres: FloatArray
    scales: FloatArray
    lowest: FloatArray
    highest: FloatArray


@kernel
def _clear(costs: FloatArray, elasticity: float, count: int, work: FloatArray) -> None:
    """Cournot prices in `work[0]`. Its other two rows are overwritten."""
    prices = work[0]
    for k in range(count):
        prices[k] = cournot.NO_GUESS
    cournot.clear(costs, elasticity, count, prices, work[1:])


@kernel
def _clip(x: float, lowest: float, highest: float) -> float:
    x = x if x > lowest else lowest
    return x if x < highest else highest


@kernel
def play(
    shape: Shape,
    coefficients: FloatArray,
    cost_elasticity: float,
    ceiling: float,
    steps: FloatArray,
    elasticities: FloatArray,
    efficiency: FloatArray,
    outside: FloatArray,
    offsets: FloatArray,
    uniform: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """One quarter, in place, for as many industries as `uniform` has. Returns the log odds of investing; and the
    price in each market, the mean efficiency and the mean chance of investing."""
    (firms, total), markets = uniform.shape, len(elasticities)
    index, seen = np.empty((firms, total)), np.zeros((markets + 2, total))
    costs, work, weights = np.empty((firms, _CHUNK)), np.empty((3, _CHUNK)), np.empty((OWN_TERMS, _CHUNK))
    industry, relative, chances = np.ones((INDUSTRY_TERMS, _CHUNK)), np.empty(_CHUNK), np.empty(_CHUNK)
    a, price, inverse_mean, squares = shape.elasticity, work[0], work[1], work[2]
    for first in range(0, total, _CHUNK):
        count = min(_CHUNK, total - first)
        for firm in range(firms):
            own, out = efficiency[firm, first:], costs[firm]
            for k in range(count):
                out[k] = exp(cost_elasticity * log(own[k]))
        for market in range(markets):
            _clear(costs, elasticities[market], count, work)
            for k in range(count):
                seen[market, first + k] = price[k]
        _clear(costs, a, count, work)
        squares[:] = 0.0
        for firm in range(firms):
            for k in range(count):
                squares[k] += _clip(1.0 - costs[firm, k] / price[k], 0.0, 1.0) ** 2
        for k in range(count):
            inverse_mean[k] = -1.0 / (a * squares[k])
            cost = _clip(log(price[k] * (1.0 + a * squares[k])), shape.lowest[1], shape.highest[1])
            c = (cost - shape.centres[1]) / shape.scales[1]
            h = (_clip(squares[k], shape.lowest[2], shape.highest[2]) - shape.centres[2]) / shape.scales[2]
            industry[1, k], industry[2, k], industry[3, k], industry[4, k], industry[5, k] = c, h, c * c, c * h, h * h
        weights[:] = 0.0
        for common in range(len(INDUSTRY_PART)):
            inner, outer = industry[INDUSTRY_PART[common]], outside[OUTSIDE_PART[common], first:]
            for term in range(OWN_TERMS):
                coefficient, out = coefficients[common * OWN_TERMS + term], weights[term]
                for k in range(count):
                    out[k] += coefficient * inner[k] * outer[k]
        levels, rates, offset = seen[markets, first:], seen[markets + 1, first:], offsets[first:]
        lowest, highest = shape.lowest[0], shape.highest[0]
        for firm in range(firms):
            own, out, draws = efficiency[firm, first:], index[firm, first:], uniform[firm, first:]
            for k in range(count):
                relative[k] = _clip((1.0 - costs[firm, k] / price[k]) * inverse_mean[k], lowest, highest)
                out[k] = weights[0, k] + offset[k]
            for term in range(1, OWN_TERMS):
                knot, weight = shape.knots[term - 1], weights[term]
                for k in range(count):
                    out[k] += weight[k] * _clip(relative[k] - knot, 0.0, 1e300) ** 2
            for k in range(count):
                chances[k] = logistic(out[k])
            for k in range(count):
                levels[k] += own[k] / firms
                rates[k] += chances[k] / firms
            for k in range(count):
                # The draw's last bits pick the step. They say nothing of whether it is below the chance.
                step = steps[np.uint64(np.int64(draws[k] * 2.0**45) & (STEP_QUANTILES - 1))]
                own[k] = _clip(own[k] + (step if draws[k] < chances[k] else 0.0), 0.0, ceiling)
    return index, seen


@kernel
def next_points(elasticity: float, costs: FloatArray, weights: FloatArray, chances: FloatArray) -> FloatArray:
    """The weight and the three states of six points a quarter on, for each firm: if it waits, and after each of two
    steps, with two outcomes of its rivals' choices. `costs` has those three cases first, and `weights` the steps'.

    Margins are taken at the price that the mean costs give. Their sum and their sum of squares then add over firms.
    The outcomes match three moments of the sum, and the sum of squares follows its regression on the sum.
    """
    firms, count = chances.shape
    mean_costs, work = np.empty((firms, count)), np.empty((3, count))
    margins, parts, sums = np.empty((3, firms, count)), np.empty((5, firms, count)), np.zeros((5, count))
    u, v, out = weights[0], weights[1], np.empty((4, 6, firms, count))
    for firm in range(firms):
        for k in range(count):
            now = costs[0, firm, k]
            mean_costs[firm, k] = now + chances[firm, k] * (u * costs[1, firm, k] + v * costs[2, firm, k] - now)
    _clear(mean_costs, elasticity, count, work)
    price, room, sharpness = work[0], work[1], -elasticity * firms / _BLUR
    room[:] = 1 / elasticity
    for firm in range(firms):
        for k in range(count):
            room[k] += _clip(1.0 + sharpness * (1.0 - mean_costs[firm, k] / price[k]), 0.0, 1.0)
        for case in range(3):
            for k in range(count):
                margins[case, firm, k] = _clip(1.0 - costs[case, firm, k] / price[k], 0.0, 1.0)
        for k in range(count):
            now, p = margins[0, firm, k], chances[firm, k]
            x, y = margins[1, firm, k] - now, margins[2, firm, k] - now
            xx, yy = x * (x + 2 * now), y * (y + 2 * now)
            first, second, square = p * (u * x + v * y), p * (u * x * x + v * y * y), p * (u * xx + v * yy)
            parts[0, firm, k], parts[1, firm, k] = now + first, now * now + square
            parts[2, firm, k] = second - first * first
            parts[3, firm, k] = p * (u * x**3 + v * y**3) - 3 * first * second + 2 * first**3
            parts[4, firm, k] = p * (u * x * xx + v * y * yy) - first * square
        for part in range(5):
            for k in range(count):
                sums[part, k] += parts[part, firm, k]
    for firm in range(firms):
        for part in range(5):
            for k in range(count):
                parts[part, firm, k] = sums[part, k] - parts[part, firm, k]  # the rivals'
        for point in range(6):
            case, sign = point // 2, 2.0 * (point % 2) - 1.0
            share = 0.5 if case == 0 else 0.5 * weights[case - 1]
            own, cost, found = margins[case, firm], costs[case, firm], np.empty((3, count))
            for k in range(count):
                variance = _clip(parts[2, firm, k], 1e-18, 1.0)
                middle = parts[3, firm, k] / (2 * variance)
                reach = np.sqrt(variance + middle * middle)
                found[0, k] = share * (1 - sign * middle / reach)
                found[1, k] = parts[0, firm, k] + own[k] + middle + sign * reach
                found[2, k] = parts[1, firm, k] + own[k] ** 2 + parts[4, firm, k] / variance * (middle + sign * reach)
            for k in range(count):
                fall = (found[1, k] + 1 / elasticity) / room[k]
                squares = (found[2, k] - 2 * fall * found[1, k] + (room[k] - 1 / elasticity) * fall**2) / (
                    1 - fall
                ) ** 2
                found[1, k], found[2, k] = price[k] * (1 - fall), squares
            for k in range(count):
                out[0, point, firm, k], out[3, point, firm, k] = found[0, k], found[2, k]
            for k in range(count):
                out[1, point, firm, k] = (cost[k] / found[1, k] - 1) / (elasticity * found[2, k])
            for k in range(count):
                out[2, point, firm, k] = log(found[1, k] * _clip(1 + elasticity * found[2, k], 1e-9, 1.0))
    return out


@kernel
def bellman_rows(
    shape: Shape,
    kappa: float,
    points: FloatArray,
    chances: FloatArray,
    ahead: FloatArray,
    terms: FloatArray,
    differences: FloatArray,
    tests: FloatArray,
    gains: FloatArray,
) -> None:
    """Fills in, by term and row, the terms less their discounted expectation; the same with `kappa` times that
    expectation; and what investing adds to it. `ahead` has the discounted expectations of the outside terms."""
    rows = len(chances)
    own, industry = np.ones((OWN_TERMS, 6, rows)), np.empty((INDUSTRY_TERMS, 6, rows))
    later, gain = np.empty(rows), np.empty(rows)
    for point in range(6):
        for term in range(1, OWN_TERMS):
            knot = shape.knots[term - 1]
            for row in range(rows):
                own[term, point, row] = _clip(points[1, point, row] - knot, 0.0, 1e300) ** 2
        for row in range(rows):
            industry[0, point, row] = points[0, point, row]
        for term, (factor, state) in enumerate(((0, 1), (0, 2), (1, 1), (1, 2), (2, 2))):
            centre, inverse = shape.centres[state], 1.0 / shape.scales[state]
            out, before, values = industry[term + 1, point], industry[factor, point], points[state + 1, point]
            for row in range(rows):
                out[row] = before[row] * (values[row] - centre) * inverse
    for inner in range(INDUSTRY_TERMS):
        for term in range(OWN_TERMS):
            x, y = industry[inner], own[term]
            for row in range(rows):
                idle = x[0, row] * y[0, row] + x[1, row] * y[1, row]
                active = x[2, row] * y[2, row] + x[3, row] * y[3, row] + x[4, row] * y[4, row] + x[5, row] * y[5, row]
                gain[row], later[row] = active - idle, idle + chances[row] * (active - idle)
            for common in range(len(INDUSTRY_PART)):
                if INDUSTRY_PART[common] == inner:
                    outer, place = ahead[OUTSIDE_PART[common]], common * OWN_TERMS + term
                    now, difference, test = terms[place], differences[place], tests[place]
                    for row in range(rows):
                        difference[row] = now[row] - outer[row] * later[row]
                        test[row] = now[row] - kappa * outer[row] * later[row]
            for row in range(rows):
                gains[inner * OWN_TERMS + term, row] = gain[row]
