"""The simulated paths in the terms of `impacts`, by county and quarter and always against the baseline."""

from collections.abc import Mapping, Sequence

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.inference.resampling import mean_and_error
from solarcompute.framework.impacts import NET_BENEFIT, Effect, Flows, Impacts, Ledger, of_totals_and_named_areas
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Tables
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.simulation.accounts import FLOWS, discounts
from solarcompute.studies.installers.settings import InstallerPolicy


def ledger_of(industry: Industry) -> Ledger:
    return Ledger(industry.county_names, industry.calendar // 4, discounts(industry))


def mean_flows(industry: Industry, paths: Sequence[Bundle]) -> Flows:
    """Carbon tax forgone is neither a payment nor a shift between bills, so it is in the net benefit alone."""
    households, appraisal = industry.households, industry.appraisal
    mean = dict(zip(FLOWS, np.mean([path["flows"] for path in paths], axis=0), strict=True))
    watts = mean["watts"]
    flows = {
        "installations": watts / households.system_w,
        "capacity_mw": watts / 1e6,
        "spending_usd": mean["own_spending_usd"] + mean["federal_spending_usd"],
        "own_spending_usd": mean["own_spending_usd"],
        "federal_spending_usd": mean["federal_spending_usd"],
        "co2e_tonnes": watts * appraisal.tonnes_per_w,
        "damages_offset_usd": watts * appraisal.benefit_usd_per_w,
        NET_BENEFIT: mean["welfare_usd"],
    }
    if households.net_metering_usd_per_w.any():  # otherwise the inputs say nothing of bills
        flows["bill_shift_usd"] = watts * households.net_metering_usd_per_w.T
    if not len(industry.county_names):
        return {name: flow.sum(axis=1) for name, flow in flows.items()}
    return flows


def impact_tables(
    industry: Industry,
    policies: Sequence[InstallerPolicy],
    paths: Mapping[str, Sequence[Bundle]],
    solved_usd_per_w: Mapping[str, float],
) -> Tables:
    """The shared tables, and `impact_errors`: the simulation error of each change that can have an interval."""
    tables = _impacts(industry, policies, paths, solved_usd_per_w).tables()
    errors = mean_and_error(changes_by_path(industry, policies, paths))[1]
    rows = tables["impacts"][["policy", "area", "year", "quantity"]]
    if len(errors) < len(rows):  # there are too many counties for each to have one
        rows = rows[of_totals_and_named_areas(tables)].reset_index(drop=True)
    return tables | {"impact_errors": rows.assign(change_error=errors)}


def changes_by_path(
    industry: Industry, policies: Sequence[InstallerPolicy], paths: Mapping[str, Sequence[Bundle]]
) -> FloatArray:
    """By path and row of `impact_errors`."""
    changes = []
    for number in range(len(paths[BASELINE])):
        alone = {name: [runs[number]] for name, runs in paths.items()}
        changes.append(_impacts(industry, policies, alone, {}).changes())
    return np.array(changes)


def _impacts(
    industry: Industry,
    policies: Sequence[InstallerPolicy],
    paths: Mapping[str, Sequence[Bundle]],
    solved_usd_per_w: Mapping[str, float],
) -> Impacts:
    baseline = mean_flows(industry, paths[BASELINE])
    effects = {
        policy.name: Effect(
            baseline,
            mean_flows(industry, paths[policy.name]),
            policy.named_areas(industry.county_names),
            solved_usd_per_w.get(policy.name),
        )
        for policy in policies
    }
    return Impacts(ledger_of(industry), effects)
