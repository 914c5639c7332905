"""The hurdle job in the report: the paper's Tables 5, 6 and 9 and its Figure 2."""

from collections.abc import Callable
from functools import partial
from math import lgamma

import numpy as np
import pandas as pd

from solarcompute.estimators.panels.hurdles import MODELS, TOTAL_ELASTICITY
from solarcompute.framework.settings import BASELINE
from solarcompute.report import Cell, Chart, Figure, Frames, Section, Series, Table, attempt
from solarcompute.report.estimates import ESTIMATE_TITLES, estimate_rows
from solarcompute.report.numbers import fixed, percent, significant, span
from solarcompute.report.style import INK
from solarcompute.studies.hurdle.model.estimation import PASS_THROUGH
from solarcompute.studies.hurdle.results.answer import only_count_is_instrumented
from solarcompute.studies.hurdle.settings import HurdleSettings

_NAMES = {"linear": "Linear", "poisson": "Poisson", "logit": "Logit", "count": "Truncated Poisson", "hurdle": "Hurdle"}
_STATISTICS = {
    "rows": ("Rows used", 0),
    "groups": ("Groups used", 0),
    "groups_dropped": ("Groups without information", 0),
    "clusters": ("Clusters", 0),
    "first_stage_f_robust": ("First-stage F (robust)", 1),
    "hansen_j": ("Hansen's J", 2),
    "hansen_p_value": ("p-value of J", 2),
}
_LARGEST_COUNT_DRAWN = 20


def sections(settings: HurdleSettings, tables: Frames) -> list[Section]:
    if "monte_carlo" in tables:
        return [Section("Monte Carlo study", [attempt(_monte_carlo, tables)])]
    return [
        Section("Demand", [attempt(_elasticities_and_counts, tables), attempt(_estimates, settings, tables)]),
        Section("Policies", [attempt(_policies, tables), attempt(_costs, tables), attempt(_pass_through, tables)]),
    ]


def _elasticities_and_counts(tables: Frames) -> Figure:
    rows = tables["estimates"][tables["estimates"]["term"].isin(["elasticity", TOTAL_ELASTICITY])]
    names = ["Hurdle, total" if row.term == TOTAL_ELASTICITY else row.model.title() for row in rows.itertuples()]
    at = np.arange(len(rows))
    series = [
        Series("95% interval", rows["ci_low"], at, "spans", upper=rows["ci_high"]),
        Series("estimate", rows["estimate"], at, "dots"),
    ]
    elasticities = Chart("Price elasticity", "Elasticity", "", series, y_names=names)

    counts, cells = tables["counts"]["count"].to_numpy(), tables["counts"]["cells"].to_numpy()
    mean = np.average(counts, weights=cells)
    drawn = np.arange(min(counts.max(), _LARGEST_COUNT_DRAWN) + 1)
    observed = pd.Series(cells / cells.sum(), index=counts).reindex(drawn, fill_value=0)
    poisson = np.exp(drawn * np.log(mean) - mean - [lgamma(count + 1) for count in drawn])
    series = [
        Series("observed", drawn, 100 * observed, "dots"),
        Series("Poisson with the same mean", drawn, 100 * poisson, "dashed", INK),
    ]
    ticks = drawn[:: len(drawn) // 7 + 1].tolist()
    note = (
        "The hurdle's elasticity is the sum of the logit's and the truncated Poisson's. The linear and Poisson "
        "models are for comparison. These are taken at the sample's means."
    )
    if "Hurdle, total" in names:
        note += " The total is the elasticity of all installations, with each area at its own prices and effects."
    return Figure(
        "Elasticities and counts", [elasticities, Chart("Counts", "Count", "Share of cells (%)", series, ticks)], note
    )


def _estimates(settings: HurdleSettings, tables: Frames) -> Table:
    estimates = tables["estimates"].query("model in @MODELS").set_index(["term", "model"])
    statistics = tables["diagnostics"].set_index(["statistic", "model"])["value"]

    def cell(term: str, model: str) -> Cell:
        if (term, model) not in estimates.index:
            return Cell("")
        return Cell(
            significant(estimates["estimate"][term, model]), f"({significant(estimates['std_error'][term, model])})"
        )

    terms = sorted(estimates.index.unique("term"), key=lambda term: term == "elasticity")
    rows: list[list[str | Cell]] = [[term, *(cell(term, model) for model in MODELS)] for term in terms]
    for name, (title, places) in _STATISTICS.items():
        if name in statistics:
            rows.append(
                [
                    title,
                    *(fixed(statistics[name][model], places) if model in statistics[name] else "" for model in MODELS),
                ]
            )
    note = f"The outcome is {settings.outcome}. Standard errors are in brackets"
    note += ", from the bootstrap." if settings.bootstrap.replications else "."
    if settings.instruments:
        where = ", in the truncated Poisson only" if only_count_is_instrumented(tables["diagnostics"]) else ""
        note += f" The price is instrumented by {', '.join(settings.instruments)}{where}."
    return Table("Estimates", ["", *(_NAMES[model] for model in MODELS)], rows, note, groups=[("", 3), ("Hurdle", 2)])


def _with_interval(row: pd.Series, column: str, show: Callable[[float], str]) -> Cell:
    low, high = row[f"{column}_ci_low"], row[f"{column}_ci_high"]
    if row[column] == np.inf:
        return Cell("adds none")
    if high == np.inf:
        return Cell(show(row[column]), f"{show(low)} or more")
    return Cell(show(row[column]), span(low, high, show) if low < high else "")


def _policies(tables: Frames) -> Table | None:
    if len(tables["policies"]) == 1:
        return None
    shown: dict[str, tuple[str, Callable[[float], str]]] = {
        "price_change_usd_per_w": ("Price change ($/W)", partial(fixed, places=3, signed=True)),
        "installations": ("Installations", fixed),
        "installations_change_pct": ("Change", partial(percent, signed=True)),
        "capacity_change_mw": ("Capacity change (MW)", partial(fixed, places=2, signed=True)),
    }
    rows = [
        [
            row["policy"],
            fixed(row["rebate_usd_per_w"], 3),
            *(_with_interval(row, name, show) for name, (_, show) in shown.items()),
        ]
        for _, row in tables["policies"].iterrows()
    ]
    market = tables["market"].iloc[0]
    fitted = market.get("method") == "fitted"
    note = (
        f"{f'For {market.period}, w' if market.period else 'W'}ith an elasticity of {market.elasticity:.2f}, "
        f"pass-through of {market.pass_through:.0%} and a price of ${market.price_usd_per_w:.2f} a watt. "
        f"{'Changes come from the fitted model, area by area' if fitted else 'Changes follow a straight line'}. Small "
        "figures are 95% intervals."
    )
    if "policy_areas" in tables and len(tables["policy_areas"]):
        note += " The rebate and the price change are those in a policy's areas. The rest are for the whole market."
    return Table("Scenarios", ["Policy", "Rebate ($/W)", *(title for title, _ in shown.values())], rows, note)


def _costs(tables: Frames) -> Table | None:
    places = {"usd_per_added_w": 2, "usd_per_kwh": 3, "usd_per_tonne": 0}
    market = tables["market"].iloc[0]
    rows = [
        [row["policy"], *(_with_interval(row, name, partial(fixed, places=count)) for name, count in places.items())]
        for _, row in tables["policies"].dropna(subset="usd_per_added_w").iterrows()
    ]
    note = (
        f"The change in public spending over the change in watts. For '{BASELINE}', the change is from no rebate to "
        f"today's. A watt gives {market.kwh_per_w:g} kWh over its life, and a kWh avoids "
        f"{1000 * market.tonnes_per_kwh:g} kg of CO₂."
    )
    return (
        Table("Cost-effectiveness", ["Policy", "$ per watt", "$ per kWh", "$ per tonne"], rows, note) if rows else None
    )


def _pass_through(tables: Frames) -> Table | None:
    rows = estimate_rows(tables["estimates"][tables["estimates"]["model"] == PASS_THROUGH])
    note = "Each record's price before the rebate, in dollars a watt, with an effect for each cluster and period."
    return Table("Pass-through", ESTIMATE_TITLES, rows, note) if rows else None


def _monte_carlo(tables: Frames) -> Table:
    table = tables["monte_carlo"]
    rows: list[list[str] | str] = []
    for instrumented, terms in table.groupby("instrumented", sort=False):
        rows.append("With instruments" if instrumented else "Ignoring endogeneity")
        for row in terms.itertuples():
            numbers = (fixed(value, 4) for value in (row.truth, row.mean, row.bias, row.rmse))
            rows.append([_NAMES[row.model], row.term, *numbers, percent(100 * row.coverage)])
    note = (
        f"{table['panels'].iloc[0]:,} panels with {table['share_zero'].iloc[0]:.0%} zeros. Coverage is that of 95% "
        "intervals from clustered errors. The linear and Poisson elasticities are compared with "
    )
    if TOTAL_ELASTICITY in list(table["term"]):
        note += "that of total installations. The other rows named elasticity are the paper's formulas at the means."
    else:
        note += "the hurdle's formula at the means."
    return Table(
        "Bias and coverage", ["Model", "Term", "Truth", "Mean", "Bias", "RMSE", "Coverage"], rows, note, text_columns=2
    )
