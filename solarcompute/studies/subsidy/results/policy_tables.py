"""Policies' outcomes as result tables."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.studies.dispatch.settings import POLLUTANTS
from solarcompute.studies.subsidy.model.census import census_groups
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.planner import Optimum, Outcome
from solarcompute.studies.subsidy.model.totals import group_totals, national_totals, tract_totals
from solarcompute.studies.subsidy.settings import CAP_COLUMNS, INSTRUMENTS, RATE_COLUMNS, Reform


def _stacked(outcomes: Mapping[str, Outcome], frames: Iterator[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, keys=list(outcomes), names=["policy"]).reset_index("policy").reset_index(drop=True)


def outcome_tables(market: Market, outcomes: Mapping[str, Outcome]) -> dict[str, pd.DataFrame]:
    """`outcomes` starts with the baseline."""
    regions, region_of_state = np.unique(census_groups(market.states), return_inverse=True)
    tracts = pd.DataFrame({"tract": market.tract_ids, "state": market.states[market.state_of_tract]})

    def by_tract(outcome: Outcome) -> pd.DataFrame:
        subsidy = market.reference_subsidy_usd(outcome.schedule).sum(axis=1)
        rate = 1000 * outcome.adoption.installations / market.households
        return tracts.assign(
            subsidy_15_panels_usd=subsidy, installations_per_1000=rate, **tract_totals(market, outcome)
        )

    def by_group(name: str, labels: np.ndarray, group_of_tract: np.ndarray) -> pd.DataFrame:
        frames = (
            pd.DataFrame({name: labels, **group_totals(market, each, group_of_tract)}) for each in outcomes.values()
        )
        return _stacked(outcomes, frames)

    states = by_group("state", market.states, market.state_of_tract)
    today = np.tile(states["installations"][: len(market.states)], len(outcomes))
    states["baseline_installations_pct"] = 100 * today / states["installations"].where(states["installations"] > 0)
    return {
        "outcomes": _national(market, outcomes),
        "state_outcomes": states,
        "region_outcomes": by_group("census_region", regions, region_of_state[market.state_of_tract]),
        "tract_outcomes": _stacked(outcomes, map(by_tract, outcomes.values())),
        "subsidies": _stacked(outcomes, (_subsidies(market, each, tracts) for each in outcomes.values())),
    }


def _national(market: Market, outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    rows = []
    for policy, outcome in outcomes.items():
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


def _subsidies(market: Market, outcome: Outcome, tracts: pd.DataFrame) -> pd.DataFrame:
    """One row for a state whose tracts share a schedule, with `tract` empty, and otherwise one for each tract."""
    schedule = outcome.schedule
    values = np.column_stack([schedule.rates, schedule.caps_usd])
    first_of_state = np.searchsorted(market.state_of_tract, market.state_of_tract)
    varies = market.by_state((values != values[first_of_state]).any(axis=1))[market.state_of_tract] > 0
    columns = dict(zip((*RATE_COLUMNS, *CAP_COLUMNS), np.where(np.isinf(values), np.nan, values).T, strict=True))
    frame = pd.DataFrame({"state": tracts["state"], "tract": tracts["tract"].where(varies), **columns})
    return frame[varies | (first_of_state == np.arange(len(frame)))]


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


def planner_warnings(reform: Reform, optimum: Optimum) -> Iterator[str]:
    name, units = f"Reform '{reform.name}'", f"of {optimum.units:,} {reform.level}s"
    if not optimum.converged:
        gap = "" if np.isnan(optimum.budget_gap_usd) else f" and the budget is off by ${optimum.budget_gap_usd:,.0f}"
        yield f"{name} did not converge: its first-order residual is {optimum.first_order_residual:.1e}{gap}."
    if optimum.multiplier == 0:
        yield f"{name} cannot spend ${-optimum.budget_gap_usd:,.0f} of its budget within its limits."
    if optimum.units_at_turning_point:
        yield (
            f"{name}: in {optimum.units_at_turning_point:,} {units} so many households install that a higher subsidy "
            "would mostly be a transfer, and theirs is held back at that turning point. The problem is not concave "
            "there, so a policy that piles transfers on a few places could score higher."
        )
