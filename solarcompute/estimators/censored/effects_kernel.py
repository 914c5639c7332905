"""The Tobit likelihood of `tobit_kernel`, with an effect α (in units of σ) for each cell of rows.

A row lies in one cell, so the effects' block of the curvature is a diagonal D. With B the block that joins them to
θ, a Newton step solves the small bounded problem in θ on the Schur complement A - B' D⁻¹ B, and each effect then
follows from its own equation. Interior rows still collapse, into one cross-product matrix and a sum for each cell.

A cell whose rows are all censored on one side has an infinite effect. Its likelihood is then one at any θ, so its rows
are left out.
"""

from typing import NamedTuple

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.estimators.censored import tobit_kernel
from solarcompute.estimators.censored.tobit_kernel import (
    CONVERGED,
    ITERATION_LIMIT,
    LARGEST_PRECISION,
    NO_MAXIMUM,
    TILE,
    add_cross_products,
    add_tile,
    pack,
)
from solarcompute.numerics.jit import kernel
from solarcompute.numerics.normal import LOG_SQRT_TWO_PI
from solarcompute.numerics.quadratic import bounded_step

_LEAST_CURVATURE = 1e-10  # of an effect: it underflows where every row of the cell lies far beyond its limit


class Workspace(NamedTuple):
    """Scratch memory that one fit after another reuses."""

    packed: tobit_kernel.Workspace
    cells: np.ndarray  # of the packed rows; unsigned, which spares each look-up a test for a negative index
    signs: FloatArray  # of the packed rows: -1 below the lower limit, and otherwise 1
    counts: FloatArray  # cell, (below, interior, above): the rows' weight
    sums: FloatArray  # cell, parameter: Σ weight v over interior rows
    border: FloatArray  # cell, parameter: B
    diagonal: FloatArray  # by cell: D


def workspace(rows: int, regressors: int, cells: int) -> Workspace:
    return Workspace(
        tobit_kernel.workspace(rows, regressors),
        np.zeros(rows + TILE, dtype=np.uint32),
        np.zeros(rows + TILE),
        np.zeros((cells, 3)),
        np.zeros((cells, regressors + 1)),
        np.zeros((cells, regressors + 1)),
        np.zeros(cells),
    )


@kernel
def _add_by_cell(work: Workspace, weights: FloatArray, count: int, vectors: FloatArray, totals: FloatArray) -> None:
    """Add each packed row's weight × sign × v to its cell's vector, and its weight to its cell's total."""
    for t in range(count):
        tile, weight = work.packed.tiles[t], weights[t]
        cells, signs = work.cells[t * TILE :], work.signs[t * TILE :]
        for i in range(TILE):
            cell, signed = cells[i], weight[i] * signs[i]
            totals[cell] += weight[i]
            for k in range(vectors.shape[1]):
                vectors[cell, k] += signed * tile[k, i]


@kernel
def _evaluate(
    theta: FloatArray,
    alpha: FloatArray,
    interior: FloatArray,
    work: Workspace,
    count: int,
    gradient: FloatArray,
    cell_gradient: FloatArray,
) -> float:
    """The log-likelihood. Fills both gradients, and the bends from which the curvature follows."""
    size, sums, interior_weight, value = len(theta), work.sums, 0.0, 0.0
    for k in range(size):
        gradient[k] = 0.0
        for j in range(size):
            gradient[k] -= interior[k, j] * theta[j]
    for cell in range(len(alpha)):
        slope = -work.counts[cell, 1] * alpha[cell]
        for k in range(size):
            slope -= sums[cell, k] * theta[k]
            gradient[k] -= sums[cell, k] * alpha[cell]
        cell_gradient[cell] = slope
        value += 0.5 * slope * alpha[cell]
        interior_weight += work.counts[cell, 1]
    for k in range(size):
        value += 0.5 * gradient[k] * theta[k]
    value += interior_weight * (np.log(theta[-1]) - LOG_SQRT_TWO_PI)
    gradient[-1] += interior_weight / theta[-1]

    z, slopes = np.empty(TILE), np.empty(TILE)
    for t in range(count):
        cells, signs = work.cells[t * TILE :], work.signs[t * TILE :]
        for i in range(TILE):
            z[i] = signs[i] * alpha[cells[i]]
        value += add_tile(theta, work.packed, t, 1.0, z, slopes, gradient)
        for i in range(TILE):
            cell_gradient[cells[i]] += signs[i] * slopes[i]
    return value


@kernel
def _newton_step(
    theta: FloatArray,
    floor: FloatArray,
    interior: FloatArray,
    work: Workspace,
    count: int,
    gradient: FloatArray,
    cell_gradient: FloatArray,
    step: FloatArray,
    cell_step: FloatArray,
) -> bool:
    """Fill both steps. Returns False if the curvature is singular."""
    size, border, diagonal = len(theta), work.border, work.diagonal
    curvature, reduced, movable = interior.copy(), gradient.copy(), np.empty(size, dtype=np.bool_)
    for cell in range(len(diagonal)):
        diagonal[cell] = work.counts[cell, 1] + _LEAST_CURVATURE * (work.counts[cell, 1] == 0.0)
        curvature[-1, -1] += work.counts[cell, 1] / theta[-1] ** 2
        for k in range(size):
            border[cell, k] = work.sums[cell, k]
    _add_by_cell(work, work.packed.bends, count, border, diagonal)
    for cell in range(len(diagonal)):
        for k in range(size):
            share = border[cell, k] / diagonal[cell]
            reduced[k] -= share * cell_gradient[cell]
            for j in range(k + 1):
                curvature[k, j] -= share * border[cell, j]
    for k in range(size):
        movable[k] = floor[k] < 0.0 or reduced[k] > 0.0  # a bound that is pressed against needs no curvature
        for j in range(k):
            curvature[j, k] = curvature[k, j]
    add_cross_products(work.packed.tiles, work.packed.bends, count, 1.0, movable, curvature)
    if not bounded_step(curvature, reduced, floor, movable, step):
        return False
    for cell in range(len(diagonal)):
        rest = cell_gradient[cell]
        for k in range(size):
            rest -= border[cell, k] * step[k]
        cell_step[cell] = rest / diagonal[cell]
    return True


@kernel
def _climb(
    theta: FloatArray,
    alpha: FloatArray,
    nonnegative: BoolArray,
    interior: FloatArray,
    work: Workspace,
    count: int,
    tolerance: float,
    max_iterations: int,
) -> tuple[int, float, int]:
    size, cells = len(theta), len(alpha)
    gradient, step, floor, trial = np.empty(size), np.zeros(size), np.zeros(size), np.empty(size)
    cell_gradient, cell_step, cell_trial = np.empty(cells), np.zeros(cells), np.empty(cells)
    value, gain, rounding = -np.inf, 0.0, 0.0
    for iteration in range(1, max_iterations + 1):  # the first takes a step of zero, to evaluate the start
        length = 1.0 if step[-1] > -0.9 * theta[-1] else -0.9 * theta[-1] / step[-1]
        while True:
            for k in range(size):
                trial[k] = theta[k] + max(length * step[k], floor[k])
            for cell in range(cells):
                cell_trial[cell] = alpha[cell] + length * cell_step[cell]
            reached = _evaluate(trial, cell_trial, interior, work, count, gradient, cell_gradient)
            if reached >= value + 1e-4 * length * gain - rounding:
                break
            length *= 0.5
            if length < 1e-12:
                return NO_MAXIMUM, value, iteration
        value, gain, rounding = reached, 0.0, 0.0
        for k in range(size):
            theta[k] = trial[k]
            floor[k] = -theta[k] if nonnegative[k] else -np.inf
        solved = _newton_step(theta, floor, interior, work, count, gradient, cell_gradient, step, cell_step)
        if not solved or theta[-1] > LARGEST_PRECISION:
            return NO_MAXIMUM, value, iteration
        for k in range(size):
            gain += gradient[k] * step[k]
            rounding += 1e-13 * (interior[k, k] * theta[k] ** 2 + abs(value))
        for cell in range(cells):
            alpha[cell] = cell_trial[cell]
            gain += cell_gradient[cell] * cell_step[cell]
        if gain < tolerance:
            for k in range(size):
                theta[k] += max(step[k], floor[k])
            for cell in range(cells):
                alpha[cell] += cell_step[cell]
            return CONVERGED, value + 0.5 * gain, iteration
    return ITERATION_LIMIT, value, max_iterations


@kernel
def maximise(
    design: FloatArray,
    outcome: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
    weights: FloatArray,
    cell_of_row: IntArray,
    nonnegative: BoolArray,
    theta: FloatArray,
    alpha: FloatArray,
    tolerance: float,
    max_iterations: int,
    work: Workspace,
) -> tuple[int, float, int]:
    """Move `theta` and `alpha` to the maximum. Returns the status, the log-likelihood and the steps taken.

    The design has no constant. An effect that starts as NaN or infinite gets a rough start of its own. It ends as NaN
    if its cell has no weight, and as infinite if its cell is censored on one side throughout.
    """
    size, counts, rows = len(theta), work.counts, work.packed.rows
    counts[:] = 0.0
    for row in range(len(outcome)):
        counts[cell_of_row[row], int(outcome[row] > lower[row]) + int(outcome[row] >= upper[row])] += weights[row]
    finite = np.empty(len(alpha), dtype=np.bool_)
    for cell in range(len(alpha)):
        finite[cell] = counts[cell, 1] > 0.0 or min(counts[cell, 0], counts[cell, 2]) > 0.0
    interior_rows = censored_rows = 0
    for row in range(len(outcome)):
        inside = (outcome[row] > lower[row]) & (outcome[row] < upper[row])
        used = (weights[row] > 0.0) & finite[cell_of_row[row]]
        rows[0, interior_rows] = rows[1, censored_rows] = row
        interior_rows += inside & used
        censored_rows += (not inside) & used

    interior, count = np.zeros((size, size)), 0
    work.sums[:] = 0.0
    for kind, number in enumerate((interior_rows, censored_rows)):  # the censored rows stay packed for the climb
        count = pack(design, outcome, lower, upper, weights, rows[kind, :number], work.packed)
        for i in range(number):
            row = rows[kind, i]
            work.cells[i], work.signs[i] = cell_of_row[row], -1.0 if outcome[row] <= lower[row] else 1.0
        work.signs[number : count * TILE] = 0.0
        if kind == 0:
            add_cross_products(work.packed.tiles, work.packed.weights, count, 1.0, np.ones(size, np.bool_), interior)
            _add_by_cell(work, work.packed.weights, count, work.sums, work.diagonal)

    for cell in range(len(alpha)):
        below, inside_weight, above = counts[cell]
        if not finite[cell]:
            alpha[cell] = 0.0
        elif not np.isfinite(alpha[cell]):  # a censored row counts as lying about one σ beyond a limit of 0 or 1
            outcomes = above - work.sums[cell, -1]
            alpha[cell] = (theta[-1] * outcomes + above - below) / (below + inside_weight + above)
    result = _climb(theta, alpha, nonnegative, interior, work, count, tolerance, max_iterations)
    for cell in range(len(alpha)):
        if not finite[cell]:
            alpha[cell] = -np.inf if counts[cell, 0] > 0.0 else np.inf if counts[cell, 2] > 0.0 else np.nan
    return result
