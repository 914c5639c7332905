"""The model's primitives, with each area's taste set so that it adds what it was seen to add.

A watt's value is life(b, x) = Σ_{k<L} (b (1 - d))^k y x_k, for a discount factor b and a value x of each kWh. Arrays
are by year and area, so that loops over areas vectorise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.numerics.elementary import exp, log
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.pathway.model.places import MOST_ADDED_SHARE, Places
from solarcompute.studies.pathway.settings import Assumptions

# An area with no additions has no finite taste, and one with no capacity no experience to grow from.
FEWEST_ADDED_SYSTEMS = 0.5
FEWEST_SYSTEMS = 1.0


class Constants(NamedTuple):
    sigma_usd: float
    patience: float  # ω: the households' discount factor, or 0 without foresight
    lifetime_years: int
    learning: float  # γ
    spillover: float  # ξ
    world_learning: float  # θ
    world_w: float
    other_cost_usd_per_w: float  # a system's price elsewhere, less its hardware
    elsewhere_usd_per_w: float
    elsewhere_elasticity: float


@dataclass(frozen=True)
class Economy:
    constants: Constants
    discounts: FloatArray  # by year, like the next three
    hardware_usd_per_w: FloatArray  # before any learning
    soft_trend: FloatArray
    elsewhere_w: FloatArray  # added at today's price
    households: FloatArray  # by area, like the next nine
    installed_w: FloatArray
    system_w: FloatArray
    soft_usd_per_w: FloatArray
    today_usd_per_w: FloatArray
    taste_usd: FloatArray
    market_shares: FloatArray  # of today's additions
    bill_usd_per_w: FloatArray
    patient_bill_usd_per_w: FloatArray  # at the planner's rate
    grid_usd_per_w: FloatArray
    pollution_usd_per_w: FloatArray  # by year and area, like the tonnes
    tonnes_per_w: FloatArray
    cost_of_funds: float
    surplus_weight: float
    elsewhere_benefit_usd_per_w: float
    innovation_usd_per_w: tuple[float, float]  # at home and elsewhere

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.discounts), len(self.households)

    def means(self, values: FloatArray) -> FloatArray:
        """Over the areas, by today's additions. A policy's own watts would give the places that it cuts no weight."""
        return np.asarray(values @ self.market_shares)

    def is_like(self, other: "Economy") -> bool:
        return all(np.array_equal(own, vars(other)[name]) for name, own in vars(self).items())

    def pollution_only(self) -> "Economy":
        """As a planner sees it for whom a watt does nothing for others but clean the air."""
        constants = self.constants._replace(learning=0.0, world_learning=0.0)
        return replace(self, constants=constants, grid_usd_per_w=self.bill_usd_per_w, innovation_usd_per_w=(0.0, 0.0))


def by_year(values: float | Mapping[int, float], years: FloatArray | IntArray) -> FloatArray:
    """Linear between the given years, and flat outside them."""
    points = sorted(values.items()) if isinstance(values, Mapping) else [(0, values)]
    return np.asarray(np.interp(years, *np.array(points, dtype=float).T))


def build_economy(places: Places, given: Assumptions, first_year: int, years: int) -> Economy:
    life = given.panel.lifetime_years
    kept = 1 - given.panel.yearly_loss
    makers = given.manufacturers
    others = given.elsewhere
    beta = 1 / (1 + given.discount_rate)
    own_rate = given.households.discount_rate
    own_beta = beta if own_rate is None else 1 / (1 + own_rate)
    steps = np.arange(years)
    ages = np.arange(life)
    calendar = first_year + np.arange(years + life - 1.0)
    # Each calendar year's value, as a mix of those of the years that the table gives.
    mixes = np.column_stack([np.interp(calendar, places.damage_years, one) for one in np.eye(len(places.damage_years))])
    kwh_per_w = places.kwh_per_kw_year / 1000
    carbon = by_year(given.carbon_usd_per_tonne, calendar)

    def over_life(factor: float, yearly: FloatArray) -> FloatArray:
        return np.asarray(np.lib.stride_tricks.sliding_window_view(yearly, life, axis=0) @ (factor * kept) ** ages)

    usd_per_mwh = (
        over_life(beta, mixes) @ places.usd_per_mwh
        + over_life(beta, mixes * carbon[:, None] / 1000) @ places.co2e_kg_per_mwh
    )
    low, high = np.where(np.isnan(ends := places.avoided_ends_usd_per_kwh), places.electricity_usd_per_kwh, ends)
    bill = ((own_beta * kept) ** ages).sum() * kwh_per_w * places.electricity_usd_per_kwh
    system_w = 1000 * places.system_kw
    patience = own_beta if given.households.foresight else 0.0

    systems = np.maximum(1e6 * places.added_mw / system_w, FEWEST_ADDED_SYSTEMS)
    if (places.price_usd_per_w < makers.hardware_usd_per_w).any():
        raise NumericalError("An area's price is below that of its hardware.")
    chance = np.minimum(systems / places.households, MOST_ADDED_SHARE)
    value, response = _steady_values(frozen(scipy.special.logit(chance)), patience, life, years)
    sigma = given.households.sigma_usd
    net_price = places.price_usd_per_w - places.subsidy_usd_per_w
    if sigma is None:
        # P depends on u/σ alone, so the elasticity is inversely proportional to σ.
        per_sigma = np.average((1 - chance) * response * system_w * net_price, weights=systems * system_w)
        sigma = float(-per_sigma / (given.households.price_elasticity or np.nan))
        if not sigma > 0:
            raise NumericalError("An elasticity gives no σ, because today's subsidies cover the whole price.")
    innovation = makers.innovation_usd_per_w or 0.0
    return Economy(
        constants=Constants(
            sigma_usd=float(sigma),
            patience=float(patience),
            lifetime_years=life,
            learning=float(given.installers.learning_exponent or 0),
            spillover=float(given.installers.spillover),
            world_learning=float(makers.learning_exponent),
            world_w=1e9 * makers.cumulative_gw,
            other_cost_usd_per_w=float(others.price_usd_per_w - makers.hardware_usd_per_w),
            elsewhere_usd_per_w=float(others.price_usd_per_w),
            elsewhere_elasticity=float(others.elasticity),
        ),
        discounts=frozen(beta**steps),
        hardware_usd_per_w=frozen(makers.hardware_usd_per_w * (1.0 + makers.yearly_change) ** steps),
        soft_trend=frozen((1.0 + given.installers.yearly_change) ** steps),
        elsewhere_w=frozen(1e9 * others.added_gw * (1.0 + others.growth) ** steps),
        households=frozen(places.households),
        installed_w=frozen(np.where(places.installed_mw > 0, 1e6 * places.installed_mw, FEWEST_SYSTEMS * system_w)),
        system_w=frozen(system_w),
        soft_usd_per_w=frozen(places.price_usd_per_w - makers.hardware_usd_per_w),
        today_usd_per_w=places.subsidy_usd_per_w,
        taste_usd=frozen(sigma * value - system_w * (bill - net_price)),
        market_shares=systems * system_w / (systems @ system_w),
        bill_usd_per_w=bill,
        patient_bill_usd_per_w=((beta * kept) ** ages).sum() * kwh_per_w * places.electricity_usd_per_kwh,
        grid_usd_per_w=((beta * kept) ** ages).sum() * kwh_per_w * (low + given.avoided_cost.position * (high - low)),
        pollution_usd_per_w=usd_per_mwh * kwh_per_w / 1000,
        tonnes_per_w=over_life(1.0, mixes) @ places.co2e_kg_per_mwh * kwh_per_w / 1e6,
        cost_of_funds=given.cost_of_funds,
        surplus_weight=others.surplus_weight,
        elsewhere_benefit_usd_per_w=others.benefit_usd_per_w,
        innovation_usd_per_w=(
            innovation * makers.innovation_home_share,
            innovation * (1 - makers.innovation_home_share),
        ),
    )


@kernel
def choice(index: float) -> tuple[float, float]:
    """The logit probability, and log(1 + exp(index))."""
    small = exp(-abs(index))
    return (1.0 if index > 0.0 else small) / (1.0 + small), (index if index > 0.0 else 0.0) + log(1.0 + small)


def _steady_values(first_index: FloatArray, patience: float, life: int, years: int) -> tuple[FloatArray, FloatArray]:
    """The u/σ that, held for all years, gives this logit index in the first. Also that index's slope in it."""
    value, low, high = first_index.copy(), np.full(len(first_index), -np.inf), np.full(len(first_index), np.inf)
    for _ in range(200):
        index, slope = _first_index(frozen(value), patience, life, years)
        gap = first_index - index
        if np.abs(gap).max() < 1e-12:
            return value, slope
        low, high = np.where(gap > 0, value, low), np.where(gap < 0, value, high)
        value = value + gap / slope
        outside = (value < low) | (value > high)
        value[outside] = (low[outside] + high[outside]) / 2
    raise NumericalError("No taste for solar gives the additions that were observed.")


@kernel
def _first_index(value: FloatArray, patience: float, life: int, years: int) -> tuple[FloatArray, FloatArray]:
    areas, far = len(value), patience**life
    worth, slopes = np.zeros((years + 1, areas)), np.zeros((years + 1, areas))
    index, slope = np.empty(areas), np.empty(areas)
    for year in range(years - 1, -1, -1):
        later = min(year + life, years)
        for area in range(areas):
            waiting, waiting_slope = patience * worth[year + 1, area], patience * slopes[year + 1, area]
            index[area] = value[area] + far * worth[later, area] - waiting
            slope[area] = 1.0 + far * slopes[later, area] - waiting_slope
            chance, gain = choice(index[area])
            worth[year, area], slopes[year, area] = waiting + gain, waiting_slope + chance * slope[area]
    return index, slope
