"""A check on the plant model: least squares of each interconnection's hourly totals on its regions' excess loads.

    total_t = effect of t's cell + Σ_r β_r excess load_rt + error_t

Without controls, all hours share one cell. Errors are clustered by blocks of consecutive days, with the factor
G/(G - 1) × (n - 1)/(n - k) for G blocks, n hours and k parameters, the effects among them.
"""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.dispatch.model.effects import within_cells
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fleet import Grid, Observations

FEWEST_BLOCKS = 4  # clustered errors from fewer mean nothing


@dataclass(frozen=True)
class Slopes:
    """By region and outcome. They are NaN where the sample cannot give them."""

    estimates: FloatArray
    std_errors: FloatArray


def hourly_totals(
    model: DispatchModel, observations: Observations, grid: Grid, carbon_usd_per_tonne: float
) -> FloatArray:
    """By hour, (damages in dollars, output in MWh). An emission that is not reported comes from the plant's spline."""
    output = observations.output_mwh[grid.plants]
    damages = _damages_usd(
        frozen(output),
        frozen(observations.emissions_kg[grid.plants], np.float32),
        frozen(model.fits.median_mwh[grid.plants]),
        frozen(model.kg_per_mwh[grid.plants]),
        frozen(model.fleet.usd_per_kg(carbon_usd_per_tonne)[grid.plants]),
    )
    return np.column_stack([damages, output.sum(axis=0)])


@kernel
def _damages_usd(
    output_mwh: FloatArray,
    emissions_kg: np.ndarray,
    median_mwh: FloatArray,
    kg_per_mwh: FloatArray,
    usd_per_kg: FloatArray,
) -> FloatArray:
    plants, pollutants, hours = emissions_kg.shape
    total = np.zeros(hours)
    for plant in range(plants):
        output, median = output_mwh[plant], median_mwh[plant]
        for pollutant in range(pollutants):
            emitted, price = emissions_kg[plant, pollutant], usd_per_kg[plant, pollutant]
            slope, extra = kg_per_mwh[plant, pollutant]
            for hour in range(hours):
                y, reported = output[hour], float(emitted[hour])
                modelled = slope * y + extra * (y - median if y > median else 0.0)
                total[hour] += price * (reported if reported >= 0.0 else modelled)  # false for NaN
    return total


def separable(regressors: FloatArray, cells: IntArray) -> bool:
    """Whether every combination of the columns still varies within cells, by more than rounding."""
    within = within_cells(regressors, cells) / np.linalg.norm(regressors - regressors.mean(axis=0), axis=0)
    spare = len(cells) - len(np.unique(cells)) - regressors.shape[1]
    return bool(spare > 0 and np.linalg.svd(within, compute_uv=False)[-1] > 1e-7)


def regress(totals: FloatArray, excess_load_mwh: FloatArray, cells: IntArray, block_of_hour: IntArray) -> Slopes:
    hours, regions, blocks = len(cells), len(excess_load_mwh), int(block_of_hour.max()) + 1
    unknown = np.full((regions, totals.shape[1]), np.nan)
    if not separable(excess_load_mwh.T, cells):
        return Slopes(unknown, unknown)
    x, y = within_cells(excess_load_mwh.T, cells), within_cells(totals, cells)
    projection = np.linalg.pinv(x)
    estimates = projection @ y
    if blocks < FEWEST_BLOCKS:
        return Slopes(estimates, unknown)
    errors = y - x @ estimates
    influence = np.array([[group_sums(block_of_hour, row * error) for error in errors.T] for row in projection])
    factor = blocks / (blocks - 1) * (hours - 1) / (hours - regions - len(np.unique(cells)))
    return Slopes(estimates, np.sqrt(factor * (influence**2).sum(axis=2)))
