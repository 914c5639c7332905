"""The dispatch job's settings and input tables."""

from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, field_validator

from solarcompute.framework.settings import Bootstrap, JobSettings
from solarcompute.sections import refusal, setting
from solarcompute.tables.places import region_code
from solarcompute.tables.schema import Column, Schema

Region = Annotated[str, AfterValidator(region_code)]
POLLUTANTS = ("co2e", "so2", "nox", "pm25")
LOCAL_POLLUTANTS = POLLUTANTS[1:]
US_INTERCONNECTIONS = {"East": ("MRO", "NPCC", "RFC", "SERC"), "West": ("CAL", "WECC"), "Texas": ("TRE",)}

PLANTS = Schema(
    "plants",
    (
        Column("plant_id", "text"),
        Column("region", "text"),
        Column("fuel", "text", optional=True, blanks=True),
        Column("capacity_mw", above=0),
        *(
            Column(
                f"{name}_usd_per_tonne",
                optional=True,
                typical=(100, 5e6),
                unit_hint="Is it for a kilogram, or in thousands?",
            )
            for name in LOCAL_POLLUTANTS
        ),
    ),
    key=("plant_id",),
)
GENERATION = Schema(
    "generation",
    (
        Column("plant_id", "text"),
        Column("time", "hour"),
        Column("mwh", at_least=0),
        *(Column(f"{name}_kg", optional=name != "co2e", blanks=True, at_least=0) for name in POLLUTANTS),
    ),
    key=("plant_id", "time"),
)
LOAD = Schema(
    "load",
    (
        Column("region", "text"),
        Column("time", "hour"),
        Column("load_mwh", at_least=0, typical=(200, 1e6), unit_hint="Is it in kWh or GWh?"),
        Column("wind_mwh", optional=True),  # idle farms draw a little, so these may be negative
        Column("solar_mwh", optional=True),
    ),
    key=("region", "time"),
)

# The settings that turn a plant's fit into damages, and do not change the fit.
PRICING_SETTINGS = ("unreported_emissions", "carbon_usd_per_tonne")


class DayBootstrap(Bootstrap):
    block_days: int = setting(
        7,
        "The length of the blocks that the bootstrap resamples, and that cluster the regression's errors. A week keeps "
        "weather spells and outages together.",
        "days",
        ge=1,
    )


class DispatchSettings(JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("plants", "generation", "load")

    carbon_usd_per_tonne: float = setting(
        51.0, "The social cost of carbon. The default is the paper's.", "$ a tonne of CO2e", ge=0, essential=True
    )
    interconnections: dict[str, tuple[Region, ...]] | None = setting(
        None, "The regions of each grid, to whose loads its plants respond. By default they are the three US grids."
    )
    monotone: bool = setting(True, "Whether a plant's output is kept from falling as any region's load rises.")
    controls: Literal["none", "month_hour"] = setting(
        "none", "`month_hour` gives each plant an effect for each month and hour of the day. The paper has none."
    )
    min_interior_hours: int = setting(
        50, "A plant with fewer hours strictly between zero and capacity is not fitted.", "hours", ge=1
    )
    unreported_emissions: Literal["fuel_median", "zero"] = setting(
        "fuel_median",
        "The rate of a pollutant that a plant never reports: the median among plants of its fuel, or zero.",
    )
    bootstrap: DayBootstrap = setting(DayBootstrap(), "Intervals from resampling blocks of days.")

    @field_validator("interconnections")
    @classmethod
    def _each_region_once(cls, grids: dict[str, tuple[str, ...]] | None) -> dict[str, tuple[str, ...]] | None:
        seen = set()
        for name, regions in (grids or {}).items():
            if not regions:
                raise refusal("list at least one region.", name)
            for region in regions:
                if region in seen:
                    raise refusal(f"the region '{region}' is listed twice.", name)
                seen.add(region)
        return grids
