"""Paths of subsidies as result tables, and what the user must be told about them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Tables
from solarcompute.report.numbers import dollars
from solarcompute.studies.pathway.model.equilibrium import Equilibrium, solve
from solarcompute.studies.pathway.model.fitted import PathwayModel, Solved
from solarcompute.studies.pathway.model.margins import Externalities, externalities
from solarcompute.studies.pathway.model.planner import Optimum
from solarcompute.studies.pathway.settings import NO_SUBSIDIES, Policy

REASONS = tuple(field.name for field in fields(Externalities))
HEADLINE = ("outcomes", "policy", "first_year_subsidy_usd_per_w", "fiscal_cost_usd", "net_benefit_usd")
_PATHS = ("subsidy_usd_per_w", "price_usd_per_w", "added_mw")


def path_tables(model: PathwayModel, paths: Mapping[str, FloatArray]) -> Tables:
    """No subsidies and today's come first. Columns are filled in place, as tracts make them millions long."""
    paths = {NO_SUBSIDIES: model.todays_path(0.0), BASELINE: model.todays_path(), **paths}
    areas, years = len(model.places.names), model.years
    cells = {name: np.empty((len(paths), areas, years)) for name in (*_PATHS, *REASONS)}
    impatience = model.economy.means(model.economy.patient_bill_usd_per_w - model.economy.bill_usd_per_w)
    totals, yearly = [], []
    for index, (policy, subsidy) in enumerate(paths.items()):
        at = solve(model.economy, subsidy)
        values = dict(zip(_PATHS, (subsidy, at.price_usd_per_w, at.added_w / 1e6), strict=True)) | vars(
            externalities(at)
        )
        for name, plane in values.items():
            cells[name][index] = plane.T
        means = {name: model.economy.means(plane) for name, plane in values.items()} | {
            "added_mw": at.added_w.sum(axis=1) / 1e6
        }
        means["other_usd_per_w"] = means["subsidy_usd_per_w"] - sum(means[name] for name in REASONS)
        means["impatience_usd_per_w"] = np.full(years, impatience)
        yearly.append(pd.DataFrame({"policy": policy, "year": model.calendar, **means}))
        totals.append(_totals(at))
    keys = {
        "policy": pd.array(list(paths), dtype="str").take(np.repeat(np.arange(len(paths)), areas * years)),
        "area": pd.array(model.places.names, dtype="str").take(np.tile(np.repeat(np.arange(areas), years), len(paths))),
        "year": np.tile(model.calendar, len(paths) * areas),
    }
    columns = {name: values.ravel() for name, values in cells.items()}
    makers = columns["manufacturers_home_usd_per_w"] + columns["manufacturers_elsewhere_usd_per_w"]
    return {
        "outcomes": _outcomes(pd.DataFrame(totals, list(paths)), model.economy.cost_of_funds),
        "reasons": pd.concat(yearly, ignore_index=True),
        "paths": pd.DataFrame(keys | {name: columns[name] for name in _PATHS}, copy=False),
        "externalities": pd.DataFrame(
            keys | {name: columns[name] for name in REASONS} | {"manufacturers_usd_per_w": makers}, copy=False
        ),
    }


def _totals(at: Equilibrium) -> dict[str, float]:
    """Systems and tonnes are discounted to the first year from the year of installing, as the spending on them is."""
    return {
        "first_year_subsidy_usd_per_w": float(at.economy.means(at.subsidy_usd_per_w[0])),
        "fiscal_cost_usd": at.fiscal_cost_usd,
        "welfare_usd": at.welfare_usd,
        "systems": float((at.discounted_w / at.economy.system_w).sum()),
        "tonnes": float(np.vdot(at.discounted_w, at.economy.tonnes_per_w)),
        "added_gw": float(at.added_w.sum() / 1e9),
    }


def _outcomes(totals: pd.DataFrame, cost_of_funds: float) -> pd.DataFrame:
    added, spent = totals - totals.loc[NO_SUBSIDIES], totals["fiscal_cost_usd"].where(totals["fiscal_cost_usd"] >= 1)
    columns = {
        **totals[["first_year_subsidy_usd_per_w", "fiscal_cost_usd"]],
        "net_benefit_usd": added["welfare_usd"],
        "added_gw": totals["added_gw"],
        "additional_share": added["systems"] / totals["systems"],
        "usd_per_tonne": spent / added["tonnes"].where(added["tonnes"] > 0),
        "marginal_value_of_public_funds": added["welfare_usd"] / spent + 1 + cost_of_funds,
    }
    return pd.DataFrame(columns).rename_axis("policy").reset_index()


def planner_table(policies: Sequence[Policy], solved: Mapping[str, Solved]) -> pd.DataFrame:
    shown = [
        field.name
        for field in fields(Optimum)
        if field.name not in ("subsidy_usd_per_w", "welfare_usd", "fiscal_cost_usd")
    ]
    columns = [
        "policy",
        "level",
        "budget_usd",
        "budget_gap_usd",
        *shown,
        "pollution_only_subsidy_usd_per_w",
        "pollution_only_loss_usd",
    ]
    rows = []
    for policy in (policy for policy in policies if policy.is_optimised):
        each = solved[policy.name]
        budget, optimum = np.nan if policy.budget_usd is None else policy.budget_usd, each.optimum
        comparison = each.pollution_only_usd_per_w, optimum.welfare_usd - each.pollution_only_welfare_usd
        rows.append(
            [
                policy.name,
                policy.level or "area",
                budget,
                optimum.fiscal_cost_usd - budget,
                *(getattr(optimum, key) for key in shown),
                *comparison,
            ]
        )
    return pd.DataFrame(rows, columns=columns)


def warnings(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for row in tables["planner"].itertuples():
        if not row.converged:
            gap = (
                ""
                if np.isnan(row.budget_gap_usd)
                else f", and its spending is {dollars(row.budget_gap_usd)} from its budget"
            )
            yield (
                f"'{row.policy}' is not a proven optimum: its first-order residual is "
                f"{row.first_order_residual:.1e}{gap}. Strong learning can make the best path leap, or give one path "
                "several equilibria."
            )
        if row.starts_disagreeing:
            yield (
                f"'{row.policy}': {row.starts_disagreeing} of {row.starts} starts found another peak, up to "
                f"{dollars(row.worst_peak_loss_usd)} lower. The highest is shown, and a higher one may exist."
            )
        elif row.starts_failed and row.converged:
            yield (
                f"'{row.policy}': {row.starts_failed} of {row.starts} starts did not converge, so another peak may "
                "have been missed."
            )
