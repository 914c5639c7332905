"""Paths of subsidies as result tables, and what the user must be told about them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution, invalid
from solarcompute.framework.impacts import Impacts, Ledger
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Findings, Tables
from solarcompute.report.numbers import dollars
from solarcompute.studies.pathway.model.equilibrium import Equilibrium
from solarcompute.studies.pathway.model.fitted import PathwayModel, Solved
from solarcompute.studies.pathway.model.margins import Externalities, externalities
from solarcompute.studies.pathway.model.planner import Optimum
from solarcompute.studies.pathway.model.schedules import NOTHING, TODAYS
from solarcompute.studies.pathway.model.worlds import Enacted, Worlds
from solarcompute.studies.pathway.settings import NO_SUBSIDIES, PathwayPolicy, beside

REASONS = tuple(field.name for field in fields(Externalities))
HEADLINE = ("outcomes", "policy", "first_year_subsidy_usd_per_w", "fiscal_cost_usd", "net_benefit_usd")
_PATHS = ("subsidy_usd_per_w", "price_usd_per_w", "added_mw")


def path_tables(worlds: Worlds, policies: Sequence[Enacted], common: Mapping[str, Any]) -> Tables:
    """`impacts` is for these policies. The other tables start with no subsidies and today's, under `common`.

    Columns are filled in place, as tracts make them millions long.
    """
    rows = _with_standards(policies, common)
    names = [row.name for row, _ in rows]
    asked = {policy.name for policy in policies}
    model = worlds.model
    cells = {name: np.empty((len(rows), len(model.places.names), model.years)) for name in (*_PATHS, *REASONS)}
    totals, yearly = [], []
    impacts = [Impacts(Ledger(), {}).tables()]
    for index, (row, _) in enumerate(rows):
        world = worlds.under(row.assumptions)
        at = world.equilibrium(row.schedule)
        if row.name in asked:
            impacts.append(world.impacts(row, at).tables())
        planes = dict(zip(_PATHS, (at.subsidy_usd_per_w, at.price_usd_per_w, at.added_w / 1e6), strict=True))
        planes |= vars(externalities(at))
        for name, plane in planes.items():
            cells[name][index] = plane.T
        yearly.append(pd.DataFrame({"policy": row.name, "year": model.calendar, **_means(at, planes)}))
        totals.append(_totals(at))
    return {
        "outcomes": _outcomes(pd.DataFrame(totals, names), [against for _, against in rows]),
        "reasons": pd.concat(yearly, ignore_index=True),
        **_cell_tables(model, names, cells),
        **{name: pd.concat([each[name] for each in impacts], ignore_index=True) for name in impacts[0]},
    }


def _with_standards(policies: Sequence[Enacted], common: Mapping[str, Any]) -> list[tuple[Enacted, str]]:
    """Each path to show, and the name of the path with no subsidies that shares its assumptions."""
    rows = [(Enacted(NO_SUBSIDIES, NOTHING, common), NO_SUBSIDIES), (Enacted(BASELINE, TODAYS, common), NO_SUBSIDIES)]
    for policy in policies:
        if policy.assumptions != common:
            against = beside(NO_SUBSIDIES, policy.name)
            without = Enacted(against, NOTHING, policy.assumptions)
            today = Enacted(beside(BASELINE, policy.name), TODAYS, policy.assumptions)
            rows += [(each, against) for each in (without, today, policy)]
        elif policy.name != NO_SUBSIDIES:
            rows.append((policy, NO_SUBSIDIES))
    return rows


def _means(at: Equilibrium, planes: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
    economy = at.economy
    means = {name: economy.means(plane) for name, plane in planes.items()}
    means["added_mw"] = at.added_w.sum(axis=1) / 1e6
    means["other_usd_per_w"] = means["subsidy_usd_per_w"] - sum(means[name] for name in REASONS)
    impatience = economy.means(economy.patient_bill_usd_per_w - economy.bill_usd_per_w)
    means["impatience_usd_per_w"] = np.full(len(economy.discounts), impatience)
    return means


def _cell_tables(model: PathwayModel, names: Sequence[str], cells: Mapping[str, FloatArray]) -> Tables:
    policies, areas, years = cells["added_mw"].shape
    keys = {
        "policy": pd.array(names, dtype="str").take(np.repeat(np.arange(policies), areas * years)),
        "area": pd.array(model.places.names, dtype="str").take(np.tile(np.repeat(np.arange(areas), years), policies)),
        "year": np.tile(model.calendar, policies * areas),
    }
    columns = {name: values.ravel() for name, values in cells.items()}
    makers = columns["manufacturers_home_usd_per_w"] + columns["manufacturers_elsewhere_usd_per_w"]
    return {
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
        "cost_of_funds": at.economy.cost_of_funds,
    }


def _outcomes(totals: pd.DataFrame, against: list[str]) -> pd.DataFrame:
    added = totals - totals.loc[against].to_numpy()
    spent = totals["fiscal_cost_usd"].where(totals["fiscal_cost_usd"] >= 1)
    columns = {
        **totals[["first_year_subsidy_usd_per_w", "fiscal_cost_usd"]],
        "net_benefit_usd": added["welfare_usd"],
        "added_gw": totals["added_gw"],
        "additional_share": added["systems"] / totals["systems"],
        "usd_per_tonne": spent / added["tonnes"].where(added["tonnes"] > 0),
        "marginal_value_of_public_funds": added["welfare_usd"] / spent + 1 + totals["cost_of_funds"],
    }
    return pd.DataFrame(columns).rename_axis("policy").reset_index()


def planner_findings(policies: Sequence[PathwayPolicy], solved: Mapping[str, Solved]) -> Findings:
    table = _planner_table(policies, solved)
    return Findings({"planner": table}, list(_planner_warnings(table)))


def _planner_table(policies: Sequence[PathwayPolicy], solved: Mapping[str, Solved]) -> pd.DataFrame:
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
        optimum = each.optimum
        budget = np.nan if policy.budget_usd is None else policy.budget_usd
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


def _planner_warnings(planner: pd.DataFrame) -> Iterator[Caveat]:
    for row in planner.itertuples():
        if not row.converged:
            gap = (
                ""
                if np.isnan(row.budget_gap_usd)
                else f", and its spending is {dollars(row.budget_gap_usd)} from its budget"
            )
            yield invalid(
                "not_converged",
                f"'{row.policy}' is not a proven optimum: its first-order residual is "
                f"{row.first_order_residual:.1e}{gap}. Strong learning can make the best path leap, or give one path "
                "several equilibria.",
            )
        if row.starts_disagreeing:
            yield caution(
                "several_peaks",
                f"'{row.policy}': {row.starts_disagreeing} of {row.starts} starts found another peak, up to "
                f"{dollars(row.worst_peak_loss_usd)} lower. The highest is shown, and a higher one may exist.",
            )
        elif row.starts_failed and row.converged:
            yield caution(
                "several_peaks",
                f"'{row.policy}': {row.starts_failed} of {row.starts} starts did not converge, so another peak may "
                "have been missed.",
            )
