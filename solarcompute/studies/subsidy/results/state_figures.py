"""Subsidies state by state in the report: maps (the paper's Figures 8 to 10) and the table behind them."""

from dataclasses import replace

import pandas as pd

from solarcompute.framework.settings import BASELINE
from solarcompute.report import ColourScale, Figure, Section, Table, attempt, state_panel
from solarcompute.report.blocks import Panel
from solarcompute.report.numbers import dollars, fixed, percent, span
from solarcompute.studies.subsidy.results.answer import AIMS, Frames, featured_reforms
from solarcompute.studies.subsidy.settings import Reform, SubsidySettings

_SUBSIDY, _MISALLOCATION, _CHANCE = "subsidy_15_panels_usd", "baseline_installations_pct", "probability_over_subsidised"
_MOST_STATE_ROWS = 300


def map_section(settings: SubsidySettings, tables: Frames) -> Section:
    reforms, parts = featured_reforms(settings, tables), (_subsidy_maps, _misallocation_maps, _over_subsidy_maps)
    return Section("Current and optimal subsidies", [attempt(part, reforms, tables) for part in parts])


def state_section(settings: SubsidySettings, tables: Frames) -> Section:
    table = attempt(_state_table, featured_reforms(settings, tables), tables)
    return Section("State by state", [table, attempt(_marginal_returns, tables)])


def _states(tables: Frames, policy: str) -> pd.DataFrame:
    frame = tables["state_outcomes"]
    return frame[frame["policy"] == policy].set_index("state")


def _title(reform: Reform) -> str:
    return f"To {AIMS[reform.objective]} ('{reform.name}')"


def _thousands(usd: float) -> str:
    return fixed(usd / 1000, 1)


def _subsidy_maps(reforms: list[Reform], tables: Frames) -> Figure:
    titles = {BASELINE: "Current subsidies"} | {reform.name: _title(reform) for reform in reforms}
    values = {policy: _states(tables, policy)[_SUBSIDY] / 1000 for policy in titles}
    scale = ColourScale.covering(pd.concat(values.values()))
    panels = [
        state_panel(title, values[policy].to_dict(), scale, "$ thousand", lambda value: dollars(1000 * value))
        for policy, title in titles.items()
    ]
    note = "The present value of all subsidies, averaged over each state's households. Every panel has the same scale."
    return Figure("Subsidy for a 15-panel system ($ thousand)", panels, note)


def _percentage_maps(
    column: str, factor: float, scale: ColourScale, reforms: list[Reform], tables: Frames
) -> list[Panel]:
    values = [factor * _states(tables, reform.name)[column] for reform in reforms]
    scale = replace(scale, extent=(0, max(100, pd.concat(values).max())))
    return [
        state_panel(_title(reform), own.to_dict(), scale, "%", lambda value: percent(value, 0))
        for reform, own in zip(reforms, values, strict=True)
    ]


def _misallocation_maps(reforms: list[Reform], tables: Frames) -> Figure | None:
    if not reforms or _MISALLOCATION not in tables["state_outcomes"]:
        return None
    panels = _percentage_maps(_MISALLOCATION, 1, ColourScale.diverging((50, 75, 90, 110, 150, 200)), reforms, tables)
    note = "Below 100%, a state has fewer systems today than it would have under the reform; above 100%, it has more."
    return Figure("Misallocation: current installations as a percentage of optimal", panels, note)


def _over_subsidy_maps(reforms: list[Reform], tables: Frames) -> Figure | None:
    drawn = _CHANCE in tables["state_outcomes"]
    if not (reforms := [reform for reform in reforms if drawn and _states(tables, reform.name)[_CHANCE].notna().any()]):
        return None
    panels = _percentage_maps(_CHANCE, 100, ColourScale.diverging((5, 25, 75, 95)), reforms, tables)
    note = (
        "The share of bootstrap replications in which the current subsidy exceeds the optimal one. It reflects "
        "sampling error in the estimates, and takes the model, prices and the value of damages as given."
    )
    return Figure("Probability that a state is over-subsidised (%)", panels, note)


def _reform_columns(states: pd.DataFrame) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {"Subsidy": [*map(_thousands, states[_SUBSIDY])]}
    if _CHANCE in states and states[_CHANCE].notna().any():
        ends = zip(states["subsidy_ci_low_usd"], states["subsidy_ci_high_usd"], strict=True)
        columns["95% interval"] = [span(low, high, _thousands) for low, high in ends]
        columns["Over (%)"] = [*map(fixed, 100 * states[_CHANCE])]
    columns["Per 1,000"] = [fixed(rate, 1) for rate in states["installations_per_1000"]]
    return columns


def _state_table(reforms: list[Reform], tables: Frames) -> Table:
    today = _states(tables, BASELINE)
    names = today["households"].nlargest(_MOST_STATE_ROWS).index.sort_values()
    shown = today.loc[names, [_SUBSIDY, "installations_per_1000"]]
    groups = [("", {"State": list[str](names)}), ("Current", _reform_columns(shown))]
    groups += [(reform.name, _reform_columns(_states(tables, reform.name).loc[names])) for reform in reforms]
    note = "Subsidy: the present value for 15 panels, in $ thousand. Per 1,000: installations per 1,000 households."
    if reforms and _CHANCE in today:
        note += " Over: the probability that the current subsidy exceeds the optimal one."
    if len(names) < len(today):
        note += f" These are the {len(names)} largest of {len(today):,} states."
    return Table(
        "Subsidies and installations in each state",
        [name for _, columns in groups for name in columns],
        list(zip(*(cells for _, columns in groups for cells in columns.values()), strict=True)),
        f"{note} The run's table state_outcomes has every policy.",
        groups=[(name, len(columns)) for name, columns in groups],
    )


def _marginal_returns(tables: Frames) -> Figure | None:
    cents = 100 * tables["marginal_returns"].query("instrument == 'kwh'").set_index("state")["damages_offset_per_usd"]
    if cents.isna().all():
        return None
    scale = ColourScale.covering(cents)
    panel = state_panel("", cents.to_dict(), scale, "Cents", lambda value: f"{fixed(value)} cents")
    note = "For a small rise in one state's subsidy per kWh, starting from current subsidies."
    if cents.hasnans:
        note += " There is no value where a cap absorbs the rise."
    return Figure("Damage offset by one more dollar of subsidy (cents)", [panel], note)
