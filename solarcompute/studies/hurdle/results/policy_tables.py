"""The tables `policies` and `impacts`, with intervals from the model's own draws (sections 7.2 and 7.3).

The cost of an added watt is the change in public spending over the change in watts. A waived fee counts as spending.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.framework.impacts import MOST_AREAS_WITH_INTERVALS, Impacts
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Tables
from solarcompute.studies.hurdle.model.fitted import PolicyModel
from solarcompute.studies.hurdle.model.market import SupportChange
from solarcompute.studies.hurdle.model.scenarios import Scenario, ledger_of

_AREAS_AT_ONCE = 250  # each holds every draw


def policies_table(model: PolicyModel, scenarios: Sequence[Scenario]) -> pd.DataFrame:
    """The baseline's costs are those of having today's rebate rather than none."""
    today, ending = (
        _row(model, change, model.growth(change))
        for change in (SupportChange(), SupportChange(rebate=-model.baseline.rebate_usd_per_w))
    )
    costs = {name: value for name, value in ending.items() if name.startswith("usd_per")}
    rows = [{"policy": BASELINE, **today, **costs}]
    for each in scenarios:
        rows.append({"policy": each.policy.name, **_row(model, each.change, each.growth, model.share_of(each.treated))})
    return pd.DataFrame(rows)


def _row(model: PolicyModel, change: SupportChange, growth: FloatArray, share: float = 1.0) -> dict[str, float]:
    """The change and the growth are those of the areas that have this share of today's installations."""
    today = model.baseline
    support = today.rebate_usd_per_w + today.tax_credit_usd_per_w
    spending_per_w = support * growth + change.total * (1 + growth)  # for each of today's watts there
    watts = 1000 * today.capacity_kw * today.installations * share
    row: dict[str, Any] = {"rebate_usd_per_w": today.rebate_usd_per_w + change.rebate}
    for name, values in {
        "price_change_usd_per_w": model.price_change(change),
        "installations": today.installations * (1 + share * growth),
        "installations_change_pct": 100 * share * growth,
        "capacity_change_mw": watts * growth / 1e6,
        "spending_change_usd": watts * spending_per_w,
    }.items():
        interval = percentile_interval(values[1:])
        row |= {name: values[0], f"{name}_ci_low": interval["ci_low"], f"{name}_ci_high": interval["ci_high"]}
    # Ranked by watts for a dollar, so that demand which may not respond gives a cost without an upper end.
    added = np.where(growth * change.total > 0, growth, 0.0)
    yields = added / np.where(spending_per_w == 0, np.nan, spending_per_w)
    interval = percentile_interval(yields[1:])
    ends = {"": yields[0], "_ci_low": float(interval["ci_high"]), "_ci_high": float(interval["ci_low"])}
    costs = {end: today.unit_costs(np.inf if value == 0 else 1 / value) for end, value in ends.items()}
    row |= {name + end: costs[end][name] for name in costs[""] for end in ends}
    return {name: float(value) for name, value in row.items()}


def impact_tables(model: PolicyModel, scenarios: Sequence[Scenario]) -> Tables:
    tables = Impacts(ledger_of(model), {each.policy.name: each.effect for each in scenarios}).tables()
    if scenarios:
        low, high = np.hstack([_change_intervals(model, each) for each in scenarios])
        tables["impacts"] = tables["impacts"].assign(change_ci_low=low, change_ci_high=high)
    return tables


def _change_intervals(model: PolicyModel, scenario: Scenario) -> FloatArray:
    """Both ends, for the scenario's rows of `impacts`: each quantity in total, and then in each area.

    Every quantity is linear in its area's growth, so only that is ranked over the thousands of draws.
    """
    growth = _ends(scenario.growth[:, None])
    shares = np.array([model.share_of(scenario.treated)])
    if model.areas is not None:
        growth = np.hstack([growth, _growth_intervals(model, scenario)])
        shares = np.append(shares, model.shares * scenario.treated)
    systems = model.baseline.installations * shares
    before = model.baseline.amounts(systems, SupportChange())
    after = model.baseline.amounts(systems * (1 + growth), scenario.change)
    changes = np.stack([after[name] - before[name] for name in scenario.effect.quantities], axis=-1)
    return np.sort(changes.reshape(2, -1), axis=0)


def _growth_intervals(model: PolicyModel, scenario: Scenario) -> FloatArray:
    """By end and area. Where there are many areas, only those that the policy names get any."""
    wanted = np.full(len(model.shares), len(model.shares) <= MOST_AREAS_WITH_INTERVALS)
    wanted[scenario.effect.named] = True
    ends = np.tile(np.where(wanted, 0.0, np.nan), (2, 1))
    moving = np.flatnonzero(wanted & scenario.treated & (model.shares > 0))
    for start in range(0, len(moving), _AREAS_AT_ONCE):
        areas = moving[start : start + _AREAS_AT_ONCE]
        ends[:, areas] = _ends(model.growth_by_area(scenario.change, areas))
    return ends


def _ends(values: FloatArray) -> FloatArray:
    interval = percentile_interval(values[1:])
    return np.array([interval["ci_low"], interval["ci_high"]])
