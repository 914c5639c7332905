"""The pathway job in `solarcompute explore`: the best path and its reasons, solved again under other assumptions."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.framework.exploring import EVERYWHERE, Choice, Control, Values, View
from solarcompute.framework.settings import BASELINE
from solarcompute.report import Block, Chart, ColourScale, Figure, Frames, Section, Series, Table, state_panel
from solarcompute.report.numbers import Format, cents, dollars, fixed, percent
from solarcompute.report.style import INK, colour
from solarcompute.studies.pathway.model.economy import by_year
from solarcompute.studies.pathway.results.figures import REASONS_NOTE, early, reasons_chart, yearly_tips
from solarcompute.studies.pathway.results.wording import REASON_NAMES, named_reasons
from solarcompute.studies.pathway.settings import BUDGET, PathwayPolicy, PathwaySettings

_CARBON = "carbon_usd_per_tonne"
_SUBSIDY = "subsidy_usd_per_w"
_INNOVATION = "manufacturers.innovation_usd_per_w"
_LEARNING = ("installers.learning_exponent", "manufacturers.learning_exponent")
_SHARES = ("installers.spillover", "avoided_cost.position", "cost_of_funds")
_NOW = "Best, on your view"
_RUN = "Best, in the run"
_TODAY = "Today's subsidy"
_MOST_AREAS_DRAWN = 2000
_ENDS = {
    "avoided_usd_per_kwh": "the run's avoided cost",
    "wholesale_usd_per_kwh": "the wholesale price",
    "electricity_usd_per_kwh": "the retail price",
}
_OUTCOMES: dict[str, tuple[str, Format]] = {
    "first_year_subsidy_usd_per_w": ("Subsidy for a watt in the first year", cents),
    "fiscal_cost_usd": ("Public cost", dollars),
    "net_benefit_usd": ("Net benefit", dollars),
    "added_gw": ("All capacity installed (GW)", fixed),
    "additional_share": ("Systems built because of it", lambda share: percent(100 * share, 0)),
    "marginal_value_of_public_funds": ("Value of a public dollar", lambda value: fixed(value, 2)),
}


class PathwayExplorer:
    introduction = "Set the disputed inputs as you see them, and the best path of subsidies is solved again."
    places: Sequence[str] = ()
    choices: Sequence[Choice] = ()

    def __init__(self, settings: PathwaySettings, tables: Frames) -> None:
        taken = tables["ingredients"].set_index("setting")["value"].to_dict() if "ingredients" in tables else {}
        self._given = settings.changed({name: value for name, value in taken.items() if not name.startswith("damages")})
        self._settings = settings
        self._policy = settings.main_policy or PathwayPolicy(name="best", level="area")
        self._first_carbon = float(by_year(settings.carbon_usd_per_tonne, np.array([settings.first_year]))[0])
        self._stored = None if settings.main_policy is None else self._of(tables, self._policy.name)
        self._controls = self._declared(tables["outcomes"])
        # Without a cost but the retail price, there is nothing to move between.
        if self._given.avoided_cost.position < 1 and np.allclose(named_reasons(tables["reasons"])["grid_usd_per_w"], 0):
            self._controls = [each for each in self._controls if each.name != _SHARES[1]]

    def _declared(self, outcomes: pd.DataFrame) -> list[Control]:
        given = self._given
        carbon = self._first_carbon
        budget = self._policy.budget_usd
        installers, makers = (100 * (1 - 2 ** (given.value_of(name) or 0)) for name in _LEARNING)
        spillover, position, funds = (100 * given.value_of(name) for name in _SHARES)
        falls = ("% off as the total doubles", (0, 40, 0.5), (0, 75))
        percents = ((0, 100, 1), (0, 100))
        # The model counts manufacturers' progress in one of two ways, never both.
        progress = Control(_LEARNING[1], "Manufacturers' learning", *falls, makers)
        if usd := given.manufacturers.innovation_usd_per_w:
            progress = Control(_INNOVATION, "Induced innovation", "$ a watt", (0, max(2, 2 * usd), 0.01), (0, 50), usd)
        low, high = (_ENDS.get(name, name) for name in given.avoided_cost.between)
        greatest_cost_usd = float(outcomes["fiscal_cost_usd"].max())
        carbon_hint = ""
        if isinstance(given.carbon_usd_per_tonne, dict) and carbon > 0:
            carbon_hint = "Other years change in proportion."
        if greatest_cost_usd >= 1 and outcomes["usd_per_tonne"].isna().all():
            carbon_hint = "This has no effect, because the run's damages do not say how much carbon solar displaces."
        most = 10.0 ** math.ceil(math.log10(max(greatest_cost_usd / 1e9, 1e-3)))
        return [
            Control(
                _CARBON,
                f"Harm from carbon in {self._settings.first_year}",
                "$ a tonne",
                slider=(0, max(500, 2 * carbon), 5),
                limits=(0, 10_000),
                usual=carbon,
                hint=carbon_hint,
            ),
            Control(_LEARNING[0], "Installers' learning", *falls, installers),
            Control(_SHARES[0], "Learning that spreads between areas", "%", *percents, spillover),
            progress,
            Control(_SHARES[1], "Cost that a kWh saves the grid", "%", *percents, position, f"0 is {low}, 100 {high}."),
            Control(_SHARES[2], "Extra cost of raising taxes", "% of each dollar", (0, 100, 1), (0, 500), funds),
            Control(
                BUDGET,
                "Budget for all years",
                "$ billion",
                slider=(0, most, most / 200),
                limits=(0, 1e6),
                usual=math.nan if budget is None else budget / 1e9,
                hint="Until you set one, there is no limit." if budget is None else "",
            ),
        ]

    def controls(self, place: str) -> list[Control]:
        return self._controls

    def policy(self, values: Values) -> dict[str, Any]:
        moved = dict(values.get(EVERYWHERE, {}))
        policy = {"name": self._policy.name, "level": self._policy.level or "area"}
        policy |= self._policy.model_dump(exclude_defaults=True)
        budget = {BUDGET: 1e9 * moved.pop(BUDGET)} if BUDGET in moved else {}
        return {**policy, **budget, "assumptions": {name: self._setting(name, value) for name, value in moved.items()}}

    def _setting(self, name: str, value: float) -> Any:
        path = self._given.carbon_usd_per_tonne
        if name == _CARBON and isinstance(path, dict) and self._first_carbon > 0:
            return {year: usd * value / self._first_carbon for year, usd in path.items()}
        if name in _LEARNING:
            return math.log2(1 - value / 100)
        return round(value / 100, 12) if name in _SHARES else value

    def _of(self, tables: Frames, policy: str) -> dict[str, pd.DataFrame]:
        """One policy's rows, with `paths` for the first year alone."""
        paths = tables["paths"]
        first_year = paths[paths["year"].to_numpy() == self._settings.first_year]
        own = {"outcomes": tables["outcomes"], "reasons": tables["reasons"], "paths": first_year}
        return {name: frame[frame["policy"].to_numpy() == policy] for name, frame in own.items()}

    def view(self, answer: Frames, place: str, chosen: Mapping[str, str]) -> View:
        cases = {_NOW: self._of(answer, self._policy.name), _TODAY: self._of(answer, BASELINE)}
        cases |= {} if self._stored is None else {_RUN: self._stored}
        reasons = early(self._settings, named_reasons(cases[_NOW]["reasons"]))
        charts = [self._path_chart(cases, reasons["year"]), reasons_chart("What one more watt is worth", reasons)]
        note = f"Means over areas are weighted by today's additions. {REASONS_NOTE}"
        blocks: list[Block | None] = [
            Figure("The best path and its reasons", charts, note),
            self._table(cases),
            self._maps(cases),
        ]
        files = {"totals": "outcomes", "years": "reasons", "areas": "paths"}
        return View([Section("", blocks)], {file: partial(_stacked, cases, name) for file, name in files.items()})

    def _path_chart(self, cases: Mapping[str, Frames], years: pd.Series) -> Chart:
        paths = {title: own["reasons"][_SUBSIDY].to_numpy()[: len(years)] for title, own in cases.items()}
        series = [Series("", years[:1], [0], "dots", "none"), Series(_TODAY, years, paths[_TODAY], "dashed", INK)]
        series += [
            Series(title, years, paths[title], "line", colour(k))
            for title, k in ((_RUN, 9), (_NOW, 0))
            if title in paths
        ]
        return Chart("The subsidy", "Year", "$ a watt", series, tips=yearly_tips(years, paths, cents))

    def _table(self, cases: Mapping[str, Frames]) -> Table:
        totals = [own["outcomes"].iloc[0] for own in cases.values()]
        firsts = [named_reasons(own["reasons"]).iloc[0] for own in cases.values()]
        rows: list[list[str] | str] = [
            [label, *(show(each[name]) for each in totals)] for name, (label, show) in _OUTCOMES.items()
        ]
        rows.append(f"What one more watt in {self._settings.first_year} is worth")
        rows += [[label.capitalize(), *(cents(each[name]) for each in firsts)] for name, label in REASON_NAMES.items()]
        note = (
            f"Cost and benefit are present values over {self._settings.years} years, against no subsidy. Capacity "
            "includes what would be built anyway. Today's subsidy keeps its dollars a watt for all those years, and is "
            "judged on your view too. The run's path is judged on its own."
        )
        return Table("Costs and benefits", ["", *cases], rows, note)

    def _maps(self, cases: Mapping[str, Frames]) -> Figure | None:
        areas = cases[_NOW]["paths"]["area"].tolist()
        if not 1 < len(areas) <= _MOST_AREAS_DRAWN:
            return None
        values = {title: own["paths"][_SUBSIDY].tolist() for title, own in cases.items()}
        # The scale leaves out the new answer, so that colours keep their meaning as a slider moves.
        scale = ColourScale.covering([0, *values[_TODAY], *values.get(_RUN, [])])
        tips = {
            area: "".join(f"\n{title}: {cents(each[index])}" for title, each in values.items())
            for index, area in enumerate(areas)
        }
        panels = [
            state_panel(title, dict(zip(areas, each, strict=True)), scale, "$ a watt", cents, tips)
            for title, each in values.items()
        ]
        return Figure(f"Subsidy in {self._settings.first_year} ($ a watt)", panels)


def _stacked(cases: Mapping[str, Frames], name: str) -> pd.DataFrame:
    return pd.concat({title: own[name] for title, own in cases.items()}, names=["case"]).reset_index("case")
