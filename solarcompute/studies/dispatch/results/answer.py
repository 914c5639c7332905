"""The dispatch job's result in a few sentences."""

from collections.abc import Mapping

import pandas as pd

from solarcompute.errors import some_of
from solarcompute.framework.study import KeyResult
from solarcompute.report.numbers import cents
from solarcompute.studies.dispatch.results.comparison import compared, dollars
from solarcompute.studies.dispatch.settings import DispatchSettings


def answer(settings: DispatchSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    means = tables["marginal_damages"].groupby("region")["usd_per_mwh"].mean()
    statuses, overall = tables["plant_fits"]["status"], tables["fit"].query("by == 'all'")
    extent = f"{dollars(means.max())} in {means.idxmax()}"
    if len(means) > 1:
        extent = f"from {dollars(means.min())} in {means.idxmin()} to {extent}"
    fits = ", ".join(f"{row.r_squared:.2f} in {row.interconnection}" for row in overall.itertuples())
    return [
        f"With carbon at ${settings.carbon_usd_per_tonne:,g} a tonne, the mean damage of one more MWh of load is "
        f"{extent}.",
        *_regression_check(tables),
        f"{(statuses == 'ok').sum():,} of {len(statuses):,} plants have a fit. The R² of hourly output is {fits}.",
    ]


def _regression_check(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    if "regression" not in tables:  # a run from before that table
        return []
    both = compared(tables)
    if both["unchecked"].all():
        return []
    clauses = []
    if (agrees := ~both[["disagrees", "ill_determined", "unchecked"]].any(axis=1)).any():
        clauses.append(f"agrees in {'every region' if agrees.all() else some_of(both.index[agrees])}")
    if both["disagrees"].any():
        clauses.append(f"disagrees in {some_of(both.index[both['disagrees']])}")
    if (loose := (both["ill_determined"] | both["unchecked"]) & ~both["disagrees"]).any():
        clauses.append(f"is too imprecise to tell in {some_of(both.index[loose])}")
    return [f"A regression of hourly damages on load, with month-by-hour effects, {'; it '.join(clauses)}."]


def key_results(settings: DispatchSettings, tables: Mapping[str, pd.DataFrame]) -> list[KeyResult]:
    """Each region's mean damage, the highest first."""
    return [
        KeyResult.in_row(
            row, "estimate", row.term, f"the damage of a MWh in {row.term.partition('[')[2][:-1]}", show=cents
        )
        for _, row in tables["estimates"].sort_values("estimate", ascending=False).iterrows()
    ]
