"""One Newton step for a path of subsidies, within its limits.

With prices held fixed, welfare is curved in each year's logit index z alone, by a weight D. Its Hessian in one area's
subsidies is therefore -J' D J, where J = dz/ds follows from households' recursion. Each area's step solves that
quadratic problem exactly. A national path adds the areas' problems up.
"""

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.numerics.elementary import factor, solve_factored
from solarcompute.numerics.jit import kernel

_AT_LIMIT = 1e-12  # dollars a watt


@kernel
def _add_curvature(
    chance: FloatArray, weights: FloatArray, patience: float, life: int, work: FloatArray, hessian: FloatArray
) -> None:
    """Adds to the lower triangle. Row t of `reach` is dV_t/du, and row t of `slopes` is σ dz_t/du."""
    years, count, far = len(chance), len(hessian), patience**life
    reach, slopes = work[0], work[1]
    for year in range(count - 1, -1, -1):
        soon, later, row = reach[year + 1], reach[min(year + life, years)], slopes[year]
        now = reach[year]
        for k in range(count):
            row[k] = far * later[k] - patience * soon[k]
        row[year] += 1.0
        for k in range(count):
            now[k] = patience * soon[k] + chance[year] * row[k]
    for i in range(count):
        out = hessian[i]
        for year in range(i + 1 if patience else 0):
            row, weight = slopes[year], weights[year] * slopes[year, i]
            for j in range(i + 1):
                out[j] += weight * row[j]
        if not patience:
            out[i] += weights[i]


@kernel
def _free_step(
    chance: FloatArray,
    weights: FloatArray,
    patience: float,
    life: int,
    gradient: FloatArray,
    worth: FloatArray,
    step: FloatArray,
) -> None:
    """The step if no limit binds. J is the inverse of a short recursion, so this needs no matrix."""
    years, far = len(chance), patience**life
    worth[:] = 0.0
    for year in range(years):
        step[year] = (gradient[year] - worth[year] * chance[year]) / weights[year]
        worth[year + 1] += patience * (worth[year] - gradient[year])
        worth[min(year + life, years)] += far * gradient[year]
    worth[years] = 0.0
    for year in range(years - 1, -1, -1):
        waiting = patience * worth[year + 1]
        worth[year] = waiting + chance[year] * step[year]
        step[year] += waiting - far * worth[min(year + life, years)]


@kernel
def _gaps(x: FloatArray, ceiling: float, chained: bool, gaps: FloatArray) -> None:
    """The slack in each limit. A chain has ceiling ≥ x_0 ≥ x_1 ≥ ... ≥ 0, and otherwise each x has two of its own."""
    count = len(x)
    for k in range(count):
        gaps[k] = ((x[k - 1] if k else ceiling) - x[k]) if chained else ceiling - x[k]
        gaps[count + k] = x[k] if k == count - 1 or not chained else np.inf


@kernel
def _group(tight: BoolArray, chained: bool, groups: IntArray) -> int:
    """Years that move together share a number, and those that cannot move have -1. Returns how many groups move."""
    count, found = len(groups), 0
    for k in range(count):
        if chained and tight[k]:
            groups[k] = groups[k - 1] if k else -1
        elif not chained and (tight[k] or tight[count + k]):
            groups[k] = -1
        else:
            groups[k], found = found, found + 1
    if chained and tight[2 * count - 1] and groups[count - 1] >= 0:
        found -= 1
        for k in range(count):
            groups[k] = -1 if groups[k] == found else groups[k]
    return found


@kernel
def _release(tight: BoolArray, chained: bool, slope: FloatArray, hessian: FloatArray) -> bool:
    """Let go of the limits whose multipliers have the wrong sign."""
    count, released = len(slope), False
    first_loose, multiplier = 0, 0.0
    while chained and first_loose < count and tight[first_loose]:
        first_loose += 1
    for k in range(first_loose - 1, -1, -1):  # the years at the ceiling
        multiplier += slope[k]
        if multiplier < -_AT_LIMIT * hessian[k, k]:
            tight[k], released = False, True
    multiplier = 0.0
    for k in range(first_loose, count):
        below = k + 1 if chained and k + 1 < count else count + k
        if not chained and tight[k] and slope[k] < -_AT_LIMIT * hessian[k, k]:
            tight[k], released = False, True
        multiplier = (multiplier * chained - slope[k]) if tight[below] else 0.0
        if multiplier < -_AT_LIMIT * hessian[k, k]:
            tight[below], released = False, True
    return released


@kernel
def _maximise(
    hessian: FloatArray, slope: FloatArray, x: FloatArray, ceiling: float, chained: bool, root: FloatArray
) -> None:
    """A primal active-set method. It moves x, and leaves in `slope` the gradient that remains."""
    count = len(x)
    groups, move, shift = np.empty(count, np.int64), np.empty(count), np.empty(count)
    gaps, closing = np.empty(2 * count), np.empty(2 * count)
    for i in range(count):
        hessian[i, i] *= 1.0 + 1e-12
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    _gaps(x, ceiling, chained, gaps)
    tight = gaps < _AT_LIMIT
    for _ in range(10 * count):
        size = _group(tight, chained, groups)
        root[:size], shift[:size] = 0.0, 0.0
        for i in range(count):
            if groups[i] >= 0:
                shift[groups[i]] += slope[i]
                for j in range(count if chained else i + 1):
                    if 0 <= groups[j] <= groups[i]:
                        root[groups[i], groups[j]] += hessian[i, j]
        factor(root, size)
        solve_factored(root, size, shift)
        for k in range(count):
            move[k] = shift[groups[k]] if groups[k] >= 0 else 0.0
        _gaps(move, 0.0, chained, closing)
        length = 1.0
        for k in range(2 * count):
            if not tight[k] and closing[k] < 0.0:
                length = min(length, max(gaps[k], 0.0) / -closing[k])
        for i in range(count):
            step, row = length * move[i], hessian[i]
            x[i] += step
            for j in range(count if step else 0):
                slope[j] -= step * row[j]
        _gaps(x, ceiling, chained, gaps)
        for k in range(2 * count):
            tight[k] |= closing[k] < 0.0 and gaps[k] < _AT_LIMIT
        if length == 1.0 and not _release(tight, chained, slope, hessian):
            return


@kernel
def newton_steps(
    chance: FloatArray,
    weights: FloatArray,
    patience: float,
    life: int,
    gradient: FloatArray,
    paths: FloatArray,
    first: int,
    ceiling: float,
    never_rises: bool,
) -> tuple[FloatArray, FloatArray]:
    """The steps, and the part of the gradient that no limit holds back.

    `paths` and `gradient` have a row for each year that is optimised, from `first` on, and a column for each area or
    one for all. Earlier years still curve welfare, since households wait for what is to come.
    """
    (years, areas), (count, columns) = chance.shape, paths.shape
    steps, unbalanced = np.empty(paths.shape), np.empty(paths.shape)
    stop = first + count
    work, curvature = np.zeros((2, years + 1, stop)), np.empty((stop, stop))
    hessian, root = np.empty((count, count)), np.empty((count, count))
    worth, x, gaps = np.empty(years + 1), np.empty(count), np.empty(2 * count)
    for column in range(columns):
        if count == years and columns == areas:
            _free_step(chance[:, column], weights[:, column], patience, life, gradient[:, column], worth, x)
            for k in range(count):
                steps[k, column], unbalanced[k, column] = x[k], gradient[k, column]
                x[k] += paths[k, column]
            _gaps(x, ceiling, never_rises, gaps)
            if gaps.min() >= 0.0:
                continue
        curvature[:] = 0.0
        for area in range(column, column + 1 if columns == areas else areas):
            _add_curvature(chance[:, area], weights[:, area], patience, life, work, curvature)
        for i in range(count):
            for j in range(i + 1):
                hessian[i, j] = curvature[first + i, first + j]
        x, slope = paths[:, column].copy(), gradient[:, column].copy()
        _maximise(hessian, slope, x, ceiling, never_rises, root)
        for k in range(count):
            steps[k, column], unbalanced[k, column] = x[k] - paths[k, column], gradient[k, column] - slope[k]
    return steps, unbalanced
