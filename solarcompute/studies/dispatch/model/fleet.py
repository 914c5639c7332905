"""Plants, their hourly records and the load that they serve, as arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solarcompute.arrays import FloatArray, IntArray, TextArray

HOURS_PER_YEAR = 8760
MONTH_HOURS = 12 * 24
_PLANTS_PER_BLOCK = 256


@dataclass(frozen=True)
class Grid:
    """One interconnection. Hourly arrays are by region and hour; its plants are rows `first` to `stop` of the fleet."""

    name: str
    regions: TextArray
    load_mwh: FloatArray
    wind_mwh: FloatArray
    solar_mwh: FloatArray
    first: int
    stop: int

    @property
    def plants(self) -> slice:
        return slice(self.first, self.stop)

    @property
    def excess_load_mwh(self) -> FloatArray:
        return self.load_mwh - self.wind_mwh - self.solar_mwh


@dataclass(frozen=True)
class Fleet:
    """Plants are ordered by interconnection, then by identifier."""

    hours: IntArray  # since 1970
    grids: tuple[Grid, ...]
    plant_ids: TextArray
    regions: TextArray
    fuels: TextArray
    capacity_mw: FloatArray
    local_usd_per_tonne: FloatArray  # plant, local pollutant

    @property
    def days(self) -> IntArray:
        return (self.hours - self.hours[0]) // 24

    @property
    def month_hours(self) -> IntArray:
        """Each hour's cell: 24 times its month (January is 0) plus its hour of the day, both in UTC."""
        months = self.hours.astype("datetime64[h]").astype("datetime64[M]").astype(np.int64) % 12
        return months * 24 + self.hours % 24

    def day_blocks(self, block_days: int) -> int:
        return (int(self.days[-1]) + 1) // block_days

    def usd_per_kg(self, carbon_usd_per_tonne: float) -> FloatArray:
        """By plant and pollutant."""
        carbon = np.full(len(self.plant_ids), carbon_usd_per_tonne)
        return np.column_stack([carbon, self.local_usd_per_tonne]) / 1000


@dataclass(frozen=True)
class PlantBlock:
    """What one task needs to fit some plants of one interconnection."""

    first: int
    excess_load_mwh: FloatArray
    capacity_mw: FloatArray
    output_mwh: FloatArray  # plant, hour
    emissions_kg: NDArray[np.float32]  # plant, pollutant, hour; NaN where not reported


@dataclass(frozen=True)
class Observations:
    fleet: Fleet
    output_mwh: FloatArray
    emissions_kg: NDArray[np.float32]

    def blocks(self) -> list[PlantBlock]:
        """Of a fixed size, so that a worker's memory does not depend on the size of the fleet."""
        blocks = []
        for grid in self.fleet.grids:
            excess_load = grid.excess_load_mwh
            for first in range(grid.first, grid.stop, _PLANTS_PER_BLOCK):
                rows = slice(first, min(first + _PLANTS_PER_BLOCK, grid.stop))
                capacity = self.fleet.capacity_mw[rows]
                blocks.append(PlantBlock(first, excess_load, capacity, self.output_mwh[rows], self.emissions_kg[rows]))
        return blocks


def region_names(fleet: Fleet) -> list[str]:
    return [str(region) for grid in fleet.grids for region in grid.regions]
