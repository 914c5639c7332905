"""The innovation job in the report: the paper's Tables 2 to 5 and its Figures 6, 7, A1 and A2."""

import numpy as np
import pandas as pd

from solarcompute.framework.settings import BASELINE
from solarcompute.quarters import as_years
from solarcompute.report import Cell, Chart, Figure, Frames, Section, Series, Table, attempt
from solarcompute.report.estimates import estimates_block
from solarcompute.report.numbers import dollar_unit, fixed, percent, significant, span
from solarcompute.report.style import INK, PALETTE
from solarcompute.studies.innovation.model.costs import CONTROLS, LOCATION, MEAN_EFFICIENCY, MODELS
from solarcompute.studies.innovation.settings import NO_SUBSIDIES, WITHOUT, InnovationSettings

_DEMAND = {
    "demand_ols": "Least squares",
    "demand_input_prices": "Instrumented by input prices",
    "demand_other_prices": "Instrumented by other markets' prices",
    "demand_calibration": "As given",
}
_SUPPLY = {"supply": "Investment ($) and efficiency", "transitions": "Persistence of the states"}
_HORIZONS = {"short_run_usd": "Short run", "innovation_usd": "Innovation", "long_run_usd": "Long run"}
_MOST_LINES = 6


def sections(settings: InnovationSettings, tables: Frames) -> list[Section]:
    estimates = tables["estimates"]
    policies = [attempt(each, tables) for each in (_external_benefits, _one_more_watt, _adoption_paths, _spillovers)]
    demand = [attempt(_demand_states, tables), attempt(estimates_block, "Demand", estimates, _DEMAND)]
    supply = [
        attempt(_cost_regressions, tables),
        attempt(estimates_block, "Supply", estimates, _SUPPLY),
        attempt(_equilibrium_and_data, tables),
    ]
    return [
        Section("What the subsidies did", policies),
        Section("Demand", demand),
        Section("Costs and investment", supply),
    ]


def _external_benefits(tables: Frames) -> Table:
    benefits = tables["benefits"]
    shown = [name for name in _HORIZONS if name in benefits]
    unit, title = dollar_unit(benefits[shown].to_numpy().ravel())

    def cell(row: pd.Series, name: str) -> Cell:
        ends = (row.get(f"{name}_ci_low", np.nan) / unit, row.get(f"{name}_ci_high", np.nan) / unit)
        return Cell(significant(row[name] / unit), span(*ends))

    rows: list[list[str | Cell] | str] = []
    for policy, group in benefits.groupby("policy", sort=False):
        rows.append(f"Against {policy}")
        for _, row in group.iterrows():
            difference = [percent(row["difference_pct"], signed=True)] if "difference_pct" in row else []
            rows.append([row["assumptions"], *(cell(row, name) for name in shown), *difference])
    note = (
        "What the observed subsidies deliver beyond each policy, as a present value in the first quarter. Small "
        "figures are 95% intervals."
    )
    if "innovation_solver_error_pct" in benefits:
        note += (
            " In small games that can be solved exactly, the solver misses the effect on prices by up to "
            f"{benefits['innovation_solver_error_pct'].max():.0f}%. No interval includes that."
        )
    columns = ["Assumptions", *(_HORIZONS[name] for name in shown)]
    if "difference_pct" in benefits:
        columns.append("Difference")
    return Table(f"External benefits ({title})", columns, rows, note)


def _one_more_watt(tables: Frames) -> Table | None:
    if "marginal_benefits" not in tables:
        return None

    def cell(row: pd.Series, name: str) -> Cell:
        error = 100 * row[f"{name}_error"]
        return Cell(fixed(100 * row[name], 2), "" if np.isnan(error) else f"± {fixed(error, 2)}")

    rows: list[list[str | Cell] | str] = []
    for beliefs, group in tables["marginal_benefits"].groupby("beliefs", sort=False):
        rows.append(f"Firms take the subsidy to be {beliefs}")
        for _, row in group.iterrows():
            induced = [cell(row, f"{part}_usd_per_w") for part in ("home", "abroad", "total")]
            rows.append([row["market"], fixed(100 * row["own_benefit_usd_per_w"], 1), *induced])
    return Table(
        "The benefit of one more subsidised watt (cents)",
        ["Subsidy in", "Its own", "At home", "Abroad", "In all"],
        rows,
        "Under the central assumptions. Small figures are simulation errors. The temporary rows show only the order of "
        "magnitude, so do not compare them between markets.",
        [("", 2), ("Through innovation", 3)],
    )


def _lines(frame: pd.DataFrame, by: str, values: pd.Series) -> list[Series]:
    groups = zip(frame.groupby(by, sort=False), PALETTE[:_MOST_LINES], strict=False)
    return [
        Series(str(name), as_years(rows["quarter"]), values[rows.index], "line", colour)
        for (name, rows), colour in groups
    ]


def _adoption_paths(tables: Frames) -> Figure:
    names = tables["paths"]["policy"].unique().tolist()
    ranked = sorted(names, key=lambda name: name.startswith(WITHOUT))
    paths = tables["paths"][tables["paths"]["policy"].isin(ranked[:_MOST_LINES])]
    panels = [Chart("At observed costs", "Year", "MW a quarter", _lines(paths, "policy", paths["short_run_mw"]))]
    if "long_run_mw" in paths:
        induced = 100 * (paths["long_run_mw"] / paths["short_run_mw"] - 1)
        panels.append(
            Chart("Further change, through innovation", "Year", "% of adoption", _lines(paths, "policy", induced))
        )
    others = ", ".join(ranked[_MOST_LINES:])
    return Figure("Adoption under each policy", panels, f"Not drawn: {others}." if others else "")


def _spillovers(tables: Frames) -> Table | None:
    if "spillovers" not in tables:
        return None
    rows: list[list[str | Cell]] = [
        [
            str(name),
            fixed(group["direct_mw"].sum()),
            *(
                Cell(fixed(row.innovation_mw, 1), f"± {fixed(row.innovation_error_mw, 1)}")
                for row in group.itertuples()
            ),
        ]
        for name, group in tables["spillovers"].groupby("subsidy_in", sort=False)
    ]
    names = tables["spillovers"]["adoption_in"].unique().tolist()
    groups = [("", 2), ("Through innovation, in", len(names))]
    note = "Over the sample's quarters. Small figures are simulation errors."
    return Table(
        "Adoption that each market's subsidy caused (MW)",
        ["Subsidy in", "At home, directly", *names],
        rows,
        note,
        groups,
    )


def _demand_states(tables: Frames) -> Figure:
    panels = [
        Chart(
            str(name),
            "Year",
            "Log MW at $1 a watt",
            [
                Series("with subsidies", years, rows["with_subsidies"]),
                Series("without", years, rows["without_subsidies"], "dashed", INK),
            ],
        )
        for name, rows in list(tables["demand_states"].groupby("market"))[:_MOST_LINES]
        for years in [as_years(rows["quarter"])]
    ]
    others = ", ".join(sorted(set(tables["demand_states"]["market"]))[_MOST_LINES:])
    return Figure("Demand states", panels, f"Not drawn: {others}." if others else "")


def _cost_regressions(tables: Frames) -> Table | None:
    found = tables["estimates"].query("term == 'efficiency'").set_index("model")

    def cell(name: str) -> Cell:
        return (
            Cell(significant(found["estimate"][name]), f"({significant(found['std_error'][name])})")
            if name in found.index
            else Cell("")
        )

    rows: list[list[str | Cell]] = []
    for variant in ("", LOCATION, *CONTROLS, MEAN_EFFICIENCY):
        cells = [cell("_".join(filter(None, ["cost", model, variant]))) for model in MODELS]
        if any(each.text for each in cells):
            rows.append([variant.replace("_", " ") or "none", *cells])
    columns = ["Variant", "No controls", "Input price", "Quarter", "Firm, input price", "Firm, quarter"]
    note = "Standard errors, clustered by firm, are in brackets."
    return Table("The elasticity of cost to efficiency", columns, rows, note) if rows else None


def _equilibrium_and_data(tables: Frames) -> Figure | None:
    if "equilibria" not in tables:
        return None
    paths, seen, checks = tables["paths"], tables.get("observed"), tables["equilibria"]
    shown = paths[paths["policy"].isin([BASELINE, NO_SUBSIDIES])]
    panels = [
        Chart(
            title,
            "Year",
            "%",
            [
                *_lines(shown, "policy", 100 * shown[name]),
                *(
                    []
                    if seen is None
                    else [Series("observed", as_years(seen["quarter"]), 100 * seen[name], "dots", INK)]
                ),
            ],
        )
        for name, title in {"mean_efficiency": "Mean efficiency", "investment_rate": "Firms that invest"}.items()
    ]
    note = (
        f"The Bellman residual is at most {(checks['bellman_residual_usd'] / checks['mean_value_usd']).max():.2%} of "
        "a firm's mean value."
    )
    return Figure("The equilibrium" if seen is None else "The equilibrium against the data", panels, note)
