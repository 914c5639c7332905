"""The subsidy job in `solarcompute explore`: subsidies and prices by state, beside today's and an optimum."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.framework.exploring import EVERYWHERE, Choice, Control, ControlError, Values, View
from solarcompute.framework.settings import BASELINE
from solarcompute.report import Cell, ColourScale, Figure, Frames, Section, Table, state_panel
from solarcompute.report.numbers import Format, cents, dollars, fixed, percent, significant
from solarcompute.studies.subsidy.results.answer import AIMS, featured_reforms
from solarcompute.studies.subsidy.results.policy_figures import terms_of
from solarcompute.studies.subsidy.settings import SubsidySettings

_YOURS = "yours"
_FEDERAL, _STATE_CREDIT = "federal_credit_share", "state_credit_share"
_EXPORTS = "Until you move it, each state keeps its own, which is usually its retail price. It cannot be more."
_CONTROLS = (
    Control(_FEDERAL, "Federal tax credit", "% of the price", (0, 60, 1), (0, 100)),
    Control(_STATE_CREDIT, "State tax credit", "% of the price", (0, 50, 1), (0, 100)),
    Control("subsidy_usd_per_kwh", "Payment for output", "$ a kWh", (0, 0.2, 0.005), (0, 2)),
    Control("subsidy_usd_per_panel", "Rebate", "$ a panel", (0, 800, 10), (0, 20_000)),
    Control("install_price_scale", "Price of a system", "% of today's", (25, 175, 5), (1, 1000), 100),
    Control("electricity_price_scale", "Price of electricity", "% of today's", (50, 200, 5), (1, 1000), 100),
    Control("export_usd_per_kwh", "Price paid for exports", "$ a kWh", (0, 0.08, 0.0025), (0, 2), hint=_EXPORTS),
)
_IN_PERCENT = {control.name for control in _CONTROLS if control.unit.startswith("%")}
_TOTALS: dict[str, tuple[str, Format]] = {
    "installations": ("Installations", fixed),
    "fiscal_cost_usd": ("Public cost", dollars),
    "damages_offset_usd": ("Damage prevented", dollars),
    "subsidy_15_panels_usd": ("Subsidy for 15 panels", dollars),
}
_RETURNS: dict[str, tuple[str, Format]] = {
    "damages_offset_per_usd": ("Damage prevented for each dollar", cents),
    "additional_share": ("Systems built because of subsidies", lambda share: percent(100 * share, 0)),
    "usd_per_tonne": ("Cost of a tonne of CO₂e", dollars),
    "marginal_value_of_public_funds": ("Value of a public dollar", lambda value: fixed(value, 2)),
}
_CHANGE, _PER_HOUSEHOLD = "change", ("fiscal_cost_usd", "damages_offset_usd")
_MEASURES: dict[str, tuple[str, Format]] = {
    "installations_per_1000": ("Installations for each 1,000 households", significant),
    _CHANGE: ("Change in installations from today (%)", lambda value: percent(value, signed=True)),
    "subsidy_15_panels_usd": ("Subsidy for a 15-panel system ($)", dollars),
    "fiscal_cost_usd": ("Public cost for each household ($)", cents),
    "damages_offset_usd": ("Damage prevented for each household ($)", cents),
}


class SubsidyExplorer:
    introduction = (
        "Change subsidies and prices everywhere, or pick a state. What you leave alone stays as it is today, any caps "
        "included. The run's data may count all of a state's support under one control."
    )

    def __init__(self, settings: SubsidySettings, tables: Frames) -> None:
        self._tables = {name: tables[name] for name in ("outcomes", "returns", "state_outcomes") if name in tables}
        today = _rows(self._tables["state_outcomes"], BASELINE)
        self.places, self._households = list(today["state"]), today["households"]
        rates = tables["subsidies"].query("policy == @BASELINE").groupby("state").mean(numeric_only=True)
        federal = rates["subsidy_cost_share"].clip(upper=settings.todays_federal_credit_share)
        shares = {_FEDERAL: 100 * federal, _STATE_CREDIT: 100 * (rates["subsidy_cost_share"] - federal)}
        self._today = {name: each.to_numpy() for name, each in rates.assign(**shares).loc[self.places].items()}

        reforms = {reform.name: reform for reform in (*featured_reforms(settings, tables), *settings.all_reforms)}
        optima = {name: f"{name}: to {AIMS[reform.objective]}" for name, reform in reforms.items()}
        failed = set(tables["planner"].query("converged == False")["policy"]) if reforms else set()
        self._terms = {name: terms_of(each) for name, each in reforms.items()}
        for name in failed:
            self._terms[name] += "; did not converge"
        self.choices = [Choice("measure", "Map", {name: title for name, (title, _) in _MEASURES.items()})]
        self.choices += [Choice("optimum", "Optimum", optima)] if optima else []
        self._name = f"{_YOURS}_" if _YOURS in reforms else _YOURS

    def controls(self, place: str) -> list[Control]:
        return [self._as_today(each, place) if each.name in self._today else each for each in _CONTROLS]

    def _as_today(self, control: Control, place: str) -> Control:
        today, (low, high, step) = self._today[control.name], control.slider
        control = replace(control, slider=(low, max(high, step * math.ceil(1.2 * today.max() / step)), step))
        if place != EVERYWHERE or np.ptp(today) < 1e-9:
            return replace(control, usual=today[self.places.index(place) if place else 0])
        hint = f"Today it runs from {today.min():,.4g} to {today.max():,.4g} by state."
        return replace(control, usual=np.average(today, weights=self._households), hint=hint)

    def policy(self, values: Values) -> dict[str, Any]:
        given: dict[str, dict[str, Any]] = {
            place: {name: _plain(value / 100 if name in _IN_PERCENT else value) for name, value in own.items()}
            for place, own in values.items()
        }
        common = given.pop(EVERYWHERE, {})
        if any(_STATE_CREDIT in own for own in (common, *given.values())):
            # A policy states the two credits' sum, and may not set the federal one for the same place as well.
            credits = {name: common.pop(name) for name in (_FEDERAL, _STATE_CREDIT) if name in common}
            if _FEDERAL in credits:  # so that the policy still says who pays
                common["everywhere"] = {_FEDERAL: credits[_FEDERAL]}
            for index, state in enumerate(self.places):
                own = given[state] = credits | given.get(state, {})
                if _STATE_CREDIT in own:
                    total = _plain(own.pop(_FEDERAL, self._today[_FEDERAL][index] / 100) + own.pop(_STATE_CREDIT))
                    if total > 1:
                        place = state if _STATE_CREDIT in values.get(state, {}) else EVERYWHERE
                        raise ControlError(place, _STATE_CREDIT, "With the federal credit, this is over 100%.")
                    own["subsidy_cost_share"] = total
        states = {state: own for state, own in given.items() if own}
        return {"name": self._name, **common, **({"states": states} if states else {})}

    def view(self, answer: Frames, place: str, chosen: Mapping[str, str]) -> View:
        sources = {"Today": (answer, BASELINE), "Your policy": (answer, self._name)}
        sources |= {"Optimum": (self._tables, chosen["optimum"])} if "optimum" in chosen else {}
        states = {title: _rows(tables["state_outcomes"], policy) for title, (tables, policy) in sources.items()}
        nation = {title: _national(tables, policy) for title, (tables, policy) in sources.items()}
        note = (
            "Today is what the model predicts at the subsidies and prices of the run's data. Dollars are present "
            "values, and the last four rows count only what the subsidies add, at the same prices."
            " The report has any intervals."
        )
        if name := chosen.get("optimum"):
            note += f" The optimum is the run's '{name}' ({self._terms[name]}), and does not follow your changes."
        blocks: list[Figure | Table] = [self._maps(chosen["measure"], states)]
        if place != EVERYWHERE:
            index = self.places.index(place)
            own = {title: {name: rows[name][index] for name in _TOTALS} for title, rows in states.items()}
            blocks.append(_side_by_side(f"In {place}", _TOTALS, own, ""))
        blocks.append(_side_by_side("In all states together", _TOTALS | _RETURNS, nation, note))
        downloads = {
            "totals": lambda: pd.DataFrame(list(nation.values())),
            "states": lambda: pd.concat(map(pd.DataFrame, states.values()), ignore_index=True),
        }
        return View([Section("", blocks)], downloads)

    def _maps(self, measure: str, states: Mapping[str, Mapping[str, np.ndarray]]) -> Figure:
        title, show = _MEASURES[measure]
        if measure == _CHANGE:
            today, scale = states["Today"]["installations"], ColourScale.diverging((-30, -10, -1, 1, 10, 30))
            values = {
                name: 100 * (rows["installations"] / today - 1) for name, rows in states.items() if name != "Today"
            }
        else:
            homes = states["Today"]["households"] if measure in _PER_HOUSEHOLD else 1
            values = {name: rows[measure] / homes for name, rows in states.items()}
            # The scale leaves out the user's policy, so that colours keep their meaning as a slider moves.
            scale = ColourScale.by_rank(
                np.concatenate([each for name, each in values.items() if name != "Your policy"])
            )
        tips = {
            state: "".join(f"\n{name} {show(each[index])}" for name, each in values.items())
            for index, state in enumerate(self.places)
        }
        panels = [
            state_panel(name, dict(zip(self.places, values[name].tolist(), strict=True)), scale, "", show, tips)
            for name in sorted(values, key=lambda name: name != "Your policy")
        ]
        return Figure(title, panels)


def _plain(value: float) -> float:
    return round(float(value), 12)


def _rows(frame: pd.DataFrame, policy: str) -> dict[str, np.ndarray]:
    own = frame["policy"].to_numpy() == policy
    return {str(name): column.to_numpy()[own] for name, column in frame.items()}


def _national(tables: Frames, policy: str) -> dict[str, Any]:
    """A run from before the table `returns` has none for its optima."""
    outcomes = _rows(tables["outcomes"], policy)
    returns = _rows(tables["returns"], policy) if "returns" in tables else {}
    return {name: values[0] for name, values in (outcomes | returns | outcomes).items()}


def _side_by_side(
    title: str, quantities: Mapping[str, tuple[str, Format]], cases: Mapping[str, Mapping[str, Any]], note: str
) -> Table:
    def cell(name: str, case: str) -> Cell:
        value, today = (cases[each].get(name, math.nan) for each in (case, "Today"))
        compared = case != "Today" and name in _TOTALS and today > 0
        return Cell(quantities[name][1](value), percent(100 * (value / today - 1), signed=True) if compared else "")

    rows: list[list[str | Cell]] = [
        [label, *(cell(name, case) for case in cases)] for name, (label, _) in quantities.items()
    ]
    return Table(title, ["", *cases], rows, note)
