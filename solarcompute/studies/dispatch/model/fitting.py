"""Each plant's output as a Tobit on the excess loads of its interconnection (equations 4, 11 and 16).

Let u be a region's excess load, scaled to run from 0 to 1 over the sample. Its quadratic is written
a (u - u²/2) + b u²/2, so that a and b are the slopes at the smallest and the largest load. "Weakly increasing"
is then exactly a ≥ 0 and b ≥ 0.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from solarcompute.arrays import BoolArray, Bundle, FloatArray, IntArray
from solarcompute.estimators.censored import tobit_kernel
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.dispatch.model.effects import fit_cells, spare_hours, split_levels
from solarcompute.studies.dispatch.model.emissions import fit_splines, median_output
from solarcompute.studies.dispatch.model.fleet import MONTH_HOURS, PlantBlock

STATUSES = ("ok", "not_converged", "no_maximum", "few_interior_hours", "never_ran")
OK, NOT_CONVERGED, _FEW_INTERIOR_HOURS, _NEVER_RAN = 0, 1, 3, 4  # 0 to 2 are the kernel's own codes
_ELSEWHERE = -1  # keeps a plant out of the fit without effects
FALLBACK = "mean output, with no response to load"
_TOLERANCE = 1e-9
_MAX_ITERATIONS = 100


@dataclass(frozen=True)
class PlantFits:
    """One row for each plant. A plant without a fit has its mean output as `constant_mwh`, and no slopes."""

    status: IntArray
    constant_mwh: FloatArray
    slopes_mwh: FloatArray  # plant, region, (a, b)
    sigma_mwh: FloatArray
    loglik: FloatArray
    iterations: IntArray
    hours: IntArray  # plant, (off, interior, at capacity)
    median_mwh: FloatArray
    kg_per_mwh: FloatArray  # plant, pollutant, (slope, extra slope above the median)
    reporting_hours: FloatArray  # plant, pollutant
    # These two are None without controls. An effect is -inf in a cell where the plant is always off, +inf where it is
    # always at capacity, and NaN in a cell that the sample lacks. A plant that has no effects has zeros.
    effects_mwh: FloatArray | None = None  # plant, cell
    has_effects: BoolArray | None = None

    def arrays(self) -> Bundle:
        return {field.name: array for field in fields(self) if (array := getattr(self, field.name)) is not None}

    def __getitem__(self, plants: slice | IntArray) -> "PlantFits":
        return PlantFits(**{name: array[plants] for name, array in self.arrays().items()})

    @classmethod
    def joined(cls, parts: list["PlantFits"]) -> "PlantFits":
        """Slopes are padded with zeros to the largest number of regions."""
        columns = {name: [getattr(part, name) for part in parts] for name in parts[0].arrays()}
        width = max(part.slopes_mwh.shape[1] for part in parts)
        columns["slopes_mwh"] = [
            np.pad(slopes, [(0, 0), (0, width - slopes.shape[1]), (0, 0)]) for slopes in columns["slopes_mwh"]
        ]
        return cls(**{name: np.concatenate(arrays) for name, arrays in columns.items()})


def load_basis(excess_load_mwh: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The regressors by hour (one, then a's and b's centred term for each region), and the means taken out."""
    u = (excess_load_mwh.T - excess_load_mwh.min(axis=1)) / np.ptp(excess_load_mwh, axis=1)
    terms = np.stack([u - u**2 / 2, u**2 / 2], axis=2).reshape(len(u), -1)
    means = terms.mean(axis=0)
    return np.column_stack([np.ones(len(u)), terms - means]), means


def fit_block(block: PlantBlock, monotone: bool, min_interior_hours: int, cells: IntArray | None = None) -> PlantFits:
    """Given each hour's cell, plants get effects. One with too few hours to spare for them is fitted without."""
    output = frozen(block.output_mwh)
    capacity = frozen(block.capacity_mw)
    off, full = (output <= 0).sum(axis=1), (output >= capacity[:, None]).sum(axis=1)
    hours = np.column_stack([off, output.shape[1] - off - full, full])
    status = np.where(hours[:, 1] < min_interior_hours, _FEW_INTERIOR_HOURS, OK)
    status[off == output.shape[1]] = _NEVER_RAN
    weights = np.ones(output.shape[1])
    if cells is None:
        return _fit(block, monotone, weights, status, hours, median_output(output), None)
    chosen = spare_hours(block, cells, weights) >= max(min_interior_hours, _fewest_spare_hours(block))
    status[chosen] = _ELSEWHERE
    fits = _fit(block, monotone, weights, status, hours, median_output(output), None)
    return _with_effects(fits, block, monotone, weights, cells, None)


def refit_block(
    block: PlantBlock, monotone: bool, hour_weights: FloatArray, original: PlantFits, cells: IntArray | None = None
) -> PlantFits:
    """For a bootstrap. Which plants have a fit or effects, and the splines' knots, stay as in the whole sample."""
    status = original.status.copy()
    if original.has_effects is None:
        return _fit(block, monotone, hour_weights, status, original.hours, original.median_mwh, original)
    if cells is None:
        raise ValueError("Fits with effects need each hour's cell to be refitted.")
    enough = spare_hours(block, cells, hour_weights) >= _fewest_spare_hours(block)
    status[original.has_effects] = np.where(enough, _ELSEWHERE, _FEW_INTERIOR_HOURS)[original.has_effects]
    fits = _fit(block, monotone, hour_weights, status, original.hours, original.median_mwh, original)
    return _with_effects(fits, block, monotone, hour_weights, cells, original)


def _fewest_spare_hours(block: PlantBlock) -> int:
    """One for each slope and one for σ. With fewer, the likelihood may rise without end."""
    return 2 * len(block.excess_load_mwh) + 1


def _with_effects(
    fits: PlantFits, block: PlantBlock, monotone: bool, weights: FloatArray, cells: IntArray, original: PlantFits | None
) -> PlantFits:
    """Fill in the plants that `_fit` left for here. One that fails keeps the fallback that it has there."""
    design, means = load_basis(block.excess_load_mwh)
    plants = np.flatnonzero(fits.status == _ELSEWHERE)
    regions = len(block.excess_load_mwh)
    start = None
    if original is not None and original.effects_mwh is not None:
        levels = original.constant_mwh[plants, None] + original.effects_mwh[plants]
        start = levels, original.slopes_mwh[plants, :regions].reshape(-1, 2 * regions), original.sigma_mwh[plants]
    terms = design[:, 1:] + means
    limits = (_TOLERANCE, _MAX_ITERATIONS)
    found = fit_cells(block, terms, cells, weights, plants, monotone, limits, start)
    fits.status[plants] = found.status
    fits.iterations[plants] = found.iterations
    good = found.status == OK
    effects = np.zeros((len(fits.status), MONTH_HOURS))
    fitted = plants[good]
    fits.constant_mwh[fitted], effects[fitted] = split_levels(found.level_mwh[good], cells)
    fits.slopes_mwh[fitted] = found.slopes_mwh[good].reshape(-1, regions, 2)
    fits.sigma_mwh[fitted] = found.sigma_mwh[good]
    fits.loglik[fitted] = found.loglik[good]
    return replace(fits, effects_mwh=effects, has_effects=np.isin(np.arange(len(effects)), fitted))


def _fit(
    block: PlantBlock,
    monotone: bool,
    weights: FloatArray,
    status: IntArray,
    hours: IntArray,
    median_mwh: FloatArray,
    start: PlantFits | None,
) -> PlantFits:
    design, means = load_basis(block.excess_load_mwh)
    plants = len(status)
    regions = len(block.excess_load_mwh)
    capacity = block.capacity_mw
    theta = np.zeros((plants, design.shape[1] + 1))
    theta[:, -1] = 2.0
    if start is not None:
        slopes = start.slopes_mwh[:, :regions].reshape(plants, -1)
        theta = np.column_stack([start.constant_mwh + slopes @ means, slopes, capacity]) / start.sigma_mwh[:, None]
    loglik = np.full(plants, np.nan)
    iterations = np.zeros(plants, dtype=np.int64)
    _fit_plants(
        frozen(design),
        frozen(block.output_mwh),
        frozen(capacity),
        frozen(np.zeros(len(design))),
        frozen(np.ones(len(design))),
        frozen(weights),
        np.array([False, *[monotone] * (2 * regions), False]),
        start is not None,
        tobit_kernel.workspace(*design.shape),
        theta,
        status,
        loglik,
        iterations,
    )
    fitted = status == OK
    sigma = np.where(fitted, capacity / theta[:, -1], np.nan)
    slopes = np.where(fitted[:, None], theta[:, 1:-1] * sigma[:, None], 0.0)
    constant = theta[:, 0] * sigma - slopes @ means
    constant[~fitted] = np.minimum(block.output_mwh[~fitted], capacity[~fitted, None]) @ weights / weights.sum()
    kg_per_mwh, reporting_hours = fit_splines(block.output_mwh, block.emissions_kg, median_mwh, weights)
    return PlantFits(
        status=status,
        constant_mwh=constant,
        slopes_mwh=slopes.reshape(plants, regions, 2),
        sigma_mwh=sigma,
        loglik=np.where(fitted, loglik, np.nan),
        iterations=iterations,
        hours=hours,
        median_mwh=median_mwh,
        kg_per_mwh=kg_per_mwh,
        reporting_hours=reporting_hours,
    )


@kernel
def _fit_plants(
    design: FloatArray,
    output_mwh: FloatArray,
    capacity_mw: FloatArray,
    zeros: FloatArray,
    ones: FloatArray,
    weights: FloatArray,
    nonnegative: np.ndarray,
    warm: bool,
    work: tobit_kernel.Workspace,
    theta: FloatArray,
    status: IntArray,
    loglik: FloatArray,
    iterations: IntArray,
) -> None:
    """Output is fitted as a share of capacity, and the log-likelihood is carried back to MWh."""
    share = np.empty(len(design))
    for plant in range(len(output_mwh)):
        if status[plant] != OK:
            continue
        output = output_mwh[plant]
        capacity = capacity_mw[plant]
        interior_weight = 0.0
        for hour in range(len(share)):
            share[hour] = 1.0 if output[hour] >= capacity else output[hour] / capacity
            interior_weight += weights[hour] * ((output[hour] > 0.0) & (output[hour] < capacity))
        if interior_weight == 0.0:
            status[plant] = _FEW_INTERIOR_HOURS
            continue
        status[plant], value, iterations[plant] = tobit_kernel.maximise(
            design, share, zeros, ones, weights, nonnegative, theta[plant], warm, _TOLERANCE, _MAX_ITERATIONS, work
        )
        loglik[plant] = value - interior_weight * np.log(capacity)
