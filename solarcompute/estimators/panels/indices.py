"""Each row's fitted index. A `Fit` reports no period effects, so they are found again at its coefficients."""

from dataclasses import replace

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.panels.families import Family, informative_rows, moments
from solarcompute.estimators.panels.panel import Panel

_RIDGE = 1e-4  # keeps finite the effect of a period in which every area installs, or none does
_MAX_STEPS, _LARGEST_MOVE = 200, 3.0


def with_period_effects(family: Family, panel: Panel, index: FloatArray) -> FloatArray:
    """`index` plus the likeliest period effects, or constant. With groups, each one's level is left arbitrary."""
    if panel.group is not None and panel.period is None:
        return index
    period = np.zeros(len(panel), dtype=np.int64) if panel.period is None else panel.period
    index = index - (np.bincount(period, index) / np.maximum(np.bincount(period), 1))[period]
    panel = replace(panel, outcome=(panel.outcome > 0).astype(float)) if family == "logit" else panel
    kept = informative_rows(family, replace(panel, period=None))
    used, start, codes, identity = panel[kept], index[kept], period[kept], np.eye(period.max() + 1)
    dummies, effects = identity[codes], np.zeros(len(identity))
    at = moments(family, used, start, dummies)
    for _ in range(_MAX_STEPS):
        gradient = (used.outcome - at.means) @ dummies - _RIDGE * effects
        step = np.linalg.solve(dummies.T @ at.bent + _RIDGE * identity, gradient)
        if gradient @ step < 1e-3:  # Newton's last step squares what is left
            return np.asarray(index + (effects + step)[period])
        step *= min(1.0, _LARGEST_MOVE / np.abs(step).max())
        floor = at.loglik - _RIDGE / 2 * effects @ effects
        for _ in range(40):
            moved = effects + step
            at = moments(family, used, start + moved[codes], dummies)
            if at.loglik - _RIDGE / 2 * moved @ moved >= floor:
                break
            step /= 2
        effects = moved
    raise NumericalError(f"{family}: the period effects did not converge in {_MAX_STEPS} steps.")
