"""The kink job in the report: the paper's Figures 15, 18 and 19, and its tables of estimates and costs."""

import numpy as np
import pandas as pd

from solarcompute.report import Cell, Chart, Figure, Frames, Section, Series, Table, attempt
from solarcompute.report.numbers import fixed, percent, significant, span
from solarcompute.report.style import INK, MUTED, colour
from solarcompute.studies.kink.settings import HYPOTHETICAL, LINEAR, NONLINEAR, REAL, KinkSettings

_TERMS = {
    "intensive_elasticity": "Intensive elasticity",
    "participation_elasticity": "Participation elasticity",
    "participation_semi_elasticity": "Semi-elasticity",
    "excess_mass": "Excess mass",
}
_MOST_CURVES = 7


def sections(settings: KinkSettings, tables: Frames) -> list[Section]:
    fitted, solved = "histogram" in tables, "schedules" in tables
    return [
        Section("Responses", [attempt(part, tables) for part in (_histograms, _estimates) if fitted]),
        Section("Schedules", [attempt(part, tables) for part in (_costs, _marginal_rates, _brackets) if solved]),
        Section(
            "Checks",
            [attempt(part, tables) for part in (_placebos, _heaping, _one_margin, _checks, _specifications) if fitted],
        ),
    ]


def _histograms(tables: Frames) -> Figure:
    panels = []
    for model, bins in tables["histogram"].groupby("model", sort=False):
        sizes, window = np.sqrt(bins["low_kw"] * bins["high_kw"]), bins["is_window"]
        counts = bins[["observed", "fitted", "counterfactual"]]
        if "heaped" in bins:  # as in the fit, heaps scale the other bins and add to the window
            smooth = bins["fitted"] - bins["heaped"]
            observed = (bins["observed"] * smooth / bins["fitted"]).mask(window, bins["observed"] - bins["heaped"])
            counts = counts.assign(observed=observed.where(observed > 0), fitted=smooth)
        density = counts.div(bins["high_kw"] - bins["low_kw"], axis=0)
        series = [
            Series("observed", sizes[~window], density["observed"][~window], "rings", MUTED),
            Series("bunching window", sizes[window], density["observed"][window], "dots", INK),
            Series("fitted", sizes, density["fitted"].mask(window), "line", colour(0)),
            Series("without the kink", sizes, density["counterfactual"], "dashed", colour(1)),
        ]
        panels.append(
            Chart(f"At {model.removeprefix('kink_')} kW", "Size (kW)", "Units per kW", series, log_x=True, log_y=True)
        )
    note = "Bunching gives the intensive response. The steeper fall above the kink gives participation."
    if "heaping" in tables:
        note += " Heaps at round sizes are taken out."
    return Figure("Sizes around each kink", panels, note)


def _cells(terms: pd.DataFrame, names: list[str]) -> list[Cell]:
    rows = terms.set_index("term").loc[names].round(3)  # an estimate on its bound shows as zero
    return [Cell(significant(row.estimate), span(row.ci_low, row.ci_high)) for row in rows.itertuples()]


def _estimates(tables: Frames) -> Table:
    rows = [[model, *_cells(terms, list(_TERMS))] for model, terms in tables["estimates"].groupby("model", sort=False)]
    note = (
        "Small figures are 95% intervals. Excess mass is the window's count over what it would be without the kink, "
        "less one."
    )
    return Table("Estimates", ["Kink", *_TERMS.values()], rows, note)


def _one_margin(tables: Frames) -> Table:
    groups = [
        (model, terms) for model, terms in tables["estimates"].groupby("model", sort=False) if len(terms) > len(_TERMS)
    ]
    rows = [[model, *_cells(terms, list(terms["term"][len(_TERMS) :]))] for model, terms in groups]
    columns = ["Kink", "Intensive, ignoring participation", "Participation, ignoring size", "Rank condition"]
    return Table(
        "One margin at a time",
        columns,
        rows,
        "A rank condition far from zero means that the data tell the margins apart.",
    )


def _checks(tables: Frames) -> Table:
    names = [name for name in _TERMS if "semi" not in name]
    groups = tables["checks"].groupby(["model", "check", "variant"], sort=False)
    rows = [[model, f"{check} {variant}", *_cells(terms, names)] for (model, check, variant), terms in groups]
    columns = ["Kink", "Check", *(_TERMS[name] for name in names)]
    return Table("Other windows, and placebos", columns, rows, "A placebo should find nothing.", text_columns=2)


def _placebos(tables: Frames) -> Table | None:
    if "placebos" not in tables or tables["placebos"].empty:
        return None
    rows: list[list[str | Cell]] = []
    for row in tables["placebos"].itertuples():
        excess = Cell(significant(round(row.excess_mass, 3)), span(round(row.ci_low, 3), round(row.ci_high, 3)))
        found = ["not fitted", ""] if row.left_out else [excess, "yes" if row.significant else "no"]
        rows.append([row.model, f"{row.at_kw:g}", *found])
    note = (
        "Each row moves the kink's fit to a size where nothing changes. Chance makes about one in twenty significant."
    )
    return Table("Placebos at round sizes", ["Kink", "Size (kW)", "Excess mass", "Significant"], rows, note)


def _heaping(tables: Frames) -> Table | None:
    if "heaping" not in tables:
        return None
    rows = [
        [
            row.model,
            percent(100 * row.rounded_share, 0),
            f"{fixed(row.heaped_in_window)} ± {fixed(1.96 * row.heaped_in_window_std_error)}",
            fixed(row.dispersion, 1),
            "yes" if row.may_be_heaping else "no",
        ]
        for row in tables["heaping"].itertuples()
    ]
    columns = ["Kink", "Units that round", "Heaped into the window", "Dispersion", "Excess may be a heap"]
    return Table("Heaping", columns, rows, "Heaped units are not counted as bunching. Dispersion multiplies variances.")


def _specifications(tables: Frames) -> Table | None:
    if "specifications" not in tables:
        return None
    rows = [
        [
            row.model,
            f"{row.low_kw:g} to {row.high_kw:g}" + (" (chosen)" if row.chosen else ""),
            str(row.order),
            *map(significant, (row.variance, row.bias, row.mse)),
        ]
        for row in tables["specifications"].itertuples()
    ]
    note = "For the participation elasticity. The variance is from a bootstrap, and the bias from untreated data."
    return Table(
        "Choice of specification",
        ["Kink", "Bandwidth (kW)", "Order", "Variance", "Bias", "MSE"],
        rows,
        note,
        text_columns=2,
    )


def _costs(tables: Frames) -> Table:
    def signed(value: float) -> str:
        return percent(value, 2, signed=True)

    rows: list[list[str | Cell]] = []
    for _, row in tables["policies"].iterrows():
        ends = row.get("cost_vs_linear_pct_ci_low", np.nan), row.get("cost_vs_linear_pct_ci_high", np.nan)
        cost = Cell(signed(row.cost_vs_linear_pct), span(*ends, signed) if ends[0] < ends[1] else "")
        rows.append(
            [row.policy, cost, fixed(row.capacity_kw / 1000, 1), fixed(row.adopters), significant(row.mean_rate, 4)]
        )
    note = (
        f"Cost is against the single rate that brings the observed capacity. {HYPOTHETICAL} is the optimum if "
        "participation stayed at its level under the first rate, against a single rate in that same world. "
        f"{REAL} is the same rule once participation responds, scaled to bring the observed capacity."
    )
    return Table("Cost and capacity", ["Policy", "Cost", "Capacity (MW)", "Adopters", "Mean rate"], rows, note)


def _marginal_rates(tables: Frames) -> Figure:
    curves = dict(list(tables["schedules"].groupby("policy", sort=False)))
    enactable = [name for name in curves if name not in (HYPOTHETICAL, REAL)][:_MOST_CURVES]
    colours = {name: colour(index) for index, name in enumerate([*enactable, HYPOTHETICAL])}

    def chart(title: str, names: list[str]) -> Chart:
        lines = [
            Series(name, curves[name]["type_kw"], curves[name]["marginal_rate"], colour=colours[name]) for name in names
        ]
        return Chart(title, "Size at the first rate (kW)", "Marginal rate", lines, log_x=True)

    panels = [
        chart("With both margins", enactable),
        chart("If participation is ignored", [LINEAR, NONLINEAR, HYPOTHETICAL]),
    ]
    return Figure(
        "Marginal rates", panels, "For those who bunch, the rate shown is their marginal cost at the threshold."
    )


def _brackets(tables: Frames) -> Table:
    rows = [
        [policy, "; ".join(f"{significant(each.rate, 4)} from {each.from_kw:.4g} kW" for each in brackets.itertuples())]
        for policy, brackets in tables["brackets"].groupby("policy", sort=False)
    ]
    return Table("Brackets", ["Policy", "Rates"], rows, text_columns=2)
