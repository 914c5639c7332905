"""A policy's outcome, added up by tract, by group and for the country."""

import numpy as np

from solarcompute.arrays import FloatArray, group_sums
from solarcompute.studies.subsidy.model.fitted import tract_offsets_usd
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.planner import Outcome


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
    totals["net_benefit_usd"] = (
        totals["household_surplus_usd"] + totals["damages_offset_usd"] - totals["fiscal_cost_usd"]
    )
    return totals
