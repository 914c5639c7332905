"""Reforms side by side in the report: the paper's Tables 2 and 3, the budget frontier, and who gains."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from solarcompute.framework.settings import BASELINE
from solarcompute.report import Cell, Chart, Figure, Notice, Paragraph, Section, Series, Table, attempt
from solarcompute.report.numbers import Format, cents, counted, dollar_unit, dollars, fixed, percent, significant, span
from solarcompute.report.style import INK, colour
from solarcompute.studies.dispatch.results.figures import POLLUTANT_NAMES
from solarcompute.studies.subsidy.results.answer import (
    AIMS,
    Frames,
    featured_reforms,
    intervals_of,
    valuation_changes,
    world_changes,
)
from solarcompute.studies.subsidy.settings import INSTRUMENTS, Reform, SubsidySettings

Row = list[str | Cell] | str
_MOST_COLUMNS, _MOST_DISTRIBUTIONS = 8, 4
_FURTHER_TOTALS = {
    "Household surplus, weighted": "weighted_surplus_usd",
    "Paid by other customers": "bill_transfer_usd",
}
_RETURNS: dict[str, tuple[str, Format]] = {
    "damages_offset_per_usd": ("Damage prevented for each dollar", cents),
    "additional_share": ("Systems that are additional", lambda share: percent(100 * share, 0)),
    "usd_per_tonne": ("Cost of a tonne of CO2", dollars),
    "marginal_value_of_public_funds": ("Marginal value of public funds", partial(fixed, places=2)),
}
_INSTRUMENT_NAMES = dict(zip(INSTRUMENTS, ("Share of cost", "Per kWh", "Per panel"), strict=True))


def reform_section(settings: SubsidySettings, tables: Frames) -> Section:
    names = [policy.name for policy in settings.all_policies]
    policies = [BASELINE, *names[:_MOST_COLUMNS]]
    blocks = [attempt(_definitions, settings, tables)]
    if len(names) > _MOST_COLUMNS:
        noun = "policies" if settings.given_policies else "reforms"
        shown = f"The next tables show the first {_MOST_COLUMNS} of {len(names)} {noun}."
        blocks.append(Notice(f"{shown} The run's tables hold them all."))
    blocks.append(attempt(_national_totals, policies, settings, tables))
    blocks += [attempt(part, policies, tables) for part in (_returns, _by_region, _subsidy_design)]
    return Section("Costs and benefits", [*blocks, attempt(_grid_scenario, tables)])


def budget_section(settings: SubsidySettings, tables: Frames) -> Section:
    return Section("What a budget buys", [attempt(_frontier, tables)] if "frontier" in tables else [])


def distribution_section(settings: SubsidySettings, tables: Frames) -> Section:
    columns = tables["distribution"]["column"].unique()[:_MOST_DISTRIBUTIONS] if "distribution" in tables else []
    reforms = [reform.name for reform in featured_reforms(settings, tables)]
    return Section("Who gains", [attempt(_distribution, column, reforms, tables) for column in columns])


def _headings(policies: list[str]) -> list[str]:
    return ["", "Current", *policies[1:]]


def _budget(reform: Reform) -> str:
    if reform.objective == "unconstrained":
        return "none"
    amount = "today's" if reform.budget_share is None else f"{reform.budget_share:g} times today's"
    amount = amount if reform.budget_usd is None else dollars(reform.budget_usd)
    return f"{amount}, net of damage offset" if reform.objective == "net_cost" else amount


def _limits(reform: Reform) -> Iterator[str]:
    bounds = {"floor": reform.floor_usd or None, "ceiling": reform.ceiling_usd, "largest change": reform.max_change_usd}
    yield from (f"{name} {dollars(usd)}" for name, usd in bounds.items() if usd is not None)
    if set(reform.instruments) != set(INSTRUMENTS):
        yield f"instruments: {', '.join(reform.instruments)}"
    if reform.areas:
        yield f"only in: {', '.join(reform.areas)}"
    if reform.fixed_states:
        yield f"held fixed: {', '.join(reform.fixed_states)}"
    if reform.lift_caps:
        yield "no caps"
    if reform.changes_world:
        yield f"with {world_changes(reform)}"


def terms_of(reform: Reform) -> str:
    return "; ".join(
        [f"to {AIMS[reform.objective]}", f"level: {reform.level}", f"budget: {_budget(reform)}", *_limits(reform)]
    )


def _definitions(settings: SubsidySettings, tables: Frames) -> Table | None:
    reforms = settings.all_reforms
    if not reforms:
        return None
    converged = tables["planner"].set_index("policy")["converged"]
    columns = {
        "Name": [each.name if converged[each.name] else f"{each.name} (did not converge)" for each in reforms],
        "Aim": [AIMS[each.objective] for each in reforms],
        "Set by": ["nation" if each.level == "national" else each.level for each in reforms],
        "Budget": [_budget(each) for each in reforms],
    }
    limits = ["; ".join(_limits(each)) for each in reforms]
    if any(limits):
        columns["Limits"] = [text or "none" for text in limits]
    note = "Welfare is household surplus plus damage offset. Net benefits are welfare less the cost of subsidies."
    return Table("The reforms", list(columns), list(zip(*columns.values(), strict=True)), note, text_columns=5)


def _scaled(unit: float, places: int, signed: bool, value: float) -> str:
    return fixed(value / unit, places, signed)


def _adds_something(outcomes: pd.DataFrame, name: str) -> bool:
    return name in outcomes and outcomes[name].any() and not outcomes[name].equals(outcomes["household_surplus_usd"])


def _returns(policies: list[str], tables: Frames) -> Table | None:
    if "returns" not in tables:
        return None
    returns = tables["returns"].set_index("policy").loc[policies]
    rows: list[Row] = []
    for name, (label, show) in _RETURNS.items():
        values = returns.reindex(columns=[name, f"{name}_ci_low", f"{name}_ci_high"]).to_numpy()
        rows.append([label, *(Cell(show(value), span(low, high, show)) for value, low, high in values)])
    note = (
        "Systems that would be built without any subsidy earn the subsidies no credit. The marginal value of public "
        "funds is the gain in welfare for each dollar spent. Tonnes are over the panels' life, undiscounted."
    )
    return Table("Returns, against no subsidies", _headings(policies), rows, note)


def _national_totals(policies: list[str], settings: SubsidySettings, tables: Frames) -> Table:
    outcomes, intervals = tables["outcomes"].set_index("policy").loc[policies], intervals_of(tables)
    today = outcomes.loc[BASELINE]
    unit, unit_name = dollar_unit(outcomes[["fiscal_cost_usd", "damages_offset_usd"]].to_numpy().ravel())

    def row(label: str, quantity: str, values: pd.Series, show: Format) -> Row:
        cells = []
        for policy, value in values.items():
            low, high = intervals.get((policy, quantity), (value, value))
            cells.append(Cell(show(value), "" if show(low) == show(high) == show(value) else span(low, high, show)))
        return [label, *[""] * (len(policies) - len(cells)), *cells]

    def change(name: str) -> pd.Series:
        return (outcomes[name] - today[name]).iloc[1:]

    money, gain, gain_pct = (partial(_scaled, *how) for how in ((unit, 0, False), (unit, 0, True), (1, 1, True)))
    totals = {
        "Damage offset": "damages_offset_usd",
        "Household surplus": "household_surplus_usd",
        **{label: name for label, name in _FURTHER_TOTALS.items() if _adds_something(outcomes, name)},
        "Cost of subsidies": "fiscal_cost_usd",
        "Net benefits": "net_benefit_usd",
    }
    rows = [
        row("Installations", "installations", outcomes["installations"], fixed),
        f"Present values ({unit_name})",
        *(row(label, name, outcomes[name], money) for label, name in totals.items()),
    ]
    if len(policies) > 1:
        offset, cost = (100 * change(name) / abs(today[name]) for name in ("damages_offset_usd", "fiscal_cost_usd"))
        rows += [
            "Change from current subsidies",
            row("Damage offset (%)", "damages_offset_gain_pct", offset, gain_pct),
            row("Cost of subsidies (%)", "fiscal_cost_change_pct", cost, gain_pct),
            row(f"Net benefits ({unit_name})", "net_benefit_gain_usd", change("net_benefit_usd"), gain),
        ]
    note = "Net benefits are damage offset plus household surplus, less the cost of subsidies."
    if "Paid by other customers" in totals:
        note += " They are net of the bill savings that other customers pay."
    if counts := valuation_changes(settings):
        note += f" They count {counts}."
    if intervals:
        drawn = counted(settings.bootstrap.replications - len(tables["failed_replications"]), "bootstrap replication")
        note += f" Small figures are 95% intervals, from {drawn}. A change is measured within each replication."
    return Table("National totals", _headings(policies), rows, note)


def _regional_rows(column: str, show: Format, policies: list[str], tables: Frames) -> list[Row]:
    regions = tables["region_outcomes"].pivot(index="census_region", columns="policy", values=column)[policies]
    national = tables["outcomes"].set_index("policy").loc[policies, column]
    named = list(regions.iterrows()) if len(regions) > 1 else []
    return [[name, *map(show, values)] for name, values in [*named, ("National", national)]]


def _by_region(policies: list[str], tables: Frames) -> Table:
    outcomes = tables["outcomes"].set_index("policy").loc[policies]
    unit, unit_name = dollar_unit(outcomes[["annual_damages_offset_usd", "annual_fiscal_cost_usd"]].to_numpy().ravel())
    money = partial(_scaled, unit, 1, False)
    offsets = {label: outcomes[f"annual_{name}_offset_usd"] for name, label in POLLUTANT_NAMES.items()}
    offsets = {label: values for label, values in offsets.items() if values.fillna(0).any()}
    offsets["Total"] = outcomes["annual_damages_offset_usd"]
    rows: list[Row] = [
        "I. Average subsidy for a 15-panel system ($ thousand)",
        *_regional_rows("subsidy_15_panels_usd", partial(_scaled, 1000, 1, False), policies, tables),
        "II. Installations per 1,000 households",
        *_regional_rows("installations_per_1000", partial(fixed, places=1), policies, tables),
        f"III. Annual damage offset ({unit_name})",
        *(list[str | Cell]([label, *map(money, values)]) for label, values in offsets.items()),
        f"IV. Annual cost of subsidies ({unit_name})",
        ["National", *map(money, outcomes["annual_fiscal_cost_usd"])],
    ]
    note = "Regions are the Census Bureau's. Damage offset is the first year's, and cost is spread over a panel's life."
    return Table("Subsidies, installations and damage offset", _headings(policies), rows, note)


def _subsidy_design(policies: list[str], tables: Frames) -> Table:
    rows: list[Row] = []
    if "subsidy_types" in tables:
        shares = 100 * tables["subsidy_types"].pivot(index="instrument", columns="policy", values="share")[policies]
        rows.append("Each instrument's part of the subsidy for 15 panels (%)")
        rows += [[label, *map(fixed, shares.loc[name])] for name, label in _INSTRUMENT_NAMES.items()]
    rows.append("Panels per installation")
    rows += _regional_rows("panels_per_installation", partial(fixed, places=1), policies, tables)
    return Table("Types of subsidy and sizes of system", _headings(policies), rows)


def _grid_scenario(tables: Frames) -> Paragraph | None:
    if "grid_scenario" not in tables:
        return None
    avoided = tables["grid_scenario"]["annual_damages_avoided_usd"].iloc[0]
    return Paragraph(
        "These results are for a changed grid, as the settings under Provenance describe. The change itself "
        f"{'adds' if avoided < 0 else 'avoids'} {dollars(abs(avoided))} of damage a year. The plants' marginal damages "
        "are those of the observed grid."
    )


def _frontier(tables: Frames) -> Figure:
    points, today = tables["frontier"], tables["outcomes"].set_index("policy").loc[BASELINE]
    solved, panels = points[points["converged"]].sort_values("budget_share", kind="stable"), []
    unit, unit_name = dollar_unit([*points["fiscal_cost_usd"], today.fiscal_cost_usd])
    for title, column in (("Damage offset", "damages_offset_usd"), ("Net benefits", "net_benefit_usd")):
        series = []
        for index, (policy, own) in enumerate(solved.groupby("policy")):
            x, y = own["fiscal_cost_usd"] / unit, own[column] / unit
            series += [Series(policy, x, y, "line", colour(index)), Series("", x, y, "dots", colour(index))]
        series.append(Series("current subsidies", [today.fiscal_cost_usd / unit], [today[column] / unit], "rings", INK))
        panels.append(Chart(title, f"Cost of subsidies ({unit_name})", unit_name, series))
    note = "Each dot is the reform solved again at another budget, in present values."
    if len(solved) < len(points):
        note += " Budgets at which it did not converge are left out."
    return Figure("Benefits against budget", panels, note)


def _distribution(column: str, reforms: list[str], tables: Frames) -> Table:
    frame = tables["distribution"]
    by_policy = dict(iter(frame[frame["column"] == column].groupby("policy")))
    today = by_policy[BASELINE]
    ranges = [span(*ends, significant) or "no value" for ends in zip(today["lowest"], today["highest"], strict=True)]
    cells = [
        [str(number or "") for number in today["quantile"]],
        ranges,
        [fixed(100 * share, 1) for share in today["households"] / today["households"].sum()],
        *(
            [fixed(100 * share, 1) for share in by_policy[name]["share_of_fiscal_cost"]]
            for name in [BASELINE, *reforms]
        ),
        *(
            [fixed(usd, 1, signed=True) for usd in by_policy[name]["surplus_gain_usd"] / today["households"].to_numpy()]
            for name in reforms
        ),
    ]
    groups = [("", 3), ("Share of subsidy dollars (%)", 1 + len(reforms)), ("Gain per household ($)", len(reforms))]
    return Table(
        f"Subsidies and surplus by quantile of {column}",
        ["Quantile", "Range", "Households (%)", "Current", *reforms, *reforms],
        list(zip(*cells, strict=True)),
        "Tracts are ranked from lowest to highest. A gain is the change in surplus from current subsidies, "
        "averaged over all households. Who pays the taxes and who breathes the cleaner air are outside the model.",
        groups=[group for group in groups if group[1]],
    )
