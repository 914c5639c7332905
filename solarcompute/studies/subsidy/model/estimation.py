"""One bootstrap replication: the estimates from resampled data, and what the policies bring about under them."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import Bundle
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import cluster_weights
from solarcompute.framework.impacts import DRAWN
from solarcompute.studies.dispatch.model.fitted import resample_days
from solarcompute.studies.dispatch.model.fleet import PlantBlock
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.model.replications import Groundwork, estimates_of, replication_model
from solarcompute.studies.subsidy.model.slate import Slate
from solarcompute.studies.subsidy.model.tastes import Estimator, Sample
from solarcompute.studies.subsidy.model.totals import national_totals
from solarcompute.studies.subsidy.settings import SubsidySettings

HAS_ESTIMATES = "has_estimates"  # checkpoints from a run with more replications may not
_MOST_KEPT_BYTES = 300_000_000  # the driver needs about three times as much to store them
NATIONAL_QUANTITIES = (
    "installations",
    "damages_offset_usd",
    "fiscal_cost_usd",
    "household_surplus_usd",
    "net_benefit_usd",
    "subsidy_15_panels_usd",
)


@dataclass(frozen=True)
class Chain:
    """The whole sample's estimates, and the policies that each replication evaluates."""

    settings: SubsidySettings
    sample: Sample
    preferences: Preferences
    groundwork: Groundwork
    slate: Slate

    def resampled_units(self) -> int:
        """The blocks of days or the clusters of tracts, whichever are fewer."""
        units = [] if self.settings.households.parameters else [len(self.sample.stratum_of_cluster)]
        if (dispatch := self.groundwork.dispatch) is not None:
            units.append(dispatch.fleet.day_blocks(self.settings.bootstrap.block_days))
        return min(units)

    @property
    def kept_bytes(self) -> int:
        """What all the replications' estimates would take."""
        estimates = estimates_of(self.preferences, self.groundwork.dispatch)
        return self.settings.bootstrap.replications * sum(values.nbytes for values in estimates.values())

    @property
    def keeps_models(self) -> bool:
        choice = self.settings.bootstrap.keep_models
        return self.kept_bytes <= _MOST_KEPT_BYTES if choice is None else choice


def replicate(rng: np.random.Generator, chain: Chain, *blocks: PlantBlock) -> Bundle:
    """Resampling changes the estimates. Each policy is then evaluated for the country and the year as they are."""
    settings, market, sample = chain.settings, chain.slate.market, chain.sample
    tract_rng, day_rng = rng.spawn(2)
    preferences, dispatch = chain.preferences, chain.groundwork.dispatch
    if settings.households.parameters is None:
        weights = cluster_weights(tract_rng, sample.cluster_of_tract, sample.stratum_of_cluster)
        preferences = Estimator(market, sample, settings.households.method, weights).fit(start=preferences)
    draw: Bundle = {"parameters": preferences.paper_values()}
    if settings.bootstrap.scope == "households":
        return draw
    if dispatch is not None:
        dispatch, lost = resample_days(day_rng, settings, dispatch, blocks)
        draw |= {"lost_plants": np.asarray(lost), "usd_per_mwh": dispatch.mean_marginal_damages()}
    estimates = estimates_of(preferences, dispatch)
    draw |= policy_draw(settings, chain.groundwork, chain.slate, estimates)
    draw[HAS_ESTIMATES] = np.array(chain.keeps_models)
    return draw | estimates if chain.keeps_models else draw


def policy_draw(settings: SubsidySettings, groundwork: Groundwork, slate: Slate, estimates: Bundle) -> Bundle:
    """All that gets an interval, under one replication's estimates. Policies come in order, after the baseline."""
    market = slate.market
    model = replication_model(settings, market, groundwork, estimates)
    optima = {}
    for reform in slate.reforms:
        optima[reform.name] = optimise(model, reform)
        if not optima[reform.name].converged:
            raise NumericalError(f"Reform '{reform.name}' did not converge.")
    by_name = slate.cases(model, optima)
    cases = list(by_name.values())
    national = [national_totals(case.market, case.outcome) for case in cases]
    subsidies = np.array([case.market.reference_subsidy_usd(case.outcome.schedule).sum(axis=1) for case in cases])
    by_tract = [list(by_name).index(reform.name) for reform in slate.reforms if reform.level == "tract"]
    installations = [market.by_state(case.outcome.adoption.installations) for case in cases]
    return {
        "national": np.array([[totals[name] for name in NATIONAL_QUANTITIES] for totals in national]),
        "effects": np.nan_to_num([case.effects() for case in cases], nan=0.0),  # tonnes may be unknown
        "state_subsidy_usd": np.array([market.state_means(subsidy) for subsidy in subsidies]),
        "state_installations": np.concatenate(installations),
        "tract_subsidy_usd": subsidies[by_tract].astype(np.float32),
        DRAWN: slate.impacts(by_name, {}).changes(),
    }
