"""A policy's outcome, added up by tract, by group and for the country."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray, group_sums
from solarcompute.studies.subsidy.model.fitted import SubsidyModel, tract_offsets_usd
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.outcome import Outcome

# What a policy changes, against no subsidies in the same world. Its returns are ratios of these.
EFFECTS = (
    *("fiscal_cost_usd", "installations", "added_installations"),
    *("added_damages_offset_usd", "added_co2e_tonnes", "added_welfare_usd"),
)


@dataclass(frozen=True)
class Case:
    """A policy's outcome, with the model of the world in which it comes about."""

    model: SubsidyModel
    outcome: Outcome

    @property
    def market(self) -> Market:
        return self.model.market

    def effects(self) -> FloatArray:
        """In the order of EFFECTS. Tonnes are over the panels' life, undiscounted."""
        market, then, without = self.market, self.outcome, self.model.unsubsidised
        installations = then.adoption.installations.sum()
        return np.array(
            [
                then.adoption.fiscal_cost_usd.sum(),
                installations,
                installations - without.adoption.installations.sum(),
                then.damages_offset_usd(market) - without.damages_offset_usd(market),
                (then.offset.co2e_kg - without.offset.co2e_kg) * market.valuation.output_years / 1000,
                then.objective_usd(market, "welfare") - without.objective_usd(market, "welfare"),
            ]
        )


def returns(effects: FloatArray) -> dict[str, FloatArray]:
    """From EFFECTS along the last axis. A policy that spends under a dollar has no return on it."""
    cost, installations, added, offset, tonnes, welfare = np.moveaxis(effects, -1, 0)
    cost = np.where(cost >= 1, cost, np.nan)
    return {
        "damages_offset_per_usd": offset / cost,
        "additional_share": added / np.where(installations > 0, installations, np.nan),
        "tonnes_per_usd": tonnes / cost,
        "marginal_value_of_public_funds": welfare / cost,
    }


def tract_totals(market: Market, outcome: Outcome) -> dict[str, FloatArray]:
    """The quantities that add up over tracts. Dollars are present values."""
    adoption = outcome.adoption
    return {
        "households": market.households,
        "installations": adoption.installations,
        "panels": adoption.panels,
        "damages_offset_usd": tract_offsets_usd(market, outcome),
        "fiscal_cost_usd": adoption.fiscal_cost_usd,
        "household_surplus_usd": adoption.surplus_usd,
        "weighted_surplus_usd": market.welfare_weights * adoption.surplus_usd,
        "bill_transfer_usd": adoption.bill_transfer_usd,
    }


def group_totals(market: Market, outcome: Outcome, group_of_tract: np.ndarray) -> dict[str, FloatArray]:
    """Totals and means for groups numbered from zero."""
    totals = {name: group_sums(group_of_tract, values) for name, values in tract_totals(market, outcome).items()}
    subsidy = market.reference_subsidy_usd(outcome.schedule).sum(axis=1)
    return {
        "subsidy_15_panels_usd": group_sums(group_of_tract, subsidy * market.households) / totals["households"],
        "installations_per_1000": 1000 * totals["installations"] / totals["households"],
        "panels_per_installation": totals["panels"] / np.maximum(totals["installations"], 1e-300),
        **totals,
    }


def national_totals(market: Market, outcome: Outcome) -> dict[str, float]:
    everywhere = np.zeros(len(market.households), dtype=np.int64)
    totals = {name: float(values[0]) for name, values in group_totals(market, outcome, everywhere).items()}
    welfare = totals["weighted_surplus_usd"] - totals["bill_transfer_usd"] + totals["damages_offset_usd"]
    return totals | {"net_benefit_usd": welfare - (1 + market.valuation.cost_of_funds) * totals["fiscal_cost_usd"]}
