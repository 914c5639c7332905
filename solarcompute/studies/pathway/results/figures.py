"""The pathway job in the report: the path with its band, what it hangs on, the reasons, and maps."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.errors import some_of
from solarcompute.framework.settings import BASELINE
from solarcompute.report import Chart, ColourScale, Figure, Frames, Section, Series, Table, attempt, state_panel
from solarcompute.report.numbers import Format, cents, dollars, fixed, percent, significant
from solarcompute.report.style import INK, colour
from solarcompute.studies.pathway.results.uncertainty_tables import ranked_inputs
from solarcompute.studies.pathway.results.wording import REASON_NAMES, input_names, named_reasons, shown_years
from solarcompute.studies.pathway.settings import HEDGED, NO_SUBSIDIES, PathwaySettings

_MOST_POLICIES = 6
_MOST_INPUTS = 10
_NAMES = {BASELINE: "today's subsidy", NO_SUBSIDIES: "no subsidy", HEDGED: "best on average"}
REASONS_NOTE = (
    "The best subsidy equals the sum, unless taxes are costly, households are impatient or a limit binds. No area's is "
    "below zero."
)


def sections(settings: PathwaySettings, tables: Frames) -> list[Section]:
    main = settings.main_policy
    drawn = "bands" in tables
    explained = BASELINE if main is None else main.name
    return [
        Section("The path", [attempt(_paths, settings, tables)]),
        Section("What it hangs on", [attempt(part, tables) for part in (_ranking, _ranges, _regret)] if drawn else []),
        Section("Why", [attempt(_reasons, settings, explained, tables)]),
        Section("By area", [attempt(_maps, settings, explained, tables)]),
        Section("Costs and benefits", [attempt(_outcomes, settings, tables), attempt(_ingredients, tables)]),
    ]


def early(settings: PathwaySettings, frame: pd.DataFrame) -> pd.DataFrame:
    return frame[frame["year"] < settings.first_year + shown_years(settings.years)]


def _own_assumptions(settings: PathwaySettings) -> str:
    names = [f"'{policy.name}'" for policy in settings.policies if policy.assumptions]
    if not names:
        return ""
    return (
        f" A policy with assumptions of its own ({some_of(names)}) is comparable only with the two paths that have its "
        "name in brackets."
    )


def _paths(settings: PathwaySettings, tables: Frames) -> Figure:
    policies = list(early(settings, tables["reasons"]).groupby("policy", sort=False))[: 2 + _MOST_POLICIES]
    panels = []
    for title, column, unit in (
        ("Subsidy", "subsidy_usd_per_w", "$ a watt"),
        ("Price before subsidy", "price_usd_per_w", "$ a watt"),
        ("Additions", "added_mw", "MW a year"),
    ):
        series = []
        if column == "subsidy_usd_per_w" and "bands" in tables:
            bands = early(settings, tables["bands"])
            for label, low, high in (("best in 9 cases of 10", 5, 95), ("", 25, 75)):
                series.append(
                    Series(
                        label,
                        bands["year"],
                        bands[f"subsidy_p{low:02d}_usd_per_w"],
                        "band",
                        upper=bands[f"subsidy_p{high}_usd_per_w"],
                    )
                )
        for index, (policy, own) in enumerate(policies):
            tint = {NO_SUBSIDIES: colour(9), BASELINE: INK}.get(policy) or colour(index - 2)
            series.append(
                Series(_NAMES.get(policy, policy), own["year"], own[column], "dashed" if index < 2 else "line", tint)
            )
        panels.append(Chart(title, "Year", unit, series))
    note = (
        "Means over areas are weighted by today's additions. Later years are not shown, because the end of the "
        "horizon distorts them."
    )
    if "bands" in tables:
        note += " Lines are at the job's own values. The darker band holds half of the cases."
    return Figure("Subsidies, prices and additions", panels, note + _own_assumptions(settings))


def _ranking(tables: Frames) -> Figure:
    inputs, rest = ranked_inputs(tables["sensitivity"])
    shown = pd.concat([inputs.head(_MOST_INPUTS), rest])
    names = [input_names(name)[0] for name in shown["input"]]
    rows = np.arange(len(shown))
    low, high = shown["outcome_when_low"], shown["outcome_when_high"]
    ends = [
        Series("", low, rows, "spans", colour(9), upper=high),
        Series("input low", low, rows, "rings"),
        Series("input high", high, rows, "dots"),
    ]
    panels = [
        Chart(
            "Share of the variance",
            "%",
            "",
            [Series("", 0 * rows, rows, "spans", upper=100 * shown["variance_share"])],
            y_names=names,
        ),
        Chart("Best subsidy at each end", "$ a watt", "", ends, y_names=names),
    ]
    note = (
        "Each end is the mean over the fifth of the cases in which that input is lowest or highest. The next table "
        "gives the values."
    )
    return Figure("What decides the best subsidy in the first year", panels, note)


def _ranges(tables: Frames) -> Table:
    rows = [
        [
            input_names(row.input)[0],
            row.input,
            percent(100 * row.variance_share, 0),
            *map(significant, (row.input_when_low, row.input_when_high)),
            *map(cents, (row.outcome_when_low, row.outcome_when_high)),
        ]
        for row in ranked_inputs(tables["sensitivity"])[0].itertuples()
    ]
    note = "Inputs are drawn independently. One whose range scales the job's value is shown as a factor."
    groups = [("", 3), ("Input", 2), ("Best subsidy a watt", 2)]
    return Table(
        "The disputed inputs",
        ["", "Setting", "Share", "Low", "High", "At low", "At high"],
        rows,
        note,
        groups,
        text_columns=2,
    )


def _regret(tables: Frames) -> Table:
    rows = [
        [
            _NAMES.get(row.policy, row.policy),
            dollars(row.mean_net_benefit_usd),
            percent(100 * row.probability_of_net_loss, 0),
            dollars(row.mean_regret_usd),
            dollars(row.regret_p95_usd),
        ]
        for row in tables["regret"].itertuples()
    ]
    columns = ["Path", "Mean net benefit", "Cases with a net loss", "Mean regret", "Regret in the worst 5%, at least"]
    return Table(
        "One path, in every case",
        columns,
        rows,
        "Regret is what a path gives up against the best one for the case that turns out to be true.",
    )


def reasons_chart(title: str, own: pd.DataFrame) -> Chart:
    """From one policy's `named_reasons`."""
    above = np.zeros(len(own))
    below = np.zeros(len(own))
    series = []
    shown = {}
    for index, (column, label) in enumerate(REASON_NAMES.items()):
        gains, losses = np.maximum(own[column].to_numpy(), 0), np.minimum(own[column].to_numpy(), 0)
        if (gains - losses).max() > 1e-6:
            shown[label] = gains + losses
            series += [
                Series(label, own["year"], start, "area", colour(index), start + part)
                for start, part in ((above, gains), (below, losses))
            ]
        above, below = above + gains, below + losses
    series.append(Series("the subsidy", own["year"], own["subsidy_usd_per_w"], "line", INK))
    tips = yearly_tips(own["year"], shown | {"the subsidy": own["subsidy_usd_per_w"].to_numpy()}, cents)
    return Chart(title, "Year", "$ a watt", series, tips=tips)


def yearly_tips(years: pd.Series, values: Mapping[str, FloatArray], show: Format) -> dict[float, str]:
    return {
        year: "\n".join([str(year), *(f"{label}: {show(each[k])}" for label, each in values.items())])
        for k, year in enumerate(years.tolist())
    }


def _reasons(settings: PathwaySettings, policy: str, tables: Frames) -> Figure:
    own = early(settings, named_reasons(tables["reasons"].query("policy == @policy")))
    return Figure(
        f"What one more watt is worth beyond what its owner sees, under {_NAMES.get(policy) or repr(policy)}",
        [reasons_chart("", own)],
        REASONS_NOTE,
    )


def _maps(settings: PathwaySettings, policy: str, tables: Frames) -> Figure:
    paths = tables["paths"]
    first = paths[paths["year"] == settings.first_year].pivot(
        index="area", columns="policy", values="subsidy_usd_per_w"
    )
    first = first[list(dict.fromkeys(name for name in (BASELINE, policy, HEDGED) if name in first))]
    scale = ColourScale.covering(first.to_numpy().ravel())
    panels = [
        state_panel(f"{_NAMES.get(name, name)} ($ a watt)", first[name].to_dict(), scale, "$ a watt", cents)
        for name in first
    ]
    if "area_bands" in tables:
        chances = 100 * tables["area_bands"].set_index("area")["probability_too_high"]
        panels.append(
            state_panel(
                "chance that today's is too high (%)",
                chances.to_dict(),
                ColourScale.diverging((5, 25, 75, 95)),
                "%",
                lambda value: percent(value, 0),
            )
        )
    return Figure(f"Subsidies in {settings.first_year}", panels)


def _outcomes(settings: PathwaySettings, tables: Frames) -> Table:
    rows = [
        [
            _NAMES.get(row.policy, row.policy),
            cents(row.first_year_subsidy_usd_per_w),
            dollars(row.fiscal_cost_usd),
            dollars(row.net_benefit_usd),
            percent(100 * row.additional_share, 0),
            dollars(row.usd_per_tonne),
            fixed(row.marginal_value_of_public_funds, 2),
        ]
        for row in tables["outcomes"].itertuples()
    ]
    columns = [
        "Policy",
        "First year, a watt",
        "Cost",
        "Net benefit",
        "Additional systems",
        "Cost of a tonne",
        "Value of a public dollar",
    ]
    note = (
        "Present values against no subsidy, at the job's own values. The last column is the marginal value of public "
        "funds."
    )
    return Table("Each policy", columns, rows, note + _own_assumptions(settings))


def _ingredients(tables: Frames) -> Table | None:
    if "ingredients" not in tables:
        return None
    rows = [
        [row.setting, row.source, *map(significant, (row.value, row.low, row.high))]
        for row in tables["ingredients"].itertuples()
    ]
    return Table("Values taken from other runs", ["Setting", "From", "Value", "2.5%", "97.5%"], rows, text_columns=2)
