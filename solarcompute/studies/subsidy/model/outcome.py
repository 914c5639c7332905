"""What a schedule of subsidies brings about, and what that is worth."""

from collections.abc import Callable
from dataclasses import dataclass

from solarcompute.arrays import FloatArray
from solarcompute.studies.subsidy.model.households import Adoption, Demand
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.offsets import Offset


@dataclass(frozen=True)
class Outcome:
    schedule: Schedule
    adoption: Adoption
    offset: Offset

    @classmethod
    def of(
        cls, schedule: Schedule, market: Market, demand: Demand, assess: Callable[[FloatArray], Offset]
    ) -> "Outcome":
        adoption = demand.adopt(schedule)
        return cls(schedule, adoption, assess(market.zone_output_mwh(adoption.panels)))

    def damages_offset_usd(self, market: Market) -> float:
        return self.offset.usd * market.damage_years

    def objective_usd(self, market: Market, objective: str) -> float:
        """What a reform with this objective maximises."""
        surplus = market.welfare_weights @ self.adoption.surplus_usd - self.adoption.bill_transfer_usd.sum()
        offset = self.damages_offset_usd(market)
        cost = (1 + market.valuation.cost_of_funds) * self.adoption.fiscal_cost_usd.sum()
        aims = {"welfare": surplus + offset, "damages": offset, "net_cost": surplus}
        return float(aims.get(objective, surplus + offset - cost))

    def drawn_usd(self, market: Market, objective: str) -> float:
        """What it counts against the budget of a reform with this objective."""
        credit = self.damages_offset_usd(market) if objective == "net_cost" else 0.0
        return float(self.adoption.fiscal_cost_usd.sum() - credit)
