"""What one more watt of its own experience is worth to an installer, and so how far it prices below the static optimum.

Differentiating the Bellman equation in own experience E gives, for the slope g of the value function,

    g(E) = ∂π/∂E + β δ (1 - exit) r g(E'),      markdown = β δ (1 - exit) r g(E'),

where r allows for the cost curve flattening as the industry gains experience. The value function is a quadratic spline
in E, so g is linear between its knots. Each knot takes the average of the right-hand side over the firms near it,
which is a contraction however few they are.

∂π/∂E counts the cost that the installer saves and the costs that spill over to its rivals, through the Cournot
equilibrium. With w_j the share within the nest, S the nest's share, K = η + S / (1 - S), ω_j = w_j / (1 - η + K w_j)
and L_j = K (1 - w_j) + w_j S / (1 - S)², a nested logit has

    dπ_j / q_j = -dc_j + K (z - ω_j (dc_j - L_j z)),      z = Σ ω_k dc_k / (1 + Σ ω_k L_k).
"""

from typing import NamedTuple

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.numerics.jit import kernel


class Learners(NamedTuple):
    """One quarter's firms. Market i has rows edges[i] to edges[i + 1]."""

    edges: IntArray
    maker: IntArray
    cost_slope: FloatArray  # of the cost of a watt, in effective experience
    own_w: FloatArray
    fade: FloatArray
    knots_w: FloatArray
    nesting: float
    discount: float
    retention: float
    same_maker: float  # the spillovers to rivals in the county
    other_maker: float


@kernel
def profit_slopes(firms: Learners, shares: FloatArray, watts: FloatArray, out: FloatArray) -> None:
    """∂π/∂E."""
    makers = 1
    for j in range(len(shares)):
        makers = max(makers, firms.maker[j] + 1)
    by_maker = np.empty(makers)
    for market in range(len(firms.edges) - 1):
        rows, inside = range(firms.edges[market], firms.edges[market + 1]), 0.0
        for j in rows:
            inside += shares[j]
            by_maker[firms.maker[j]] = 0.0
        crowding, bend = firms.nesting + inside / (1.0 - inside), inside / (1.0 - inside) ** 2
        everyone, damping = 0.0, 1.0
        for j in rows:
            within = shares[j] / inside
            out[j] = weight = within / (1.0 - firms.nesting + crowding * within)
            damping += weight * (crowding * (1.0 - within) + within * bend)
            everyone += weight * firms.cost_slope[j]
            by_maker[firms.maker[j]] += weight * firms.cost_slope[j]
        for j in rows:
            within, weight, own, alike = shares[j] / inside, out[j], firms.cost_slope[j], by_maker[firms.maker[j]]
            spilled = firms.same_maker * (alike - weight * own) + firms.other_maker * (everyone - alike)
            shift, lean = (weight * own + spilled) / damping, crowding * (1.0 - within) + within * bend
            out[j] = watts[j] * (crowding * (shift - weight * (own - lean * shift)) - own)


@kernel
def _locate(knots: FloatArray, x: float) -> tuple[int, float]:
    piece = 0
    while piece < len(knots) - 2 and x > knots[piece + 1]:
        piece += 1
    return piece, min(max((x - knots[piece]) / (knots[piece + 1] - knots[piece]), 0.0), 1.0)


@kernel
def _slope_and_level(knots: FloatArray, slopes: FloatArray, x: float) -> tuple[float, float]:
    piece, along = _locate(knots, x)
    slope, level = slopes[piece] + along * (slopes[piece + 1] - slopes[piece]), 0.0
    for k in range(piece):
        level += 0.5 * (slopes[k] + slopes[k + 1]) * (knots[k + 1] - knots[k])
    level += 0.5 * (slopes[piece] + slope) * along * (knots[piece + 1] - knots[piece])
    return slope, level + slope * max(x - knots[len(knots) - 1], 0.0)


@kernel
def value_experience(firms: Learners, watts: FloatArray, flows: FloatArray, exits: FloatArray, out: FloatArray) -> None:
    """Fills the three rows of `out`: the markdown, and the value of own experience now and a quarter on."""
    knots, count = firms.knots_w, len(firms.knots_w)
    system, slopes, patience = np.zeros((count, count)), np.zeros(count), out[0]
    for j in range(len(watts)):
        patience[j] = firms.discount * firms.retention * (1.0 - exits[j]) * firms.fade[j]
        here, along = _locate(knots, firms.own_w[j])
        there, ahead = _locate(knots, firms.retention * (firms.own_w[j] + watts[j]))
        for side in range(2):
            knot, weight = here + side, along if side else 1.0 - along
            slopes[knot] += weight * flows[j]
            system[knot, knot] += weight
            system[knot, there] -= weight * patience[j] * (1.0 - ahead)
            system[knot, there + 1] -= weight * patience[j] * ahead
    for knot in range(count):  # a knot with no firm near it follows its neighbours
        for other in range(max(knot - 1, 0), min(knot + 2, count)):
            system[knot, knot] += 1e-6
            system[knot, other] -= 1e-6
        system[knot, knot] += 1e-16
    for knot in range(count):  # the diagonal dominates, so elimination needs no pivoting
        for other in range(count):
            if other != knot:
                ratio = system[other, knot] / system[knot, knot]
                slopes[other] -= ratio * slopes[knot]
                for column in range(count):
                    system[other, column] -= ratio * system[knot, column]
    for knot in range(count):
        slopes[knot] /= system[knot, knot]
    for j in range(len(watts)):
        slope, level = _slope_and_level(knots, slopes, firms.retention * (firms.own_w[j] + watts[j]))
        out[0, j], out[2, j] = patience[j] * slope, firms.fade[j] * level
        out[1, j] = _slope_and_level(knots, slopes, firms.own_w[j])[1]


@kernel
def experience_values(firms: Learners, shares: FloatArray, watts: FloatArray, exits: FloatArray) -> FloatArray:
    """The three rows of `value_experience`, and then ∂π/∂E."""
    out = np.empty((4, len(shares)))
    profit_slopes(firms, shares, watts, out[3])
    value_experience(firms, watts, out[3], exits, out)
    return out
