"""Two-stage least squares, with group and period fixed effects. With no endogenous regressor it is least squares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
from scipy import special

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import InputError
from solarcompute.estimators.inference import gmm
from solarcompute.estimators.inference.fit import Fit, cluster_degrees, finite_sample_factor, warn_of_few_clusters
from solarcompute.estimators.panels.effects import count_labels
from solarcompute.estimators.panels.panel import AbsorbedError, Design, Panel, Roles
from solarcompute.frames import Frame

WEAK_F = 10.0  # Staiger and Stock's rule of thumb


@dataclass(frozen=True)
class FirstStage:
    """Each endogenous regressor on every instrument.

    Several regressors can each have a strong first stage while some combination of them has none. So strength is that
    of the combination which the instruments explain least. For one regressor, both statistics are the usual F.
    """

    instruments: Design
    residuals: FloatArray  # row, endogenous regressor
    f_classical: float  # Cragg and Donald's
    f_robust: float  # Kleibergen and Paap's rk Wald F

    @classmethod
    def of(cls, panel: Panel, model: str) -> "FirstStage":
        design = panel.design(panel.values(panel.exogenous), panel.exogenous, model)
        z = design.x
        targets = panel.within(panel.values(panel.endogenous))
        excluded = len(panel.instruments)
        moments = z.T @ targets
        residuals = targets - z @ moments / len(panel)
        if ((residuals**2).sum(axis=0) <= 1e-20 * (targets**2).sum(axis=0)).any():
            raise AbsorbedError(f"{model}: the instruments and fixed effects fit an endogenous regressor exactly.")
        mix, directions = _weakest_combination(moments[-excluded:], residuals, model)
        moment = directions.T @ moments[-excluded:] @ mix
        residual = residuals @ mix
        classical = moment @ moment / len(panel) / (residual @ residual) * _residual_rows(panel, z)
        sums = panel.cluster_sums(z[:, -excluded:] @ directions * residual[:, None], panel.cluster.max() + 1)
        clusters = count_labels(panel.cluster, panel.informative)
        robust = moment @ np.linalg.lstsq(sums.T @ sums, moment)[0] * (clusters - 1) / clusters
        return cls(design, residuals, float(classical) / excluded, float(robust) / excluded)

    def diagnostics(self) -> dict[str, float]:
        named = {"cragg_donald_f": self.f_classical} if self.residuals.shape[1] > 1 else {}
        return {"first_stage_f": self.f_classical, "first_stage_f_robust": self.f_robust, **named}

    def warnings(self, model: str) -> list[Caveat]:
        weakest = min(self.f_classical, self.f_robust)
        joint = "Cragg-Donald" if self.f_classical <= self.f_robust else "Kleibergen-Paap"
        name = joint if self.residuals.shape[1] > 1 else "first-stage"
        text = (
            f"{model}: the instruments are weak ({name} F = {weakest:.1f}, below {WEAK_F:g}), so the estimate "
            "may be biased and its interval too narrow."
        )
        return [caution("weak_instruments", text)] if weakest < WEAK_F else []


def _weakest_combination(moments: FloatArray, residuals: FloatArray, model: str) -> tuple[FloatArray, FloatArray]:
    """Its weights on the regressors, and the directions of the instruments that the stronger ones leave to it."""
    excluded, count = moments.shape
    if count == 1:
        return np.ones(1), np.eye(excluded)
    try:
        whitening = gmm.whitening(residuals.T @ residuals + moments.T @ moments / len(residuals)).T
    except np.linalg.LinAlgError:
        raise AbsorbedError(f"{model}: an endogenous regressor repeats the others. Drop it.") from None
    left, _, right = np.linalg.svd(moments @ whitening)
    return whitening @ right[-1], left[:, count - 1 :]


def _residual_rows(panel: Panel, design: FloatArray) -> int:
    return len(panel) - design.shape[1] - (0 if panel.group is None else len(panel.edges) - 1)


def fit_linear(panel: Panel, hac_lags: int | None = None, model: str = "linear") -> Fit:
    design = panel.design(panel.values(panel.regressors), panel.regressors, model)
    rows = len(panel)
    x = design.x
    y = panel.within(panel.outcome)
    spare = _residual_rows(panel, design.x)
    if spare <= 0:
        raise AbsorbedError(f"{model}: {rows} rows leave nothing over after the regressors and fixed effects.")
    first = FirstStage.of(panel, model) if panel.endogenous else None
    fitted = x if first is None else first.instruments.x @ (first.instruments.x.T @ x) / rows
    if np.linalg.eigvalsh(fitted.T @ fitted)[0] < 1e-14 * rows:
        raise AbsorbedError(f"{model}: the instruments do not move the endogenous regressors at all.")
    inverse = np.linalg.inv(fitted.T @ fitted)
    coefficients = inverse @ (fitted.T @ y)
    residuals = y - x @ coefficients

    by_row = (fitted * residuals[:, None]) @ (inverse @ design.to_terms.T)
    influence = panel.cluster_sums(by_row, panel.cluster.max() + 1)
    # A singleton's own effect fits it exactly, so it counts as no row, group or cluster.
    used = int(panel.informative.sum())
    clusters = count_labels(panel.cluster, panel.informative)
    groups = 0 if panel.group is None else count_labels(panel.group, panel.informative)
    # Group effects lie within clusters, so they cost the clustered errors no degrees of freedom.
    cluster_factor = finite_sample_factor(clusters, 1) * finite_sample_factor(used - 1, used - spare - groups - 1)
    covariances = {
        "classical": residuals @ residuals / spare * design.to_terms @ inverse @ design.to_terms.T,
        "hc0": by_row.T @ by_row,
        "hc1": by_row.T @ by_row * used / spare,
        "cluster_raw": influence.T @ influence,
        "cluster": influence.T @ influence * cluster_factor,
    }
    if hac_lags is not None:
        lagged = ((1 - lag / (hac_lags + 1)) * by_row[lag:].T @ by_row[:-lag] for lag in range(1, hac_lags + 1))
        covariances["hac"] = covariances["hc0"] + sum(each + each.T for each in lagged)
    diagnostics: dict[str, float] = {"rows": used, "clusters": clusters}
    if used < rows:
        diagnostics["singletons"] = rows - used
    if panel.group is not None:
        diagnostics["groups"] = groups
    if first is not None:
        diagnostics |= first.diagnostics() | _specification_tests(panel, first, x, y, residuals)
    default = "hac" if hac_lags is not None else "cluster" if panel.clustered else "hc1"
    warnings = first.warnings(model) if first else []
    degrees = dict.fromkeys(covariances, float(spare)) | cluster_degrees(clusters)
    values = design.to_terms @ coefficients
    return Fit(design.terms, values, covariances, default, influence, diagnostics, warnings, degrees)


def _specification_tests(
    panel: Panel, first: FirstStage, x: FloatArray, y: FloatArray, residuals: FloatArray
) -> dict[str, float]:
    """Wu and Hausman's F for endogeneity, and Sargan's test of extra instruments. Both assume equal variances."""
    controls = first.residuals - x @ (x.T @ first.residuals) / len(y)
    plain = y - x @ (x.T @ y) / len(y)
    explained = plain @ controls @ np.linalg.lstsq(controls, plain)[0]
    count = controls.shape[1]
    left = max(float(plain @ plain - explained), 1e-300)
    tests = {"wu_hausman": explained / count / left * (_residual_rows(panel, x) - count)}
    if extra := len(panel.instruments) - count:
        moments = first.instruments.x.T @ residuals
        free_rows = _residual_rows(panel, x[:, :0])
        tests["sargan"] = moments @ moments / len(y) / max(float(residuals @ residuals), 1e-300) * free_rows
        tests["sargan_p_value"] = special.chdtrc(extra, tests["sargan"])
    return tests


def iv(
    data: Frame, outcome: str, regressors: Sequence[str], *, hac_lags: int | None = None, **roles: Unpack[Roles]
) -> Fit:
    """Fit a linear model by two-stage least squares, or with no instruments by ordinary least squares.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table with one row for each observation. The columns that are used may have no
        missing value.
    outcome
        The column to explain.
    regressors
        The explanatory columns. Without `group`, an intercept named ``const`` is added. A categorical or text column
        becomes a dummy for each category but the first, named like ``region[west]``.
    hac_lags
        Use Newey-West errors with this many lags, over the rows' order (with `group`, by group and then period).
        Without it, errors are clustered if there is a `cluster` or `group`, and otherwise robust (``hc1``).
    **roles
        Further columns, by their part in the model. All are optional.

        - ``endogenous``: the regressor, or regressors, to instrument.
        - ``instruments``: a list of excluded instruments, at least one for each endogenous regressor.
        - ``group``, ``period``: labels that get fixed effects.
        - ``cluster``: labels by which errors are clustered, each holding whole groups. The default is ``group``.
        - ``offset``: a column that is subtracted from the outcome.

    Returns
    -------
    Fit
        With instruments, its diagnostics hold the first-stage F, Wu and Hausman's test and, if there are extra
        instruments, Sargan's. With several endogenous regressors, the F is Cragg and Donald's, and the robust F is
        Kleibergen and Paap's.

    Raises
    ------
    InputError
        If a column or value is missing, instruments are too few, or the fixed effects absorb a regressor.

    Examples
    --------
    A demand shock raises the price, and cost is the instrument. The true slope is -2.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import iv
    >>> rng = np.random.default_rng(0)
    >>> cost, shock = rng.normal(size=(2, 5000))
    >>> data = pd.DataFrame({"cost": cost, "price": cost + shock})
    >>> data["sales"] = 10 - 2 * data["price"] + shock
    >>> fit = iv(data, "sales", ["price"], endogenous="price", instruments=["cost"])
    >>> fit.coefficients.round(1).to_dict()
    {'const': 10.0, 'price': -2.0}
    """
    if hac_lags is not None and (not isinstance(hac_lags, int | np.integer) or hac_lags < 0):
        raise InputError(f"hac_lags: give a whole number of lags, 0 or more, not {hac_lags}.")
    panel = Panel.of(data, outcome, regressors, roles)
    return warn_of_few_clusters(fit_linear(replace(panel, outcome=panel.outcome - panel.offset), hac_lags))
