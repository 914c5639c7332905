"""The table `plants`, from what a source's hours show and from any file of attributes."""

import pandas as pd

from solarcompute.errors import some_of
from solarcompute.sources.intake import Intake, Role, plain, published
from solarcompute.sources.regions import REGION_OF_AUTHORITY, postal_codes, regions_by_state
from solarcompute.tables.schema import Table

KG_PER_LB = 0.45359237
ATTRIBUTES_ROLE = Role("attributes", ("plant_id",), marks=("plant_id",), counted=False)
# The titles are those of CEMS, CAMPD, Open Grid Emissions and eGRID.
ATTRIBUTES = (
    published("plant_id", "ORISPL_CODE", "Facility ID", "plant_id_eia", "ORISPL"),
    published("fleet_id", "shaped_plant_id"),  # small plants that Open Grid Emissions gives hours for together
    published("state", "PSTATABB", "stateCode", kind="text"),
    published("county", "CNTYNAME", kind="text"),
    published("authority", "ba_code", "BACODE", "Balancing Authority Code", kind="text"),
    published("fuel", "fuel_category", "PLFUELCT", kind="text"),
    published("capacity_mw", "NAMEPCAP"),
    published("latitude", "LAT"),
    published("longitude", "LON"),
    published("utc_offset"),
    published("pm25_lb_per_mwh", "PLPM25RTA"),
)


def plant_numbers(batch: Table) -> pd.Series:
    ids = batch.frame["plant_id" if "plant_id" in batch else "fleet_id"]
    batch.refuse(
        ~((ids % 1 == 0) & (ids >= 0)).to_numpy(), lambda row: "the plant's code is empty or not a whole number."
    )
    return ids.astype("int64")


class Attributes:
    """The first value that any file gives for each plant."""

    def __init__(self) -> None:
        self._parts: list[pd.DataFrame] = []

    def add(self, batch: Table) -> None:
        frame = plain(batch, ATTRIBUTES).assign(plant_id=plant_numbers(batch))
        self._parts.append(frame[[column.name for column in ATTRIBUTES]].groupby("plant_id").first())
        if len(members := frame[frame["fleet_id"].notna()]):
            fleets = members.groupby(members["fleet_id"].astype("int64").rename("plant_id"))
            self._parts.append(fleets[["authority", "fuel"]].first())

    def of(self, ids: pd.Index, intake: Intake) -> pd.DataFrame:
        """With a region, where a plant has one."""
        plants = pd.concat(self._parts).groupby("plant_id").first().reindex(ids)
        plants["state"] = postal_codes(plants["state"])
        plants["fuel"] = plants["fuel"].str.lower().replace({"natural_gas": "gas", "petroleum": "oil"})
        plants["region"] = plants["authority"].str.upper().map(REGION_OF_AUTHORITY).astype("str")
        if len(odd := plants["authority"][plants["region"].isna()].dropna()):
            intake.note(
                f"{len(odd):,} plants' authorities are unknown ({some_of(sorted(set(odd)))}), so states decide."
            )
        unknown, remedy = plants["region"].isna(), "Add a file of plants with ba_code, such as eGRID's."
        plants.loc[unknown, "region"] = regions_by_state(plants["state"][unknown], "plants", remedy, intake)
        return plants


def pm25_kg_per_mwh(plants: pd.DataFrame, intake: Intake) -> pd.Series:
    """A missing rate is its fuel's median, and rates are censored at their fuel's 95th percentile (A.7)."""
    rates = plants["pm25_lb_per_mwh"].where(plants["pm25_lb_per_mwh"] >= 0)
    by_fuel = rates.groupby(plants["fuel"].fillna("unknown"))
    filled, highest = rates.fillna(by_fuel.transform("median")), by_fuel.transform("quantile", 0.95)
    if rates.notna().any():
        intake.note(
            f"PM2.5 rates: {(filled.notna() & rates.isna()).sum():,} are their fuel's median, "
            f"{(rates > highest).sum():,} are censored, and {filled.isna().sum():,} stay unknown."
        )
    return filled.clip(upper=highest) * KG_PER_LB


def write_plants(plants: pd.DataFrame, intake: Intake) -> None:
    """`largest_mwh` stands in for a missing capacity."""
    if unrated := int((~(plants["capacity_mw"] > 0)).sum()):
        intake.note(f"{unrated:,} plants have no rated capacity, so capacity_mw is their largest hour.")
    capacity = plants["capacity_mw"].where(plants["capacity_mw"] > 0, plants["largest_mwh"])
    columns = ["plant_id", "region", "state", "county", "fuel", "capacity_mw", "latitude", "longitude"]
    table = plants.assign(capacity_mw=capacity).reset_index().astype({"plant_id": "str"})
    intake.output.append("plants", table[columns])
    intake.needed["plants"] = [
        "so2_usd_per_tonne",
        "nox_usd_per_tonne",
        "pm25_usd_per_tonne (import ap3 adds all three)",
    ]
    if intake.output.lacks("generation", ["pm25_kg"]):
        intake.needed["generation"] = ["pm25_kg (optional; add a file of plants with pm25_lb_per_mwh)"]
