"""Taking group and period fixed effects out of rows that come in any order."""

import numpy as np
from scipy import sparse

from solarcompute.arrays import BoolArray, FloatArray, IntArray


def beyond_singletons(rows: int, *effects: IntArray | None) -> BoolArray:
    """The rows that no fixed effect fits exactly. Leaving one out can leave another alone in its group or period."""
    kept = np.ones(rows, dtype=bool)
    while True:
        before = kept.sum()
        for codes in effects:
            if codes is not None:
                kept &= (np.bincount(codes, kept) > 1)[codes]
        if kept.sum() == before:
            return kept


def count_labels(codes: IntArray, kept: BoolArray) -> int:
    return int(np.count_nonzero(np.bincount(codes, kept)))


class Effects:
    """Groups may be many. Periods are dummies, so they should be few. With neither, nothing is taken out."""

    def __init__(self, rows: int, group: IntArray | None = None, period: IntArray | None = None) -> None:
        self._group = np.zeros(rows, dtype=np.int64) if group is None else group
        sizes = np.bincount(self._group)
        weights = 1.0 / sizes[self._group] * (group is not None)
        self._means = sparse.csr_array((weights, (self._group, np.arange(rows))), (len(sizes), rows))
        dummies = np.zeros((rows, 0)) if period is None else np.eye(period.max() + 1)[period]
        self._dummies = self._within(dummies)
        gram = self._dummies.T @ self._dummies
        self._inverse = np.linalg.pinv(gram, rcond=1e-11, hermitian=True)
        self.count = np.count_nonzero(sizes) * (group is not None) + round(float(np.sum(self._inverse * gram)))

    def _within(self, values: FloatArray) -> FloatArray:
        return np.asarray(values - (self._means @ values)[self._group])

    def of_periods(self, values: FloatArray) -> FloatArray:
        """With groups, these sum to zero."""
        return np.asarray(self._inverse @ (self._dummies.T @ values))

    def remove(self, values: FloatArray) -> FloatArray:
        return self._within(values) - self._dummies @ self.of_periods(values)
