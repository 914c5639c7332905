"""A policy's outcome in the quantities of the table `impacts`, by state."""

import numpy as np

from solarcompute.arrays import FloatArray, group_sums
from solarcompute.studies.subsidy.model.households import Adoption
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.totals import Case, tract_totals

BILL_SHIFT = "bill_shift_usd"


def _in_one_period(market: Market, by_tract: dict[str, FloatArray]) -> dict[str, FloatArray]:
    return {name: market.by_state(values)[None] for name, values in by_tract.items()}


def adoption_flows(market: Market, adoption: Adoption) -> dict[str, FloatArray]:
    """Those that need no plant to be evaluated."""
    by_tract = {
        "installations": adoption.installations,
        "spending_usd": adoption.fiscal_cost_usd,
        "own_spending_usd": adoption.fiscal_cost_usd - adoption.federal_cost_usd,
        "federal_spending_usd": adoption.federal_cost_usd,
    }
    return _in_one_period(market, by_tract)


def flows(case: Case, panel_watts: float) -> dict[str, FloatArray]:
    market = case.market
    totals = tract_totals(market, case.outcome)
    welfare = totals["weighted_surplus_usd"] - totals["bill_transfer_usd"] + totals["damages_offset_usd"]
    by_tract = {
        "capacity_mw": totals["panels"] * panel_watts / 1e6,
        "damages_offset_usd": totals["damages_offset_usd"],
        BILL_SHIFT: totals["bill_transfer_usd"],
        "net_benefit_usd": welfare - (1 + market.valuation.cost_of_funds) * totals["fiscal_cost_usd"],
    }
    tonnes = _yearly_co2e_kg(case) * market.valuation.output_years / 1000
    return adoption_flows(market, case.outcome.adoption) | _in_one_period(market, by_tract) | {"co2e_tonnes": tonnes}


def _yearly_co2e_kg(case: Case) -> FloatArray:
    """The plant model gives only the total."""
    market, kg_per_mwh = case.market, case.model.offsets.co2e_kg_per_mwh
    if kg_per_mwh is None:
        return np.array([case.outcome.offset.co2e_kg])
    by_zone = kg_per_mwh * market.zone_output_mwh(case.outcome.adoption.panels)
    return group_sums(market.state_of_zone, by_zone, len(market.states))[None]


def tells_bill_shift(market: Market) -> bool:
    """Without an avoided cost or a new export price, the shift is only assumed to be zero."""
    return market.valuation.avoided_usd_per_kwh is not None or bool(np.any(market.bill_transfers_usd_per_kwh()))
