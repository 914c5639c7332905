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


def rounded(rng, sizes, shares):
    """Each step's share of units take its nearest multiple, unless that is zero."""
    steps = rng.choice([*shares, 1e-6], len(sizes), p=[*shares.values(), max(1 - sum(shares.values()), 0)])
    return np.where(sizes > steps / 2, (sizes / steps).round() * steps, sizes).round(6)


def drawn_to_threshold(rng, sizes, share=0.03):
    """A share of those within a quarter of the threshold take it, for no reason of money."""
    return np.where((np.abs(sizes / AT - 1) < 0.25) & (rng.random(len(sizes)) < share), AT, sizes)


def lumpy(rng, sizes):
    """Whole numbers of modules, of a dozen sizes that differ in popularity."""
    modules = rng.choice(np.arange(150, 450, 5), 12, replace=False) / 1000
    return rounded(rng, sizes, dict(zip(modules, 0.999 * rng.dirichlet(np.ones(12)), strict=True)))


HIERARCHY = {0.5: 0.1, 1: 0.15, 5: 0.08, 10: 0.05}
HEAPINGS = {
    "hierarchy": lambda rng, sizes: rounded(rng, sizes, HIERARCHY),
    # The estimator assumes neither of the next two: shares that rise with size, and heaps that come from nowhere near.
    "rising": lambda rng, sizes: np.where(rng.random(len(sizes)) < sizes / 60, rounded(rng, sizes, HIERARCHY), sizes),
    "added": lambda rng, sizes: np.append(sizes, 5 * np.ceil(rng.lognormal(3.0, 0.9, len(sizes) // 20) / 5)),
    "module": lambda rng, sizes: rounded(rng, sizes, {0.4: 1.0}),
    "modules": lumpy,
    "threshold": drawn_to_threshold,
}
