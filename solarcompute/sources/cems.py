"""The EPA's hourly units (CEMS), in the legacy layout and in CAMPD's."""

import numpy as np
import pandas as pd

from solarcompute.errors import InputError, some_of
from solarcompute.sources.generation import PlantHours, write_generation
from solarcompute.sources.intake import Intake, Role, published
from solarcompute.sources.plants import ATTRIBUTES, ATTRIBUTES_ROLE, KG_PER_LB, Attributes, plant_numbers
from solarcompute.sources.regions import hours_behind_utc
from solarcompute.tables.hourly import show_hour
from solarcompute.tables.schema import Table

_COLUMNS = (
    *ATTRIBUTES,
    published("unit", "UNITID", "Unit ID", kind="text"),
    published("date", "OP_DATE", kind="date"),
    published("hour", "OP_HOUR"),
    published("operating_time", "OP_TIME", "Operating Time"),
    published("gross_load_mw", "GLOAD (MW)", "Gross Load (MW)", "GLOAD"),
    published("so2_lb", "SO2_MASS (lbs)", "SO2 Mass (lbs)", "SO2_MASS"),
    published("nox_lb", "NOX_MASS (lbs)", "NOx Mass (lbs)", "NOX_MASS"),
    published("co2_short_tons", "CO2_MASS (tons)", "CO2 Mass (short tons)", "CO2_MASS"),
    published("heat_mmbtu", "HEAT_INPUT (mmBtu)", "Heat Input (mmBtu)", "HEAT_INPUT"),
)
_HOURS = Role(
    "hours",
    ("state", "plant_id", "unit", "date", "hour", "operating_time", "gross_load_mw", "co2_short_tons"),
    marks=("hour", "date", "gross_load_mw"),
)
# Gas gives 53 kg of CO2 an mmBtu, oil about 74, and coal 93 to 98.
_FUEL_EDGES, _FUELS = (0, 60, 85, np.inf), ("gas", "oil_or_mixed", "coal")


def convert(intake: Intake) -> None:
    hours, attributes, covered = PlantHours(intake.output.scratch), Attributes(), dict[str, set[int]]()
    for role, batch in intake.read(_COLUMNS, (_HOURS, ATTRIBUTES_ROLE), date_order="month_first"):
        first_rows = ~batch.frame["plant_id"].duplicated().to_numpy() | (role != _HOURS.name)
        attributes.add(Table(batch.label, batch.frame[first_rows], batch.row_numbers[first_rows]))
        if role == _HOURS.name:
            rows = _unit_hours(batch)
            for state, seen in rows["hour"].groupby(batch.frame["state"]):
                covered.setdefault(str(state), set()).update(seen.unique().tolist())
            hours.add(intake.drop(rows, "idle units", ~(batch.numbers("operating_time") > 0)))
    if not covered:
        raise InputError(f"{some_of(file.name for file in intake.files)}: there are plants, but no hourly rows.")
    plants = attributes.of(pd.Index(sorted(hours.ids), name="plant_id"), intake)
    plants["hours_behind"] = behind = hours_behind_utc(plants, intake)
    if behind.isna().all():
        intake.count("outside the contiguous United States", sum(map(len, hours)))
        return
    # At either end, only some time zones have rows, and a job would take the others' plants for idle.
    first, last = min(map(min, covered.values())), max(map(max, covered.values()))
    window = intake.options.window(first + int(behind.max()), last + int(behind.min()))
    intake.note(f"The hours kept run from {show_hour(window[0])} to {show_hour(window[1])}.")
    wanted = set(range(window[0] - int(behind.min()), window[1] - int(behind.max()) + 1))
    if patchy := sorted(state for state, seen in covered.items() if wanted - seen):
        intake.note(
            f"The files lack some of those hours for {some_of(patchy, 12)}, and a job takes an absent hour for no "
            "output. Add the missing months, or set --start and --end."
        )
    write_generation(hours, plants, window, intake, _fuel_by_carbon)


def _unit_hours(batch: Table) -> pd.DataFrame:
    """In local standard time."""
    dates, hour, running = batch.frame["date"].to_numpy(), batch.numbers("hour"), batch.numbers("operating_time")
    batch.refuse(np.isnat(dates), lambda row: "the date is empty.")
    batch.refuse(~np.isin(hour, np.arange(24)), lambda row: f"the hour ({hour[row]:g}) is not one of 0 to 23.")
    batch.refuse(running > 1, lambda row: f"the operating time ({running[row]:g}) is over an hour.")
    units = batch.frame["unit"].array
    codes = pd.util.hash_array(np.append(units.categories.to_numpy(dtype=object), ""))
    return pd.DataFrame(
        {
            "plant_id": plant_numbers(batch),
            "unit": codes[units.codes],
            "hour": batch.hours("date") + hour.astype(np.int64),
            "mwh": batch.numbers("gross_load_mw") * running,
            "co2e_kg": batch.numbers("co2_short_tons") * 2000 * KG_PER_LB,
            "so2_kg": batch.numbers("so2_lb") * KG_PER_LB,
            "nox_kg": batch.numbers("nox_lb") * KG_PER_LB,
            "heat_mmbtu": batch.numbers("heat_mmbtu"),
        }
    )


def _fuel_by_carbon(totals: pd.DataFrame) -> pd.Series:
    rates = totals["co2e_kg"] / totals["heat_mmbtu"].where(totals["heat_mmbtu"] > 0)
    return pd.cut(rates, _FUEL_EDGES, labels=_FUELS).astype("str").fillna("unknown")
