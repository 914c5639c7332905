"""Plant fits with an effect for each month and hour of the day: f = effect of the hour's cell + the quadratics in load.

Regressors are centred within cells, so the kernel's effect is the plant's index at its cell's mean load. That is also
what a cell keeps when a bootstrap draws none of its days.
"""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray, group_sums
from solarcompute.estimators.censored import effects_kernel
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.dispatch.model.fleet import MONTH_HOURS, PlantBlock


@dataclass(frozen=True)
class CellFits:
    """By plant. A `level_mwh` is the constant plus a cell's effect, and NaN for a cell that the sample lacks."""

    status: IntArray  # the kernel's codes
    level_mwh: FloatArray  # plant, cell
    slopes_mwh: FloatArray  # plant, term
    sigma_mwh: FloatArray
    loglik: FloatArray
    iterations: IntArray


def cell_means(values: FloatArray, cells: IntArray) -> FloatArray:
    """From (hour, column) to (cell, column). A cell with no hours has zeros."""
    sums = np.column_stack([group_sums(cells, column, MONTH_HOURS) for column in values.T])
    return np.asarray(sums / np.maximum(np.bincount(cells, minlength=MONTH_HOURS), 1)[:, None])


def within_cells(values: FloatArray, cells: IntArray) -> FloatArray:
    """Each column less its mean in the hour's cell."""
    return values - cell_means(values, cells)[cells]


def spare_hours(block: PlantBlock, cells: IntArray, weights: FloatArray) -> IntArray:
    """Each plant's distinct interior hours, less one for each cell that has any, which its effect can fit exactly."""
    return _spare_hours(frozen(block.output_mwh), frozen(block.capacity_mw), frozen(cells, np.int64), frozen(weights))


@kernel
def _spare_hours(output_mwh: FloatArray, capacity_mw: FloatArray, cells: IntArray, weights: FloatArray) -> IntArray:
    spare, counts = np.zeros(len(output_mwh), dtype=np.int64), np.zeros(MONTH_HOURS, dtype=np.int64)
    for plant in range(len(output_mwh)):
        output, capacity = output_mwh[plant], capacity_mw[plant]
        counts[:] = 0
        for hour in range(len(cells)):
            counts[np.uint64(cells[hour])] += (output[hour] > 0.0) & (output[hour] < capacity) & (weights[hour] > 0.0)
        for count in counts:
            spare[plant] += max(count - 1, 0)
    return spare


def fit_cells(
    block: PlantBlock,
    terms: FloatArray,
    cells: IntArray,
    weights: FloatArray,
    plants: IntArray,
    monotone: bool,
    limits: tuple[float, int],
    start: tuple[FloatArray, FloatArray, FloatArray] | None,
) -> CellFits:
    """Fit the block's `plants` on `terms` (hour, term), to `limits` of (tolerance, steps).

    `start` holds their levels, slopes and σ in the whole sample.
    """
    means, capacity = cell_means(terms, cells), block.capacity_mw[plants]
    theta, at_mean_load = np.zeros((len(plants), terms.shape[1] + 1)), np.full((len(plants), MONTH_HOURS), np.nan)
    theta[:, -1], alpha = 3.0, at_mean_load.copy()
    if start is not None:
        level, slopes, sigma = start
        at_mean_load = level + slopes @ means.T
        theta, alpha = np.column_stack([slopes, capacity]) / sigma[:, None], at_mean_load / sigma[:, None]
    status, loglik, iterations = _fit_plants(
        frozen(terms - means[cells]),
        frozen(block.output_mwh),
        frozen(block.capacity_mw),
        frozen(plants, np.int64),
        frozen(weights),
        frozen(cells, np.int64),
        np.array([*[monotone] * terms.shape[1], False]),
        *limits,
        effects_kernel.workspace(len(terms), terms.shape[1], MONTH_HOURS),
        theta,
        alpha,
    )
    sigma = capacity / theta[:, -1]
    slopes = theta[:, :-1] * sigma[:, None]
    at_mean_load = np.where(np.isnan(alpha), at_mean_load, alpha * sigma[:, None])
    return CellFits(status, at_mean_load - slopes @ means.T, slopes, sigma, loglik, iterations)


def split_levels(level_mwh: FloatArray, cells: IntArray) -> tuple[FloatArray, FloatArray]:
    """A constant, and effects whose finite values average zero over the hours."""
    finite = np.isfinite(level_mwh)
    hours = finite * np.bincount(cells, minlength=MONTH_HOURS)
    constant = (np.where(finite, level_mwh, 0.0) * hours).sum(axis=1) / hours.sum(axis=1)
    return constant, level_mwh - constant[:, None]


@kernel
def _fit_plants(
    design: FloatArray,
    output_mwh: FloatArray,
    capacity_mw: FloatArray,
    plants: IntArray,
    weights: FloatArray,
    cells: IntArray,
    nonnegative: BoolArray,
    tolerance: float,
    max_iterations: int,
    work: effects_kernel.Workspace,
    theta: FloatArray,
    alpha: FloatArray,
) -> tuple[IntArray, FloatArray, IntArray]:
    """Output is fitted as a share of capacity, and the log-likelihood is carried back to MWh."""
    status, iterations = np.zeros(len(plants), dtype=np.int64), np.zeros(len(plants), dtype=np.int64)
    loglik, share, zeros, ones = np.zeros(len(plants)), np.empty(len(cells)), np.zeros(len(cells)), np.ones(len(cells))
    for n, plant in enumerate(plants):
        output, capacity = output_mwh[plant], capacity_mw[plant]
        for hour in range(len(share)):
            share[hour] = 1.0 if output[hour] >= capacity else output[hour] / capacity
        status[n], value, iterations[n] = effects_kernel.maximise(
            design, share, zeros, ones, weights, cells, nonnegative, theta[n], alpha[n], tolerance, max_iterations, work
        )
        loglik[n] = value - work.counts[:, 1].sum() * np.log(capacity)
    return status, loglik, iterations
