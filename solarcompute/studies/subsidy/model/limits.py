"""The units that a reform may change (the nation, states or tracts), and the range of subsidies open to each.

A unit either has no caps or keeps today's, each of which then moves in proportion to its rate. Today's schedule is of
the second sort, so a reform can always keep it.
"""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.errors import InputError, suggest
from solarcompute.framework.policies import PolicyError
from solarcompute.numerics.jit import frozen
from solarcompute.studies.subsidy.model import unit_problem
from solarcompute.studies.subsidy.model.households import Demand
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.unit_problem import UNIT, UnitRecords
from solarcompute.studies.subsidy.model.worlds import reform_world
from solarcompute.studies.subsidy.settings import INSTRUMENTS, Reform


def fixed_tracts(market: Market, reform: Reform) -> BoolArray:
    fixed = np.isin(market.states, reform.fixed_states) | ~reform.applies_in(market.states)
    return np.asarray(fixed[market.state_of_tract])


def check_reform(market: Market, reform: Reform) -> None:
    for key in ("fixed_states", "states"):
        for state in sorted(set(getattr(reform, key)) - set(market.states)):
            cause = f"no tract is in a state '{state}'. {suggest(state, market.states.tolist())}"
            raise PolicyError(cause, reform.name, key)
    if fixed_tracts(market, reform).all():
        raise PolicyError("every state is held fixed.", reform.name, "fixed_states")
    world = reform_world(market, reform)
    try:
        stated_limits(world, reform)
    except InputError as error:
        raise PolicyError(str(error), reform.name) from None


def capped_tracts(market: Market, reform: Reform) -> BoolArray:
    """Those that may keep a cap. One subsidy for the nation cannot have each state's."""
    has_cap = (np.isfinite(market.baseline.caps_usd) & (market.baseline.rates > 0)).any(axis=1)
    return np.asarray(has_cap & ~fixed_tracts(market, reform) & (not reform.lift_caps and reform.level != "national"))


def stated_limits(
    market: Market, reform: Reform, keeps_caps: BoolArray | bool = False
) -> tuple[UnitRecords, FloatArray]:
    """The units with the user's limits, and each one's subsidy today. Amounts are thousands for a 15-panel system."""
    tracts, free = len(market.households), ~fixed_tracts(market, reform)
    unit_of_tract, names = {
        "national": (np.zeros(tracts, dtype=np.int64), np.array(["the nation"])),
        "state": (market.state_of_tract, market.states),
        "tract": (np.arange(tracts), market.tract_ids),
    }[reform.level]
    edges = np.searchsorted(unit_of_tract, np.arange(len(names) + 1))
    opened = np.logical_or.reduceat(free, edges[:-1])
    households = market.households * (free | ~opened[unit_of_tract])

    def means(values: FloatArray) -> FloatArray:
        totals = np.add.reduceat(values * households[:, None], edges[:-1])
        return np.asarray(totals / np.add.reduceat(households, edges[:-1])[:, None])

    rates, caps = market.baseline.rates, market.baseline.caps_usd
    scales = np.reshape(keeps_caps, (-1, 1)) & (rates > 0) & (caps > 0)
    cap_per_rate = np.divide(caps, rates, out=np.full(rates.shape, np.inf), where=scales)
    bases = means(np.minimum(market.reference_bases(), cap_per_rate))
    today = means(market.reference_subsidy_usd(market.baseline)).sum(axis=1)

    allowed = np.isin(INSTRUMENTS, reform.instruments)
    units = np.zeros(len(today), dtype=UNIT)
    units["first_tract"], units["stop_tract"] = edges[:-1], edges[1:]
    units["rate_per_x"], units["cap_per_rate"] = 1000 / bases, cap_per_rate[edges[:-1]] / 1000
    units["most_x"] = np.where(allowed, np.inf, 0.0)
    if allowed[1] and market.household_years == market.social_years:
        # Where all panels yield the same, a per-panel subsidy is a per-kWh one by another name (footnote 57).
        most, least = (extreme.reduceat(market.kwh_per_panel, edges[:-1]) for extreme in (np.maximum, np.minimum))
        units["most_x"][(most == least) & np.isinf(units["cap_per_rate"][:, 1:]).all(axis=1), 2] = 0.0
    units["most_x"][:, 0] = np.minimum(units["most_x"][:, 0], bases[:, 0] / 1000)  # at most the whole price
    floor, ceiling = reform.bounds_usd(today)
    units["floor"] = floor / 1000
    units["ceiling"] = np.minimum(ceiling / 1000, units["most_x"].sum(axis=1))

    for clash in np.flatnonzero(opened & (units["floor"] > units["ceiling"]))[:1]:
        unit, name = units[clash], f"{reform.level} {names[clash]}".removeprefix("national ")
        raise InputError(
            f"its limits leave {name} no subsidy: it must be at least ${1000 * unit['floor']:,.0f} and "
            f"at most ${1000 * unit['ceiling']:,.0f} for 15 panels. Today's is ${today[clash]:,.0f}."
        )
    return units[opened], today[opened] / 1000


def allows_today(market: Market, reform: Reform) -> bool:
    """Whether today's subsidies are within the reform's limits, its budget apart."""
    (units, today), free = stated_limits(market, reform), ~fixed_tracts(market, reform)
    used, capped = (market.baseline.rates > 0)[free], np.isfinite(market.baseline.caps_usd)[free]
    return bool(
        reform.level != "national"
        and not (reform.lift_caps and (used & capped).any())
        and np.isin(INSTRUMENTS, reform.instruments)[used.any(axis=0)].all()
        and ((units["floor"] <= today) & (today <= units["ceiling"])).all()
    )


@dataclass(frozen=True)
class Units:
    records: UnitRecords
    today: FloatArray
    stated_ceilings: FloatArray
    fixed_tracts: BoolArray
    unit_of_free_tract: IntArray

    @classmethod
    def of(
        cls, market: Market, reform: Reform, keeps_caps: BoolArray, demand: Demand, usd_per_mwh: FloatArray
    ) -> "Units":
        records, today = stated_limits(market, reform, keeps_caps)
        stated = records["ceiling"].copy()
        # There is a second, unbounded rise wherever a dollar to households can be worth more than it costs.
        reach = np.full(len(today), 1e3 * demand.sigma + 1e3)
        favours_some = reform.objective == "unconstrained" and market.valuation.weights is not None
        if reform.objective in ("welfare", "net_cost") or favours_some:
            reach = unit_problem.turning_points(*demand.arguments(), frozen(usd_per_mwh), frozen(records, UNIT))
        records["ceiling"] = np.minimum(stated, np.maximum(reach, np.maximum(today, records["floor"])))
        fixed = fixed_tracts(market, reform)
        owner = np.searchsorted(records["first_tract"], np.flatnonzero(~fixed), side="right") - 1
        return cls(records, today, stated, fixed, owner)

    def first_guess(self) -> FloatArray:
        totals = np.clip(self.today, self.records["floor"], self.records["ceiling"])
        return unit_problem.first_guess(frozen(self.records, UNIT), totals)

    def schedule(self, market: Market, x: FloatArray) -> Schedule:
        unit_rates = x * self.records["rate_per_x"]
        unit_rates[:, 0] = np.minimum(unit_rates[:, 0], 1.0)
        unit_caps = np.full(x.shape, np.inf)
        np.multiply(1000 * unit_rates, self.records["cap_per_rate"], out=unit_caps, where=unit_rates > 0)
        rates, caps = market.baseline.rates.copy(), market.baseline.caps_usd.copy()
        rates[~self.fixed_tracts] = unit_rates[self.unit_of_free_tract]
        caps[~self.fixed_tracts] = unit_caps[self.unit_of_free_tract]
        return Schedule(rates, caps)

    def at_bounds(self, x: FloatArray, saturated: BoolArray) -> tuple[int, int]:
        """How many units sit at zero or a stated limit, and how many at or past their turning point."""
        totals, ceilings = x.sum(axis=1), self.records["ceiling"]
        high, low = totals > ceilings - 1e-9, totals < self.records["floor"] + 1e-9
        turning = saturated | (high & (ceilings < self.stated_ceilings))
        return int(((high | low) & ~turning).sum()), int(turning.sum())
