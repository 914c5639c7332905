"""A logit whose regressors are chosen by the cross-validated lasso, and then refitted without a penalty.

The lasso minimises mean(log(1 + exp(η)) - y η) + λ Σ|b| over standardised regressors and a free intercept. It is
solved by proximal Newton steps on the regressors in use, until no other has a gradient above λ. Designs are stored
by regressor and row.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.numerics.jit import kernel

_PENALTIES, _SMALLEST_SHARE = 40, 1e-3
_PATIENCE = 5  # penalties tried past the best
_RIDGE = 1e-7  # keeps a coefficient finite where its regressor predicts perfectly


@kernel
def _descend(hessian: FloatArray, gradient: FloatArray, start: FloatArray, penalty: float) -> FloatArray:
    """The minimum of the quadratic model plus the penalty, by coordinates. The first is not penalised."""
    values, slopes = start.copy(), gradient.copy()
    for _ in range(10_000):
        largest = 0.0
        for k in range(len(values)):
            pull = hessian[k, k] * values[k] - slopes[k]
            kept = max(abs(pull) - (penalty if k else 0.0), 0.0)
            change = (kept if pull > 0 else -kept) / hessian[k, k] - values[k]
            if change != 0.0:
                values[k] += change
                largest = max(largest, abs(change) * hessian[k, k])
                for other in range(len(values)):
                    slopes[other] += hessian[k, other] * change
        if largest < 1e-6 * penalty:
            break
    return values


def _losses(index: FloatArray, y: FloatArray) -> FloatArray:
    return np.asarray(np.maximum(index, 0) + np.log1p(np.exp(-np.abs(index))) - y * index)


def fit_logit(x: FloatArray, y: FloatArray, offset: FloatArray | float = 0.0) -> FloatArray:
    """Maximum likelihood, for regressors of about unit size."""
    return _newton(x, y, np.full(len(y), 1 / len(y)), np.zeros(len(x)), 0.0, offset)


def _newton(
    x: FloatArray,
    y: FloatArray,
    weights: FloatArray,
    start: FloatArray,
    penalty: float,
    offset: FloatArray | float = 0.0,
) -> FloatArray:
    ridge = _RIDGE / len(y)

    def objective(values: FloatArray) -> tuple[float, FloatArray]:
        index = values @ x + offset
        return weights @ _losses(index, y) + penalty * np.abs(values[1:]).sum() + ridge * values @ values / 2, index

    values, (level, index) = start, objective(start)
    for _ in range(200):
        chance = expit(index)
        gradient, scaled = x @ (weights * (chance - y)) + ridge * values, x * np.sqrt(weights * chance * (1 - chance))
        hessian = scaled @ scaled.T + ridge * np.eye(len(x))
        step = _descend(hessian, gradient, values, penalty) - values if penalty else -np.linalg.solve(hessian, gradient)
        if step @ hessian @ step < (1e-3 * penalty**2 if penalty else 1e-13):
            return np.asarray(values + step)
        while (trial := objective(values + step))[0] > level + 1e-15:
            step /= 2
        values, (level, index) = values + step, trial
    raise NumericalError("The logit did not converge.")


def lasso(x: FloatArray, y: FloatArray, weights: FloatArray, start: FloatArray, penalty: float) -> FloatArray:
    """`x` starts with a row of ones, and the weights sum to one. Returns the coefficients."""
    values, used = start.copy(), np.union1d([0], np.flatnonzero(start))
    while True:
        rows = x[used]
        values[used] = _newton(rows, y, weights, values[used], penalty)
        pull = np.abs(x @ (weights * (expit(values[used] @ rows) - y)))
        if not len(joining := np.setdiff1d(np.flatnonzero(pull > penalty), used)):
            return values
        used = np.union1d(used, joining)


def _standardised(candidates: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    means, spreads = candidates.mean(axis=1), candidates.std(axis=1)
    spreads = np.where(spreads > 1e-12 * np.abs(means), spreads, np.inf)
    x = np.ones((len(candidates) + 1, candidates.shape[1]))
    np.subtract(candidates, means[:, None], out=x[1:])
    x[1:] /= spreads[:, None]
    return x, means, spreads


@dataclass(frozen=True)
class Selection:
    chosen: IntArray
    penalties: FloatArray
    deviances: FloatArray  # for each penalty, the mean over the held-out rows

    @classmethod
    def by_cross_validation(cls, candidates: FloatArray, y: FloatArray, fold: IntArray) -> "Selection":
        """Each fold is left out in turn. The penalty falls until the deviance has stopped improving."""
        if min(y.sum(), len(y) - y.sum()) < 2 or any(np.ptp(y[fold != each]) == 0 for each in np.unique(fold)):
            raise NumericalError("A logit needs several rows with each outcome.")
        x, everyone = _standardised(candidates)[0], np.full(len(y), 1 / len(y))
        largest = max(float(np.abs(x[1:] @ (y - y.mean())).max(initial=0)) / len(y), 1e-12) * (1 + 1e-9)
        penalties, whole = largest * np.geomspace(1, _SMALLEST_SHARE, _PENALTIES), np.zeros(len(x))
        whole[0] = np.log(y.mean() / (1 - y.mean()))
        fits, deviances, supports = np.tile(whole, (fold.max() + 1, 1)), list[float](), []
        for penalty in penalties:
            before, whole = whole, lasso(x, y, everyone, whole, penalty)
            loss = 0.0
            for each, values in enumerate(fits):
                kept, forecast = fold != each, np.where(values != 0, values + whole - before, whole)
                values[:] = lasso(x, y, kept / kept.sum(), forecast, penalty)
                used = np.flatnonzero(values)
                loss += _losses(values[used] @ x[np.ix_(used, ~kept)], y[~kept]).sum()
            deviances.append(2 * loss / len(y))
            supports.append(np.flatnonzero(whole[1:]))
            if len(deviances) - np.argmin(deviances) > _PATIENCE:
                break
        return cls(supports[np.argmin(deviances)], penalties[: len(deviances)], np.array(deviances))


@dataclass(frozen=True)
class Logit:
    intercept: float
    slopes: FloatArray
    deviance: float  # the mean over rows

    @classmethod
    def fit(cls, regressors: FloatArray, y: FloatArray) -> "Logit":
        if not 0 < y.sum() < len(y):
            raise NumericalError("A logit needs rows with each outcome.")
        x, means, spreads = _standardised(regressors)
        values = fit_logit(x, y)
        slopes = values[1:] / spreads
        return cls(float(values[0] - slopes @ means), slopes, 2 * float(_losses(values @ x, y).mean()))

    def chance(self, regressors: FloatArray) -> FloatArray:
        return np.asarray(expit(self.intercept + self.slopes @ regressors))
