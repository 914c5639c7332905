"""Households in the report: their estimates (the paper's Table 1), what those imply, and their fit (Figure 3)."""

import numpy as np
import pandas as pd

from solarcompute.report import Chart, Figure, Paragraph, Section, Series, Table, attempt
from solarcompute.report.estimates import ESTIMATE_TITLES, estimate_rows
from solarcompute.report.numbers import counted, fixed, percent
from solarcompute.report.style import colour
from solarcompute.studies.subsidy.results.answer import Frames
from solarcompute.studies.subsidy.results.fit_tables import LEFT_OUT, PREDICTED, state_r_squared, typical_factor
from solarcompute.studies.subsidy.settings import SubsidySettings

_TERMS = {
    "sigma": "Dispersion of tastes, σ",
    "constant": "Constant",
    "panels": "Number of panels",
    "panels_squared": "Number of panels, squared",
}
_BINS, _MOST_COVARIATES = 15, 4
_COUNTS = ["households", "observed_installations", "predicted_installations"]


def demand_section(settings: SubsidySettings, tables: Frames) -> Section:
    parts = {"elasticities": _elasticities, "decomposition": _decomposition, "installation_prices": _prices}
    blocks = [attempt(part, tables[name]) for name, part in parts.items() if name in tables]
    return Section("Household demand", [attempt(_estimates, settings, tables), *blocks])


def fit_section(settings: SubsidySettings, tables: Frames) -> Section:
    blocks = [attempt(_installation_fit, settings, tables)]
    if "state_fit" in tables and len(tables["state_fit"]) > 1:
        blocks.append(attempt(_state_fit, settings, tables))
    return Section("Model fit: households", blocks)


def _diagnostic(tables: Frames, statistic: str) -> float | None:
    """None for a stored run that did not record it."""
    if "diagnostics" not in tables:
        return None
    rows = tables["diagnostics"]
    values = rows.loc[(rows["model"] == "households") & (rows["statistic"] == statistic), "value"]
    return float(values.iloc[0]) if len(values) else None


def _cluster(settings: SubsidySettings, tables: Frames) -> str:
    by_state = _diagnostic(tables, "clustered_by_state")
    if by_state is None:  # such runs predate `auto`, and their default was by tract
        by_state = settings.bootstrap.cluster == "state"
    return "state" if by_state else "tract"


def _estimates(settings: SubsidySettings, tables: Frames) -> Table:
    estimates, title = tables["estimates"].query("model == 'households'"), "Parameters of households' utility"
    rows = estimate_rows(estimates.replace({"term": _TERMS}))
    note = "Utility is in thousands of dollars."
    if settings.households.parameters is not None:
        return Table(title, ["Term", "Value"], [row[:2] for row in rows], f"{note} These were given, not estimated.")
    method = {
        "count": "the likelihood of tracts' counts",
        "overdispersed": "a likelihood of tracts' counts that allows for overdispersion",
        "moments": "the method of moments",
    }
    errors = "come from a bootstrap" if "failed_replications" in tables else "are analytic"
    note += (
        f" Estimated by {method[settings.households.method]}. Standard errors {errors}, clustered by "
        f"{_cluster(settings, tables)}."
    )
    return Table(title, ESTIMATE_TITLES, rows, note)


def _elasticities(frame: pd.DataFrame) -> Table:
    labels = {
        "price_elasticity": "Elasticity to the installation price",
        "rebate_usd_per_w_pct": "Rise from a rebate of $1 a watt (%)",
        "rebate_1000_usd_pct": "Rise from a rebate of $1,000 (%)",
    }
    national, states, rows = frame.iloc[0], frame.iloc[1:].set_index("area"), []
    for name, label in labels.items():
        values, places = states[name].dropna().sort_values(), 2 if name == "price_elasticity" else 1
        ends = [f"{fixed(values.iloc[at], places)} ({values.index[at]})" if len(values) else "" for at in (0, -1)]
        rows.append([label, fixed(national[name], places), *ends])
    return Table(
        "How installations respond to prices and rebates", ["", "National", "Lowest state", "Highest state"], rows
    )


def _decomposition(frame: pd.DataFrame) -> Table:
    rows = [
        [f"{'and ' * (row.step > 1)}{row.equalised.replace('_', ' ')}", percent(100 * row.relative_sd, 0)]
        for row in frame.itertuples()
    ]
    note = (
        "Each row makes one more factor the same in every state. The spread is the standard deviation of states' "
        "installation rates, relative to today's. The order of the rows affects each factor's part."
    )
    return Table("Why installations differ between states", ["Equalised", "Spread that remains"], rows, note)


def _prices(frame: pd.DataFrame) -> Table:
    rows = [
        [
            row.census_region,
            f"{fixed(row.install_fixed_usd)} ({fixed(row.fixed_std_error)})",
            f"{fixed(row.install_usd_per_panel)} ({fixed(row.per_panel_std_error, 1)})",
            fixed(row.installations),
            fixed(row.r_squared, 2),
        ]
        for row in frame.itertuples()
    ]
    columns = ["Region", "Fixed ($)", "Per panel ($)", "Records", "R²"]
    return Table("Installation prices", columns, rows, "Estimated from the records, with standard errors in brackets.")


def _rates(sums: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Observed and predicted. A zero has no place on a log scale."""
    observed, predicted = (1000 * sums[name].where(sums[name] > 0) / sums["households"] for name in _COUNTS[1:])
    return observed, predicted


def _binned(title: str, label: str, values: pd.Series, tracts: pd.DataFrame) -> Chart:
    few = values.nunique() <= _BINS
    bins = values if few else np.ceil(values.rank(pct=True) * _BINS)
    x, (observed, predicted) = values.groupby(bins).mean(), _rates(tracts[_COUNTS].groupby(bins).sum())
    series = [Series("observed", x, observed, "dots", colour(1)), Series("predicted", x, predicted)]
    return Chart(title, label, "Per 1,000 households", series, log_y=True)


def _by_state(title: str, states: pd.DataFrame) -> Chart:
    sizes = 6 + 200 * states["households"] / states["households"].max()
    dots = [Series("", *_rates(states), "dots", sizes=sizes)]
    return Chart(title, "Observed", "Predicted", dots, log_x=True, log_y=True, diagonal=True)


def _state_fit(settings: SubsidySettings, tables: Frames) -> Paragraph:
    states = tables["state_fit"]
    within, left_out = (state_r_squared(states, column) for column in (PREDICTED, LEFT_OUT))
    if np.isnan(within):
        return Paragraph("Too few states have installations, at rates that differ, to measure the fit across states.")
    effects = ", before tract effects," if settings.households.tract_effects else ""
    text = f"The R² of states' log installation rates{effects} is {fixed(within, 2)}."
    if np.isfinite(left_out):
        text += (
            f" When each state is predicted from the others alone, it is {fixed(left_out, 2)}, and the median state is "
            f"off by a factor of {fixed(typical_factor(states, LEFT_OUT), 2)}. An R² of 1 is a perfect fit, and one "
            "below 0 is worse than guessing the states' mean."
        )
    omitted = {
        "with no installations": (states["observed_installations"] == 0).sum(),
        "with a separate effect, which other states cannot predict": _diagnostic(tables, "states_with_own_effect"),
        "without which the estimation fails": _diagnostic(tables, "failed_state_refits"),
    }
    for reason, count in omitted.items():
        if count:
            text += f" The comparison omits {counted(int(count), 'state')} {reason}."
    return Paragraph(text)


def _installation_fit(settings: SubsidySettings, tables: Frames) -> Figure | Paragraph:
    tracts = tables["household_fit"]
    if not tracts["observed_installations"].sum() > 0:
        return Paragraph("The tracts have no observed installations to compare the model with.")
    benefit = tracts["monetary_benefit_15_panels_usd"] / 1000
    panels = [_binned("By monetary benefit", "Net value of 15 panels ($ thousand)", benefit, tracts)]
    covariates = settings.households.covariates[:_MOST_COVARIATES]
    panels += [_binned(f"By {name}", name, tracts[name], tracts) for name in covariates]
    panels.append(_by_state("By state", tracts.groupby("state")[_COUNTS].sum()))
    if "state_fit" in tables and (states := tables["state_fit"])[LEFT_OUT].notna().any():
        panels.append(_by_state("By state, left out of the fit", states.assign(**{PREDICTED: states[LEFT_OUT]})))
    observed, predicted = tracts[_COUNTS[1:]].sum()
    effects = ", before tract effects," if settings.households.tract_effects else ""
    note = (
        f"The model predicts {fixed(predicted)} installations{effects} against {fixed(observed)} observed. Tracts are "
        f"pooled in up to {_BINS} equal groups, and a state's circle grows with its households. Rates are on log "
        "scales, which leave out any zero."
    )
    if settings.households.method == "moments" and settings.households.parameters is None:
        note += " The method of moments fits the logs of tracts' rates, so it need not match their total."
    return Figure("Installations per 1,000 households, predicted and observed", panels, note)
