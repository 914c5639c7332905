"""Small dense quadratic programs with lower bounds, solved exactly by an active set."""

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.numerics.elementary import factor, solve_factored
from solarcompute.numerics.jit import kernel


@kernel
def _factor_block(matrix: FloatArray, entries: IntArray, count: int, root: FloatArray) -> bool:
    """Factor the block of the first `count` entries into `root`. False if that block is singular."""
    for i in range(count):
        for j in range(i + 1):
            root[i, j] = matrix[entries[i], entries[j]]
    factor(root, count)
    regular = True
    for i in range(count):
        regular &= root[i, i] ** 2 > 1e-14 * matrix[entries[i], entries[i]]
    return regular


@kernel
def bounded_step(
    curvature: FloatArray, gradient: FloatArray, floor: FloatArray, movable: BoolArray, step: FloatArray
) -> bool:
    """Maximise gradient·step - ½ step·curvature·step over step ≥ floor, where floor ≤ 0.

    Entries that are not `movable` stay at zero. Returns False if the curvature is singular.
    """
    size = len(gradient)
    root = np.empty((size, size))
    entries = np.empty(size, dtype=np.int64)  # the free ones, in the order of `root` and `move`
    move = np.empty(size)
    free = movable.copy()
    step[:] = 0.0
    for _ in range(10 * size):
        count = 0
        for i in range(size):
            if free[i]:
                entries[count] = i
                move[count] = _slope(curvature, gradient, movable, step, i)
                count += 1
        if not _factor_block(curvature, entries, count, root):
            return False
        solve_factored(root, count, move)
        length, blocker = 1.0, -1
        for k in range(count):
            i = entries[k]
            if step[i] + length * move[k] < floor[i]:
                length, blocker = (floor[i] - step[i]) / move[k], i
        for k in range(count):
            step[entries[k]] += length * move[k]
        if blocker >= 0:
            step[blocker] = floor[blocker]
            free[blocker] = False
            continue
        best_gain, released = 1e-22, -1
        for i in range(size):
            if movable[i] and not free[i]:
                slope = _slope(curvature, gradient, movable, step, i)
                if slope > 0.0 and slope * slope > best_gain * curvature[i, i]:
                    best_gain, released = slope * slope / curvature[i, i], i
        if released < 0:
            break
        free[released] = True
    return True


@kernel
def _slope(curvature: FloatArray, gradient: FloatArray, movable: BoolArray, step: FloatArray, i: int) -> float:
    slope = gradient[i]
    for j in range(len(step)):
        if movable[j]:
            slope -= curvature[i, j] * step[j]
    return slope
