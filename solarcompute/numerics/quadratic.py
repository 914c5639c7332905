"""Small dense quadratic programs with lower bounds, solved exactly by an active set."""

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray
from solarcompute.numerics.jit import kernel


@kernel
def _solve_free(matrix: FloatArray, vector: FloatArray, free: BoolArray, factor: FloatArray) -> bool:
    """Overwrite the free entries of `vector` with matrix⁻¹ vector, by Cholesky. False if the matrix is singular."""
    size = len(vector)
    for i in range(size):
        if not free[i]:
            continue
        for j in range(i + 1):
            if not free[j]:
                factor[i, j] = 0.0
                continue
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = rest / factor[j, j]
                vector[i] -= factor[i, j] * vector[j]
            elif rest > 1e-14 * matrix[i, i]:
                factor[i, i] = np.sqrt(rest)
            else:
                return False
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        if free[i]:
            for k in range(i + 1, size):
                if free[k]:
                    vector[i] -= factor[k, i] * vector[k]
            vector[i] /= factor[i, i]
    return True


@kernel
def bounded_step(
    curvature: FloatArray, gradient: FloatArray, floor: FloatArray, movable: BoolArray, step: FloatArray
) -> bool:
    """Maximise gradient·step - ½ step·curvature·step over step ≥ floor, where floor ≤ 0.

    Entries that are not `movable` stay at zero. Returns False if the curvature is singular.
    """
    size = len(gradient)
    factor = np.empty((size, size))
    move = np.empty(size)
    free = movable.copy()
    step[:] = 0.0
    for _ in range(10 * size):
        for i in range(size):
            move[i] = _slope(curvature, gradient, movable, step, i) if free[i] else 0.0
        if not _solve_free(curvature, move, free, factor):
            return False
        length, blocker = 1.0, -1
        for i in range(size):
            if free[i] and step[i] + length * move[i] < floor[i]:
                length, blocker = (floor[i] - step[i]) / move[i], i
        for i in range(size):
            step[i] += length * move[i]
        if blocker >= 0:
            step[blocker], free[blocker] = floor[blocker], False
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
