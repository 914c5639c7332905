"""Cournot competition under constant-elasticity demand.

With demand Q = exp(d) P^a and n active firms, P = Σc / (n + 1/a) and firm i sells the share -a (1 - c_i / P). A shift
in demand therefore moves quantity and never the price.
"""

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import kernel

NO_GUESS = 1e300  # a first price at which every firm sells


@kernel
def clear(costs: FloatArray, elasticity: float, count: int, prices: FloatArray, work: FloatArray) -> None:
    """Lowers the first `count` prices to their equilibria. `costs` are by firm and industry, and `work` has two rows.

    This is Newton's method on Σ(P - c)₊ + P / a = 0: each step drops the firms whose cost exceeds the price.
    """
    room, total = work[0], work[1]
    for _ in range(len(costs) + 2):
        # A short loop with a constant bound is unrolled, and then stays scalar.
        for k in range(len(prices)):
            room[k] = 1.0 / elasticity
            total[k] = 0.0
        for firm in range(len(costs)):
            for k in range(count):
                sells = costs[firm, k] < prices[k]
                room[k] += 1.0 if sells else 0.0
                total[k] += costs[firm, k] if sells else 0.0
        moved = 0
        for k in range(count):
            better = total[k] / room[k]
            moved += abs(better - prices[k]) > 1e-14 * better
            prices[k] = better
        if not moved:
            break


def price(costs: FloatArray, elasticity: float) -> FloatArray:
    """In closed form, with firms along the last axis. `clear` finds the same price inside other kernels.

    Every trial with too few or too many firms gives a higher price than the equilibrium's, so that is their least.
    """
    room = np.arange(1, costs.shape[-1] + 1) + 1 / elasticity
    return np.asarray((np.sort(costs).cumsum(axis=-1)[..., room > 0] / room[room > 0]).min(axis=-1))


def shares(costs: FloatArray, elasticity: float) -> FloatArray:
    return np.asarray(-elasticity * np.maximum(1 - costs / price(costs, elasticity)[..., None], 0))


def profits_usd(costs: FloatArray, demand_states: FloatArray, elasticities: FloatArray) -> FloatArray:
    """Summed over markets, which run along the last axis of `demand_states`. Demand is in MW, and costs in $ a watt."""
    total = np.zeros(costs.shape)
    for market, elasticity in enumerate(elasticities):
        revenue_usd = 1e6 * np.exp(demand_states[..., market]) * price(costs, elasticity) ** (1 + elasticity)
        total += revenue_usd[..., None] * shares(costs, elasticity) ** 2 / -elasticity
    return total


def implied_costs(prices: FloatArray, sold_shares: FloatArray, elasticities: FloatArray) -> FloatArray:
    return prices * (1 + sold_shares / elasticities)
