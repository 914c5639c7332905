"""Newton's method for the Tobit likelihood in Olsen's parameters θ = (β/σ, 1/σ), where it is concave.

With v = (x, -y), an interior row adds log θ_last - ½ (v·θ)² - log √(2π), so all of them collapse into one
cross-product matrix. A censored row adds log Φ(v·θ), with v = (x, -upper) above and v = (-x, lower) below.
Only those rows are visited at each step. They are packed into tiles that fit the first-level cache, and a rough fit
on every eighth of them gives a cheap start.
"""

from typing import NamedTuple

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.numerics.jit import kernel
from solarcompute.numerics.normal import LOG_SQRT_TWO_PI, log_cdf_and_slope
from solarcompute.numerics.quadratic import bounded_step

CONVERGED, ITERATION_LIMIT, NO_MAXIMUM = 0, 1, 2
TILE = 256
_SAMPLE_EVERY = 8
LARGEST_PRECISION = 1e7  # callers scale the outcome to about one, so this is an exact fit


class Workspace(NamedTuple):
    """Scratch memory that one fit after another reuses."""

    tiles: FloatArray  # tile, parameter, row
    weights: FloatArray  # tile, row
    bends: FloatArray  # tile, row: minus the weighted second derivative of log Φ
    rows: IntArray  # interior or censored, position


def workspace(rows: int, regressors: int) -> Workspace:
    tiles = rows // TILE + 1
    return Workspace(
        np.zeros((tiles, regressors + 1, TILE + 8)),  # padded, or every parameter would share one cache set
        np.zeros((tiles, TILE)),
        np.zeros((tiles, TILE)),
        np.zeros((2, rows + 1), dtype=np.int64),
    )


@kernel
def pack(
    design: FloatArray,
    outcome: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    weights: FloatArray,
    rows: IntArray,
    work: Workspace,
) -> int:
    """Write the vectors v of `rows` into tiles, padded with rows of no weight, and return the number of tiles."""
    regressors = design.shape[1]
    count = (len(rows) + TILE - 1) // TILE
    for t in range(count):
        tile, tile_weights = work.tiles[t], work.weights[t]
        own = rows[t * TILE : (t + 1) * TILE]
        filled = len(own)
        for i in range(filled):
            row = np.uint64(own[i])
            sign = -1.0 if outcome[row] <= lower[row] else 1.0
            for k in range(regressors):
                tile[k, i] = sign * design[row, k]
            tile[regressors, i] = -sign * min(max(outcome[row], lower[row]), upper[row])
            tile_weights[i] = weights[row]
        tile[:, filled:] = 0.0
        tile_weights[filled:] = 0.0
    return count


@kernel
def add_cross_products(
    tiles: FloatArray, weights: FloatArray, count: int, scale: float, wanted: BoolArray, total: FloatArray
) -> None:
    """Add scale × Σ weight v v' for the wanted parameters, in blocks of three by three that stay in registers."""
    size = len(wanted)
    index = np.zeros(size + 2, dtype=np.int64)
    used = 0
    for k in range(size):
        if wanted[k]:
            index[used] = k
            used += 1
    sums = np.zeros((size + 2, size + 2))
    for t in range(count):
        tile, weight = tiles[t], weights[t]
        for p in range(0, used, 3):
            a0, a1, a2 = tile[index[p]], tile[index[p + 1]], tile[index[p + 2]]
            for q in range(0, p + 1, 3):
                b0, b1, b2 = tile[index[q]], tile[index[q + 1]], tile[index[q + 2]]
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
                for i in range(TILE):
                    w0, w1, w2 = weight[i] * a0[i], weight[i] * a1[i], weight[i] * a2[i]
                    s00, s01, s02 = s00 + w0 * b0[i], s01 + w0 * b1[i], s02 + w0 * b2[i]
                    s10, s11, s12 = s10 + w1 * b0[i], s11 + w1 * b1[i], s12 + w1 * b2[i]
                    s20, s21, s22 = s20 + w2 * b0[i], s21 + w2 * b1[i], s22 + w2 * b2[i]
                block = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
                for cell in range(9):
                    sums[p + cell // 3, q + cell % 3] += block[cell]
    for p in range(used):
        for q in range(used):
            total[index[p], index[q]] += scale * sums[max(p, q), min(p, q)]


@kernel
def add_tile(
    theta: FloatArray, work: Workspace, t: int, scale: float, z: FloatArray, slopes: FloatArray, gradient: FloatArray
) -> float:
    """One tile's log-likelihood at z + v·θ, times `scale`. Adds to the gradient, and fills `slopes` and its bends."""
    tile, weight, bend = work.tiles[t], work.weights[t], work.bends[t]
    for k in range(len(theta)):
        coefficient, column = theta[k], tile[k]
        if coefficient != 0.0:
            for i in range(TILE):
                z[i] += coefficient * column[i]
    value = 0.0
    for i in range(TILE):
        log_cdf, slope = log_cdf_and_slope(z[i])
        value += weight[i] * log_cdf
        slopes[i] = weight[i] * slope
        bend[i] = slopes[i] * (z[i] + slope)
    for k in range(len(theta)):
        total, column = 0.0, tile[k]
        for i in range(TILE):
            total += slopes[i] * column[i]
        gradient[k] += scale * total
    return scale * value


@kernel
def _evaluate(
    theta: FloatArray,
    interior: FloatArray,
    interior_weight: float,
    work: Workspace,
    count: int,
    scale: float,
    gradient: FloatArray,
) -> float:
    """The log-likelihood. Fills the gradient, and the bends from which the Hessian follows."""
    size = len(theta)
    value = interior_weight * (np.log(theta[-1]) - LOG_SQRT_TWO_PI)
    for k in range(size):
        gradient[k] = 0.0
        for j in range(size):
            gradient[k] -= interior[k, j] * theta[j]
        value += 0.5 * gradient[k] * theta[k]
    gradient[-1] += interior_weight / theta[-1]

    z, slopes = np.empty(TILE), np.empty(TILE)
    for t in range(count):
        z[:] = 0.0
        value += add_tile(theta, work, t, scale, z, slopes, gradient)
    return value


@kernel
def _climb(
    theta: FloatArray,
    nonnegative: BoolArray,
    interior: FloatArray,
    interior_weight: float,
    work: Workspace,
    count: int,
    scale: float,
    tolerance: float,
    max_iterations: int,
) -> tuple[int, float, int]:
    size = len(theta)
    gradient, step, floor, trial = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    curvature = np.empty((size, size))
    movable = np.zeros(size, dtype=np.bool_)
    value = _evaluate(theta, interior, interior_weight, work, count, scale, gradient)
    gain = np.inf
    for iteration in range(1, max_iterations + 1):
        # A bound that the gradient presses against needs no curvature. Near the top, the last Hessian still serves.
        stale = gain > 1e-3
        for k in range(size):
            floor[k] = -theta[k] if nonnegative[k] else -np.inf
            stale |= not movable[k] and gradient[k] > 0.0
        if stale or iteration % 4 == 0:
            for k in range(size):
                movable[k] = floor[k] < 0.0 or gradient[k] > 0.0
                for j in range(size):
                    curvature[k, j] = interior[k, j]
            curvature[-1, -1] += interior_weight / theta[-1] ** 2
            add_cross_products(work.tiles, work.bends, count, scale, movable, curvature)
        if not bounded_step(curvature, gradient, floor, movable, step) or theta[-1] > LARGEST_PRECISION:
            return NO_MAXIMUM, value, iteration
        gain, rounding = 0.0, 0.0
        for k in range(size):
            gain += gradient[k] * step[k]
            rounding += 1e-13 * (interior[k, k] * theta[k] ** 2 + abs(value))
        if gain < tolerance:
            for k in range(size):
                theta[k] += max(step[k], floor[k])
            return CONVERGED, value + 0.5 * gain, iteration
        length = 1.0 if step[-1] > -0.9 * theta[-1] else -0.9 * theta[-1] / step[-1]
        while True:
            for k in range(size):
                trial[k] = theta[k] + max(length * step[k], floor[k])
            reached = _evaluate(trial, interior, interior_weight, work, count, scale, gradient)
            if reached >= value + 1e-4 * length * gain - rounding:
                break
            length *= 0.5
            if length < 1e-12:
                return NO_MAXIMUM, value, iteration
        for k in range(size):
            theta[k] = trial[k]
        value = reached
    return ITERATION_LIMIT, value, max_iterations


@kernel
def maximise(
    design: FloatArray,
    outcome: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    weights: FloatArray,
    nonnegative: BoolArray,
    theta: FloatArray,
    warm: bool,
    tolerance: float,
    max_iterations: int,
    work: Workspace,
) -> tuple[int, float, int]:
    """Move `theta` from a feasible start to the maximum. Returns the status, the log-likelihood and the steps taken.

    It stops once the Newton decrement, the squared distance to the top in standard errors, is below `tolerance`.
    """
    size = len(theta)
    interior_rows = censored_rows = 0
    interior_weight = 0.0
    for row in range(len(outcome)):
        inside = (outcome[row] > lower[row]) & (outcome[row] < upper[row])
        work.rows[0, interior_rows] = work.rows[1, censored_rows] = row
        interior_rows += inside & (weights[row] > 0.0)
        censored_rows += (not inside) & (weights[row] > 0.0)
        interior_weight += weights[row] * inside

    interior = np.zeros((size, size))
    count = pack(design, outcome, lower, upper, weights, work.rows[0, :interior_rows], work)
    add_cross_products(work.tiles, work.weights, count, 1.0, np.ones(size, dtype=np.bool_), interior)

    # One call site for both passes, because each is a whole copy of the climb to compile.
    status, value, steps, start = CONVERGED, 0.0, 0, theta.copy()
    every = _SAMPLE_EVERY if censored_rows >= _SAMPLE_EVERY * TILE // 2 and not warm else 1
    while every > 0:
        count = pack(design, outcome, lower, upper, weights, work.rows[1, :censored_rows:every].copy(), work)
        enough, most = (5.0, 30) if every > 1 else (tolerance, max_iterations)
        status, value, steps = _climb(
            theta, nonnegative, interior, interior_weight, work, count, 1.0 * every, enough, most
        )
        for k in range(size):
            theta[k] = start[k] if every > 1 and status != CONVERGED else theta[k]
        every //= _SAMPLE_EVERY
    return status, value, steps
