"""The estimated subsidy model, which is what the run's actor holds."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.subsidy.model.households import Demand, Preferences
from solarcompute.studies.subsidy.model.limits import fixed_tracts
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.offsets import Offsets
from solarcompute.studies.subsidy.model.outcome import Outcome
from solarcompute.studies.subsidy.model.worlds import reform_world
from solarcompute.studies.subsidy.settings import GridScenario, Reform


@dataclass(frozen=True)
class SubsidyModel:
    market: Market
    preferences: Preferences
    offsets: Offsets
    quantile_columns: dict[str, FloatArray] = field(default_factory=dict)  # by tract, for the table distribution

    @classmethod
    def through_plants(
        cls,
        market: Market,
        preferences: Preferences,
        dispatch: DispatchModel,
        profiles: FloatArray,
        scenario: GridScenario,
    ) -> "SubsidyModel":
        baseline_mwh = market.zone_output_mwh(Demand.of(market, preferences).adopt(market.baseline).panels)
        return cls(market, preferences, Offsets.through_plants(dispatch, market, profiles, baseline_mwh, scenario))

    @cached_property
    def demand(self) -> Demand:
        return Demand.of(self.market, self.preferences)

    @cached_property
    def baseline(self) -> Outcome:
        return self.evaluate(self.market.baseline)

    @cached_property
    def unsubsidised(self) -> Outcome:
        today = self.market.baseline
        return self.evaluate(Schedule(np.zeros_like(today.rates), today.caps_usd))

    def evaluate(self, schedule: Schedule) -> Outcome:
        return Outcome.of(schedule, self.market, self.demand, self.offsets.assess)

    def in_world(self, world: Market) -> "SubsidyModel":
        """With the same tastes and the same grid. Its baseline is today's subsidies there."""
        return self if world is self.market else replace(self, market=world)

    def under(self, reform: Reform) -> "SubsidyModel":
        return self.in_world(reform_world(self.market, reform)) if reform.changes_world else self

    def open_demand(self, reform: Reform) -> Demand:
        """Of the households whose subsidies the reform may change, in its world."""
        demand = self.under(reform).demand
        if not reform.fixed_states and reform.areas is None:
            return demand
        tracts = demand.tracts.copy()
        tracts["households"][fixed_tracts(self.market, reform)] = 0.0
        return replace(demand, tracts=tracts)


def tract_offsets_usd(market: Market, outcome: Outcome) -> FloatArray:
    """Present values. A zone's offset is split by its tracts' output."""
    zone_mwh = market.zone_output_mwh(outcome.adoption.panels)
    per_mwh = np.divide(outcome.offset.usd_by_zone, zone_mwh, out=np.zeros(len(zone_mwh)), where=zone_mwh > 0)
    return per_mwh[market.zone_of_tract] * outcome.adoption.panels * market.kwh_per_panel / 1000 * market.damage_years


def marginal_returns(market: Market, demand: Demand, baseline: Outcome) -> FloatArray:
    """Damages offset for each extra dollar, by state and instrument (section 6.5). NaN where a cap absorbs the rise."""
    per_panel_usd = baseline.offset.marginal_usd_per_mwh[market.zone_of_tract] * market.kwh_per_panel / 1000
    returns = np.full((len(market.states), 3), np.nan)
    for instrument, base in enumerate(market.reference_bases().T):
        rates = market.baseline.rates.copy()
        rates[:, instrument] += (0.001 / market.state_means(base))[market.state_of_tract]  # a tenth of a cent a system
        raised = demand.adopt(Schedule(rates, market.baseline.caps_usd))
        offset = market.by_state(per_panel_usd * market.damage_years * (raised.panels - baseline.adoption.panels))
        cost = market.by_state(raised.fiscal_cost_usd - baseline.adoption.fiscal_cost_usd)
        moved = cost > 1e-9 * market.by_state(baseline.adoption.installations)
        np.divide(offset, cost, out=returns[:, instrument], where=moved)
    return returns
