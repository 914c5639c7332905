"""Fitting the logit, Poisson and zero-truncated Poisson to a panel, by likelihood or GMM.

Group effects are conditioned out. The logit and the Poisson take an endogenous regressor by a control function: the
first stage's residual joins the regressors. The truncated Poisson takes it by two-step GMM on E[z (y - φ)] = 0, where φ
is a row's mean given its group's total (Gillingham and Tsvetanov 2019, equations 19 to 21).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import special

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import InputError, NumericalError, some_of
from solarcompute.estimators.inference.fit import Fit, cluster_degrees, finite_sample_factor
from solarcompute.estimators.panels.families import Family, Moments, informative_rows, moments
from solarcompute.estimators.panels.linear import FirstStage
from solarcompute.estimators.panels.panel import CONSTANT, AbsorbedError, Design, Panel

ControlFunction = Literal["linear", "quadratic"]
CONTROL_TERMS = ("first_stage_residual", "first_stage_residual_squared")
_MAX_STEPS = 200
_LARGEST_MOVE = 10.0  # of any row's index in one step
_SEPARATED_VARIANCE = 1e6  # of a coefficient on a column of unit spread
_OVERDISPERSED = 1.5  # of the variance to the model's

# From a point's moments: the objective, its gradient and minus its Hessian.
Objective = Callable[[Moments], tuple[float, FloatArray, FloatArray]]


@dataclass(frozen=True)
class _Problem:
    family: Family
    panel: Panel  # its informative rows
    design: Design

    def at(self, theta: FloatArray, x: FloatArray | None = None) -> Moments:
        index = self.design.x @ theta
        if self.family != "logit":
            index += self.panel.offset
        return moments(self.family, self.panel, index, self.design.x if x is None else x)

    def likelihood(self, at: Moments) -> tuple[float, FloatArray, FloatArray]:
        return at.loglik, (self.panel.outcome - at.means) @ self.design.x, self.design.x.T @ at.bent

    def climb(self, objective: Objective, theta: FloatArray, tolerance: float) -> tuple[FloatArray, Moments]:
        value, gradient, curvature = objective(self.at(theta))
        rounding = 1e-14 * float(self.panel.outcome @ (1 + np.log1p(self.panel.outcome)))
        for _ in range(_MAX_STEPS):
            step = _inverse(curvature) @ gradient
            gain = gradient @ step
            if gain < tolerance:
                return theta + step, self.at(theta + step)
            step *= min(1.0, _LARGEST_MOVE / np.abs(self.design.x @ step).max())
            while not (reached := objective(self.at(theta + step)))[0] >= value - rounding - 1e-13 * abs(value):
                step /= 2
                if np.abs(step).max() < 1e-14:
                    raise NumericalError(f"{self.family}: no step improves the fit, though it is not at a peak.")
            theta = theta + step
            value, gradient, curvature = reached
        raise NumericalError(
            f"{self.family}: the fit did not converge in {_MAX_STEPS} steps. Are the instruments weak?"
        )

    def maximum_likelihood(self) -> tuple[FloatArray, Moments]:
        x = self.design.x
        start = np.zeros(self.design.x.shape[1])
        if self.panel.group is None and self.family != "logit":
            start = (np.log(self.panel.outcome.mean()) - self.panel.offset) @ x / len(x)
        theta, at = self.climb(self.likelihood, start, 1e-10)
        unit = self.design.to_terms / np.linalg.norm(self.design.to_terms, axis=1, keepdims=True)
        variances = np.diag(unit @ _inverse(x.T @ at.bent) @ unit.T)
        separated = [
            term for term, each in zip(self.design.terms, variances, strict=True) if each > _SEPARATED_VARIANCE
        ]
        if separated := [term for term in separated if term != CONSTANT]:
            raise AbsorbedError(
                f"{self.family}: separation. Some outcomes are predicted perfectly by {some_of(separated)}, so no "
                "finite coefficient is best. Drop that regressor or those rows."
            )
        return theta, at


def _inverse(curvature: FloatArray) -> FloatArray:
    """A period effect on its way to infinity leaves a direction with no curvature, which harms no other."""
    values, vectors = np.linalg.eigh(curvature)
    return np.asarray(vectors / np.maximum(values, max(1e-15 * values[-1], 1e-14)) @ vectors.T)


def _sample(family: Family, panel: Panel) -> tuple[BoolArray, dict[str, float]]:
    """The rows that carry information, and a count of those that do not."""
    kept = informative_rows(family, panel)
    if not kept.any():
        needs = {"logit": "both zeros and positive counts", "poisson": "a positive count", "count": "a count above one"}
        among = "" if panel.group is None else " among two or more of its rows"
        raise NumericalError(f"{family}: nothing to fit, because no group has {needs[family]}{among}.")
    eligible = panel.outcome > 0 if family == "count" else np.ones(len(kept), dtype=bool)
    counts: dict[str, float] = {"rows": kept.sum(), "rows_dropped": (eligible & ~kept).sum()}
    for name, codes in (("groups", panel.group), ("periods", panel.period), ("clusters", panel.cluster)):
        if codes is not None:
            counts[name] = int(np.count_nonzero(np.bincount(codes, kept)))
            if name != "clusters":
                counts[f"{name}_dropped"] = np.count_nonzero(np.bincount(codes, eligible)) - counts[name]
    return kept, counts


def _result(
    problem: _Problem,
    theta: FloatArray,
    influence: FloatArray,
    diagnostics: dict[str, float],
    hessian_covariance: FloatArray | None,
    warnings: list[Caveat],
) -> Fit:
    to_terms = problem.design.to_terms
    influence = influence @ to_terms.T
    raw = influence.T @ influence
    covariances = {"cluster_raw": raw, "cluster": raw * finite_sample_factor(diagnostics["clusters"], 1)}
    if hessian_covariance is not None:
        covariances["hessian"] = to_terms @ hessian_covariance @ to_terms.T
    default = "cluster"
    if not problem.panel.clustered:
        # A count's variance is rarely the Poisson's, whereas that of a yes or no follows from its mean.
        covariances["robust"] = covariances["cluster"]
        default = "hessian" if problem.family == "logit" and hessian_covariance is not None else "robust"
    degrees = cluster_degrees(diagnostics["clusters"])
    return Fit(problem.design.terms, to_terms @ theta, covariances, default, influence, diagnostics, warnings, degrees)


def _dispersion(problem: _Problem, theta: FloatArray) -> tuple[dict[str, float], list[Caveat]]:
    """Pearson's ratio for pooled counts. Overdispersion biases the truncated Poisson, but not the plain one."""
    rows = len(problem.panel)
    if problem.family == "logit" or problem.panel.group is not None or (spare := rows - len(theta)) <= 0:
        return {}, []
    at = problem.at(theta, np.ones((rows, 1)))
    ratio = float(np.sum((problem.panel.outcome - at.means) ** 2 / np.maximum(at.bent[:, 0], 1e-12)) / spare)
    text = (
        f"count: the positive counts vary {ratio:.1f} times as much as a truncated Poisson's. Robust errors allow "
        "for that, but it can also bias this model's coefficients."
    )
    is_clear = ratio > _OVERDISPERSED and special.chdtrc(spare, ratio * spare) < 0.001
    warnings = [caution("overdispersion", text)] if problem.family == "count" and is_clear else []
    return {"dispersion": ratio}, warnings


def control_powers(control_function: ControlFunction) -> IntArray:
    """The powers of the first stage's residual that join the regressors."""
    return np.array([1, 2] if control_function == "quadratic" else [1])


def fit_likelihood(
    family: Family, panel: Panel, control_function: ControlFunction = "linear", first: FirstStage | None = None
) -> Fit:
    """With a control function, the errors include the first stage's."""
    if len(panel.endogenous) > 1 or control_function not in ("linear", "quadratic"):
        raise InputError("a control function is 'linear' or 'quadratic', and takes one endogenous regressor.")
    if family == "logit":
        panel = replace(panel, outcome=(panel.outcome > 0).astype(float))
    kept, diagnostics = _sample(family, panel)
    used = panel[kept]
    clusters = int(panel.cluster.max()) + 1
    values = used.values(panel.regressors)
    names = panel.regressors
    if panel.endogenous:
        first = first or FirstStage.of(panel, family)
        powers = control_powers(control_function)
        values = np.hstack([values, first.residuals[kept] ** powers])
        names = (*names, *CONTROL_TERMS[: len(powers)])
    problem = _Problem(family, used, used.design(values, names, family))
    theta, at = problem.maximum_likelihood()
    x = problem.design.x
    residuals = used.outcome - at.means
    inverse = _inverse(x.T @ at.bent)
    scores = used.cluster_sums(x * residuals[:, None], clusters)
    diagnostics["loglik"] = at.loglik - special.gammaln(used.outcome + 1).sum()
    if first is None:
        dispersion, warnings = _dispersion(problem, theta)
        return _result(problem, theta, scores @ inverse, diagnostics | dispersion, inverse, warnings)

    # A change π in the first stage lowers the residual by z·π, which moves both the index and the control's own score.
    z = first.instruments.x
    control_rows = problem.design.to_terms[-len(powers) :]
    slopes = powers * first.residuals[kept] ** (powers - 1)
    through_index = at.bent.T @ (z[kept] * (slopes @ (control_rows @ theta))[:, None])
    through_columns = control_rows.T @ ((slopes * residuals[:, None]).T @ z[kept])
    first_influence = panel.cluster_sums(z * first.residuals, clusters) / len(panel)
    influence = (scores + first_influence @ (through_index - through_columns).T) @ inverse
    return _result(problem, theta, influence, diagnostics | first.diagnostics(), None, first.warnings(family))


def fit_gmm(panel: Panel) -> Fit:
    """The truncated Poisson. Step one weights moments equally, and step two by their clustered covariance."""
    kept, diagnostics = _sample("count", panel)
    used = panel[kept]
    clusters = int(panel.cluster.max()) + 1
    problem = _Problem("count", used, used.design(used.values(used.regressors), used.regressors, "count"))
    first = FirstStage.of(used, "count") if used.endogenous else None
    z = problem.design.x if first is None else first.instruments.x
    extra = z.shape[1] - problem.design.x.shape[1]

    def objective_for(weights: FloatArray) -> Objective:
        def objective(at: Moments) -> tuple[float, FloatArray, FloatArray]:
            sums = (used.outcome - at.means) @ z
            slopes = z.T @ at.bent
            return -0.5 * float(sums @ weights @ sums), slopes.T @ weights @ sums, slopes.T @ weights @ slopes

        return objective

    def cluster_moments(at: Moments) -> FloatArray:
        return used.cluster_sums(z * (used.outcome - at.means)[:, None], clusters)

    weights = np.eye(z.shape[1]) / used.outcome.sum()
    warnings = first.warnings("count") if first else []
    theta, at = problem.climb(objective_for(weights), problem.maximum_likelihood()[0], 1e-13)
    spread = cluster_moments(at).T @ cluster_moments(at)
    if extra and np.linalg.cond(spread) > 1e10:
        text = (
            f"count: {diagnostics['clusters']} clusters cannot weight {z.shape[1]} moments, so GMM stops after its "
            "first step and there is no Hansen's J."
        )
        warnings.append(note("one_step_gmm", text))
    elif extra:
        weights = _inverse(spread)
        theta, at = problem.climb(objective_for(weights), theta, 1e-13)
        diagnostics["hansen_j"] = -2 * objective_for(weights)(at)[0]
        diagnostics["hansen_p_value"] = special.chdtrc(extra, diagnostics["hansen_j"])
        if diagnostics["hansen_p_value"] < 0.05:
            text = f"count: Hansen's J rejects the instruments (p = {diagnostics['hansen_p_value']:.2g})."
            warnings.append(caution("instruments_rejected", text))
    slopes = z.T @ at.bent
    influence = cluster_moments(at) @ weights @ slopes @ _inverse(slopes.T @ weights @ slopes)
    return _result(problem, theta, influence, diagnostics | (first.diagnostics() if first else {}), None, warnings)
