"""The Tobit model: y* = x·β + σ ε with standard normal ε, seen only between a lower and an upper limit.

A row at or below its lower limit adds log Φ((lower - x·β)/σ) to the log-likelihood, a row at or above its upper limit
adds log Φ((x·β - upper)/σ), and any other row adds the normal log density.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from solarcompute.arrays import BoolArray, FloatArray
from solarcompute.caveats import Caveat
from solarcompute.errors import InputError, NumericalError, some_of, suggest
from solarcompute.estimators.censored import arguments, tobit_kernel
from solarcompute.estimators.inference.display import Printed, Summary
from solarcompute.estimators.inference.resampling import normal_interval
from solarcompute.frames import Frame
from solarcompute.numerics.jit import frozen
from solarcompute.numerics.normal import log_hazard

Errors = Literal["hessian", "sandwich"]


@dataclass(frozen=True, repr=False)
class TobitFit(Printed):
    """A fitted Tobit model, as `tobit` returns it. See there for an example.

    Covariances are for (β, log σ), with no small-sample factor. They are NaN for a coefficient held at zero.

    Attributes
    ----------
    coefficients
        β by regressor: the effect on the latent outcome, in the outcome's unit for each unit of the regressor.
    sigma
        The error's standard deviation, in the outcome's unit.
    loglik
        The weighted log-likelihood at its maximum.
    rows_below, rows_interior, rows_above
        How many rows of positive weight lie at or below the lower limit, between the limits, and at or above the upper.
    iterations
        How many steps the fit took.
    hessian_covariance, sandwich_covariance
        The inverse of the information, and the robust covariance. The last row and column are ``log_sigma``.
    warnings
        Sentences on what may make the estimates unreliable, each with a ``severity`` and a ``code``.
        A printed fit shows them.
    """

    coefficients: pd.Series
    sigma: float
    loglik: float
    rows_below: int
    rows_interior: int
    rows_above: int
    iterations: int
    hessian_covariance: pd.DataFrame
    sandwich_covariance: pd.DataFrame
    warnings: list[Caveat] = field(default_factory=list)

    def covariance(self, errors: Errors = "hessian") -> pd.DataFrame:
        """Return the covariance matrix of the coefficients and ``log_sigma``, labelled by term.

        Parameters
        ----------
        errors
            ``hessian`` for the inverse of the information, or ``sandwich`` for robust errors.
        """
        if errors not in ("hessian", "sandwich"):
            raise InputError(f"errors: unknown kind '{errors}'. {suggest(errors, ['hessian', 'sandwich'])}")
        return self.hessian_covariance if errors == "hessian" else self.sandwich_covariance

    def std_errors(self, errors: Errors = "hessian") -> pd.Series:
        """Return the standard errors of the coefficients and ``log_sigma``, by term.

        Parameters
        ----------
        errors
            ``hessian`` for the inverse of the information, or ``sandwich`` for robust errors.
        """
        covariance = self.covariance(errors)
        return pd.Series(np.sqrt(np.diag(covariance)), index=covariance.index)

    def summary(self, errors: Errors = "hessian") -> pd.DataFrame:
        """Tabulate the estimates with their standard errors and 95% intervals.

        Parameters
        ----------
        errors
            ``hessian`` for the inverse of the information, or ``sandwich`` for robust errors.

        Returns
        -------
        pandas.DataFrame
            ``term, estimate, std_error, ci_low, ci_high``, with one row for each term. The last is ``log_sigma``.
        """
        std_errors = self.std_errors(errors)
        estimates = np.append(self.coefficients, np.log(self.sigma))
        interval = normal_interval(estimates, std_errors.to_numpy())
        return Summary.of({"term": std_errors.index, "estimate": estimates, **interval}, self.warnings)

    def _heading(self) -> str:
        rows = f"{self.rows_below:,} rows censored below, {self.rows_above:,} above and {self.rows_interior:,} neither"
        return f"TobitFit with hessian errors: {rows}"


def tobit(
    outcome: ArrayLike,
    regressors: ArrayLike | Frame,
    *,
    lower: ArrayLike | None = 0.0,
    upper: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    nonnegative: Sequence[str] = (),
    start: TobitFit | tuple[ArrayLike, float] | None = None,
    max_iterations: int = 100,
) -> TobitFit:
    """Fit a linear model to an outcome that is censored below, above or both, by maximum likelihood.

    Parameters
    ----------
    outcome
        One value for each row. A value at or beyond a limit counts as censored there. If the outcome or the limit is
        a float32, they are compared in that precision.
    regressors
        A pandas, polars or Arrow table, or an array, with one row for each observation. No intercept is added: include
        a column of ones. The columns of an array are named x0, x1, ... A categorical or text column becomes dummies
        named like ``region[west]``, less the first if the other columns make a constant.
    lower, upper
        The limits, in the outcome's unit: a number, one number for each row, or None for no limit. By default the
        outcome is censored below at zero.
    weights
        They multiply the rows' log-likelihoods: the Hessian errors read them as counts, and the sandwich errors as
        sampling weights. By default each is one.
    nonnegative
        The names of regressors whose coefficients may not fall below zero.
    start
        Where the search begins: an earlier fit, or (coefficients, sigma). By default it is least squares.
    max_iterations
        The most steps to take. Failing to converge in them is an error.

    Returns
    -------
    TobitFit
        The coefficients, σ, the log-likelihood and two kinds of standard error.

    Raises
    ------
    InputError
        If a value is missing, the arguments' lengths or indexes differ, or a regressor repeats others.
    NumericalError
        If the likelihood has no maximum, as when every row is censored, or the fit does not converge.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import tobit
    >>> rng = np.random.default_rng(0)
    >>> x = pd.DataFrame({"const": 1.0, "load": rng.normal(size=5000)})
    >>> output = np.clip(1 + 2 * x["load"] + rng.normal(size=5000), 0, 4)
    >>> fit = tobit(output, x, lower=0, upper=4)
    >>> fit.coefficients.round(1).to_dict()
    {'const': 1.0, 'load': 2.0}
    """
    design, names = arguments.design_of(regressors)
    arguments.check_aligned(regressors=regressors, outcome=outcome, lower=lower, upper=upper, weights=weights)
    rows = len(design)
    y = arguments.per_row("outcome", outcome, rows)
    low = arguments.per_row("lower", -np.inf if lower is None else lower, rows, finite=False)
    high = arguments.per_row("upper", np.inf if upper is None else upper, rows, finite=False)
    weight = arguments.per_row("weights", 1.0 if weights is None else weights, rows)
    arguments.refuse(low >= high, "lower", "the lower limit is not below the upper limit")
    arguments.refuse(weight < 0, "weights", "a weight is negative")
    y = arguments.onto_limits(y, outcome, (low, lower), (high, upper))
    for name in nonnegative:
        if name not in names:
            raise InputError(f"nonnegative: there is no regressor '{name}'. {suggest(str(name), names)}")
    bounded = np.isin(names, list(nonnegative))
    used = weight > 0
    design, y, low, high, weight = design[used], y[used], low[used], high[used], weight[used]
    interior = (y > low) & (y < high)
    if not interior.any():
        raise NumericalError("No row lies between its limits, so σ cannot be estimated.")

    # The kernel sees orthogonal regressors, an outcome of unit spread and weights of mean one.
    basis = _conditioning(design, bounded, names)
    y = np.clip(y, low, high)
    offset = np.zeros(len(names))
    offset[~bounded] = np.linalg.lstsq(design @ basis[:, ~bounded], y, rcond=None)[0]
    x = design @ basis
    centre = x @ offset
    scale = float(np.sqrt(np.mean((y - centre) ** 2)))
    if scale <= 1e-13 * np.abs(y).max():
        raise NumericalError("The regressors fit the outcome exactly, so σ is zero and the likelihood has no maximum.")
    y_unit, low_unit, high_unit = ((values - centre) / scale for values in (y, low, high))

    theta = np.append(np.zeros(len(names)), 1.0)
    if start is not None:
        beta, sigma = (start.coefficients, start.sigma) if isinstance(start, TobitFit) else start
        if np.shape(beta) != (len(names),) or not np.isfinite(beta).all() or not 0 < sigma < np.inf:
            raise InputError(f"start: give {len(names)} finite coefficients and a positive sigma.")
        theta = np.append(np.linalg.solve(basis, np.asarray(beta, dtype=float)) - offset, scale) / sigma
        theta[:-1][bounded] = np.maximum(theta[:-1][bounded], 0.0)
    status, loglik, iterations = tobit_kernel.maximise(
        frozen(x),
        frozen(y_unit),
        frozen(low_unit),
        frozen(high_unit),
        frozen(weight / weight.mean()),
        np.append(bounded, False),
        theta,
        start is not None,
        1e-15,
        max_iterations,
        tobit_kernel.workspace(*x.shape),
    )
    if status == tobit_kernel.ITERATION_LIMIT:
        raise NumericalError(f"The Tobit fit did not converge in {max_iterations} steps. Raise max_iterations.")
    if status == tobit_kernel.NO_MAXIMUM:
        raise _separation()

    side = np.where(interior, 0.0, np.where(y <= low, -1.0, 1.0))
    free = np.append(~bounded | (theta[:-1] > 0), True)
    labels = [*names, "log_sigma"]
    hessian, sandwich = (
        pd.DataFrame(matrix, index=labels, columns=labels)
        for matrix in _covariances(x, y_unit, side, weight, theta, free, basis * scale)
    )
    return TobitFit(
        coefficients=pd.Series(basis @ (offset + scale * theta[:-1] / theta[-1]), index=names),
        sigma=scale / theta[-1],
        loglik=float(loglik * weight.mean() - weight[interior].sum() * np.log(scale)),
        rows_below=int((side < 0).sum()),
        rows_interior=int(interior.sum()),
        rows_above=int((side > 0).sum()),
        iterations=iterations,
        hessian_covariance=hessian,
        sandwich_covariance=sandwich,
        warnings=arguments.missed_limit_warnings(y, low, high),
    )


def _separation() -> NumericalError:
    return NumericalError(
        "The Tobit likelihood has no maximum: the regressors fit the uncensored rows exactly, or one of them "
        "predicts censoring perfectly. Drop that regressor or add rows."
    )


def _conditioning(design: FloatArray, bounded: BoolArray, names: list[str]) -> FloatArray:
    """B such that design @ B is well conditioned, and a bounded coefficient is only rescaled."""
    rows, size = design.shape
    if rows <= size:
        raise InputError(f"regressors: {rows} rows cannot identify {size} coefficients and σ.")
    order = np.argsort(bounded, kind="stable")
    triangle = np.asarray(np.linalg.qr(design[:, order], mode="r"))
    redundant = np.abs(np.diag(triangle)) <= 1e-11 * np.linalg.norm(triangle, axis=0)
    if redundant.any():
        raise InputError(f"regressors: {some_of(np.array(names)[order][redundant])} repeats other columns. Drop it.")
    free = int((~bounded).sum())
    triangle[free:, free:] = np.diag(np.linalg.norm(triangle[free:, free:], axis=0))
    basis = np.empty((size, size))
    basis[np.ix_(order, order)] = linalg.solve_triangular(triangle, np.eye(size)) * np.sqrt(rows)
    return basis


def _covariances(
    x: FloatArray,
    y: FloatArray,
    side: FloatArray,
    weights: FloatArray,
    theta: FloatArray,
    free: BoolArray,
    basis: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Found in Olsen's parameters and carried to (β, log σ) by the delta method."""
    interior = side == 0
    precision = theta[-1]
    v = np.column_stack([x, -y]) * np.where(interior, 1.0, side)[:, None]
    z = v @ theta
    hazard = np.exp(log_hazard(z))
    scores = v * np.where(interior, -z, hazard)[:, None]
    scores[interior, -1] += 1 / precision
    information = v.T @ (v * (weights * np.where(interior, 1.0, hazard * (z + hazard)))[:, None])
    information[-1, -1] += weights[interior].sum() / precision**2
    information = information[np.ix_(free, free)]
    if np.linalg.eigvalsh(information)[0] < 1e-9 * weights.mean():
        raise _separation()

    jacobian = np.zeros((len(theta), len(theta)))
    jacobian[:-1, :-1] = basis / precision
    jacobian[:, -1] = np.append(-basis @ theta[:-1] / precision**2, -1 / precision)
    jacobian[~free] = np.nan
    bread = np.linalg.solve(information, jacobian[:, free].T)
    influence = (scores * weights[:, None])[:, free] @ bread
    return jacobian[:, free] @ bread, influence.T @ influence
