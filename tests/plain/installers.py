"""A quarter's equilibrium in plain NumPy: the same steps as the kernel, with dense matrices."""

from itertools import pairwise

import numpy as np

from solarcompute.studies.installers.model.simulation.equilibrium import MOST_ROUNDS, RIDGE, TOLERANCE


def demand(quality, net, slopes, weights, nesting):
    scale, utilities = 1 - nesting, quality[:, None] + np.outer(net, slopes)
    powers = np.exp((utilities - utilities.max(axis=0)) / scale)
    value = np.exp(utilities.max(axis=0)) * powers.sum(axis=0) ** scale
    within, inside = powers / powers.sum(axis=0), value / (1 + value)
    buying = within * inside * weights
    jacobian = np.diag(buying @ slopes / scale) - (buying * slopes * (nesting / scale + inside)) @ within.T
    shares = buying.sum(axis=1)
    variety = shares * (buying @ slopes**2) / (buying @ slopes) ** 2 - 1
    return shares, -shares * np.diag(np.linalg.inv(jacobian)), variety, -weights @ (np.log1p(value) / slopes)


def set_quantities(firms, given, found, market, rows, tolerance):
    rate, cap = given.credit_rate[market], given.credit_cap_usd_per_w[market]
    net = found.net_price[rows]
    scale = 1 - firms.nesting
    rebate, savings = given.rebate_usd_per_w[market], given.savings_usd_per_w[market]
    cost = given.cost_usd_per_w[rows] - found.markdown[rows] - rebate
    kink = (1 - rate) * cap / rate - savings if rate > 0 else np.inf
    while True:
        tastes = (given.price_slopes[market], given.weights[market], firms.nesting)
        shares, markups, variety, surplus = demand(given.quality[rows], net, *tastes)
        best = np.maximum(cost - cap + markups - savings, np.minimum(kink, (1 - rate) * cost + markups - savings))
        if (error := np.abs(best - net).max()) < tolerance * (1 - rate):
            break
        within, crowding = shares / shares.sum(), firms.nesting + shares.sum() / (1 - shares.sum())
        own, common = np.maximum(crowding * within / scale - variety, -0.7), variety * (scale + crowding * within)
        slopes = np.diag(own) - np.outer(own + np.minimum(common, 0.7), within)
        step = np.linalg.solve(np.eye(len(net)) + slopes * (best != kink)[:, None], best - net)
        net += step / max(1, np.abs(step / markups).max())
    found.price[rows] = rebate + np.minimum((net + savings) / (1 - rate), net + savings + cap)
    found.shares[rows], found.watts[rows] = shares, shares * given.size_w[market]
    found.surplus_usd[market] = surplus * given.size_w[market]
    return error / (1 - rate)


def profit_slopes(firms, found, rows):
    inside, maker = found.shares[rows].sum(), firms.maker[rows]
    within, crowding = found.shares[rows] / inside, firms.nesting + inside / (1 - inside)
    weight, lean = (
        within / (1 - firms.nesting + crowding * within),
        crowding * (1 - within) + within * inside / (1 - inside) ** 2,
    )
    spill = np.where(maker[:, None] == maker, firms.same_maker, firms.other_maker)
    np.fill_diagonal(spill, 1)
    shift, own = spill @ (weight * firms.cost_slope[rows]) / (1 + weight @ lean), firms.cost_slope[rows]
    return found.watts[rows] * (crowding * (shift - weight * (own - lean * shift)) - own)


def experience(firms, found, flows):
    knots, later = firms.knots_w, firms.retention * (firms.own_w + found.watts)
    here, there = (np.array([np.interp(x, knots, unit) for unit in np.eye(len(knots))]) for x in (firms.own_w, later))
    patience, links = firms.discount * firms.retention * (1 - found.exits) * firms.fade, np.diff(np.eye(len(knots)))
    slopes = np.linalg.solve(
        np.diag(here.sum(axis=1) + 1e-16) - (here * patience) @ there.T + 1e-6 * links @ links.T, here @ flows
    )

    def level(x):
        ends = np.minimum(x[:, None], np.append(knots, np.inf))
        return np.trapezoid(np.interp(ends, knots, slopes), ends)

    return patience * (slopes @ there), level(firms.own_w), firms.fade * level(later)


def solve_quarter(firms, given, found):
    markets = [(market, slice(*ends)) for market, ends in enumerate(pairwise(firms.edges)) if ends[1] > ends[0]]
    county = np.repeat(np.arange(len(found.intercepts)), np.diff(firms.edges))
    dummies, terms = np.eye(len(found.intercepts))[county], len(given.anchor)
    ridge, change, now, later = np.append(np.full(terms, RIDGE), 1.0 * ~dummies.any(axis=0)), 1.0, 0.0, 0.0
    for _ in range(MOST_ROUNDS):
        tolerance = max(0.3 * TOLERANCE, 1e-3 * change)
        error, change = max(set_quantities(firms, given, found, *each, tolerance) for each in markets), 0.0
        for step in (True, True, False):
            expected = (
                found.intercepts[county] + given.outlook_usd[county] + given.expected @ found.coefficients + later
            )
            found.continuation[:] = firms.discount * expected
            worth = np.maximum(found.continuation, 0)
            change = max(change, np.abs(np.exp(-worth / given.scrap_usd) - found.exits).max())
            found.exits[:] = np.exp(-worth / given.scrap_usd)
            flows = (found.price - given.cost_usd_per_w) * found.watts + given.scrap_usd * found.exits + worth
            found.bellman_residuals[:] = found.intercepts[county] + given.basis @ found.coefficients + now - flows
            if step:
                patience = firms.discount * (1 - found.exits[:, None])
                x = np.hstack([given.basis - patience * given.expected, dummies * (1 - patience)])
                pull = x.T @ found.bellman_residuals
                pull[:terms] += RIDGE * (found.coefficients - given.anchor)
                move = np.linalg.solve(x.T @ x + np.diag(ridge), pull)
                found.coefficients[:] -= move[:terms]
                found.intercepts[:] -= move[terms:]
        markdown, now, later = experience(
            firms, found, np.concatenate([profit_slopes(firms, found, rows) for _, rows in markets])
        )
        if given.omega:
            markdown = (
                firms.retention
                * found.continuation
                / (firms.retention * (firms.own_w + found.watts) + given.borrowed_w)
            )
        gap, found.markdown[:] = np.abs(markdown - found.markdown).max(), markdown
        if (change := max(change, gap)) < TOLERANCE and error + gap < 2 * TOLERANCE:
            return error + gap
    return np.inf
