"""The EPA's hourly units (CEMS), in the legacy layout, in CAMPD's and in PUDL's."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.errors import InputError, some_of
from solarcompute.sources.fuels import UnitFuels, by_carbon
from solarcompute.sources.generation import PlantHours, write_generation
from solarcompute.sources.intake import Intake, Role, published
from solarcompute.sources.plants import ATTRIBUTES, ATTRIBUTES_ROLE, KG_PER_LB, Attributes, plant_numbers
from solarcompute.sources.regions import HOURS_BEHIND, hours_behind_utc
from solarcompute.tables.hourly import show_hour
from solarcompute.tables.schema import Table

_COLUMNS = (
    # PUDL has both agencies' codes for a plant, and units are named within the EPA's.
    published("plant_id", "ORISPL_CODE", "Facility ID", "plant_id_epa", "plant_id_eia", "ORISPL"),
    *(column for column in ATTRIBUTES if column.name != "plant_id"),
    published("unit_fuel", "Primary Fuel Type", "primaryFuelInfo", kind="text"),
    published("operating_datetime_utc", kind="hour"),
    published("unit", "UNITID", "Unit ID", "emissions_unit_id_epa", kind="text"),
    published("date", "OP_DATE", kind="date"),
    published("hour", "OP_HOUR"),
    published("operating_time", "OP_TIME", "Operating Time", "operating_time_hours"),
    published("gross_load_mw", "GLOAD (MW)", "Gross Load (MW)", "GLOAD"),
    published("so2_lb", "SO2_MASS (lbs)", "SO2 Mass (lbs)", "SO2_MASS"),
    published("nox_lb", "NOX_MASS (lbs)", "NOx Mass (lbs)", "NOX_MASS"),
    published("co2_short_tons", "CO2_MASS (tons)", "CO2 Mass (short tons)", "CO2_MASS", "co2_mass_tons"),
    published("heat_mmbtu", "HEAT_INPUT (mmBtu)", "Heat Input (mmBtu)", "HEAT_INPUT", "heat_content_mmbtu"),
)
_UTC = "operating_datetime_utc"
_MEASURES = ("operating_time", "gross_load_mw", "co2_short_tons")
_LOCAL = Role("local", ("state", "plant_id", "unit", "date", "hour", *_MEASURES), marks=("hour", "date"))
_PUDL = Role("utc", ("state", "plant_id", "unit", _UTC, *_MEASURES), marks=(_UTC,))
_ROLES = (_LOCAL, _PUDL, replace(_LOCAL, marks=("gross_load_mw",)), ATTRIBUTES_ROLE)
_ZONES_APART = 5  # hours, from the east coast to Hawaii


def convert(intake: Intake) -> None:
    hours, attributes, covered = PlantHours(intake.output.scratch), Attributes(), dict[str, set[int]]()
    fuels, clocks, spans = UnitFuels(), set[str](), list[pd.DataFrame]()
    for role, batch in intake.read(_COLUMNS, _ROLES, date_order="month_first"):
        hourly = role != ATTRIBUTES_ROLE.name
        first_rows = ~batch.frame["plant_id"].duplicated().to_numpy() | (not hourly)
        attributes.add(Table(batch.label, batch.frame[first_rows], batch.row_numbers[first_rows]))
        if "unit_fuel" in batch:
            fuels.add(pd.DataFrame(_units(batch) | {"fuel": batch.frame["unit_fuel"]}), hourly)
        if not hourly:
            continue
        clocks.add(role)
        if len(clocks) > 1:
            raise InputError(
                f"{batch.label}: PUDL's hours are in UTC and the EPA's are local, so one import cannot take both. "
                "Give the files of only one of them."
            )
        rows = _unit_hours(batch, in_utc=role == _PUDL.name)
        if role == _PUDL.name:
            spans.append(rows.groupby("plant_id")["hour"].agg(["min", "max"]))
            # One file holds every year, so those that are not wanted must not reach the disk.
            asked = intake.options.window(0, np.iinfo(np.int32).max)
            rows = intake.drop(rows, "outside the hours kept", ~rows["hour"].between(*asked))
        for state, seen in rows["hour"].groupby(batch.frame["state"]):
            covered.setdefault(str(state), set()).update(seen.unique().tolist())
        intake.count("units with a load but no operating time", (untimed := rows["untimed"]).sum())
        intake.count("idle units", (~(rows["running"] | untimed)).sum())
        hours.add(rows[rows["running"]])
    if not clocks:
        raise InputError(f"{some_of(file.name for file in intake.files)}: there are plants, but no hourly rows.")
    if not (hours.ids and covered):
        return
    plants = attributes.of(pd.Index(sorted(hours.ids), name="plant_id"), intake)
    plants["fuel"] = plants["fuel"].fillna(fuels.of_plants(hours, intake))
    behind = 0 * plants["state"].map(HOURS_BEHIND).astype(float) if spans else hours_behind_utc(plants, intake)
    plants["hours_behind"] = behind
    if behind.isna().all():
        intake.count("outside the contiguous United States", sum(map(len, hours)))
        return
    # At either end, only some time zones have rows, and a job would take the others' plants for idle.
    first, last = min(map(min, covered.values())), max(map(max, covered.values()))
    if spans:
        first, last = _shared_hours(pd.concat(spans), plants.index[behind.notna()])
    window = intake.options.window(first + int(behind.max()), last + int(behind.min()))
    intake.note(f"The hours kept run from {show_hour(window[0])} to {show_hour(window[1])}.")
    wanted = set(range(window[0] - int(behind.min()), window[1] - int(behind.max()) + 1))
    if patchy := sorted(state for state, seen in covered.items() if wanted - seen):
        intake.note(
            f"The files lack some of those hours for {some_of(patchy, 12)}, and a job takes an absent hour for no "
            "output. Add the missing months, or set --start and --end."
        )
    write_generation(hours, plants, window, intake, lambda totals: by_carbon(totals, intake))


def _shared_hours(spans: pd.DataFrame, plant_ids: pd.Index) -> tuple[int, int]:
    """In UTC. A plant that starts or ends further from the others than a time zone explains has opened or closed."""
    by_plant = spans[spans.index.isin(plant_ids)].groupby("plant_id")
    firsts, lasts = by_plant["min"].min(), by_plant["max"].max()
    return int(firsts[firsts <= firsts.min() + _ZONES_APART].max()), int(
        lasts[lasts >= lasts.max() - _ZONES_APART].min()
    )


def _units(batch: Table) -> dict[str, Any]:
    units = batch.frame["unit"].array if "unit" in batch else pd.Categorical([""] * len(batch))
    codes = pd.util.hash_array(np.append(units.categories.to_numpy(dtype=object), ""))
    return {"plant_id": plant_numbers(batch), "unit": codes[units.codes]}


def _unit_hours(batch: Table, in_utc: bool) -> pd.DataFrame:
    """On the file's own clock, which is local standard time unless it is `in_utc`."""
    column, running, load = _UTC if in_utc else "date", batch.numbers("operating_time"), batch.numbers("gross_load_mw")
    hour = np.zeros(len(batch)) if in_utc else batch.numbers("hour")
    batch.refuse(np.isnat(batch.frame[column].to_numpy()), lambda row: "the date is empty.")
    batch.refuse(~np.isin(hour, np.arange(24)), lambda row: f"the hour ({hour[row]:g}) is not one of 0 to 23.")
    batch.refuse(running > 1, lambda row: f"the operating time ({running[row]:g}) is over an hour.")
    return pd.DataFrame(
        {
            **_units(batch),
            "hour": batch.hours(column) + hour.astype(np.int64),
            "running": running > 0,
            "untimed": np.isnan(running) & (load > 0),
            "mwh": load * running,
            "co2e_kg": batch.numbers("co2_short_tons") * 2000 * KG_PER_LB,
            "so2_kg": batch.numbers("so2_lb") * KG_PER_LB,
            "nox_kg": batch.numbers("nox_lb") * KG_PER_LB,
            "heat_mmbtu": batch.numbers("heat_mmbtu"),
        }
    )
