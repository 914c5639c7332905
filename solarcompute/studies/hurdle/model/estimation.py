"""Every model on one sample, and on one draw of its clusters."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.panels.hurdles import MODELS, HurdleFit, Method
from solarcompute.estimators.panels.linear import fit_linear
from solarcompute.estimators.panels.panel import AbsorbedError, Panel
from solarcompute.estimators.panels.responses import FittedRows
from solarcompute.studies.hurdle.model.fitted import Demand, PolicyModel
from solarcompute.studies.hurdle.model.market import Baseline
from solarcompute.studies.hurdle.settings import HurdleSettings

PASS_THROUGH = "pass_through"
_NORMAL_DRAWS = 3999


@dataclass(frozen=True)
class Estimates:
    demand: HurdleFit
    rebates: Fit | None

    @classmethod
    def of(cls, settings: HurdleSettings, panel: Panel, rebates: Panel | None, method: Method) -> "Estimates":
        demand = HurdleFit.of(panel, settings.price, MODELS, settings.control_function, method)
        if (errors := settings.standard_errors) != "auto":
            names = {model: "classical" if (model, errors) == ("linear", "hessian") else errors for model in MODELS}
            demand = replace(
                demand, fits={model: replace(fit, default_errors=names[model]) for model, fit in demand.fits.items()}
            )
        return cls(demand, None if rebates is None else fit_linear(rebates, model="pass-through"))

    def table(self) -> pd.DataFrame:
        if self.rebates is None:
            return self.demand.summary()
        terms = self.rebates.summary()
        kept = terms.iloc[:1]  # the share of a rebate that the installer keeps
        rate = kept.assign(
            term=PASS_THROUGH, estimate=1 - kept["estimate"], ci_low=1 - kept["ci_high"], ci_high=1 - kept["ci_low"]
        )
        return pd.concat(
            [self.demand.summary(), pd.concat([terms, rate]).assign(model=PASS_THROUGH)], ignore_index=True
        )

    def values(self) -> FloatArray:
        """The estimates in the table's order."""
        parts = [[*fit.values, self.demand.elasticity(model)] for model, fit in self.demand.fits.items()]
        parts.append([self.demand.elasticity(), self.demand.total_elasticity()])
        parts.append([] if self.rebates is None else [*self.rebates.values, 1 - self.rebates.values[0]])
        return np.concatenate(parts)

    def for_policies(self, periods: int) -> Bundle:
        """For every period, so that the choice of one refits nothing."""
        totals = self.demand.totals
        widening = self.demand.critical_value() / ndtri(0.975)
        return {
            "logit_index": totals.rows.logit_index,
            "price_coefficients": totals.coefficients,
            "mean_slopes": totals.mean_slopes(periods),
            "covariances": widening**2 * np.array([totals.covariance(period) for period in range(periods)]),
        }

    def diagnostics(self) -> dict[str, dict[str, float]]:
        fits = self.demand.fits | ({} if self.rebates is None else {PASS_THROUGH: self.rebates})
        return {model: fit.diagnostics for model, fit in fits.items()}


def method_for(panel: Panel) -> Method:
    """Ask the whole sample, because a resample may happen to have no gaps and must be fitted in the same way."""
    if not np.isnan(panel.columns).any():
        return "one_sample"
    return "count_only" if np.isnan(panel.values(panel.instruments)).any(axis=0).all() else "two_sample"


def period_count(panel: Panel) -> int:
    return 1 if panel.period is None else int(panel.period.max()) + 1


def replicate(rng: np.random.Generator, settings: HurdleSettings, panel: Panel, rebates: Panel | None) -> Bundle:
    """One draw of clusters serves the first stage and every model, which keeps the covariances between them."""
    clusters = int(panel.cluster.max()) + 1
    drawn = rng.integers(clusters, size=clusters)
    try:
        found = Estimates.of(settings, panel.resampled(drawn), rebates and rebates.resampled(drawn), method_for(panel))
    except AbsorbedError as error:
        raise NumericalError(f"In a resample, though not in the whole sample: {error}") from None
    totals = found.demand.totals
    return {
        "values": found.values(),
        "price_coefficients": totals.coefficients,
        "mean_slopes": totals.mean_slopes(period_count(panel)),
    }


def _normal_scores(stream: int) -> FloatArray:
    scores = ndtri(np.arange(1, _NORMAL_DRAWS + 1) / (_NORMAL_DRAWS + 1))
    return np.asarray(np.random.default_rng(stream - 1).permutation(scores) if stream else scores)


def fitted_demand(panel: Panel, period: int, start_usd_per_w: float, found: Bundle, draws: Bundle | None) -> Demand:
    """A draw keeps the estimate's weights, and carries the error in them as a factor on each price coefficient."""
    coefficients = found["price_coefficients"]
    slopes = found["mean_slopes"][period]
    # A part with no slope, such as the count part where every count is one, has no error to carry.
    divisors = np.where(np.abs(slopes) > 1e-3, slopes, np.nan)
    if draws is None:
        drawn = np.full((_NORMAL_DRAWS, 2), np.nan)
        if np.isfinite(covariance := found["covariances"][period]).all():
            # The evenly spaced scores go along the sum of both parts, which is what a policy mostly depends on.
            along = covariance.sum(axis=1) / np.sqrt(covariance.sum())
            across = np.sqrt(max(covariance[0, 0] - along[0] ** 2, 0.0)) * np.array([1.0, -1.0])
            errors = np.outer(_normal_scores(0), along) + np.outer(_normal_scores(2), across)
            drawn = coefficients + np.nan_to_num(errors / divisors)
    else:
        drawn = draws["price_coefficients"] * np.nan_to_num(draws["mean_slopes"][:, period] / divisors, nan=1.0)
    rows = FittedRows(panel, found["logit_index"])
    response = rows.response(period)
    return Demand(response, np.vstack([coefficients, drawn]), start_usd_per_w, rows.by_group(period, response))


def policy_model(
    settings: HurdleSettings,
    baseline: Baseline,
    estimates: pd.DataFrame,
    draws: FloatArray | None,
    demand: Demand | None = None,
) -> PolicyModel:
    """Without a bootstrap, demand and pass-through are drawn as independent normals that match their intervals."""

    def with_draws(model: str, term: str, given: float | None, scores: FloatArray) -> FloatArray:
        rows = np.flatnonzero((estimates["model"] == model) & (estimates["term"] == term))
        if given is not None or not len(rows):
            return np.full(1 + len(scores if draws is None else draws), 1.0 if given is None else given)
        estimate, high = estimates[["estimate", "ci_high"]].iloc[rows[-1]]
        spread = (high - estimate) / ndtri(0.975)
        return np.append(estimate, estimate + spread * scores if draws is None else draws[:, rows[-1]])

    return PolicyModel(
        baseline,
        with_draws("hurdle", "elasticity", settings.market.elasticity, _normal_scores(0)),
        with_draws(PASS_THROUGH, PASS_THROUGH, settings.market.pass_through, _normal_scores(1)),
        demand,
    )
