"""The household estimates, with what their user should know about them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution, note
from solarcompute.framework.common_tables import few_clusters_warnings
from solarcompute.studies.subsidy.model.households import Adoption, Demand, Preferences
from solarcompute.studies.subsidy.model.market import REFERENCE_PANELS, Market
from solarcompute.studies.subsidy.model.tastes import LEAST_SIZE_RESPONSE, Estimator, Sample
from solarcompute.studies.subsidy.settings import Households


@dataclass(frozen=True)
class HouseholdFit:
    preferences: Preferences
    std_errors: FloatArray  # of the paper's terms

    @classmethod
    def estimate(cls, market: Market, sample: Sample, method: str) -> "HouseholdFit":
        estimator = Estimator(market, sample, method)
        preferences = estimator.fit()
        try:
            return cls(preferences, np.sqrt(np.diag(estimator.covariance(preferences))))
        except np.linalg.LinAlgError:
            return cls(preferences, np.full(len(preferences.paper_values()), np.nan))

    @classmethod
    def given(cls, households: Households) -> "HouseholdFit":
        preferences = Preferences.from_paper(households.parameters or {}, households.covariates)
        return cls(preferences, np.full(len(preferences.paper_values()), np.nan))


def fit_table(market: Market, sample: Sample, preferences: Preferences, covariates: tuple[str, ...]) -> pd.DataFrame:
    """Observed against predicted, before any tract effects."""
    demand = Demand.of(market, preferences)
    adoption, tracts, size = demand.adopt(market.baseline), demand.tracts, REFERENCE_PANELS
    electricity = size * (tracts["panel_value"] - size * tracts["export_loss"]) - tracts["fixed_cost"]
    subsidy = (market.reference_subsidy_usd(market.baseline) * tracts["felt"]).sum(axis=1)
    columns = {
        "tract": market.tract_ids,
        "state": market.states[market.state_of_tract],
        "households": market.households,
        "observed_installations": sample.installations,
        "predicted_installations": adoption.installations,
        "observed_panels_per_installation": sample.panels_per_installation,
        "predicted_panels_per_installation": adoption.panels / np.maximum(adoption.installations, 1e-300),
        "monetary_benefit_15_panels_usd": 1000 * electricity + subsidy,
    }
    return pd.DataFrame(columns | dict(zip(covariates, market.covariates.T, strict=False)))


def warnings(households: Households, fit: HouseholdFit, sample: Sample, baseline: Adoption) -> Iterator[Caveat]:
    """`fit` carries the standard errors that are published."""
    counts, tracts = sample.installations, len(sample.installations)
    empty = int((counts == 0).sum())
    if households.tract_effects and empty:
        text = f"With tract effects, the {empty:,} tracts without installations stay all but empty under any subsidy."
        yield note("empty_tracts", text)
    ratio = baseline.installations.sum() / counts.sum() if counts.sum() > 0 else 1.0
    if abs(ratio - 1) > 0.1:
        yield caution(
            "baseline_off",
            f"The baseline has {ratio:.0%} of the observed installations, and every national total scales with it. "
            "households.tract_effects: true matches each tract, and households.method: count matches the total.",
        )
    if households.parameters is not None:
        return
    if (sized := np.isfinite(sample.panels_per_installation) & (baseline.installations > 0)).any():
        observed = sample.panels_per_installation[sized].mean()
        predicted = (baseline.panels[sized] / baseline.installations[sized]).mean()
        if abs(predicted / observed - 1) > 0.1:
            text = f"Fitted systems have {predicted:.1f} panels against an observed {observed:.1f}. Check the roofs."
            yield caution("baseline_off", text)
    if households.method == "moments" and empty:
        text = f"The log moment leaves out the {empty:,} of {tracts:,} tracts that have no installations."
        yield note("empty_tracts", text)
    if unsized := int((np.isnan(sample.panels_per_installation) & (counts > 0)).sum()):
        text = f"{unsized:,} tracts with installations have no mean size, so they inform only the counts."
        yield note("empty_values", text)
    yield from few_clusters_warnings(len(sample.stratum_of_cluster))
    sigma, _, _, curvature = fit.preferences.paper_values()[:4]
    if not fit.std_errors[0] < sigma / 2:
        yield caution(
            "weakly_identified",
            f"σ is weakly identified ({sigma:.3g}, with a standard error of {fit.std_errors[0]:.3g}), "
            "and every response to a subsidy rests on it.",
        )
    if fit.preferences.size_response <= LEAST_SIZE_RESPONSE:
        yield note(
            "on_bound",
            f"System sizes do not rise with the value of a panel, so panels_squared sits at its bound of {curvature:g} "
            "and sizes barely answer subsidies. Read the three size terms together, not one by one.",
        )
    elif not fit.std_errors[3] < -curvature / 2:
        text = "How size answers subsidies is weakly identified. Read the three size terms together, not one by one."
        yield note("weakly_identified", text)
