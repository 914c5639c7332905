"""The emissions and damages that one more MWh of load causes, by region and hour."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.inference.resampling import block_weights
from solarcompute.studies.dispatch.model.emissions import fill_unreported
from solarcompute.studies.dispatch.model.fitting import OK, PlantFits, refit_block
from solarcompute.studies.dispatch.model.fleet import Fleet, Grid, PlantBlock
from solarcompute.studies.dispatch.model.response import PlantModel
from solarcompute.studies.dispatch.settings import POLLUTANTS, DispatchSettings

MARGINAL_COLUMNS = ("mwh", *(f"{name}_kg" for name in POLLUTANTS), *(f"{name}_usd_per_mwh" for name in POLLUTANTS))


@dataclass(frozen=True)
class DispatchModel:
    fleet: Fleet
    fits: PlantFits
    monotone: bool
    kg_per_mwh: FloatArray  # splines by plant and pollutant, with unreported ones filled in
    usd_per_mwh: FloatArray

    @classmethod
    def of(cls, settings: DispatchSettings, fleet: Fleet, fits: PlantFits) -> "DispatchModel":
        rates = fits.kg_per_mwh
        if settings.unreported_emissions == "fuel_median":
            rates = fill_unreported(rates, fits.reporting_hours, fleet.fuels)
        usd_per_mwh = rates * fleet.usd_per_kg(settings.carbon_usd_per_tonne)[:, :, None]
        return cls(fleet, fits, settings.monotone, rates, usd_per_mwh)

    def plants_of(self, grid: Grid) -> PlantModel:
        return PlantModel.of(self.fleet, grid, self.fits, self.monotone, grid.plants)

    def marginal_effects(self) -> FloatArray:
        """By (MARGINAL_COLUMNS, region, hour)."""
        return self._margins(np.concatenate([self._output_spline(), self.kg_per_mwh, self.usd_per_mwh], axis=1))

    def mean_marginal_damages(self) -> FloatArray:
        """Dollars for each MWh, by region."""
        return np.asarray(self._margins(self.usd_per_mwh.sum(axis=1, keepdims=True))[0].mean(axis=1))

    def expected_output_mwh(self, grid: Grid, plants: np.ndarray) -> FloatArray:
        """The hourly total of some of the grid's plants."""
        model = PlantModel.of(self.fleet, grid, self.fits, self.monotone, plants)
        spline = self._output_spline()[plants]
        return np.asarray(model.respond(grid.excess_load_mwh, spline, spline[:, :0])[0][0])

    def _output_spline(self) -> FloatArray:
        return np.tile([[[1.0, 0.0]]], (len(self.fleet.plant_ids), 1, 1))

    def _margins(self, splines: FloatArray) -> FloatArray:
        by_grid = [
            self.plants_of(grid).respond(grid.excess_load_mwh, splines[grid.plants, :0], splines[grid.plants])[1]
            for grid in self.fleet.grids
        ]
        return np.concatenate(by_grid, axis=1)


def resample_days(
    rng: np.random.Generator, settings: DispatchSettings, original: DispatchModel, blocks: Iterable[PlantBlock]
) -> tuple[DispatchModel, int]:
    """Refit every plant on one draw of days, shared by all. Also returns how many plants lost their fit."""
    weights = block_weights(rng, original.fleet.days, settings.bootstrap.block_days)
    parts, cells = [], original.fleet.month_hours
    for block in blocks:
        start = original.fits[block.first : block.first + len(block.capacity_mw)]
        parts.append(refit_block(block, settings.monotone, weights, start, cells))
    fits = PlantFits.joined(parts)
    lost = int(((original.fits.status == OK) & (fits.status != OK)).sum())
    return DispatchModel.of(settings, original.fleet, fits), lost


def replicate(
    rng: np.random.Generator, settings: DispatchSettings, original: DispatchModel, *blocks: PlantBlock
) -> Bundle:
    model, lost = resample_days(rng, settings, original, blocks)
    return {"usd_per_mwh": model.mean_marginal_damages(), "lost_plants": np.asarray(lost)}
