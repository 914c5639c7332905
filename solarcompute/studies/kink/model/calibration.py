"""Fixed costs and the distribution of types, from the estimates and the observed sizes (appendix E.2)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import NumericalError
from solarcompute.estimators.kinks.binning import Units
from solarcompute.numerics.normal import log_hazard
from solarcompute.studies.kink.model.adopters import Economy
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.settings import Calibration, KinkSettings

_BINS = 24
_DEGREES = (2, 1)
_JOINS = 50
_LOOSE_FIT = 0.15


def given_economy(settings: KinkSettings, given: Calibration) -> Economy:
    values: dict[str, Any] = {name: np.array(value) if isinstance(value, tuple) else value for name, value in given}
    return Economy(**values, observed=Schedule.observed(settings), grid_points=settings.grid_points)


def fixed_costs(profits: FloatArray, semi_elasticities: FloatArray, sd: float | None) -> tuple[float, float]:
    """The normal's mean and spread that give the first and last kinks' semi-elasticities (equation 119)."""

    def first_z(log_sd: float) -> float:
        target = np.log(semi_elasticities[0]) + log_sd
        return float(brentq(lambda z: log_hazard(z) - target, -np.exp(target) - 1, 40, xtol=1e-13))

    def gap(log_sd: float) -> float:
        last_z = first_z(log_sd) + (profits[-1] - profits[0]) / np.exp(log_sd)
        return float(log_hazard(last_z) - log_sd - np.log(semi_elasticities[-1]))

    if sd is None:
        if len(profits) < 2:
            raise NumericalError("One kink cannot give the spread of fixed costs. Set calibrating.fixed_cost_sd.")
        low, high = np.log(profits[-1] - profits[0]) + np.array([-8.0, 3.0])
        if gap(high) <= 0:
            raise NumericalError(
                "Normal fixed costs need a participation semi-elasticity that falls with size, and these do not. "
                "Set calibrating.fixed_cost_sd."
            )
        sd = float(np.exp(brentq(gap, low, high, xtol=1e-13)))
    return float(profits[0] - sd * first_z(np.log(sd))), sd


@dataclass(frozen=True)
class SizeBins:
    """Bins below the first kink, where the density is log-normal, and above the last, where it is Pareto."""

    edges: FloatArray  # (lower or upper), edge
    ranks: IntArray
    min_kw: float
    max_kw: float
    capacity_kw: float

    @classmethod
    def of(cls, units: Units, lower_kw: tuple[float, float], upper_kw: tuple[float, float]) -> "SizeBins":
        smallest, largest = units.values[[0, -1]].tolist()
        edges = np.array(
            [np.geomspace(low, high, _BINS + 1) for low, high in np.clip([lower_kw, upper_kw], smallest, largest)]
        )
        ranks = units.ranks(edges, "left")
        return cls(
            edges, np.stack([ranks[:, :-1], ranks[:, 1:]], axis=2).reshape(-1, 2), smallest, largest, units.values.sum()
        )

    @cached_property
    def scatter(self) -> FloatArray:
        """Pearson's χ² over its degrees of freedom, for each range about its own polynomial. It is at least one."""
        ratios = []
        for edges, counts, degree in zip(np.log(self.edges), np.diff(self.ranks).reshape(2, -1), _DEGREES, strict=True):
            x = (edges[1:] + edges[:-1]) / 2
            fitted = np.exp(np.polyval(_polynomial(x, counts.astype(float), np.ones(_BINS), degree)[::-1], x))
            ratios.append(((counts - fitted) ** 2 / np.maximum(fitted, 1e-100)).sum() / (_BINS - degree - 1))
        return np.maximum(ratios, 1.0)


def _polynomial(x: FloatArray, counts: FloatArray, exposure: FloatArray, degree: int) -> FloatArray:
    """A Poisson regression of counts on powers of x, so that empty bins count too."""
    if np.count_nonzero(counts) <= degree + 1:
        raise NumericalError(
            "Too few units lie outside the kinks to give the distribution of types. Set `calibrating`."
        )
    terms = np.polyfit(x, np.log((counts + 0.5) / np.maximum(exposure, 1e-300)), degree, w=np.sqrt(counts + 1e-6))
    for _ in range(50):
        fitted = np.maximum(np.exp(np.polyval(terms, x)) * exposure, 1e-100)
        step = np.polyfit(x, counts / fitted - 1, degree, w=np.sqrt(fitted))
        terms += step / max(1.0, np.abs(np.polyval(step, x)).max() / 2)
        if np.abs(step).max() < 1e-9:
            return np.asarray(terms[::-1])
    raise NumericalError("The fit of the distribution of types did not converge.")


def calibrate(
    settings: KinkSettings,
    kinks_kw: Sequence[float],
    elasticity: float,
    semi_elasticities: FloatArray,
    bins: SizeBins,
    counts: FloatArray,
) -> Economy:
    """The density's two pieces are pasted smoothly, and its level gives the observed capacity.

    If their slopes meet only among the Pareto's own data, pasting would discard its fit. The density then steps from
    one to the other, between their ranges, where that best matches capacity.
    """
    schedule = Schedule.observed(settings)
    mean, sd = fixed_costs(
        schedule.profit_at(np.array(kinks_kw), elasticity), semi_elasticities, settings.calibrating.fixed_cost_sd
    )
    pieces = []
    for edges, own, degree in zip(bins.edges, counts.reshape(2, -1), _DEGREES, strict=True):
        sizes = np.sqrt(edges[1:] * edges[:-1])
        types = schedule.type_at(sizes, elasticity)
        staying = log_ndtr((schedule.profit_at(sizes, elasticity) - mean) / sd) - log_ndtr(
            (types / (1 + elasticity) - mean) / sd
        )
        pieces.append(_polynomial(np.log(types), own, np.diff(np.log(edges)) * types * np.exp(staying), degree))
    lower, upper = pieces
    smallest = bins.min_kw
    lower_end, upper_start = schedule.type_at(bins.edges[[0, 1], [-1, 0]], elasticity)
    apart = Economy(
        elasticity, mean, sd, lower, upper, lower_end, smallest, bins.max_kw, schedule, settings.grid_points
    )

    def shortfall(economy: Economy) -> float:
        return float(np.log(bins.capacity_kw / economy.under(schedule).capacity_kw))

    if lower[2] < 0 and np.log(smallest) < (join := (upper[1] - lower[1]) / (2 * lower[2])) < np.log(upper_start):
        pasted = np.array([np.polyval(lower[::-1], join) - upper[1] * join, upper[1]])
        economy = replace(apart, join_kw=float(np.exp(join)), log_density_upper=pasted)
    else:
        joined = (replace(apart, join_kw=each) for each in np.geomspace(lower_end, upper_start, _JOINS))
        economy = min(joined, key=lambda each: abs(shortfall(each)))
    level = shortfall(economy)
    return replace(
        economy,
        log_density_lower=economy.log_density_lower + level * np.eye(3)[0],
        log_density_upper=economy.log_density_upper + level * np.eye(2)[0],
    )


def misfit_warnings(economy: Economy, units: Units) -> list[Caveat]:
    """The level matches total capacity, so the number of units and the capacity above each threshold are tests."""
    at = economy.under(economy.observed)
    found = []
    if abs((ratio := at.adopters.sum() / units.count) - 1) > _LOOSE_FIT:
        found.append(f"{ratio:.0%} of the observed units")
    for threshold in 1.05 * economy.observed.from_kw[1:]:
        model = (at.adopters * at.size_kw)[at.size_kw > threshold].sum() / at.capacity_kw
        data = units.values[units.values > threshold].sum() / units.values.sum()
        if abs(model - data) > max(_LOOSE_FIT * data, 0.03):
            found.append(f"{model:.0%} of capacity above {threshold:.4g} kW, against {data:.0%} in the data")
    advice = "Its types fit these data poorly, so the policies are rough. Try other values under `calibrating`."
    return [caution("poor_fit", f"The calibrated model has {' and '.join(found)}. {advice}")] if found else []
