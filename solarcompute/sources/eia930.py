"""The EIA's hourly balances (Form 930)."""

import pandas as pd

from solarcompute.sources.intake import Intake, Role, plain, published
from solarcompute.sources.load import DEMAND, Load
from solarcompute.tables.schema import Column


def _adjusted(name: str, *titles: str) -> tuple[Column, ...]:
    """The EIA's corrected series, and then the one that was reported."""
    return published(f"{name}_adjusted", *(f"{title} (Adjusted)" for title in titles)), published(name, *titles)


def _renewable(fuel: str) -> tuple[Column, ...]:
    title, battery = f"Net Generation (MW) from {fuel.title()}", "Integrated Battery Storage"
    return (
        *_adjusted(fuel, title, f"{title} without {battery}"),
        *_adjusted(f"{fuel}_with_battery", f"{title} with {battery}", f"{title} witho {battery}"),  # the EIA's slip
    )


_COLUMNS = (
    published("authority", "Balancing Authority", kind="text"),
    published("time", "UTC Time at End of Hour", kind="hour"),
    *_adjusted(DEMAND, "Demand (MW)"),
    *_renewable("wind"),
    *_renewable("solar"),
)


def convert(intake: Intake) -> None:
    load = Load(intake)
    for _, batch in intake.read(_COLUMNS, [Role("hours", ("authority", "time"))], date_order="month_first"):
        rows = plain(batch, _COLUMNS).set_index(batch.hours("time") - 1)
        rows = intake.drop(rows, "no authority or time", rows[["authority", "time"]].isna().any(axis=1))
        best = {name: rows[f"{name}_adjusted"].fillna(rows[name]) for name in rows if f"{name}_adjusted" in rows}
        series = pd.DataFrame(
            {
                DEMAND: best[DEMAND].where(best[DEMAND] > 0),
                **{
                    fuel: pd.concat([best[fuel], best[f"{fuel}_with_battery"]], axis=1).sum(axis=1, min_count=1)
                    for fuel in ("wind", "solar")
                },
            }
        )
        for authority, mwh in series.groupby(rows["authority"].to_numpy()):
            load.add(str(authority), mwh)
    if load:
        if stored := intake.output.stored_window("generation"):
            intake.note("Load takes the hours of generation.parquet, except where --start or --end says otherwise.")
        load.write(intake.options.window(*(stored or load.common_hours())), sums_fuels=False)
