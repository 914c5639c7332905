"""The installers job in the report: the paper's Tables 2 to 5 and its Figures 6 to 8 and A7."""

import pandas as pd

from solarcompute.framework.settings import BASELINE
from solarcompute.quarters import as_years
from solarcompute.report import Cell, Chart, Figure, Frames, Paragraph, Section, Series, Table, attempt
from solarcompute.report.estimates import estimates_block
from solarcompute.report.numbers import dollar_unit, fixed, significant, span
from solarcompute.report.style import INK, PALETTE
from solarcompute.studies.installers.model.demand.first_stage import DYNAMIC, INTERACTED, PLAIN, RANDOM
from solarcompute.studies.installers.model.supply.estimation import WITH_TREND, WITHOUT_TREND
from solarcompute.studies.installers.settings import InstallersSettings

_DEMAND = {
    PLAIN: "Nested logit",
    RANDOM: "Random coefficients",
    INTERACTED: "Income interactions",
    DYNAMIC: "Forward-looking buyers",
}
_SUPPLY = {
    "supply": "Costs ($ a watt), learning, exit and entry ($)",
    WITHOUT_TREND: "The learning curve with no trend",
    WITH_TREND: "The learning curve with a trend ($ a watt each quarter)",
    "entry": "Mean entry cost ($), by the rule for potential entrants",
    "transitions": "Persistence of the states",
}
_STATISTICS = {
    "median_own_elasticity": "Own elasticity",
    "median_market_elasticity": "Market elasticity",
    "median_outside_diversion": "Diversion to no system",
    "median_markup_usd_per_w": "Markup ($/W)",
    "cragg_donald_f": "Cragg-Donald F",
    "hansen_j": "Hansen's J",
}
_PARTS = {
    "consumer_surplus_usd": "Consumer surplus",
    "environmental_benefit_usd": "Environment",
    "revenue_usd": "Revenue",
    "production_cost_usd": "Production cost",
    "scrap_value_usd": "Scrap values",
    "entry_cost_usd": "Entry cost",
    "fiscal_cost_usd": "Fiscal cost",
    "welfare_usd": "Total",
}
_POLICIES_IN_A_FIGURE, _MOST_FIGURES = 4, 3


def sections(settings: InstallersSettings, tables: Frames) -> list[Section]:
    note = "The price is in dollars a watt."
    if RANDOM in set(tables["estimates"]["model"]):
        note = "The price is in dollars a watt, over income in $10,000."
    demand = [attempt(estimates_block, "Demand", tables["estimates"], _DEMAND, note), attempt(_substitution, tables)]
    found = [Section("Demand", demand)]
    if settings.stop_after != "demand":
        supply = [
            *([attempt(_learning, settings, tables)] if "learning" in tables else []),
            *([attempt(_installation_costs, tables)] if "panel" in tables else []),
            attempt(estimates_block, "Supply", tables["estimates"], _SUPPLY),
        ]
        found.insert(0, Section("Learning, exit and entry", supply))
    if "welfare" in tables:
        names = [policy.name for policy in settings.policies]
        groups = [names[start : start + _POLICIES_IN_A_FIGURE] for start in range(0, len(names), _POLICIES_IN_A_FIGURE)]
        figures = [attempt(_policy_paths, tables, group) for group in groups[:_MOST_FIGURES]]
        others = [Paragraph(f"Not drawn: {', '.join(group)}.") for group in groups[_MOST_FIGURES:]]
        found.insert(
            0,
            Section(
                "Policies", [attempt(_welfare, settings, tables), attempt(_industry_size, tables), *figures, *others]
            ),
        )
    if "welfare" in tables and "panel" in tables:
        found.append(Section("Model fit", [attempt(_baseline_and_data, tables)]))
    return found


def _change(row: pd.Series, unit: float = 1.0, places: int = 1) -> Cell:
    interval = span(row["change_ci_low"], row["change_ci_high"], lambda value: fixed(value / unit, places))
    return Cell(
        fixed(row["change"] / unit, places, signed=True), interval or f"± {fixed(row['change_error'] / unit, places)}"
    )


def _changes(tables: Frames) -> tuple[dict[str, pd.DataFrame], str]:
    """Each policy's outcomes under its label, and what the small figures mean."""
    welfare = tables["welfare"].query("policy != @BASELINE").set_index("outcome")
    groups = welfare.groupby(["policy", "compared_to"], sort=False)
    small = (
        "95% intervals, from the bootstrap and the simulation"
        if welfare["change_ci_low"].notna().any()
        else "simulation errors"
    )
    labelled = {name if other == BASELINE else f"{name} (against {other})": rows for (name, other), rows in groups}
    return labelled, f"Small figures are {small}."


def _welfare(settings: InstallersSettings, tables: Frames) -> Table | None:
    changes, small = _changes(tables)
    unit, name = dollar_unit(tables["welfare"].query("outcome in @_PARTS")["change"])
    rows: list[list[str | Cell]] = [
        [label, *(_change(found.loc[part], unit) for part in _PARTS)] for label, found in changes.items()
    ]
    note = (
        f"Present values at {100 * settings.simulation.discount_rate:g}% over the sample's quarters. The total "
        f"subtracts the three costs, so transfers cancel. It leaves out what firms are worth at the end. {small}"
    )
    return Table(f"Changes in welfare ({name})", ["Policy", *_PARTS.values()], rows, note) if rows else None


def _industry_size(tables: Frames) -> Table | None:
    changes, small = _changes(tables)
    shown = {"installations": 0, "final_installers": 1, "final_installation_cost_usd_per_w": 3}
    levels = tables["welfare"].query("policy == @BASELINE").set_index("outcome")["level"]
    rows: list[list[str | Cell]] = [
        ["baseline (level)", *(fixed(levels[name], places) for name, places in shown.items())]
    ]
    rows += [
        [label, *(_change(found.loc[name], places=places) for name, places in shown.items())]
        for label, found in changes.items()
    ]
    return Table(
        "Changes in the industry",
        ["Policy", "Installations", "Installers at the end", "Installation cost at the end ($/W)"],
        rows,
        small,
    )


def _policy_paths(tables: Frames, names: list[str]) -> Figure:
    def chart(title: str, label: str, measure: str) -> Chart:
        series = []
        for name, colour in zip(names, PALETTE, strict=False):
            rows = tables["paths"][tables["paths"]["policy"] == name]
            years, change, reach = (
                as_years(rows["quarter"]),
                rows[f"{measure}_change"],
                2 * rows[f"{measure}_change_error"],
            )
            series += [
                Series("", years, change - reach, "band", colour, change + reach),
                Series(name, years, change, "line", colour),
            ]
        return Chart(title, "Year", label, series)

    panels = [
        chart("Installers", "Change in number", "installers"),
        chart("Installations", "Change a quarter", "installations"),
    ]
    return Figure(f"Paths: {', '.join(names)}", panels, "Bands are two simulation errors wide on each side.")


def _learning(settings: InstallersSettings, tables: Frames) -> Figure:
    table, years = tables["learning"], as_years(tables["learning"]["quarter"])

    def chart(title: str, name: str) -> Chart:
        low, high = table[f"{name}_ci_low"], table[f"{name}_ci_high"]
        band = [Series("", years, low, "band", PALETTE[0], high)] if low.notna().any() else []
        return Chart(title, "Year", "$ a watt", [*band, Series("", years, table[f"{name}_usd_per_w"])])

    panels = [
        chart("External benefit of one more watt", "external_benefit"),
        chart("Saving from twice the experience", "fall_per_doubling"),
    ]
    note = f"The benefit counts {settings.simulation.tail_years} more years of sales. Any band is a 95% interval."
    return Figure("What learning is worth", panels, note)


def _installation_costs(tables: Frames) -> Figure:
    panel = tables["panel"].select_dtypes("number")
    sold = panel["installations"].groupby(quarter := tables["panel"]["quarter"]).sum()
    means = panel.mul(panel["installations"], axis=0).groupby(quarter).sum().div(sold, axis=0)
    years = as_years(means.index)
    costs = [
        Series("learning curve", years, means["installation_cost_usd_per_w"]),
        Series("implied by prices", years, means["implied_cost_usd_per_w"], "dots"),
        Series("if firms ignored the future", years, means["static_cost_usd_per_w"], "dashed", INK),
    ]
    margins = [
        Series("markup", years, means["markup_usd_per_w"]),
        Series("markdown", years, means["markdown_usd_per_w"], "line", PALETTE[1]),
    ]
    panels = [Chart("Installation cost", "Year", "$ a watt", costs), Chart("Margins", "Year", "$ a watt", margins)]
    return Figure(
        "Costs and margins", panels, "Means over systems. The markdown is what they give up to gain experience."
    )


def _substitution(tables: Frames) -> Table:
    found = (
        tables["diagnostics"]
        .pivot(index="model", columns="statistic", values="value")
        .reindex(columns=list(_STATISTICS))
    )
    rows = [[title, *map(significant, found.loc[model])] for model, title in _DEMAND.items() if model in found.index]
    return Table(
        "Substitution and tests", ["Model", *_STATISTICS.values()], rows, "The first four are medians over the panel."
    )


def _baseline_and_data(tables: Frames) -> Figure:
    observed, simulated = tables["panel"].groupby("quarter"), tables["paths"].query("policy == @BASELINE")
    data = {
        "installers": observed.size(),
        "installations": observed["installations"].sum(),
        "entries": observed["enters"].sum().shift(-1),
        "exits": observed["exits"].sum(min_count=1),
    }
    panels = [
        Chart(
            name.capitalize(),
            "Year",
            "Number",
            [
                Series("simulated", as_years(simulated["quarter"]), simulated[name]),
                Series("observed", as_years(values.index), values, "dots", INK),
            ],
        )
        for name, values in data.items()
    ]
    checks = tables["equilibria"]
    note = (
        f"First-order conditions hold to {checks['first_order_error_usd_per_w'].max():.0e} dollars a watt. The Bellman "
        f"residual is at most ${checks['bellman_residual_usd'].max():,.0f} (root mean square), where staying is worth "
        f"${checks['mean_continuation_value_usd'].iloc[0]:,.0f} on average."
    )
    return Figure("The baseline against the data", panels, note)
