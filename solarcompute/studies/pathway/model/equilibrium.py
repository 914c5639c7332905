"""Prices and adoption under a path of subsidies, and the welfare that they give.

Households choose backwards from the last year, given prices. Stocks then run forwards, and set prices. The equilibrium
is the fixed point of those two sweeps:

    z_t = (u_t + ω^L V_{t+L} - ω V_{t+1}) / σ        V_t = ω V_{t+1} + σ log(1 + exp z_t)        P_t = logistic(z_t)
    M_{t+1} = M_t (1 - P_t) + M_{t+1-L} P_{t+1-L}        p_t = m_0 (X_t / X_0)^θ + (p_0 - m_0) (E_t / E_0)^γ
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.numerics.anderson import fixed_point
from solarcompute.numerics.elementary import exp, log
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.pathway.model.economy import Constants, Economy, choice

# The planes of an equilibrium's `local` array, by year and area, and the rows of its `world` array, by year.
INDEX, CHANCE, LOG_SUM, WAITING, ADDED_W, PRICE, SOFT_SLOPE = range(7)
HARDWARE, HARDWARE_SLOPE, ELSEWHERE_W, ELSEWHERE_SLOPE = range(4)
TOLERANCE = 1e-11  # dollars a watt


@dataclass(frozen=True)
class Equilibrium:
    economy: Economy
    subsidy_usd_per_w: FloatArray
    local: FloatArray
    world: FloatArray

    @property
    def price_usd_per_w(self) -> FloatArray:
        return np.asarray(self.local[PRICE])

    @property
    def added_w(self) -> FloatArray:
        return np.asarray(self.local[ADDED_W])

    @cached_property
    def discounted_w(self) -> FloatArray:
        return np.asarray(self.economy.discounts[:, None] * self.added_w)

    @cached_property
    def fiscal_cost_usd(self) -> float:
        return float(np.vdot(self.discounted_w, self.subsidy_usd_per_w))

    @cached_property
    def social_usd_per_w(self) -> FloatArray:
        """What a watt adds to welfare in its own year, tastes and the cost of funds apart."""
        economy = self.economy
        return np.asarray(
            economy.grid_usd_per_w
            + sum(economy.innovation_usd_per_w)
            + economy.pollution_usd_per_w
            - self.price_usd_per_w
        )

    @cached_property
    def taste_usd(self) -> FloatArray:
        """For each household without a system: P taste + σ H(P)."""
        sigma = self.economy.constants.sigma_usd
        local = self.local
        return np.asarray(local[CHANCE] * (self.economy.taste_usd - sigma * local[INDEX]) + sigma * local[LOG_SUM])

    @cached_property
    def _tastes_and_elsewhere_usd(self) -> FloatArray:
        """By year."""
        economy = self.economy
        constants = economy.constants
        log_ratio = np.log((constants.other_cost_usd_per_w + self.world[HARDWARE]) / constants.elsewhere_usd_per_w)
        power = 1 + constants.elsewhere_elasticity
        saved = -np.expm1(power * log_ratio) / power if power else -log_ratio
        elsewhere = economy.surplus_weight * economy.elsewhere_w * constants.elsewhere_usd_per_w * saved
        elsewhere += economy.elsewhere_benefit_usd_per_w * (self.world[ELSEWHERE_W] - economy.elsewhere_w)
        return np.asarray(np.einsum("ta,ta->t", self.local[WAITING], self.taste_usd) + elsewhere)

    @cached_property
    def welfare_usd(self) -> float:
        economy = self.economy
        at_home = np.vdot(self.discounted_w, self.social_usd_per_w) - economy.cost_of_funds * self.fiscal_cost_usd
        return float(economy.discounts @ self._tastes_and_elsewhere_usd + at_home)

    @property
    def yearly_welfare_usd(self) -> FloatArray:
        """Undiscounted."""
        usd_per_w = self.social_usd_per_w - self.economy.cost_of_funds * self.subsidy_usd_per_w
        return np.asarray(self._tastes_and_elsewhere_usd + np.einsum("ta,ta->t", self.added_w, usd_per_w))


def solve(
    economy: Economy, subsidy_usd_per_w: FloatArray, start: FloatArray | None = None, tolerance: float = TOLERANCE
) -> Equilibrium:
    """`start` is a guess of prices.

    By default it is those without learning, from which the dearest equilibrium is reached.
    """
    years, areas = economy.shape
    local = np.empty((7, years, areas))
    world = np.empty((4, years))
    value_usd = frozen(economy.taste_usd + economy.system_w * (economy.bill_usd_per_w + subsidy_usd_per_w))
    by_area = economy.households, economy.installed_w, economy.system_w, economy.soft_usd_per_w
    yearly = economy.hardware_usd_per_w, economy.soft_trend, economy.elsewhere_w

    def update(price: FloatArray) -> FloatArray:
        _choose(economy.constants, value_usd, economy.system_w, price, local)
        _accumulate(economy.constants, *by_area, *yearly, local, world)
        return np.asarray(local[PRICE])

    unlearnt = economy.hardware_usd_per_w[:, None] + np.outer(economy.soft_trend, economy.soft_usd_per_w)
    for guess in (unlearnt,) if start is None else (np.array(start), unlearnt):
        if fixed_point(update, guess, tolerance) is not None:
            return Equilibrium(economy, subsidy_usd_per_w, local, world)
    raise NumericalError("Prices and adoption did not settle on an equilibrium. Learning may be too strong.")


@kernel
def _choose(
    constants: Constants, value_usd: FloatArray, system_w: FloatArray, price: FloatArray, local: FloatArray
) -> None:
    years, areas = price.shape
    patience, far, scale = constants.patience, constants.patience**constants.lifetime_years, 1.0 / constants.sigma_usd
    worth = np.zeros((years + 1, areas))  # V/σ
    for year in range(years - 1, -1, -1):
        now, soon, later = worth[year], worth[year + 1], worth[min(year + constants.lifetime_years, years)]
        index, chance, log_sum = local[INDEX, year], local[CHANCE, year], local[LOG_SUM, year]
        for area in range(areas):
            index[area] = (
                (value_usd[year, area] - system_w[area] * price[year, area]) * scale
                + far * later[area]
                - patience * soon[area]
            )
        for area in range(areas):
            chance[area], log_sum[area] = choice(index[area])
        for area in range(areas):
            now[area] = patience * soon[area] + log_sum[area]


@kernel
def _accumulate(
    constants: Constants,
    households: FloatArray,
    installed_w: FloatArray,
    system_w: FloatArray,
    soft_usd_per_w: FloatArray,
    hardware_usd_per_w: FloatArray,
    soft_trend: FloatArray,
    elsewhere_w: FloatArray,
    local: FloatArray,
    world: FloatArray,
) -> None:
    """A slope is a derivative: of cost in experience or the world's stock, and of others' additions in cost."""
    years, areas = local.shape[1:]
    spillover, own = constants.spillover, 1.0 - constants.spillover
    stock, total, world_w = installed_w.copy(), installed_w.sum(), constants.world_w
    per_first = 1.0 / (own * stock + spillover * total)
    local[WAITING, 0] = households
    for year in range(years):
        hardware = hardware_usd_per_w[year] * (world_w / constants.world_w) ** constants.world_learning
        system_price = constants.other_cost_usd_per_w + hardware
        others_w = elsewhere_w[year] * (system_price / constants.elsewhere_usd_per_w) ** constants.elsewhere_elasticity
        world[HARDWARE, year], world[HARDWARE_SLOPE, year] = hardware, constants.world_learning * hardware / world_w
        world[ELSEWHERE_W, year], world[ELSEWHERE_SLOPE, year] = (
            others_w,
            constants.elsewhere_elasticity * others_w / system_price,
        )
        price, slope, trend = local[PRICE, year], local[SOFT_SLOPE, year], soft_trend[year]
        for area in range(areas):
            slope[area] = own * stock[area] + spillover * total
        for area in range(areas):
            price[area] = exp(constants.learning * log(slope[area] * per_first[area]))
        for area in range(areas):
            soft = trend * soft_usd_per_w[area] * price[area]
            price[area], slope[area] = hardware + soft, constants.learning * soft / slope[area]
        waiting, chance, added, new_w = local[WAITING, year], local[CHANCE, year], local[ADDED_W, year], 0.0
        for area in range(areas):
            added[area] = waiting[area] * chance[area] * system_w[area]
            stock[area] += added[area]
            new_w += added[area]
        total, world_w = total + new_w, world_w + new_w + others_w
        if year + 1 < years:
            remaining, worn = local[WAITING, year + 1], year + 1 - constants.lifetime_years
            for area in range(areas):
                remaining[area] = waiting[area] * (1.0 - chance[area])
            for area in range(areas if worn >= 0 else 0):
                remaining[area] += local[WAITING, worn, area] * local[CHANCE, worn, area]
