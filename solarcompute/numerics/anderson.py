"""Anderson's acceleration of an iteration x ← x + step(x), from the secants of its last few steps."""

from collections.abc import Callable

import numpy as np

from solarcompute.arrays import FloatArray

_MOST_MIXED_STEPS, _MOST_DAMPED_STEPS = 100, 5000


class Anderson:
    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._reached: FloatArray = np.zeros(0)
        self._step: FloatArray = np.zeros(0)
        self.forget()

    def forget(self) -> None:
        self._count = -1

    @property
    def is_extrapolating(self) -> bool:
        return self._count > 0

    def next(self, point: FloatArray, step: FloatArray) -> FloatArray:
        """The mix of recent iterates whose steps come closest to cancelling."""
        reached, step = (point + step).ravel(), step.ravel()
        if self._count < 0:
            self._moves, self._changes = np.empty((2, self._memory, len(step)))
        else:
            row = self._count % self._memory
            np.subtract(reached, self._reached, out=self._moves[row])
            np.subtract(step, self._step, out=self._changes[row])
        self._reached, self._step, self._count = reached, step, self._count + 1
        if not (used := min(self._count, self._memory)):
            return reached.reshape(point.shape)
        changes = self._changes[:used]
        products = changes @ changes.T
        products.flat[:: used + 1] = products.diagonal() * (1 + 1e-10) + 1e-300
        weights = np.linalg.solve(products, changes @ step)
        return np.asarray((reached - weights @ self._moves[:used]).reshape(point.shape))


def fixed_point(update: Callable[[FloatArray], FloatArray], start: FloatArray, tolerance: float) -> FloatArray | None:
    """A point that `update` moves by less than the tolerance, and on which it was last called. None if none is found.

    Extrapolation is for slow iterations only: it can land on a fixed point that the plain iteration would leave.
    """
    point, mixer, slow, last = start, Anderson(4), False, np.inf
    for _ in range(_MOST_MIXED_STEPS):
        step = update(point) - point
        if (size := max(step.max(), -step.min())) < tolerance:
            return point
        if not np.isfinite(size):
            break
        if size > 2 * last:
            mixer.forget()
        slow, last = slow or (0.2 * last < size < last), size
        point = mixer.next(point, step) if slow else point + step
    return _damped_fixed_point(update, start, tolerance)


def _damped_fixed_point(
    update: Callable[[FloatArray], FloatArray], point: FloatArray, tolerance: float
) -> FloatArray | None:
    """Plain steps, shortened for as long as they turn back on themselves."""
    damping, last = 0.2, np.zeros(point.shape)
    for _ in range(_MOST_DAMPED_STEPS):
        step = update(point) - point
        if not (size := np.abs(step).max()) >= tolerance:
            return point if np.isfinite(size) else None
        turned = np.vdot(step, last) < 0.8 * np.linalg.norm(step) * np.linalg.norm(last)
        damping, last = damping / 2 if turned else min(1.02 * damping, 0.5), step
        point = point + damping * step
    return None
