"""Adopters who each maximise their own profit. Nothing here comes from the package."""

import numpy as np

AT = 30.0


def profit(size, types, intensive, ratio, drop):
    payment = np.where(size <= AT, size, AT + ratio * (size - AT) - drop)
    return payment - intensive / (1 + intensive) * size ** (1 + 1 / intensive) / types ** (1 / intensive)


def best_sizes(types, intensive, ratio, drop):
    """The better of the best size up to the threshold and the best one beyond it."""
    options = np.stack([np.minimum(types, AT), np.maximum(types * ratio**intensive, AT * (1 + 1e-12))])
    profits = profit(options, types, intensive, ratio, drop)
    return np.where(profits[0] >= profits[1], *options), profits.max(axis=0)


def adopters(rng, count, intensive, participation, ratio=1.0, drop=0.0):
    """`count` would take part at a constant rate, where a share p^η of each type has total costs under p of its pay."""
    types = rng.lognormal(3.0, 0.9, count)
    total_costs = types * rng.random(count) ** (1 / participation)
    sizes, profits = best_sizes(types, intensive, ratio, drop)
    return sizes[profits >= total_costs - types * intensive / (1 + intensive)]
