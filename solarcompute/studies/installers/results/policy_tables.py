"""What a simulated path amounts to, and how policies compare over many.

Exits, entries, scrap values and entry costs are expectations given the quarter's state, which has the same mean as
what was drawn and less noise.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import mean_and_error, percentile_interval
from solarcompute.framework.settings import BASELINE
from solarcompute.quarters import quarter_names
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.simulation.equilibrium import solve_quarter
from solarcompute.studies.installers.model.simulation.paths import Quarter, Solver, simulate
from solarcompute.studies.installers.model.supply.entry import expected_payment
from solarcompute.studies.installers.settings import Policy

MEASURES = (
    *("installers", "entries", "exits", "installations", "capacity_mw"),
    *("price_usd_per_w", "rebate_usd_per_w", "installation_cost_usd_per_w", "net_markup_usd_per_w"),
)
# Each part of welfare, and its sign in the total.
PARTS = {
    "consumer_surplus_usd": 1,
    "environmental_benefit_usd": 1,
    "revenue_usd": 1,
    "production_cost_usd": -1,
    "scrap_value_usd": 1,
    "entry_cost_usd": -1,
    "fiscal_cost_usd": -1,
}
OUTCOMES = (
    *("installations", "final_installers", "final_installation_cost_usd_per_w"),
    *(*PARTS, "welfare_before_fiscal_cost_usd", "welfare_usd", "closing_firm_value_usd"),
)


def with_baseline(policies: Sequence[Policy]) -> list[Policy]:
    return [Policy(name=BASELINE), *policies]


def _accounts(industry: Industry, quarter: Quarter) -> tuple[list[Any], list[Any]]:
    found, given, county = quarter.found, quarter.given, industry.firms.county[quarter.active]
    watts, entries = found.watts.sum(), quarter.entry_chances.sum()
    revenue, cost = found.price @ found.watts, given.cost_usd_per_w @ found.watts
    dollars = [
        revenue,
        given.rebate_usd_per_w[county] @ found.watts,
        quarter.installing_usd_per_w @ found.watts,
        revenue - cost,
    ]
    counts = [len(county), entries, found.exits.sum(), watts / industry.households.system_w, watts / 1e6]
    subsidies = quarter.entry_subsidy_usd * entries
    parts = [
        found.surplus_usd.sum(),
        industry.appraisal.benefit_usd_per_w[county] @ found.watts,
        revenue,
        cost,
        found.exits @ (industry.scrap_usd + np.maximum(found.continuation, 0)),
        expected_payment(quarter.entry_values_usd + quarter.entry_subsidy_usd, industry.entry_cost_usd).sum()
        - subsidies,
        (found.price - found.net_price) @ found.watts + subsidies,
    ]
    return counts + [each / max(watts, 1e-300) for each in dollars], parts


def run_path(industry: Industry, policy: Policy, path: int, solve: Solver = solve_quarter) -> Bundle:
    """A path that finds no equilibrium returns only the cause."""
    try:
        quarters = list(simulate(industry, policy, path, solve))
    except NumericalError as error:
        return {"failure": np.array(str(error))}
    measures, flows = (np.array(each) for each in zip(*(_accounts(industry, each) for each in quarters), strict=True))
    weights, last = (1 + industry.appraisal.discount_rate) ** (-np.arange(len(quarters)) / 4), quarters[-1]
    parts, by_name = weights @ flows, dict(zip(MEASURES, measures.T, strict=True))
    closing = (1 - last.found.exits) @ last.found.continuation + last.entry_chances @ last.entry_values_usd
    welfare = parts @ np.array(list(PARTS.values()))
    reach = [by_name["installations"].sum(), by_name["installers"][-1], by_name["installation_cost_usd_per_w"][-1]]
    residuals, values = (
        np.concatenate([getattr(each.found, name) for each in quarters])
        for name in ("bellman_residuals", "continuation")
    )
    overpaid = np.concatenate(
        [each.found.price < each.given.rebate_usd_per_w[industry.firms.county[each.active]] for each in quarters]
    )
    errors = [max(each.error_usd_per_w for each in quarters), np.mean(residuals**2), values.mean(), overpaid.mean()]
    outcomes = [*reach, *parts, welfare + parts[-1], welfare, weights[-1] * closing]
    return {"measures": measures, "outcomes": np.array(outcomes), "errors": np.array(errors)}


def summarise(
    industry: Industry, policies: Sequence[Policy], paths: Mapping[str, Sequence[Bundle]]
) -> dict[str, pd.DataFrame]:
    """A path that failed under one policy is left out under all, so that they keep the same draws."""
    failed = {name: np.array(["failure" in each for each in runs]) for name, runs in paths.items()}
    kept = np.flatnonzero(~np.any(list(failed.values()), axis=0))
    count, worst = industry.appraisal.paths, max(failed, key=lambda name: failed[name].sum())
    if len(kept) < max(2, (1 - industry.appraisal.max_failure_share) * count):
        raise NumericalError(
            f"{count - len(kept)} of {count} paths failed, most of them under '{worst}'. "
            f"{paths[worst][int(np.argmax(failed[worst]))]['failure']} Try a milder policy, or raise "
            "simulation.max_failure_share."
        )

    def stacked(policy: str, name: str) -> FloatArray:
        return np.array([paths[policy][path][name] for path in kept.tolist()])

    by_quarter, welfare, equilibria = [], [], []
    for policy in policies:
        levels = {name: stacked(policy.name, name) for name in ("measures", "outcomes")}
        changes = {name: values - stacked(policy.compare_to, name) for name, values in levels.items()}
        statistics = (*mean_and_error(levels["measures"]), *mean_and_error(changes["measures"]))
        suffixed = list(zip(("", "_error", "_change", "_change_error"), statistics, strict=True))
        columns = {name + suffix: values[:, k] for k, name in enumerate(MEASURES) for suffix, values in suffixed}
        by_quarter.append(pd.DataFrame({"policy": policy.name, "quarter": quarter_names(industry.calendar), **columns}))
        statistics = (*mean_and_error(levels["outcomes"]), *mean_and_error(changes["outcomes"]))
        columns = dict(zip(("level", "level_error", "change", "change_error"), statistics, strict=True))
        welfare.append(
            pd.DataFrame({"policy": policy.name, "compared_to": policy.compare_to, "outcome": OUTCOMES, **columns})
        )
        errors = stacked(policy.name, "errors")
        equilibria.append(
            (
                policy.name,
                len(kept),
                failed[policy.name].sum(),
                errors[:, 0].max(),
                np.sqrt(errors[:, 1].mean()),
                *errors[:, 2:].mean(axis=0),
            )
        )
    titles = [
        "policy",
        "paths",
        "failed_paths",
        "first_order_error_usd_per_w",
        "bellman_residual_usd",
        "mean_continuation_value_usd",
        "rebate_above_price_share",
    ]
    return {
        "paths": pd.concat(by_quarter, ignore_index=True),
        "welfare": pd.concat(welfare, ignore_index=True).assign(change_ci_low=np.nan, change_ci_high=np.nan),
        "equilibria": pd.DataFrame(equilibria, columns=titles),
    }


def _how_often(share: Any) -> str:
    return (
        f"{share:.0%} of installers' quarterly" if share >= 0.01 else f"1 in {1 / share:,.0f} of installers' quarterly"
    )


def simulation_warnings(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    failed, overpaid = (
        tables["equilibria"].query(f"{name} > 0") for name in ("failed_paths", "rebate_above_price_share")
    )
    return [
        f"Under '{row.policy}', the rebate exceeds the price in {_how_often(row.rebate_above_price_share)} sales. It "
        "is paid in full, and the excess is taxed at the credit's rate."
        for row in overpaid.itertuples()
    ] + [
        f"Under '{row.policy}', {row.failed_paths} paths found no equilibrium. They are left out for every policy."
        for row in failed.itertuples()
    ]


def changes_on(industry: Industry, policies: Sequence[Policy], path: int) -> FloatArray:
    """By policy and outcome."""
    runs = {policy.name: run_path(industry, policy, path) for policy in policies}
    for run in runs.values():
        if "failure" in run:
            raise NumericalError(str(run["failure"]))
    return np.array([runs[policy.name]["outcomes"] - runs[policy.compare_to]["outcomes"] for policy in policies])


def with_intervals(welfare: pd.DataFrame, changes: FloatArray) -> pd.DataFrame:
    """`changes` is by parameter draw, path, policy and outcome.

    A draw's few paths add noise to its mean. That variance is taken out, and the main simulation's is put in.
    """
    changes = changes.reshape(*changes.shape[:2], -1)
    means, noise = changes.mean(axis=1), changes.var(axis=1, ddof=1).mean(axis=0) / changes.shape[1]
    total = means.var(axis=0, ddof=1)
    wanted = np.maximum(total - noise, 0) + welfare["change_error"].to_numpy() ** 2
    spread = (means - np.median(means, axis=0)) * np.sqrt(wanted / np.where(total > 0, total, 1))
    interval = percentile_interval(welfare["change"].to_numpy() + spread)
    return welfare.assign(change_ci_low=interval["ci_low"], change_ci_high=interval["ci_high"])
