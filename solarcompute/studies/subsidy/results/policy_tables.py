"""Policies' outcomes as result tables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.framework.settings import BASELINE
from solarcompute.studies.dispatch.settings import POLLUTANTS
from solarcompute.studies.subsidy.model.census import census_groups
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.search import Optimum
from solarcompute.studies.subsidy.model.totals import (
    EFFECTS,
    Case,
    group_totals,
    national_totals,
    returns,
    tract_totals,
)
from solarcompute.studies.subsidy.settings import CAP_COLUMNS, INSTRUMENTS, RATE_COLUMNS, Reform


def _stacked(cases: Mapping[str, Case], frames: Iterator[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, keys=list(cases), names=["policy"]).reset_index("policy").reset_index(drop=True)


def outcome_tables(cases: Mapping[str, Case], panel_watts: float) -> dict[str, pd.DataFrame]:
    """`cases` starts with the baseline."""
    market = cases[BASELINE].market
    regions, region_of_state = np.unique(census_groups(market.states), return_inverse=True)
    tracts = pd.DataFrame({"tract": market.tract_ids, "state": market.states[market.state_of_tract]})

    def by_tract(case: Case) -> pd.DataFrame:
        subsidy = case.market.reference_subsidy_usd(case.outcome.schedule).sum(axis=1)
        rate = 1000 * case.outcome.adoption.installations / market.households
        return tracts.assign(
            subsidy_15_panels_usd=subsidy, installations_per_1000=rate, **tract_totals(case.market, case.outcome)
        )

    def by_group(name: str, labels: np.ndarray, group_of_tract: np.ndarray) -> pd.DataFrame:
        totals = (group_totals(case.market, case.outcome, group_of_tract) for case in cases.values())
        return _stacked(cases, (pd.DataFrame({name: labels, **each}) for each in totals))

    states = by_group("state", market.states, market.state_of_tract)
    today = np.tile(states["installations"][: len(market.states)], len(cases))
    states["baseline_installations_pct"] = 100 * today / states["installations"].where(states["installations"] > 0)
    return {
        "outcomes": _national(cases),
        "returns": _returns(cases),
        "state_outcomes": states,
        "region_outcomes": by_group("census_region", regions, region_of_state[market.state_of_tract]),
        "tract_outcomes": _stacked(cases, map(by_tract, cases.values())),
        "subsidies": _subsidies(cases, tracts, panel_watts),
    }


def usd_per_tonne(tonnes_per_usd: FloatArray) -> FloatArray:
    """Infinite where no carbon is saved."""
    return np.divide(1, tonnes_per_usd, out=np.full(len(tonnes_per_usd), np.inf), where=~(tonnes_per_usd <= 0))


def _returns(cases: Mapping[str, Case]) -> pd.DataFrame:
    effects = np.array([case.effects() for case in cases.values()])
    ratios = returns(effects)
    ratios["usd_per_tonne"] = usd_per_tonne(ratios.pop("tonnes_per_usd"))
    return pd.DataFrame({"policy": list(cases), **ratios, **dict(zip(EFFECTS, effects.T, strict=True))})


def _national(cases: Mapping[str, Case]) -> pd.DataFrame:
    rows = []
    for policy, case in cases.items():
        market, outcome = case.market, case.outcome
        totals = national_totals(market, outcome)
        yearly = {
            "annual_damages_offset_usd": outcome.offset.usd,
            "annual_fiscal_cost_usd": totals["fiscal_cost_usd"] / market.social_years,
            **{
                f"annual_{name}_offset_usd": usd
                for name, usd in zip(POLLUTANTS, outcome.offset.usd_by_pollutant, strict=True)
            },
        }
        rows.append({"policy": policy, **totals, **yearly})
    first = ["policy", "installations", "panels", "damages_offset_usd", "fiscal_cost_usd", "household_surplus_usd"]
    return pd.DataFrame(rows)[list(dict.fromkeys([*first, "net_benefit_usd", *rows[0]]))]


def _subsidies(cases: Mapping[str, Case], tracts: pd.DataFrame, panel_watts: float) -> pd.DataFrame:
    """An addition is outside the caps, so it has a column of its own, if any policy makes one."""
    market = cases[BASELINE].market
    schedules = [case.outcome.schedule for case in cases.values()]
    first_of_state = np.searchsorted(market.state_of_tract, market.state_of_tract)

    def rows(schedule: Schedule) -> pd.DataFrame:
        """One for a state whose tracts share a schedule, with `tract` empty, and otherwise one for each tract."""
        added = np.zeros(len(tracts)) if schedule.added_usd_per_panel is None else schedule.added_usd_per_panel
        values = np.column_stack([schedule.rates, schedule.caps_usd, added / panel_watts])
        varies = market.by_state((values != values[first_of_state]).any(axis=1))[market.state_of_tract] > 0
        names = (*RATE_COLUMNS, *CAP_COLUMNS, "add_usd_per_w")
        columns = dict(zip(names, np.where(np.isinf(values), np.nan, values).T, strict=True))
        frame = pd.DataFrame({"state": tracts["state"], "tract": tracts["tract"].where(varies), **columns})
        return frame[varies | (first_of_state == np.arange(len(frame)))]

    table = _stacked(cases, map(rows, schedules))
    return table if table["add_usd_per_w"].any() else table.drop(columns="add_usd_per_w")


def planner_table(reforms: tuple[Reform, ...], optima: Mapping[str, Optimum]) -> pd.DataFrame:
    fields = [name for name in Optimum.__annotations__ if name != "outcome"]
    rows = [
        [reform.name, reform.objective, reform.level, *(getattr(optima[reform.name], name) for name in fields)]
        for reform in reforms
    ]
    return pd.DataFrame(rows, columns=["policy", "objective", "level", *fields])


def marginal_returns_table(market: Market, returns: FloatArray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "state": np.repeat(market.states, len(INSTRUMENTS)),
            "instrument": np.tile(INSTRUMENTS, len(market.states)),
            "damages_offset_per_usd": returns.ravel(),
        }
    )
