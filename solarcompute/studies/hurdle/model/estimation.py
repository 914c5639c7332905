"""Every model on one sample, and on one draw of its clusters."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.panels.hurdles import MODELS, HurdleFit
from solarcompute.estimators.panels.linear import fit_linear
from solarcompute.estimators.panels.panel import AbsorbedError, Panel
from solarcompute.studies.hurdle.model.fitted import Baseline, PolicyModel
from solarcompute.studies.hurdle.settings import HurdleSettings

PASS_THROUGH = "pass_through"
_NORMAL_DRAWS = 3999


@dataclass(frozen=True)
class Estimates:
    demand: HurdleFit
    rebates: Fit | None

    @classmethod
    def of(cls, settings: HurdleSettings, panel: Panel, rebates: Panel | None) -> "Estimates":
        demand = HurdleFit.of(panel, settings.price, MODELS, settings.control_function)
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
        parts.append([self.demand.elasticity()])
        parts.append([] if self.rebates is None else [*self.rebates.values, 1 - self.rebates.values[0]])
        return np.concatenate(parts)

    def diagnostics(self) -> dict[str, dict[str, float]]:
        fits = self.demand.fits | ({} if self.rebates is None else {PASS_THROUGH: self.rebates})
        return {model: fit.diagnostics for model, fit in fits.items()}


def replicate(rng: np.random.Generator, settings: HurdleSettings, panel: Panel, rebates: Panel | None) -> Bundle:
    """One draw of clusters serves the first stage and every model, which keeps the covariances between them."""
    clusters = int(panel.cluster.max()) + 1
    drawn = rng.integers(clusters, size=clusters)
    try:
        found = Estimates.of(settings, panel.resampled(drawn), rebates and rebates.resampled(drawn))
    except AbsorbedError as error:
        raise NumericalError(f"In a resample, though not in the whole sample: {error}") from None
    return {"values": found.values()}


def policy_model(
    settings: HurdleSettings, baseline: Baseline, estimates: pd.DataFrame, draws: FloatArray | None
) -> PolicyModel:
    """Without a bootstrap, the elasticity and pass-through are drawn as independent normals."""
    scores = ndtri(np.arange(1, _NORMAL_DRAWS + 1) / (_NORMAL_DRAWS + 1))

    def with_draws(model: str, term: str, given: float | None, normal_scores: FloatArray) -> FloatArray:
        rows = np.flatnonzero((estimates["model"] == model) & (estimates["term"] == term))
        if given is not None or not len(rows):
            return np.full(1 + len(scores if draws is None else draws), 1.0 if given is None else given)
        estimate, std_error = estimates[["estimate", "std_error"]].iloc[rows[-1]]
        return np.append(estimate, estimate + std_error * normal_scores if draws is None else draws[:, rows[-1]])

    return PolicyModel(
        baseline,
        with_draws("hurdle", "elasticity", settings.market.elasticity, scores),
        with_draws(
            PASS_THROUGH, PASS_THROUGH, settings.market.pass_through, np.random.default_rng(0).permutation(scores)
        ),
    )
