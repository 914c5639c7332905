"""The tables `plants`, `generation` and `load`, checked against each other and turned into arrays."""

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import InputError, some_of
from solarcompute.framework.settings import SettingError
from solarcompute.studies.dispatch.model.fitting import load_basis
from solarcompute.studies.dispatch.model.fleet import Fleet, Grid, Observations
from solarcompute.studies.dispatch.reading.controls import check_effects
from solarcompute.studies.dispatch.reading.plausibility import input_warnings
from solarcompute.studies.dispatch.settings import (
    GENERATION,
    LOAD,
    LOCAL_POLLUTANTS,
    PLANTS,
    POLLUTANTS,
    US_INTERCONNECTIONS,
    DispatchSettings,
)
from solarcompute.tables import hourly
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Table, clock_change_hint

_ROUNDING = 1e-6  # single-precision output can miss a capacity that it equals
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
    load, plants = inputs.read(LOAD), inputs.read(PLANTS).sorted_by("plant_id")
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
            inputs.warn(f"{plants.label}: no plant is in the {name} interconnection, so its load does no damage.")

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
    observations = _read_generation(fleet, plants, inputs)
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


def _read_generation(fleet: Fleet, plants: Table, inputs: Inputs) -> Observations:
    """Streamed into dense arrays, because the long table would not fit in a laptop's memory."""
    plant_count, hour_count = len(fleet.plant_ids), len(fleet.hours)
    output = np.zeros((plant_count, hour_count))
    seen = np.zeros(output.size, dtype=bool)
    emissions = np.full((plant_count, len(POLLUTANTS), hour_count), np.nan, dtype=np.float32)
    over_capacity = np.zeros(plant_count, dtype=np.int64)
    for batch in inputs.stream(GENERATION):
        plant = batch.positions_in("plant_id", fleet.plant_ids, plants.label)
        hour = _hour_positions(batch, fleet.hours, inputs.label("load"))
        cell = plant * hour_count + hour
        _refuse_repeats(batch, cell, seen, output.ravel())
        mwh, capacity = batch.numbers("mwh"), fleet.capacity_mw[plant]
        over_capacity += np.bincount(plant[mwh > capacity * (1 + _ROUNDING)], minlength=plant_count)
        output.ravel()[cell] = np.where(np.abs(mwh - capacity) <= capacity * _ROUNDING, capacity, mwh)
        first_pollutant = plant * (len(POLLUTANTS) * hour_count) + hour
        for index, name in enumerate(POLLUTANTS):
            if f"{name}_kg" in batch:
                emissions.ravel()[index * hour_count :][first_pollutant] = batch.numbers(f"{name}_kg")

    label = inputs.label("generation")
    for name in LOCAL_POLLUTANTS:
        if f"{name}_kg" not in batch:
            inputs.warn(f"{label}: there is no column {name}_kg, so {name} adds nothing to damages.")
        elif f"{name}_usd_per_tonne" not in plants:
            raise InputError(
                f"{plants.label}, header: the column {name}_usd_per_tonne is missing. It prices {name}_kg."
            )
    used = output.max(axis=1)[output.any(axis=1)] / fleet.capacity_mw[output.any(axis=1)]
    if len(used) and not 0.01 < np.median(used) < 100:
        raise InputError(
            f"{label}: a typical plant's greatest mwh is {np.median(used):,.3g} times its capacity_mw in "
            f"{plants.label}. Is one of them in kW or kWh?"
        )
    if over_capacity.any():
        inputs.warn(
            f"{label}: output exceeds capacity_mw in {over_capacity.sum():,} hours, which count as hours at capacity "
            f"(plants {some_of(fleet.plant_ids[over_capacity > 0])})."
        )
    return Observations(fleet, output, emissions)


def _hour_positions(batch: Table, hours: IntArray, load_label: str) -> IntArray:
    positions = batch.hours("time") - hours[0]
    batch.refuse(
        (positions < 0) | (positions >= len(hours)),
        lambda row: (
            f"time {batch.cell('time', row)} is not in {load_label}, which runs from "
            f"{hourly.show_hour(hours[0])} to {hourly.show_hour(hours[-1])}."
        ),
    )
    return positions


def _refuse_repeats(batch: Table, cell: IntArray, seen: np.ndarray, scratch: FloatArray) -> None:
    """Each row signs its cell in reverse order. A row that then finds another signature repeats an earlier one."""
    signatures = np.arange(len(cell), dtype=float)
    scratch[cell[::-1]] = signatures[::-1]
    batch.refuse(
        seen[cell] | (scratch[cell] != signatures),
        lambda row: (
            f"plant_id '{batch.cell('plant_id', row)}', time '{batch.cell('time', row)}' is a duplicate of an "
            f"earlier row.{clock_change_hint(batch.frame['time'].iloc[row])}"
        ),
    )
    seen[cell] = True


def prepare(settings: DispatchSettings, inputs: Inputs) -> Observations:
    observations = read_observations(settings, inputs)
    check_blocks(settings, observations.fleet)
    return observations
