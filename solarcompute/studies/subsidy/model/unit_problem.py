"""The planner's problem in one unit (the nation, a state or a tract), given the multiplier and marginal damages.

The unit maximises  L = w_surplus × surplus + w_offset × damages offset - w_cost × spending  over x, the thousands of
dollars that each instrument pays a 15-panel system. Surplus is weighted, and net of what other customers pay.
With a slack s, the limits are x ≥ 0, s ≥ 0, Σx + s = ceiling and
an upper bound on each of the four. Newton's method runs on the exact Hessian, because the instruments are close to
collinear, and starts from each instrument in turn, because L need not be concave in their mix.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import kernel
from solarcompute.studies.subsidy.model.households import best_size, logistic, next_roofs

UNIT = np.dtype(
    [
        ("first_tract", np.int64),
        ("stop_tract", np.int64),
        ("rate_per_x", float, 3),
        ("cap_per_rate", float, 3),  # a cap moves with its rate, so payments stay linear in x
        ("most_x", float, 3),  # 0 for an instrument that is not allowed
        ("floor", float),
        ("ceiling", float),
    ]
)
UnitRecords = NDArray[np.void]  # of type UNIT
# The columns of a solution, after x.
SPENDING, OFFSET, RESIDUAL, STATE, VALUE = 3, 4, 5, 6, 7
SMOOTH, AT_KINK, UNSETTLED = 0, 1, 2

# The totals that `_measure` fills: L, then its gradient in (x, s) and its Hessian, row by row.
_L, _SPENT, _OFFSET, _INSTALLS, _SLOPE, _BEND, _TOTALS = 0, 1, 2, 3, 4, 8, 24
_TOLERANCE = 1e-10  # dollars for each dollar of subsidy
_MAX_STEPS = 60
_START_ORDER = (1, 2, 0)  # a tie goes to the per-kWh subsidy

Triple = tuple[float, float, float]


@kernel
def _scaled(a: Any, b: Any) -> Triple:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@kernel
def _dot(a: Any, b: Any) -> float:
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2])


@kernel
def _payment(tract: Any, unit: Any, i: int, size: float) -> tuple[float, float]:
    base, cap, rate = tract.lump[i] + tract.per_panel[i] * size, unit.cap_per_rate[i], unit.rate_per_x[i]
    return (rate * base, rate * tract.per_panel[i]) if base < cap else (rate * cap, 0.0)


@kernel
def _payments(tract: Any, unit: Any, size: float) -> tuple[Triple, Triple]:
    """What one unit of each x pays a system of this size, and what it pays for one more panel."""
    cost, kwh, panel = _payment(tract, unit, 0, size), _payment(tract, unit, 1, size), _payment(tract, unit, 2, size)
    return (cost[0], kwh[0], panel[0]), (cost[1], kwh[1], panel[1])


@kernel
def _measure(
    tracts: Any,
    roofs: FloatArray,
    shape: Triple,
    usd_per_mwh: FloatArray,
    weights: Triple,
    unit: Any,
    x: FloatArray,
    totals: FloatArray,
) -> None:
    """`usd_per_mwh` is the damage that one more MWh offsets, by zone."""
    sigma, ideal, response = shape
    w_surplus, w_offset, w_cost = weights
    rates = _scaled(x, unit.rate_per_x)
    caps = _scaled(rates, unit.cap_per_rate)
    totals[:] = 0.0
    for index in range(unit.first_tract, unit.stop_tract):
        tract = tracts[index]
        benefit = usd_per_mwh[tract.zone] * tract.damage_mwh / 1000  # of one panel, over its life
        w_own, bend = w_surplus * tract.weight, w_surplus * tract.transfer_bend
        outside = w_offset * benefit - w_surplus * tract.transfer
        best, give = best_size(tract, rates, caps, ideal, response)
        row = tract.first_roof
        while row < tract.stop_roof:
            row, share, size = next_roofs(tract, roofs, row, best)
            pays, per_panel = _payments(tract, unit, size)
            felt, felt_per_panel = _scaled(pays, tract.felt), _scaled(per_panel, tract.felt)
            utility = tract.taste - tract.fixed_cost + _dot(x, felt) - (size - ideal) ** 2 / (2 * response)
            chance, softplus = logistic((utility + size * (tract.panel_value - tract.export_loss * size)) / sigma)
            households, paid = tract.households * share, _dot(x, pays)
            gain = (outside + bend * size) * size - w_cost * paid
            panel_gain = outside + 2.0 * bend * size - w_cost * _dot(x, per_panel)
            p0 = households * chance  # installations, and their first two derivatives in utility
            p1 = p0 * (1.0 - chance) / sigma
            p2 = p1 * (1.0 - 2.0 * chance) / sigma
            totals[_L] += w_own * households * sigma * softplus + p0 * gain
            totals[_SPENT] += p0 * paid
            totals[_OFFSET] += p0 * benefit * size
            totals[_INSTALLS] += p0
            moves = give if size == best else 0.0
            l1, l2 = w_own * p0 + p1 * gain, w_own * p1 + p2 * gain
            for i in range(3):
                size_i = moves * felt_per_panel[i]
                gain_i = panel_gain * size_i - w_cost * pays[i]
                totals[_SLOPE + i] += l1 * felt[i] + p0 * gain_i
                for j in range(3):
                    size_j = moves * felt_per_panel[j]
                    gain_j = panel_gain * size_j - w_cost * pays[j]
                    totals[_BEND + 4 * i + j] += (
                        l2 * felt[i] * felt[j]
                        + l1 * felt_per_panel[i] * size_j
                        + p1 * (felt[i] * gain_j + felt[j] * gain_i)
                        + p0 * (2.0 * bend * size_i * size_j - w_cost * (per_panel[i] * size_j + per_panel[j] * size_i))
                    )


@kernel
def _direction(y: FloatArray, most: FloatArray, totals: FloatArray, scale: float, work: FloatArray) -> float:
    """Write the Newton step for y = (x, s) into work[0], and return the largest first-order violation.

    The variable furthest from its bounds, the pivot, absorbs the others' moves. Curvature of the wrong sign is flipped.
    """
    pivot = 0
    for k in range(1, 4):
        if min(y[k], most[k] - y[k]) > min(y[pivot], most[pivot] - y[pivot]):
            pivot = k
    free, violation = 0, 0.0
    for k in range(4):
        slope = (totals[_SLOPE + k] - totals[_SLOPE + pivot]) / scale
        if k != pivot and (y[k] > 0.0 or slope > 0.0) and (y[k] < most[k] or slope < 0.0):
            free |= 1 << k
            violation = max(violation, abs(slope))
    for _ in range(3):
        for i in range(4):
            work[0, i] = (totals[_SLOPE + i] - totals[_SLOPE + pivot]) / scale if free >> i & 1 else 0.0
            for j in range(4):
                bend = totals[_BEND + 4 * i + j] - totals[_BEND + 4 * i + pivot] - totals[_BEND + 4 * pivot + j]
                work[1 + i, j] = -(bend + totals[_BEND + 5 * pivot]) / scale if free >> i & free >> j & 1 else 0.0
        for i in range(3, -1, -1):  # the slack goes first: its curvature is the largest
            work[1 + i, i] = max(abs(work[1 + i, i]), 1e-11)
            for j in range(i):
                factor = work[1 + j, i] / work[1 + i, i]
                work[0, j] -= factor * work[0, i]
                for k in range(i):
                    work[1 + j, k] -= factor * work[1 + i, k]
        blocked = 0
        for i in range(4):
            for j in range(i):
                work[0, i] -= work[1 + i, j] * work[0, j]
            work[0, i] /= work[1 + i, i]
            if (y[i] <= 0.0 and work[0, i] < 0.0) or (y[i] >= most[i] and work[0, i] > 0.0):
                blocked |= 1 << i
        if not blocked:
            break
        free &= ~blocked
    work[0, pivot] = -(work[0, 0] + work[0, 1] + work[0, 2] + work[0, 3])
    return violation


@kernel
def _climb(
    tracts: Any,
    roofs: FloatArray,
    shape: Triple,
    usd_per_mwh: FloatArray,
    weights: Triple,
    unit: Any,
    y: FloatArray,
    most: FloatArray,
    totals: FloatArray,
    trial: FloatArray,
    work: FloatArray,
    steps: int,
) -> tuple[float, int]:
    """Move y uphill and leave its totals in `totals`. Returns the violation and how the search ended."""
    _measure(tracts, roofs, shape, usd_per_mwh, weights, unit, y, totals)
    for taken in range(steps + 1):
        scale = totals[_INSTALLS] * max(1.0, weights[2])
        if scale < 1e-280:  # nobody installs at any subsidy within reach
            return 0.0, SMOOTH
        violation = _direction(y, most, totals, scale, work)
        if violation < _TOLERANCE or taken == steps:
            return violation, SMOOTH if violation < _TOLERANCE else UNSETTLED
        length, promise, longest = min(1.0, shape[0] / max(abs(work[0, 3]), 1e-300)), 0.0, 0.0
        for k in range(4):
            move = work[0, k]
            promise, longest = promise + totals[_SLOPE + k] * move, max(longest, abs(move))
            if move != 0.0:
                length = min(length, (most[k] - y[k] if move > 0.0 else -y[k]) / move)
        before, rounding = totals[_L], 1e-13 * (abs(totals[_L]) + scale * shape[0] + weights[2] * totals[_SPENT])
        while True:
            for k in range(4):
                moved = y[k] + length * work[0, k]
                trial[k] = 0.0 if moved < 1e-12 else most[k] if moved > most[k] - 1e-12 else moved
            _measure(tracts, roofs, shape, usd_per_mwh, weights, unit, trial, totals)
            if totals[_L] >= before + 1e-4 * length * promise - rounding:
                break
            length, rounding = 0.5 * length, 0.0
            if length * longest < 1e-9:  # the best size sits exactly on a roof's limit, where L has a corner
                _measure(tracts, roofs, shape, usd_per_mwh, weights, unit, y, totals)
                return violation, AT_KINK
        for k in range(4):
            y[k] = trial[k]
    return np.inf, UNSETTLED


@kernel
def _pour(total: float, first: int, unit: Any, y: FloatArray) -> None:
    """Put a total into one instrument, and what that cannot hold into the others."""
    for turn in range(3):
        k = _START_ORDER[(first + turn) % 3]
        y[k] = min(total, unit.most_x[k])
        total -= y[k]


@kernel
def solve_units(
    tracts: Any,
    roofs: FloatArray,
    shape: Triple,
    usd_per_mwh: FloatArray,
    weights: Triple,
    units: Any,
    start: FloatArray,
    move: bool,
    explore: bool,
) -> FloatArray:
    """By unit: x, then SPENDING, OFFSET, RESIDUAL, STATE and VALUE. Without `move`, x is only measured."""
    solution = np.empty((len(units), 8))
    y, most, trial, totals, work = np.empty(4), np.empty(4), np.empty(4), np.empty(_TOTALS), np.empty((5, 4))
    for index in range(len(units)):
        unit, best = units[index], -np.inf
        for k in range(3):
            most[k], solution[index, k] = unit.most_x[k], start[index, k]
        most[3] = unit.ceiling - unit.floor if unit.floor > 0.0 else np.inf
        for attempt in range(4 if explore else 1):
            for k in range(3):
                y[k] = solution[index, k]
            total = y[0] + y[1] + y[2]
            if attempt:
                first = _START_ORDER[attempt - 1]
                if unit.most_x[first] == 0.0 or y[first] == total:
                    continue
                _pour(total, attempt - 1, unit, y)
            slack = unit.ceiling - total
            y[3] = 0.0 if slack < 1e-11 else most[3] if slack > most[3] - 1e-11 else slack
            residual, state = _climb(
                tracts,
                roofs,
                shape,
                usd_per_mwh,
                weights,
                unit,
                y,
                most,
                totals,
                trial,
                work,
                _MAX_STEPS if move else 0,
            )
            if attempt == 0 or totals[_L] > best + 1e-9 * totals[_INSTALLS]:
                best = solution[index, VALUE] = totals[_L]
                for k, value in enumerate((y[0], y[1], y[2], totals[_SPENT], totals[_OFFSET], residual, float(state))):
                    solution[index, k] = value
    return solution


@kernel
def first_guess(units: Any, totals: FloatArray) -> FloatArray:
    x = np.empty((len(units), 3))
    for index in range(len(units)):
        _pour(totals[index], 0, units[index], x[index])
    return x


@kernel
def turning_points(tracts: Any, roofs: FloatArray, shape: Triple, usd_per_mwh: FloatArray, units: Any) -> FloatArray:
    """The subsidy at which a unit's spending exceeds the damages it offsets by σ for each household, to a dollar."""
    points, x, totals, sigma = np.empty(len(units)), np.empty(3), np.empty(_TOTALS), shape[0]
    for index in range(len(units)):
        unit, households = units[index], 0.0
        for tract in range(unit.first_tract, unit.stop_tract):
            households += tracts[tract].households
        low, high, total = 0.0, np.inf, 4.0 * sigma
        while high - low > 1e-3 and total < 1e6:
            _pour(total, 0, unit, x)
            _measure(tracts, roofs, shape, usd_per_mwh, (0.0, -1.0, -1.0), unit, x, totals)
            excess, slope = totals[_L] / (sigma * households), totals[_SLOPE + np.argmax(x)]
            low, high = (total, high) if excess < 1.0 else (low, total)
            newton = total - np.log(excess) * totals[_L] / slope if excess > 0.0 and slope > 0.0 else np.inf
            if abs(newton - total) < 1e-3:
                total = newton
                break
            total = newton if low < newton < min(high, 4.0 * total) else min(0.5 * (low + high), 4.0 * total)
        points[index] = total
    return points
