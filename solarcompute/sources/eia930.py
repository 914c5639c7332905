"""The EIA's hourly balances (Form 930): its six-month files, exports of its API, and PUDL's tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from solarcompute.errors import InputError, some_of
from solarcompute.sources.clocks import corrections
from solarcompute.sources.intake import Intake, Role, plain, published
from solarcompute.sources.load import DEMAND, WITH_BATTERY, Load
from solarcompute.tables.schema import Column, Table


def _adjusted(name: str, *titles: str, pudl: str = "") -> tuple[Column, ...]:
    """The EIA's corrected series, and then the one that was reported."""
    adjusted = [f"{pudl}_adjusted_mwh"] if pudl else []
    reported = [f"{pudl}_reported_mwh"] if pudl else []
    return (
        published(f"{name}_adjusted", *(f"{title} (Adjusted)" for title in titles), *adjusted),
        published(name, *titles, *reported),
    )


def _renewable(fuel: str) -> tuple[Column, ...]:
    title = f"Net Generation (MW) from {fuel.title()}"
    battery = "Integrated Battery Storage"
    return (
        *_adjusted(fuel, title, f"{title} without {battery}"),
        *_adjusted(fuel + WITH_BATTERY, f"{title} with {battery}", f"{title} witho {battery}"),  # the EIA's slip
    )


_COLUMNS = (
    published("authority", "Balancing Authority", "respondent", "balancing_authority_code_eia", kind="text"),
    published("time", "UTC Time at End of Hour", "period", "datetime_utc", kind="hour"),
    *_adjusted(DEMAND, "Demand (MW)", pudl="demand"),
    *_renewable("wind"),
    *_renewable("solar"),
    # A long layout has a row for each series.
    published("series", "fueltype", "generation_energy_source", "type", kind="text"),
    *_adjusted("value", pudl="net_generation"),
    published("value_units", kind="text"),
    published("subregion", "subba", "balancing_authority_subregion_code_eia", kind="text"),
)
_WIDE = (DEMAND, "wind", "solar", "wind" + WITH_BATTERY, "solar" + WITH_BATTERY)
_LONG = {"d": DEMAND} | {
    code: name
    for fuel, alone, paired in (("wind", "wnd", "wnb"), ("solar", "sun", "snb"))
    for name, codes in (
        (fuel, (alone, fuel, f"{fuel}_wo_integrated_battery_storage")),
        (fuel + WITH_BATTERY, (paired, f"{fuel}_w_integrated_battery_storage")),
    )
    for code in codes
}


def convert(intake: Intake) -> None:
    load = Load(intake)
    has_demand = False
    others = set[str]()
    for _, batch in intake.read(_COLUMNS, [Role("hours", ("authority", "time"))], date_order="month_first"):
        rows = plain(batch, _COLUMNS).set_index(batch.hours("time"))
        rows = intake.drop(rows, "no authority or time", rows[["authority", "time"]].isna().any(axis=1))
        rows = intake.drop(rows, "subregions, which are parts of an authority", rows["subregion"].notna())
        others.update(rows["series"].dropna().unique())
        for authorities, mwh in _series(batch, rows, intake):
            has_demand |= DEMAND in mwh
            for authority, own in mwh.groupby(authorities.to_numpy()):
                load.add(str(authority), _by_start(str(authority), own, intake))
    if not has_demand:
        held = f"only generation by fuel or other series ({some_of(sorted(others))}), and " if others else ""
        raise InputError(
            f"{some_of(file.name for file in intake.files)}: there is {held}no demand of a whole balancing authority. "
            "Add the EIA's BALANCE files, its API's region-data with type D, or PUDL's hourly operations. If demand "
            "has another title than Demand (MW), set --columns demand=TITLE."
        )
    if load:
        if stored := intake.output.stored_window("generation"):
            intake.note("Load takes the hours of generation.parquet, except where --start or --end says otherwise.")
        load.write(intake.options.window(*(stored or load.common_hours())))


def _series(batch: Table, rows: pd.DataFrame, intake: Intake) -> Iterator[tuple[pd.Series, pd.DataFrame]]:
    """Each row's authority, and a column for each series that the rows hold."""
    best = {
        name: rows[f"{name}_adjusted"].fillna(rows[name])
        for name in (*_WIDE, "value")
        if name in batch or f"{name}_adjusted" in batch
    }
    if wide := {name: best[name] for name in _WIDE if name in best}:
        if len(rows):
            yield rows["authority"], pd.DataFrame(wide)
    elif "series" in batch and "value" in best:
        if odd := set(rows["value_units"].dropna().str.lower()) - {"megawatthours", "mwh"}:
            raise InputError(f"{batch.label}: its values are in {some_of(sorted(odd))}, and must be in megawatthours.")
        names = rows["series"].str.lower().map(_LONG)
        intake.count("series other than demand, wind and solar", names.isna().sum())
        for name in names.dropna().unique():
            own = (names == name).to_numpy()
            yield rows["authority"][own], best["value"][own].to_frame(name)
    else:
        intake.count("rows of files without demand, wind or solar", len(rows))


def _by_start(authority: str, mwh: pd.DataFrame, intake: Intake) -> pd.DataFrame:
    """Every layout labels an hour by its end."""
    ends = mwh.index.to_numpy()
    shifts = corrections(authority.upper(), ends)
    if intake.options.correct_clocks:
        intake.tally(f"rows of {authority} are moved to correct its clock", np.count_nonzero(shifts))
        return mwh.set_axis(ends + shifts - 1)
    intake.tally(
        f"rows of {authority} have times that Open Grid Emissions finds to be wrong. They are left as published, "
        "and --correct-clocks moves them",
        np.count_nonzero(shifts),
    )
    return mwh.set_axis(ends - 1)
