"""The tables `plants`, `generation` and `load`, checked against each other and turned into arrays."""

import numpy as np

from solarcompute.caveats import caution
from solarcompute.errors import InputError, some_of
from solarcompute.framework.settings import SettingError
from solarcompute.studies.dispatch.model.fitting import load_basis
from solarcompute.studies.dispatch.model.fleet import Fleet, Grid, Observations
from solarcompute.studies.dispatch.reading.controls import check_effects
from solarcompute.studies.dispatch.reading.generation import read_generation
from solarcompute.studies.dispatch.reading.plausibility import input_warnings
from solarcompute.studies.dispatch.settings import (
    LOAD,
    LOCAL_POLLUTANTS,
    PLANTS,
    US_INTERCONNECTIONS,
    DispatchSettings,
)
from solarcompute.tables import hourly
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Table

_FEWEST_BLOCKS = 4


def read_observations(settings: DispatchSettings, inputs: Inputs) -> Observations:
    observations = inputs.once(("observations", repr(settings.interconnections)), lambda: _read(settings, inputs))
    if settings.controls == "month_hour":
        for warning in check_effects(observations.fleet):
            inputs.warn(warning)
    return observations


def check_blocks(settings: DispatchSettings, fleet: Fleet) -> None:
    days = int(fleet.days[-1]) + 1
    if settings.bootstrap.replications and days < _FEWEST_BLOCKS * settings.bootstrap.block_days:
        cause = f"{days} days of load hold fewer than {_FEWEST_BLOCKS} blocks of {settings.bootstrap.block_days} days."
        raise SettingError(cause, "bootstrap", "block_days")


def _read(settings: DispatchSettings, inputs: Inputs) -> Observations:
    load = inputs.read(LOAD)
    plants = inputs.read(PLANTS).sorted_by("plant_id")
    hours = hourly.unbroken_hours(load)
    members = _interconnections(settings, load)
    regions = [region for names in members.values() for region in names]
    grid_of_region = np.repeat(np.arange(len(members)), [len(names) for names in members.values()])
    grid_of_plant = grid_of_region[plants.positions_in("region", regions, load.label)]
    order = np.argsort(grid_of_plant, kind="stable")
    edges = np.searchsorted(grid_of_plant[order], np.arange(len(members) + 1)).tolist()

    grids = []
    for index, (name, names) in enumerate(members.items()):
        load_mwh, wind_mwh, solar_mwh = (
            hourly.spread(load, "region", np.array(names), hours, load.numbers(column, blank=0.0))
            for column in ("load_mwh", "wind_mwh", "solar_mwh")
        )
        grids.append(Grid(name, np.array(names), load_mwh, wind_mwh, solar_mwh, edges[index], edges[index + 1]))
        _check_variation(grids[-1], load.label)
        if edges[index] == edges[index + 1]:
            text = f"{plants.label}: no plant is in the {name} interconnection, so its load does no damage."
            inputs.warn(caution("no_plants", text))

    fuels = plants.frame["fuel"].astype("str").fillna("unknown") if "fuel" in plants else ["unknown"] * len(plants)
    prices = np.column_stack([plants.numbers(f"{name}_usd_per_tonne", blank=0.0) for name in LOCAL_POLLUTANTS])
    fleet = Fleet(
        hours=hours,
        grids=tuple(grids),
        plant_ids=plants.texts("plant_id")[order],
        regions=plants.texts("region")[order],
        fuels=np.array(fuels, dtype=str)[order],
        capacity_mw=plants.numbers("capacity_mw")[order],
        local_usd_per_tonne=prices[order],
    )
    observations = read_generation(fleet, plants, inputs)
    for warning in input_warnings(observations, inputs.label("generation"), load.label):
        inputs.warn(warning)
    return observations


def _interconnections(settings: DispatchSettings, load: Table) -> dict[str, list[str]]:
    present = set(load.frame["region"].unique())
    for name, regions in (settings.interconnections or {}).items():
        if absent := [region for region in regions if region not in present]:
            raise SettingError(f"the region '{absent[0]}' is not in {load.label}.", "interconnections", name)
    given = settings.interconnections or US_INTERCONNECTIONS
    members = {name: [region for region in regions if region in present] for name, regions in given.items()}
    listed = [region for regions in given.values() for region in regions]
    load.positions_in("region", listed, f"any interconnection ({', '.join(listed)}). Set `interconnections` in the job")
    return {name: regions for name, regions in members.items() if regions}


def _check_variation(grid: Grid, label: str) -> None:
    flat = np.ptp(grid.excess_load_mwh, axis=1) == 0
    if flat.any():
        raise InputError(f"{label}, region '{grid.regions[flat][0]}': the load never changes, so it explains nothing.")
    design = load_basis(grid.excess_load_mwh)[0]
    if len(design) <= design.shape[1] or np.linalg.cond(design) > 1e6:
        raise InputError(
            f"{label}, regions {some_of(grid.regions)}: their loads move in step or take too few values, so their "
            "effects cannot be told apart. Add hours, or merge regions."
        )


def prepare(settings: DispatchSettings, inputs: Inputs) -> Observations:
    observations = read_observations(settings, inputs)
    check_blocks(settings, observations.fleet)
    return observations
