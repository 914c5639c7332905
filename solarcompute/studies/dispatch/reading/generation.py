"""The table `generation`, as dense arrays by plant and hour."""

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.caveats import caution, note
from solarcompute.errors import InputError, some_of
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.dispatch.model.fleet import Fleet, Observations
from solarcompute.studies.dispatch.reading.plausibility import weighed
from solarcompute.studies.dispatch.settings import GENERATION, LOCAL_POLLUTANTS, POLLUTANTS
from solarcompute.tables import hourly
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Table, clock_change_hint

_ROUNDING = 1e-6  # single-precision output can miss a capacity that it equals


def read_generation(fleet: Fleet, plants: Table, inputs: Inputs) -> Observations:
    """Streamed into dense arrays, because the long table would not fit in a laptop's memory."""
    plant_count, hour_count = len(fleet.plant_ids), len(fleet.hours)
    output = np.full((plant_count, hour_count), 0.0)  # unlike np.zeros, in large pages, which are far quicker to touch
    seen = np.full(output.shape, False)
    emissions = np.full((plant_count, len(POLLUTANTS), hour_count), np.nan, dtype=np.float32)
    over_capacity = np.zeros(plant_count, dtype=np.int64)
    for batch in inputs.stream(GENERATION):
        plant = frozen(batch.positions_in("plant_id", fleet.plant_ids, plants.label), np.int64)
        hour = frozen(_hour_positions(batch, fleet.hours, inputs.label("load")), np.int64)
        mwh = frozen(batch.numbers("mwh"))
        capacity = frozen(fleet.capacity_mw)
        _refuse_repeats(batch, _file_output(plant, hour, mwh, capacity, output, seen, over_capacity))
        for index, name in enumerate(POLLUTANTS):
            if f"{name}_kg" in batch:
                _file_emissions(plant, index, hour, frozen(batch.numbers(f"{name}_kg")), emissions)

    label = inputs.label("generation")
    for name in LOCAL_POLLUTANTS:
        is_priced = f"{name}_usd_per_tonne" in plants
        if f"{name}_kg" not in batch:
            text = f"{label}: there is no column {name}_kg, so {name} adds nothing to damages."
            # Whoever gives its price means it to count.
            inputs.warn(caution("pollutant_left_out", text) if is_priced else note("pollutant_left_out", text))
        elif not is_priced:
            raise InputError(
                f"{plants.label}, header: the column {name}_usd_per_tonne is missing. It prices {name}_kg."
            )
    greatest_mwh = output.max(axis=1)
    used = (greatest_mwh / fleet.capacity_mw)[greatest_mwh > 0]
    if len(used) and not 0.01 < np.median(used) < 100:
        raise InputError(
            f"{label}: a typical plant's greatest mwh is {np.median(used):,.3g} times its capacity_mw in "
            f"{plants.label}. Is one of them in kW or kWh?"
        )
    if over_capacity.any():
        share = over_capacity @ fleet.capacity_mw / output.sum()
        text = (
            f"{label}: output exceeds capacity_mw in {over_capacity.sum():,} hours, which count as hours at capacity "
            f"(plants {some_of(fleet.plant_ids[over_capacity > 0])})."
        )
        inputs.warn(weighed(share, "over_capacity", text))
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


def _refuse_repeats(batch: Table, repeats: BoolArray) -> None:
    batch.refuse(
        repeats,
        lambda row: (
            f"plant_id '{batch.cell('plant_id', row)}', time '{batch.cell('time', row)}' is a duplicate of an "
            f"earlier row.{clock_change_hint(batch.frame['time'].iloc[row])}"
        ),
    )


@kernel
def _file_output(
    plants: IntArray,
    hours: IntArray,
    mwh: FloatArray,
    capacity_mw: FloatArray,
    output_mwh: FloatArray,
    seen: BoolArray,
    hours_over_capacity: IntArray,
) -> BoolArray:
    """Returns which rows repeat an earlier one."""
    repeats = np.empty(len(plants), dtype=np.bool_)
    for row in range(len(plants)):
        plant = plants[row]
        hour = hours[row]
        capacity = capacity_mw[plants[row]]
        repeats[row] = seen[plant, hour]
        seen[plant, hour] = True
        output_mwh[plant, hour] = capacity if abs(mwh[row] - capacity) <= capacity * _ROUNDING else mwh[row]
        if mwh[row] > capacity * (1 + _ROUNDING):
            hours_over_capacity[plant] += 1
    return repeats


@kernel
def _file_emissions(
    plants: IntArray, pollutant: int, hours: IntArray, kg: FloatArray, emissions_kg: np.ndarray
) -> None:
    for row in range(len(plants)):
        emissions_kg[plants[row], pollutant, hours[row]] = kg[row]
