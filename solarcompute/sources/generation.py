"""The table `generation`. Hours wait on disk in buckets by plant, and one bucket is in memory at a time."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from solarcompute.sources.intake import Intake
from solarcompute.sources.plants import pm25_kg_per_mwh, write_plants
from solarcompute.sources.regions import OUTSIDE
from solarcompute.tables.hourly import as_times

_BUCKETS = 61
EMISSIONS = ["co2e_kg", "so2_kg", "nox_kg"]
_AMOUNTS = ["mwh", *EMISSIONS, "heat_mmbtu"]
_ROW = np.dtype([("plant_id", "i8"), ("unit", "u8"), ("hour", "i4"), *((name, "f8") for name in _AMOUNTS)])
_NON_DISPATCHABLE = ("wind", "solar")


class PlantHours:
    def __init__(self, folder: Path) -> None:
        self._files, self.ids = [folder / f"bucket-{k}" for k in range(_BUCKETS)], set[int]()

    def add(self, frame: pd.DataFrame) -> None:
        rows = np.zeros(len(frame), _ROW)
        for name in sorted(set(frame) & set(_ROW.names or ())):
            rows[name] = frame[name]
        self.ids.update(frame["plant_id"].unique().tolist())
        buckets = rows["plant_id"] % _BUCKETS
        for bucket in np.unique(buckets):
            with self._files[bucket].open("ab") as file:
                rows[buckets == bucket].tofile(file)

    def __iter__(self) -> Iterator[pd.DataFrame]:
        return (pd.DataFrame(np.fromfile(file, _ROW)) for file in self._files if file.exists())


def write_generation(
    hours: PlantHours,
    plants: pd.DataFrame,
    window: tuple[int, int],
    intake: Intake,
    infer_fuel: Callable[[pd.DataFrame], pd.Series] | None = None,
) -> None:
    """And `plants`, whose `hours_behind` moves each plant's clock to UTC."""
    (folder := intake.output.scratch / "cleaned").mkdir()
    cleaned, totals = PlantHours(folder), []
    for rows in hours:
        cleaned.add(rows := _clean(rows, plants, window, intake))
        by_plant = rows.groupby("plant_id")
        totals.append(by_plant[_AMOUNTS].sum().assign(largest_mwh=by_plant["mwh"].max()))
    if not cleaned.ids:
        return
    if gone := len(plants) - len(cleaned.ids):
        intake.note(f"{gone:,} of {len(plants):,} plants have no hour left, and are not in plants.")
    plants = plants.join(pd.concat(totals), how="inner").sort_index()
    if infer_fuel is not None:
        plants["fuel"] = plants["fuel"].fillna(infer_fuel(plants))
    rates, intake.output.window = pm25_kg_per_mwh(plants, intake), window
    for rows in cleaned:
        times = as_times(rows["hour"])
        table = rows.assign(time=times, pm25_kg=rows["mwh"] * rows["plant_id"].map(rates)).astype({"plant_id": "str"})
        intake.output.append("generation", table[["plant_id", "time", "mwh", *EMISSIONS, "pm25_kg"]])
    write_plants(plants, intake)


def _clean(rows: pd.DataFrame, plants: pd.DataFrame, window: tuple[int, int], intake: Intake) -> pd.DataFrame:
    """Appendix A.7's rules, and units summed by plant. An hour with no output has no row."""

    def of_plant(values: pd.Series) -> pd.Series:
        return rows["plant_id"].map(values)

    rows = intake.drop(
        rows, "plants with no authority or state", of_plant(plants[["authority", "state"]].isna().all(axis=1))
    )
    rows = intake.drop(rows, OUTSIDE, of_plant(plants["region"].isna() | plants["hours_behind"].isna()))
    rows = intake.drop(rows, "wind and solar plants", of_plant(plants["fuel"].isin(_NON_DISPATCHABLE)))
    rows = intake.drop(rows, "an hour that came before, in any file", rows.duplicated(["plant_id", "unit", "hour"]))
    rows = rows.assign(hour=rows["hour"] + of_plant(plants["hours_behind"]).astype("int32"))
    rows = intake.drop(rows, "outside the hours kept", ~rows["hour"].between(*window))
    by_hour = rows.groupby(["plant_id", "hour"])
    rows = by_hour[_AMOUNTS].sum(min_count=1).assign(lines=by_hour.size()).fillna({"mwh": 0.0}).reset_index()
    output = rows.groupby("plant_id")["mwh"].agg(["sum", "min", "max", "size"])
    steady = (output["min"] == output["max"]) & (output["size"] > window[1] - window[0])
    for cause, failing in {
        "plants with no net output": output["sum"] <= 0,
        "plants whose output never varies": steady,
    }.items():
        intake.count(cause, rows["lines"][bad := of_plant(failing).astype(bool)].sum())
        rows = rows[~bad]
    intake.count("hours with no output", rows["lines"][rows["mwh"] <= 0].sum())
    rows = rows[rows["mwh"] > 0]
    intake.tally("negative emissions are left empty", (negative := rows[EMISSIONS] < 0).sum().sum())
    rows[EMISSIONS] = rows[EMISSIONS].mask(negative)
    return rows
