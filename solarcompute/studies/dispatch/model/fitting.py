"""Each plant's output as a Tobit on the excess loads of its interconnection (equations 4, 11 and 16).

Let u be a region's excess load, scaled to run from 0 to 1 over the sample. Its quadratic is written
a (u - u²/2) + b u²/2, so that a and b are the slopes at the smallest and the largest load. "Weakly increasing"
is then exactly a ≥ 0 and b ≥ 0.
"""

from dataclasses import dataclass, fields

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.estimators.censored import tobit_kernel
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.dispatch.model.emissions import fit_splines, median_output
from solarcompute.studies.dispatch.model.fleet import PlantBlock

STATUSES = ("ok", "not_converged", "no_maximum", "few_interior_hours", "never_ran")
OK, _FEW_INTERIOR_HOURS, _NEVER_RAN = 0, 3, 4  # the two between are the kernel's own codes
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

    def __getitem__(self, plants: slice | IntArray) -> "PlantFits":
        return PlantFits(*(getattr(self, field.name)[plants] for field in fields(self)))

    @classmethod
    def joined(cls, parts: list["PlantFits"]) -> "PlantFits":
        """Slopes are padded with zeros to the largest number of regions."""
        columns = {field.name: [getattr(part, field.name) for part in parts] for field in fields(cls)}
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


def fit_block(block: PlantBlock, monotone: bool, min_interior_hours: int) -> PlantFits:
    output, capacity = frozen(block.output_mwh), frozen(block.capacity_mw)
    off, full = (output <= 0).sum(axis=1), (output >= capacity[:, None]).sum(axis=1)
    hours = np.column_stack([off, output.shape[1] - off - full, full])
    status = np.where(hours[:, 1] < min_interior_hours, _FEW_INTERIOR_HOURS, OK)
    status[off == output.shape[1]] = _NEVER_RAN
    return _fit(block, monotone, np.ones(output.shape[1]), status, hours, median_output(output), None)


def refit_block(block: PlantBlock, monotone: bool, hour_weights: FloatArray, original: PlantFits) -> PlantFits:
    """For a bootstrap. The plants that have a fit, and the splines' knots, stay as in the whole sample."""
    return _fit(block, monotone, hour_weights, original.status.copy(), original.hours, original.median_mwh, original)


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
    plants, regions, capacity = len(status), len(block.excess_load_mwh), block.capacity_mw
    theta = np.zeros((plants, design.shape[1] + 1))
    theta[:, -1] = 2.0
    if start is not None:
        slopes = start.slopes_mwh[:, :regions].reshape(plants, -1)
        theta = np.column_stack([start.constant_mwh + slopes @ means, slopes, capacity]) / start.sigma_mwh[:, None]
    loglik, iterations = np.full(plants, np.nan), np.zeros(plants, dtype=np.int64)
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
        output, capacity, interior_weight = output_mwh[plant], capacity_mw[plant], 0.0
        for hour in range(len(share)):
            share[hour] = 1.0 if output[hour] >= capacity else output[hour] / capacity
            interior_weight += weights[hour] * ((output[hour] > 0.0) & (output[hour] < capacity))
        if interior_weight == 0.0:
            status[plant] = _FEW_INTERIOR_HOURS
            continue
        status[plant], value, iterations[plant] = tobit_kernel.inlined_maximise(
            design, share, zeros, ones, weights, nonnegative, theta[plant], warm, _TOLERANCE, _MAX_ITERATIONS, work
        )
        loglik[plant] = value - interior_weight * np.log(capacity)
