"""Expected output and emissions at any load, and their derivatives, in closed form.

With f the plant's index, z = (f - c)/σ and g(c) = σ (z Φ(z) + φ(z)):

    E[y] = g(0) - g(capacity)        E[max(y - median, 0)] = g(median) - g(capacity)        dg/df = Φ(z)

Any quantity that is a spline in y, such as a pollutant or its damage, is a weighted sum of the two. With controls, f
includes the effect of the hour's cell, so the model is tied to particular hours.
"""

from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.numerics.normal import cdf_and_ramp
from solarcompute.studies.dispatch.model.fitting import PlantFits
from solarcompute.studies.dispatch.model.fleet import Fleet, Grid

_TILE = 512
_FALLBACK_SIGMA_SHARE = 1e-9  # of capacity: the formulas then return the mean output
_FAR_SIGMAS = 30.0  # an index so far beyond a limit gives what an infinite one would, to 1e-196


@dataclass(frozen=True)
class PlantModel:
    """Some plants of one interconnection."""

    lowest_load_mwh: FloatArray  # by region
    load_span_mwh: FloatArray
    monotone: bool
    constant_mwh: FloatArray  # by plant
    slopes_mwh: FloatArray
    sigma_mwh: FloatArray
    median_mwh: FloatArray
    capacity_mw: FloatArray
    effects_mwh: FloatArray | None = None  # plant, cell
    cell_of_hour: IntArray | None = None

    @classmethod
    def of(cls, fleet: Fleet, grid: Grid, fits: PlantFits, monotone: bool, plants: IntArray | slice) -> "PlantModel":
        chosen, capacity, excess_load = fits[plants], fleet.capacity_mw[plants], grid.excess_load_mwh
        return cls(
            lowest_load_mwh=excess_load.min(axis=1),
            load_span_mwh=np.ptp(excess_load, axis=1),
            monotone=monotone,
            constant_mwh=chosen.constant_mwh,
            slopes_mwh=chosen.slopes_mwh[:, : len(grid.regions)],
            sigma_mwh=np.where(np.isnan(chosen.sigma_mwh), _FALLBACK_SIGMA_SHARE * capacity, chosen.sigma_mwh),
            median_mwh=np.minimum(chosen.median_mwh, capacity),
            capacity_mw=capacity,
            effects_mwh=chosen.effects_mwh,
            cell_of_hour=None if chosen.effects_mwh is None else fleet.month_hours,
        )

    def in_hours(self, hours: BoolArray) -> "PlantModel":
        """The same model, for loads in only these of its hours."""
        return self if self.cell_of_hour is None else replace(self, cell_of_hour=self.cell_of_hour[hours])

    def respond(
        self, excess_load_mwh: FloatArray, levels_of: FloatArray, margins_of: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Totals over plants by (quantity, hour), and derivatives in each load by (quantity, region, hour).

        `levels_of` and `margins_of` hold each quantity's spline, by (plant, quantity, 2).
        """
        effects, cells = np.zeros((0, 0)), np.zeros(0, dtype=np.int64)
        if self.effects_mwh is not None and self.cell_of_hour is not None:
            effects, cells = self.effects_mwh, self.cell_of_hour
            if len(cells) != excess_load_mwh.shape[1]:
                raise ValueError(
                    f"The plants have effects for {len(cells):,} hours, but the load has {excess_load_mwh.shape[1]:,}. "
                    "Choose the hours with in_hours."
                )
        position = (excess_load_mwh - self.lowest_load_mwh[:, None]) / self.load_span_mwh[:, None]
        limits = np.column_stack([self.constant_mwh, self.sigma_mwh, self.median_mwh, self.capacity_mw])
        levels, margins = _respond(
            frozen(position),
            frozen(limits),
            frozen(self.slopes_mwh),
            frozen(effects),
            frozen(cells, np.int64),
            self.monotone,
            frozen(levels_of),
            frozen(margins_of),
        )
        return levels, margins / self.load_span_mwh[:, None]


@kernel
def _respond(
    position: FloatArray,
    limits: FloatArray,
    slopes: FloatArray,
    effects: FloatArray,
    cells: IntArray,
    monotone: bool,
    levels_of: FloatArray,
    margins_of: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    regions, hours = position.shape
    levels = np.zeros((levels_of.shape[1], hours))
    margins = np.zeros((margins_of.shape[1], regions, hours))
    index, rise = np.empty(_TILE), np.empty((regions, _TILE))
    cdfs, ramps = np.empty((3, _TILE)), np.empty((3, _TILE))
    for start in range(0, hours, _TILE):
        stop = min(start + _TILE, hours)
        count = stop - start
        for plant in range(len(limits)):
            constant, sigma, median, capacity = limits[plant]
            index[:] = constant
            for region in range(regions):
                a, b = slopes[plant, region]
                if a == 0.0 and b == 0.0:
                    continue
                # Past its turning point, outside the observed range, the quadratic is held flat.
                least = a / (a - b) if monotone and b > a else -np.inf
                most = a / (a - b) if monotone and b < a else np.inf
                loads, rises = position[region, start:stop], rise[region]
                for i in range(count):
                    u = loads[i] if loads[i] > least else least
                    u = u if u < most else most
                    index[i] += u * (a + 0.5 * (b - a) * u)
                    rises[i] = a + (b - a) * u
            if len(cells):
                own, cell = effects[plant], cells[start:stop]
                lowest, highest = -_FAR_SIGMAS * sigma, capacity + _FAR_SIGMAS * sigma
                for i in range(count):
                    index[i] = min(max(index[i] + own[np.uint64(cell[i])], lowest), highest)
            for which, knot in enumerate((0.0, median, capacity)):
                cdf, ramp = cdfs[which], ramps[which]
                for i in range(count):
                    cdf[i], ramp[i] = cdf_and_ramp((index[i] - knot) / sigma)
            for quantity in range(len(levels)):
                slope, extra = levels_of[plant, quantity]
                total = levels[quantity, start:stop]
                for i in range(count):
                    total[i] += sigma * (slope * (ramps[0, i] - ramps[2, i]) + extra * (ramps[1, i] - ramps[2, i]))
            for quantity in range(len(margins)):
                slope, extra = margins_of[plant, quantity]
                for i in range(count):
                    index[i] = slope * (cdfs[0, i] - cdfs[2, i]) + extra * (cdfs[1, i] - cdfs[2, i])
                for region in range(regions):
                    if slopes[plant, region, 0] != 0.0 or slopes[plant, region, 1] != 0.0:
                        total, rises = margins[quantity, region, start:stop], rise[region]
                        for i in range(count):
                            total[i] += index[i] * rises[i]
    return levels, margins
