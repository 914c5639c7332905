"""Cournot competition under constant-elasticity demand.

With demand Q = exp(d) P^a and n active firms, P = Σc / (n + 1/a) and firm i sells the share -a (1 - c_i / P). A shift
in demand therefore moves quantity and never the price.
"""

import numpy as np

from solarcompute.arrays import FloatArray


def price(costs: FloatArray, elasticity: float) -> FloatArray:
    """Firms run along the last axis. Those whose cost exceeds the price drop out, dearest first.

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
