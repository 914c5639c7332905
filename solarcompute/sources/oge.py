"""Open Grid Emissions: hourly plants with their attributes, and the power sector by balancing authority."""

import re

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.errors import InputError
from solarcompute.sources.generation import PlantHours, write_generation
from solarcompute.sources.intake import Intake, Role, published
from solarcompute.sources.load import Load
from solarcompute.sources.plants import ATTRIBUTES, ATTRIBUTES_ROLE, KG_PER_LB, Attributes, plant_numbers
from solarcompute.tables.schema import Table

_WARMING = {"co2": 1, "ch4": 28, "n2o": 265}  # over a century, from the IPCC's fifth assessment
_COLUMNS = (
    *ATTRIBUTES,
    published("time", "datetime_utc", kind="hour"),
    published("mwh", "net_generation_mwh"),
    *(
        published(f"{gas}_{unit}", f"{gas}_mass_{unit}_for_electricity")
        for gas in ("co2e", *_WARMING, "nox", "so2")
        for unit in ("lb", "kg")
    ),
)
_HOURS = Role("hours", ("time", "mwh"), marks=("time", "mwh"))


def convert(intake: Intake) -> None:
    hours, attributes, load = PlantHours(intake.output.scratch), Attributes(), Load(intake, sums_fuels=True)
    spans, described = list[tuple[int, int]](), False
    for role, batch in intake.read(_COLUMNS, (_HOURS, ATTRIBUTES_ROLE)):
        if role == ATTRIBUTES_ROLE.name:
            attributes.add(batch)
            described = True
            continue
        batch.refuse(batch.frame["time"].isna().to_numpy(), lambda row: "the time is empty.")
        if "plant_id" in batch or "fleet_id" in batch:
            hours.add(_plant_hours(batch))
            spans.append((int(batch.hours("time").min()), int(batch.hours("time").max())))
        else:
            _add_sector(batch, load, intake)
    if hours.ids and not described:
        raise InputError("The plants' regions and fuels are in plant_static_attributes.csv. Give that file too.")
    if not (load or spans):
        return
    own = load.common_hours() if load else (min(each[0] for each in spans), max(each[1] for each in spans))
    window = intake.options.window(*(intake.output.stored_window("load" if not load else "generation") or own))
    if load:
        load.write(window)
    if hours.ids:
        plants = attributes.of(pd.Index(sorted(hours.ids), name="plant_id"), intake)
        write_generation(hours, plants.assign(hours_behind=0), window, intake)


def _kg(batch: Table, gas: str) -> FloatArray:
    return batch.numbers(f"{gas}_kg") if f"{gas}_kg" in batch else KG_PER_LB * batch.numbers(f"{gas}_lb")


def _plant_hours(batch: Table) -> pd.DataFrame:
    if not any(f"{gas}_{unit}" in batch for gas in ("co2e", "co2") for unit in ("lb", "kg")):
        raise InputError(f"{batch.label}, header: the column co2_mass_lb_for_electricity is missing.")
    others = sum(weight * np.nan_to_num(_kg(batch, gas)) for gas, weight in _WARMING.items() if gas != "co2")
    stated = _kg(batch, "co2e")
    return pd.DataFrame(
        {
            "plant_id": plant_numbers(batch),
            "hour": batch.hours("time"),
            "mwh": batch.numbers("mwh"),
            "co2e_kg": np.where(np.isnan(stated), _kg(batch, "co2") + others, stated),
            "so2_kg": _kg(batch, "so2"),
            "nox_kg": _kg(batch, "nox"),
        }
    )


def _add_sector(batch: Table, load: Load, intake: Intake) -> None:
    """A file is named for its balancing authority, unless it has a column for it."""
    if "fuel" not in batch:
        raise InputError(f"{batch.label}, header: it needs a column plant_id_eia or fuel_category.")
    rows = batch.plain().set_index(batch.hours("time"))
    rows["fuel"] = rows["fuel"].str.lower().fillna("other")
    if "authority" not in rows:
        rows["authority"] = re.split(r"[._ ]", batch.label.rsplit("/", 1)[-1])[0]
    rows = intake.drop(rows, "totals over fuels", rows["fuel"] == "total")
    for (authority, fuel), series in rows.groupby(["authority", "fuel"])["mwh"]:
        load.add(authority, series.to_frame(fuel))
