"""The dispatch job's result in a few sentences."""

from collections.abc import Mapping

import pandas as pd

from solarcompute.studies.dispatch.settings import DispatchSettings


def answer(settings: DispatchSettings, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    means = tables["marginal_damages"].groupby("region")["usd_per_mwh"].mean()
    statuses, overall = tables["plant_fits"]["status"], tables["fit"].query("by == 'all'")
    extent = f"${means.max():,.0f} in {means.idxmax()}"
    if len(means) > 1:
        extent = f"from ${means.min():,.0f} in {means.idxmin()} to {extent}"
    fits = ", ".join(f"{row.r_squared:.2f} in {row.interconnection}" for row in overall.itertuples())
    return [
        f"With carbon at ${settings.carbon_usd_per_tonne:,g} a tonne, the mean damage of one more MWh of load is "
        f"{extent}.",
        f"{(statuses == 'ok').sum():,} of {len(statuses):,} plants have a fit. The R² of hourly output is {fits}.",
    ]
