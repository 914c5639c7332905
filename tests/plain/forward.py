"""Forward simulation in NumPy, vectorised over starting states, paths and firms."""

import numpy as np

from solarcompute.studies.innovation.model.forward import Draws


def joined(blocks):
    blocks = list(blocks)
    return Draws(*(np.concatenate([draws[k][..., :counted] for draws, counted in blocks], axis=-1) for k in range(3)))


def forward_sums(game, rule, draws, efficiency, exogenous):
    paths, firms = draws.steps.shape[-1], efficiency.shape[1]
    efficiency, outside = (np.repeat(each.T[:, :, None], paths, axis=2) for each in (efficiency, exogenous))
    sums, ranks = np.zeros((3, *efficiency.shape)), np.arange(1, firms + 1)[:, None, None]

    def standard(values, k):
        return (np.clip(values, rule.lowest[k], rule.highest[k]) - rule.centres[k]) / rule.scales[k]

    for quarter, (uniform, steps, shocks) in enumerate(zip(*draws, strict=True)):
        logs, weight = np.log(efficiency), game.discount**quarter
        costs = np.exp(game.cost_elasticity * logs)
        cheapest = np.sort(costs, axis=0).cumsum(axis=0)
        for elasticity, demand in zip(game.elasticities, outside[1:], strict=True):
            fewest = int(-1 / elasticity)
            price = (cheapest[fewest:] / (ranks[fewest:] + 1 / elasticity)).min(axis=0)
            size = (
                -elasticity * 1e6 * weight * np.exp(demand + (1 + elasticity) * outside[0]) * price ** (elasticity - 1)
            )
            sums[0] += size * np.maximum(price - costs, 0) ** 2
        level, slope, mean = rule.intercept, rule.powers[0, 0], logs.mean(axis=0)
        for k, values in enumerate([mean, logs.std(axis=0), *outside], start=1):
            z = standard(values, k)
            level, slope = level + z * np.polyval(rule.powers[::-1, k], z), slope + z * rule.crossed[k]
        z = standard(logs - mean, 0)
        index = level + z * (slope + z * (rule.powers[1, 0] + z * rule.powers[2, 0]))
        odds = np.exp(index)
        chances = odds / (1 + odds)
        sums[1] += weight * chances
        sums[2] += weight * (np.euler_gamma + np.log1p(odds) - chances * index)
        efficiency = np.minimum(efficiency + steps[:, None] * (uniform[:, None] < chances), game.improvements.ceiling)
        outside = game.beliefs.forecast(outside.T).T + shocks[:, None]
    return sums.sum(axis=3).transpose(0, 2, 1)
