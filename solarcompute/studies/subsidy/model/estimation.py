"""From data to an estimated model, for the whole sample and for one bootstrap replication."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import cluster_weights
from solarcompute.studies.dispatch.model.fitted import DispatchModel, resample_days
from solarcompute.studies.dispatch.model.fleet import PlantBlock
from solarcompute.studies.subsidy.model.fitted import SubsidyModel
from solarcompute.studies.subsidy.model.households import Preferences
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.offsets import Offsets
from solarcompute.studies.subsidy.model.planner import optimise
from solarcompute.studies.subsidy.model.tastes import Estimator, Sample, with_tract_effects
from solarcompute.studies.subsidy.model.totals import Case, national_totals
from solarcompute.studies.subsidy.settings import SubsidySettings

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
    """The whole sample's estimates, and what it takes to build a model from other ones."""

    settings: SubsidySettings
    market: Market
    sample: Sample
    preferences: Preferences
    dispatch: DispatchModel | None
    profiles: FloatArray | None
    ready: Offsets | None

    def resampled_units(self) -> int:
        """The blocks of days or the clusters of tracts, whichever are fewer."""
        units = [] if self.settings.households.parameters else [len(self.sample.stratum_of_cluster)]
        units += [] if self.dispatch is None else [self.dispatch.fleet.day_blocks(self.settings.bootstrap.block_days)]
        return min(units)

    def model(self, preferences: Preferences, dispatch: DispatchModel | None) -> SubsidyModel:
        if self.settings.households.tract_effects:
            preferences = with_tract_effects(self.market, preferences, self.sample.installations)
        if dispatch is not None and self.profiles is not None:
            return SubsidyModel.through_plants(self.market, preferences, dispatch, self.profiles, self.settings.grid)
        assert self.ready is not None
        return SubsidyModel(self.market, preferences, self.ready)


def replicate(rng: np.random.Generator, chain: Chain, *blocks: PlantBlock) -> Bundle:
    """Resampling changes the estimates. Each reform is then solved for the country and the year as they are."""
    settings, market, sample = chain.settings, chain.market, chain.sample
    tract_rng, day_rng = rng.spawn(2)
    preferences, dispatch = chain.preferences, chain.dispatch
    if settings.households.parameters is None:
        weights = cluster_weights(tract_rng, sample.cluster_of_tract, sample.stratum_of_cluster)
        preferences = Estimator(market, sample, settings.households.method, weights).fit(start=preferences)
    draw: Bundle = {"parameters": preferences.paper_values()}
    if settings.bootstrap.scope == "households":
        return draw
    if dispatch is not None:
        dispatch, lost = resample_days(day_rng, settings, dispatch, blocks)
        draw |= {"lost_plants": np.asarray(lost), "usd_per_mwh": dispatch.mean_marginal_damages()}

    model = chain.model(preferences, dispatch)
    cases = [Case(model, model.baseline)]
    for reform in settings.reforms:
        optimum = optimise(model, reform)
        if not optimum.converged:
            raise NumericalError(f"Reform '{reform.name}' did not converge.")
        cases.append(Case(model.under(reform), optimum.outcome))
    national = [national_totals(case.market, case.outcome) for case in cases]
    subsidies = np.array([case.market.reference_subsidy_usd(case.outcome.schedule).sum(axis=1) for case in cases])
    by_tract = [index for index, reform in enumerate(settings.reforms, start=1) if reform.level == "tract"]
    return draw | {
        "national": np.array([[totals[name] for name in NATIONAL_QUANTITIES] for totals in national]),
        "effects": np.nan_to_num([case.effects() for case in cases], nan=0.0),  # tonnes may be unknown
        "state_subsidy_usd": np.array([market.state_means(subsidy) for subsidy in subsidies]),
        "state_installations": np.array([market.by_state(case.outcome.adoption.installations) for case in cases]),
        "tract_subsidy_usd": subsidies[by_tract].astype(np.float32),
    }
