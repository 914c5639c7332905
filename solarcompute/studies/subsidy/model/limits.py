"""The states or tracts that a reform may change, and the range of subsidies open to each."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.errors import InputError
from solarcompute.numerics.jit import frozen
from solarcompute.studies.subsidy.model import unit_problem
from solarcompute.studies.subsidy.model.households import Demand
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.unit_problem import UNIT, UnitRecords
from solarcompute.studies.subsidy.settings import INSTRUMENTS, Reform


def stated_limits(market: Market, reform: Reform) -> tuple[UnitRecords, FloatArray]:
    """The units with the user's limits, and each one's subsidy today. Amounts are thousands for a 15-panel system."""
    tracts = len(market.households)
    by_tract = reform.level == "tract"
    edges = np.arange(tracts + 1) if by_tract else np.searchsorted(market.state_of_tract, range(len(market.states) + 1))
    bases, today = market.reference_bases(), market.reference_subsidy_usd(market.baseline).sum(axis=1)
    if not by_tract:
        bases, today = np.column_stack([market.state_means(base) for base in bases.T]), market.state_means(today)

    allowed = np.isin(INSTRUMENTS, reform.instruments)
    units = np.zeros(len(today), dtype=UNIT)
    units["first_tract"], units["stop_tract"] = edges[:-1], edges[1:]
    units["rate_per_x"] = 1000 / bases
    units["most_x"] = np.where(allowed, np.inf, 0.0)
    if allowed[1] and market.household_years == market.social_years:
        # Where all panels yield the same, a per-panel subsidy is a per-kWh one by another name (footnote 57).
        most, least = (extreme.reduceat(market.kwh_per_panel, edges[:-1]) for extreme in (np.maximum, np.minimum))
        units["most_x"][most == least, 2] = 0.0
    units["most_x"][:, 0] = np.minimum(units["most_x"][:, 0], bases[:, 0] / 1000)  # at most the whole price
    floor, ceiling = reform.bounds_usd(today)
    units["floor"] = floor / 1000
    units["ceiling"] = np.minimum(ceiling / 1000, units["most_x"].sum(axis=1))

    free = ~np.isin(market.states, reform.fixed_states)[market.state_of_tract[edges[:-1]]]
    clashes = np.flatnonzero(free & (units["floor"] > units["ceiling"]))
    if len(clashes):
        unit, name = units[clashes[0]], (market.tract_ids if by_tract else market.states)[clashes[0]]
        raise InputError(
            f"its limits leave {reform.level} {name} no subsidy: it must be at least ${1000 * unit['floor']:,.0f} and "
            f"at most ${1000 * unit['ceiling']:,.0f} for 15 panels. Today's is ${today[clashes[0]]:,.0f}."
        )
    return units[free], today[free] / 1000


@dataclass(frozen=True)
class Units:
    records: UnitRecords
    today: FloatArray
    stated_ceilings: FloatArray
    fixed_tracts: BoolArray
    unit_of_free_tract: IntArray

    @classmethod
    def of(cls, market: Market, reform: Reform, demand: Demand, usd_per_mwh: FloatArray) -> "Units":
        records, today = stated_limits(market, reform)
        stated = records["ceiling"].copy()
        # Only the objectives that value households' surplus have a second, unbounded rise.
        reach = np.full(len(today), 1e3 * demand.sigma + 1e3)
        if reform.objective in ("welfare", "net_cost"):
            reach = unit_problem.turning_points(*demand.arguments(), frozen(usd_per_mwh), frozen(records, UNIT))
        records["ceiling"] = np.minimum(stated, np.maximum(reach, np.maximum(today, records["floor"])))
        fixed = np.isin(market.states, reform.fixed_states)[market.state_of_tract]
        sizes = records["stop_tract"] - records["first_tract"]
        return cls(records, today, stated, fixed, np.repeat(np.arange(len(sizes)), sizes))

    def first_guess(self) -> FloatArray:
        totals = np.clip(self.today, self.records["floor"], self.records["ceiling"])
        return unit_problem.first_guess(frozen(self.records, UNIT), totals)

    def schedule(self, market: Market, x: FloatArray) -> Schedule:
        """A reform replaces a unit's whole schedule, caps included."""
        rates, caps = market.baseline.rates.copy(), market.baseline.caps_usd.copy()
        rates[~self.fixed_tracts] = (x * self.records["rate_per_x"])[self.unit_of_free_tract]
        rates[:, 0] = np.minimum(rates[:, 0], 1.0)
        caps[~self.fixed_tracts] = np.inf
        return Schedule(rates, caps)

    def at_bounds(self, x: FloatArray, saturated: BoolArray) -> tuple[int, int]:
        """How many units sit at zero or a stated limit, and how many at or past their turning point."""
        totals, ceilings = x.sum(axis=1), self.records["ceiling"]
        high, low = totals > ceilings - 1e-9, totals < self.records["floor"] + 1e-9
        turning = saturated | (high & (ceilings < self.stated_ceilings))
        return int(((high | low) & ~turning).sum()), int(turning.sum())
