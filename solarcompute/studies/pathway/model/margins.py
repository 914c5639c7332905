"""What one more watt gives others, and the gradient of welfare in every subsidy, by the adjoint method.

Let y be what welfare gains, through households' choices, from a dollar off a watt. A higher price then costs β^t Q + y.
Running that backwards gives the values of experience, of the world's stock and of a household that has no system, and
so the gain from each choice. Running that gain forwards through households' expectations gives y again. The gradient is
the fixed point, less the cost of the funds.
"""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.numerics.anderson import fixed_point
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.pathway.model.economy import Constants
from solarcompute.studies.pathway.model.equilibrium import (
    CHANCE,
    ELSEWHERE_SLOPE,
    ELSEWHERE_W,
    HARDWARE_SLOPE,
    INDEX,
    SOFT_SLOPE,
    TOLERANCE,
    WAITING,
    Equilibrium,
)


@dataclass(frozen=True)
class Externalities:
    """By year and area, in dollars of the year in which the watt is added. Other choices at home are held fixed."""

    pollution_usd_per_w: FloatArray
    grid_usd_per_w: FloatArray
    installers_usd_per_w: FloatArray
    manufacturers_home_usd_per_w: FloatArray
    manufacturers_elsewhere_usd_per_w: FloatArray


def _elsewhere_gains(at: Equilibrium) -> FloatArray:
    """The present value to buyers elsewhere of hardware that costs a dollar more, by year."""
    economy = at.economy
    world = at.world
    return frozen(
        economy.discounts
        * (economy.elsewhere_benefit_usd_per_w * world[ELSEWHERE_SLOPE] - economy.surplus_weight * world[ELSEWHERE_W])
    )


def externalities(at: Equilibrium) -> Externalities:
    economy = at.economy
    years = len(economy.discounts)
    discounts = economy.discounts[:, None]
    at_home, abroad = economy.innovation_usd_per_w
    experience, home = _stock_values(economy.constants, at.local, at.world, at.discounted_w, frozen(np.zeros(years)))
    _, elsewhere = _stock_values(economy.constants, at.local, at.world, np.zeros(economy.shape), _elsewhere_gains(at))
    parts = (
        economy.pollution_usd_per_w,
        economy.grid_usd_per_w - economy.bill_usd_per_w,
        experience / discounts,
        home[:, None] / discounts + at_home,
        elsewhere[:, None] / discounts + abroad,
    )
    return Externalities(*(np.broadcast_to(part + 0.0, economy.shape) for part in parts))


def responses(
    at: Equilibrium, cost_of_funds: float | FloatArray, start: FloatArray | None = None, tolerance: float = TOLERANCE
) -> FloatArray:
    """y for each discounted watt. Less the cost of funds, it is welfare's gain from a dollar more of that subsidy."""
    economy = at.economy
    constants = at.economy.constants
    watts = at.discounted_w
    elsewhere = _elsewhere_gains(at)
    # A cell with next to no watts can still matter through expectations, and must not set the scale of the error.
    scale = watts + 1e-4 * watts.mean(axis=0)
    direct = at.social_usd_per_w - cost_of_funds * at.subsidy_usd_per_w
    tastes = at.taste_usd

    def update(ratio: FloatArray) -> FloatArray:
        experience, stock = _stock_values(constants, at.local, at.world, watts + ratio * scale, elsewhere)
        by_area = economy.system_w, economy.taste_usd
        return np.asarray(
            _household_values(constants, at.local, economy.discounts, *by_area, tastes, direct, experience, stock)
            / scale
        )

    found = fixed_point(update, np.zeros(economy.shape) if start is None else start * (watts / scale), tolerance)
    if found is None:
        raise NumericalError("The value of a subsidy did not settle. Learning may be too strong.")
    return np.asarray(update(found) * scale / watts)


@kernel
def _stock_values(
    constants: Constants, local: FloatArray, world: FloatArray, price_costs: FloatArray, elsewhere: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The present values of a watt more in an area's stock, and in the world's, from the next year on."""
    years, areas = price_costs.shape
    experience, stock = np.zeros((years, areas)), np.zeros(years)
    for year in range(years - 1, 0, -1):
        costs, slope, shared, total = price_costs[year], local[SOFT_SLOPE, year], 0.0, 0.0
        for area in range(areas):
            shared -= costs[area] * slope[area]
            total += costs[area]
        now, before = experience[year], experience[year - 1]
        for area in range(areas):
            before[area] = (
                now[area] - (1.0 - constants.spillover) * costs[area] * slope[area] + constants.spillover * shared
            )
        dearer = elsewhere[year] - total + stock[year] * world[ELSEWHERE_SLOPE, year]
        stock[year - 1] = stock[year] + dearer * world[HARDWARE_SLOPE, year]
    return experience, stock


@kernel
def _household_values(
    constants: Constants,
    local: FloatArray,
    discounts: FloatArray,
    system_w: FloatArray,
    taste_usd: FloatArray,
    tastes_usd: FloatArray,
    direct_usd_per_w: FloatArray,
    experience: FloatArray,
    stock: FloatArray,
) -> FloatArray:
    years, areas = experience.shape
    sigma, patience, life = constants.sigma_usd, constants.patience, constants.lifetime_years
    gains, worth = np.empty((years, areas)), np.zeros((years + 1, areas))
    for year in range(years - 1, -1, -1):
        now, soon, later, discount = worth[year], worth[year + 1], worth[min(year + life, years)], discounts[year]
        for area in range(areas):
            chance = local[CHANCE, year, area]
            watt = discount * direct_usd_per_w[year, area] + experience[year, area] + stock[year]
            installing = system_w[area] * watt + later[area] - soon[area]
            now[area] = discount * tastes_usd[year, area] + soon[area] + chance * installing
            at_margin = discount * (taste_usd[area] - sigma * local[INDEX, year, area]) + installing
            gains[year, area] = local[WAITING, year, area] * chance * (1.0 - chance) * at_margin / sigma
    far = patience**life
    worth[:] = 0.0  # now of what households expect
    for year in range(years):
        now, soon, later = worth[year], worth[year + 1], worth[min(year + life, years)]
        for area in range(areas):
            gain = gains[year, area] + now[area] * local[CHANCE, year, area]
            soon[area] += patience * (now[area] - gain)
            later[area] += far * gain
            gains[year, area] = system_w[area] * gain
    return gains
