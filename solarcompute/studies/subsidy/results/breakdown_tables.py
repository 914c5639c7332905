"""What a model and its outcomes say beyond the totals: who gains, by which instrument, and how demand answers money."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.framework.settings import BASELINE
from solarcompute.studies.subsidy.model.households import Demand, Preferences
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.model.search import Optimum
from solarcompute.studies.subsidy.model.totals import Case, national_totals, tract_totals
from solarcompute.studies.subsidy.settings import INSTRUMENTS

_PRICE_STEP = 1e-4


def subsidy_types(cases: Mapping[str, Case]) -> pd.DataFrame:
    """Each instrument's part of what the average household would receive for 15 panels (C.6)."""
    rows = []
    for policy, case in cases.items():
        means = np.average(case.market.reference_subsidy_usd(case.outcome.schedule), 0, case.market.households)
        total = means.sum() or np.nan
        rows += [(policy, name, usd, usd / total) for name, usd in zip(INSTRUMENTS, means, strict=True)]
    return pd.DataFrame(rows, columns=["policy", "instrument", "subsidy_15_panels_usd", "share"])


def elasticities(market: Market, preferences: Preferences, panel_watts: float) -> pd.DataFrame:
    """The experiments of section 5.1.2, for the country and for each state. A new rebate is outside any cap."""

    def installations(demand: Demand) -> FloatArray:
        by_state = market.by_state(demand.adopt(market.baseline).installations)
        return np.where((counts := np.append(by_state.sum(), by_state)) > 0, counts, np.nan)

    def at_prices(factor: float) -> FloatArray:
        fixed, per_panel = factor * market.install_fixed_usd, factor * market.install_usd_per_panel
        return installations(
            Demand.of(replace(market, install_fixed_usd=fixed, install_usd_per_panel=per_panel), preferences)
        )

    def with_rebate(field: str, usd: float) -> FloatArray:
        tracts = demand.tracts.copy()
        tracts[field] += usd / 1000
        return installations(replace(demand, tracts=tracts))

    demand = Demand.of(market, preferences)
    today = installations(demand)
    return pd.DataFrame(
        {
            "area": ["all", *market.states],
            "price_elasticity": (at_prices(1 + _PRICE_STEP) - at_prices(1 - _PRICE_STEP)) / (2 * _PRICE_STEP * today),
            "rebate_usd_per_w_pct": 100 * (with_rebate("panel_value", panel_watts) / today - 1),
            "rebate_1000_usd_pct": 100 * (with_rebate("taste", 1000) / today - 1),
        }
    )


def household_quantiles(values: FloatArray, households: FloatArray, count: int) -> IntArray:
    """From 1 to `count`, with about as many households in each. Ties stay together, and an empty value gets 0."""
    known = ~np.isnan(values)
    rank = np.unique(values[known], return_inverse=True)[1]
    sizes = group_sums(rank, households[known])
    quantiles = np.zeros(len(values), dtype=np.int64)
    quantiles[known] = 1 + (count * (sizes.cumsum() - sizes / 2) / sizes.sum()).astype(np.int64)[rank]
    return quantiles


def distribution(cases: Mapping[str, Case], columns: Mapping[str, FloatArray], count: int) -> pd.DataFrame:
    """Who receives the subsidies and the surplus. Who breathes the cleaner air is outside the model."""
    frames, today = [], cases[BASELINE].outcome.adoption.surplus_usd
    for column, values in columns.items():
        quantiles = household_quantiles(values, cases[BASELINE].market.households, count)
        ranges = pd.Series(values).groupby(quantiles).agg(lowest="min", highest="max")
        for policy, case in cases.items():
            totals = pd.DataFrame(tract_totals(case.market, case.outcome)).assign(
                surplus_gain_usd=case.outcome.adoption.surplus_usd - today
            )
            sums = ranges.join(totals.groupby(quantiles).sum()).reset_index(names="quantile")
            sums["share_of_fiscal_cost"] = sums["fiscal_cost_usd"] / (sums["fiscal_cost_usd"].sum() or np.nan)
            frames.append(sums.assign(policy=policy, column=column)[["policy", "column", *sums]])
    return pd.concat(frames, ignore_index=True)


def frontier(points: list[tuple[str, float | None, Market, Optimum]]) -> pd.DataFrame:
    """Each point is a reform's name, a multiple of today's budget, its market and the optimum there."""
    return pd.DataFrame(
        {"policy": name, "budget_share": share, "multiplier": optimum.multiplier, "converged": optimum.converged}
        | national_totals(market, optimum.outcome)
        for name, share, market, optimum in points
    )
