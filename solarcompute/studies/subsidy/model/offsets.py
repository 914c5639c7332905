"""The damages that rooftop output offsets, through the plant model or at ready marginal damages.

Observed load is already net of today's panels, so gross load is observed load plus baseline rooftop output. With
rooftop output S, the flow over the lines is F = gross - S, and plants face

    excess load = F - wind and solar + α2 (F² - observed load²).

The last term is the change in line losses (D.2); today's losses are already in the plants' records. Storage (D.3) moves
a share of wind, solar and rooftop output onto the shape of gross load. Supply beyond demand is curtailed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fitting import OK
from solarcompute.studies.dispatch.model.fleet import HOURS_PER_YEAR, Grid
from solarcompute.studies.dispatch.model.response import PlantModel
from solarcompute.studies.dispatch.settings import POLLUTANTS
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.settings import GridScenario

_FLOW_DEPENDENT_LOSSES = 0.75  # Borenstein and Bushnell's share, as the paper uses it


@dataclass(frozen=True)
class Offset:
    """For one year of rooftop output."""

    usd_by_zone: FloatArray
    marginal_usd_per_mwh: FloatArray  # by zone
    usd_by_pollutant: FloatArray  # NaN with ready marginal damages
    co2e_kg: float  # NaN where the damages come without it

    @property
    def usd(self) -> float:
        return float(self.usd_by_zone.sum())


@dataclass(frozen=True)
class GridExposure:
    """One interconnection, in the hours when rooftops supply it. Hourly arrays are by region unless they say not."""

    plants: PlantModel
    usd_per_mwh: FloatArray  # splines by plant and pollutant
    zones: IntArray
    region_of_zone: IntArray
    profiles: FloatArray  # zone, hour: output for each MWh a year
    gross_load_mwh: FloatArray
    other_supply_mwh: FloatArray  # wind and solar, plus today's flow-dependent losses
    loss_curvature: FloatArray  # α2
    least_load_mwh: FloatArray
    years: float
    co2e_kg_per_mwh: FloatArray | None = None  # one more spline for each plant

    def damages(self, output_mwh: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Yearly damages in these hours by pollutant, then CO2e in kg; and their fall for a MWh a year by zone."""
        in_region = self.region_of_zone == np.arange(len(self.gross_load_mwh))[:, None]
        flow = self.gross_load_mwh - (in_region * output_mwh[self.zones]) @ self.profiles
        curvature, least = self.loss_curvature[:, None], self.least_load_mwh[:, None]
        excess = flow + curvature * flow**2 - self.other_supply_mwh
        total_spline = self.usd_per_mwh.sum(axis=1, keepdims=True)
        co2e = np.full(total_spline.shape, np.nan) if self.co2e_kg_per_mwh is None else self.co2e_kg_per_mwh
        splines = np.concatenate([self.usd_per_mwh, co2e], axis=1)
        levels, margins = self.plants.respond(np.maximum(excess, least), splines, total_spline)
        per_mwh = margins[0] * (1 + 2 * curvature * flow) * (excess >= least)
        marginal = np.einsum("zt,zt->z", self.profiles, per_mwh[self.region_of_zone])
        return levels.sum(axis=1) / self.years, marginal / self.years


@dataclass(frozen=True)
class Offsets:
    """With no `grids`, marginal damages are constant."""

    first_usd_per_mwh: FloatArray  # by zone, with no rooftop output at all
    grids: tuple[GridExposure, ...]
    damages_without_rooftops_usd: FloatArray  # grid, pollutant
    co2e_without_rooftops_kg: float = np.nan
    co2e_kg_per_mwh: FloatArray | None = None  # by zone, beside constant damages

    @classmethod
    def constant(cls, usd_per_mwh: FloatArray, co2e_kg_per_mwh: FloatArray | None = None) -> "Offsets":
        return cls(usd_per_mwh, (), np.zeros((0, len(POLLUTANTS))), co2e_kg_per_mwh=co2e_kg_per_mwh)

    @classmethod
    def through_plants(
        cls,
        model: DispatchModel,
        market: Market,
        profiles: FloatArray,
        baseline_mwh: FloatArray,
        scenario: GridScenario,
    ) -> "Offsets":
        """`profiles` holds each state's share of output by hour, summing to one."""
        grids = [_expose(model, grid, market, profiles, baseline_mwh, scenario) for grid in model.fleet.grids]
        exposed = tuple(_in_supplied_hours(exposure) for exposure in grids if len(exposure.zones))
        first, without = np.zeros(len(baseline_mwh)), np.zeros((len(exposed), len(POLLUTANTS) + 1))
        for index, exposure in enumerate(exposed):
            without[index], first[exposure.zones] = exposure.damages(np.zeros(len(first)))
        return cls(first, exposed, without[:, :-1], float(without[:, -1].sum()))

    def assess(self, output_mwh: FloatArray) -> Offset:
        """A grid's offset is exact. Zones split it by their output times the mean of their first and last MWh's."""
        marginal, by_zone = self.first_usd_per_mwh.copy(), self.first_usd_per_mwh * output_mwh
        by_pollutant = np.zeros(len(POLLUTANTS)) if self.grids else np.full(len(POLLUTANTS), np.nan)
        co2e_kg = self.co2e_without_rooftops_kg if self.co2e_kg_per_mwh is None else self.co2e_kg_per_mwh @ output_mwh
        for exposure, without in zip(self.grids, self.damages_without_rooftops_usd, strict=True):
            levels, marginal[exposure.zones] = exposure.damages(output_mwh)
            damages, co2e_kg = levels[:-1], co2e_kg - levels[-1]
            shares = (output_mwh * (marginal + self.first_usd_per_mwh) / 2)[exposure.zones]
            size = np.abs(shares).sum()
            by_zone[exposure.zones] = shares + ((without - damages).sum() - shares.sum()) * np.abs(shares) / (size or 1)
            by_pollutant += without - damages
        return Offset(by_zone, marginal, by_pollutant, float(co2e_kg))


def scenario_savings_usd(
    model: DispatchModel, market: Market, profiles: FloatArray, baseline_mwh: FloatArray, scenario: GridScenario
) -> float:
    """How much less damage plants do in a year under the scenario than on the observed grid, at today's subsidies."""
    observed, changed = (
        sum(
            _expose(model, grid, market, profiles, baseline_mwh, each).damages(baseline_mwh)[0][:-1].sum()
            for grid in model.fleet.grids
        )
        for each in (GridScenario(), scenario)
    )
    return float(observed - changed)


def _expose(
    model: DispatchModel,
    grid: Grid,
    market: Market,
    state_profiles: FloatArray,
    baseline_mwh: FloatArray,
    scenario: GridScenario,
) -> GridExposure:
    years, load = len(model.fleet.hours) / HOURS_PER_YEAR, grid.load_mwh
    in_region = grid.regions[:, None] == market.region_of_zone
    zones = np.flatnonzero(in_region.any(axis=0))
    region_of_zone = in_region[:, zones].argmax(axis=0)
    profiles = years * state_profiles[market.state_of_zone[zones]]
    gross = load + (in_region[:, zones] * baseline_mwh[zones]) @ profiles

    stored, demand_shape = scenario.storage_share, gross / gross.sum(axis=1, keepdims=True)
    supply = scenario.wind_scale * grid.wind_mwh + scenario.solar_scale * grid.solar_mwh
    supply = (1 - stored) * supply + stored * demand_shape * supply.sum(axis=1, keepdims=True)
    loss_shares = _by_region(scenario.line_loss_share, grid.regions)
    curvature = _FLOW_DEPENDENT_LOSSES * loss_shares * load.sum(axis=1) / (load**2).sum(axis=1)
    cleaning = _cleaning(model, scenario.clean_coal_share)[grid.plants, None, None]
    return GridExposure(
        plants=model.plants_of(grid),
        usd_per_mwh=model.usd_per_mwh[grid.plants] * cleaning,
        co2e_kg_per_mwh=model.kg_per_mwh[grid.plants, :1] * cleaning,
        zones=zones,
        region_of_zone=region_of_zone,
        profiles=(1 - stored) * profiles + stored * years * demand_shape[region_of_zone],
        gross_load_mwh=gross,
        other_supply_mwh=supply + curvature[:, None] * load**2,
        loss_curvature=curvature,
        least_load_mwh=np.minimum(grid.excess_load_mwh.min(axis=1), 0.0),  # a region that exports may go below zero
        years=years,
    )


def _by_region(shares: float | Mapping[str, float], regions: TextArray) -> FloatArray:
    return np.array([shares[region] if isinstance(shares, Mapping) else shares for region in regions])


def _in_supplied_hours(exposure: GridExposure) -> GridExposure:
    """Night hours are the same under every policy."""
    hours = np.asarray(exposure.profiles.any(axis=0))
    hourly = exposure.profiles, exposure.gross_load_mwh, exposure.other_supply_mwh
    profiles, gross, other = (np.compress(hours, values, axis=1) for values in hourly)
    return replace(
        exposure,
        plants=exposure.plants.in_hours(hours),
        profiles=profiles,
        gross_load_mwh=gross,
        other_supply_mwh=other,
    )


def fuel_masks(fuels: TextArray) -> tuple[np.ndarray, np.ndarray]:
    """Coal plants and gas plants."""
    names = np.char.replace(np.char.lower(fuels), " ", "_")
    return names == "coal", np.isin(names, ["gas", "natural_gas"])


def _cleaning(model: DispatchModel, share: float) -> FloatArray:
    """Factors by plant, which move coal's damages a MWh toward the mean and the spread of gas's (D.4)."""
    coal, gas = (mask & (model.fits.status == OK) for mask in fuel_masks(model.fleet.fuels))
    factors = np.ones(len(coal))
    if not share or not coal.any() or not gas.any():
        return factors
    damages = model.usd_per_mwh.sum(axis=1) @ [1.0, 0.5]  # the extra slope applies in half of the running hours
    now = damages[coal]
    like_gas = np.maximum(damages[gas].mean() + (now - now.mean()) * damages[gas].std() / (now.std() or 1), 0.0)
    factors[coal] = 1 - share + share * np.divide(like_gas, now, out=np.ones(len(now)), where=now > 0)
    return factors
