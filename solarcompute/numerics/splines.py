"""Quadratic B-splines of one variable, and their exact expectations under normal shocks.

Beyond its outer knots a spline is flat. It is then a sum of ramps (x - k)₊ and their squares. With z = (μ - k)/σ,

    E(x - k)₊ = σ (z Φ(z) + φ(z)),      E(x - k)₊² = σ² (z (z Φ(z) + φ(z)) + Φ(z)).
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.numerics.normal import cdf_and_ramp

TERMS = 5  # three interior knots, and no constant


@kernel
def _powers(mean: FloatArray, sd: FloatArray, knots: FloatArray) -> FloatArray:
    """With c the variable clipped to the outer knots: E(c - k)₊² for each knot but the last, and E(c - k₀)."""
    out, last = np.empty((TERMS, len(mean))), TERMS - 1
    beyond, beyond_squared = np.empty(len(mean)), np.empty(len(mean))
    for i in range(len(mean)):
        z = (mean[i] - knots[last]) / sd[i]
        cdf, ramp = cdf_and_ramp(z)
        beyond[i], beyond_squared[i] = sd[i] * ramp, sd[i] * sd[i] * (z * ramp + cdf)
    for k in range(last):
        row, knot, width = out[k], knots[k], knots[last] - knots[k]
        for i in range(len(mean)):
            z = (mean[i] - knot) / sd[i]
            cdf, ramp = cdf_and_ramp(z)
            row[i] = sd[i] * sd[i] * (z * ramp + cdf) - beyond_squared[i] - 2.0 * width * beyond[i]
    row, knot = out[last], knots[0]
    for i in range(len(mean)):
        row[i] = sd[i] * cdf_and_ramp((mean[i] - knot) / sd[i])[1] - beyond[i]
    return out


def quartile_knots(values: FloatArray) -> FloatArray:
    """The least value, the quartiles and the greatest, moved apart where they tie."""
    knots = np.quantile(values, np.linspace(0, 1, TERMS))
    least_gap = 1e-3 * max(knots[-1] - knots[0], 1e-3 * abs(knots[0]), 1e-12)
    steps = least_gap * np.arange(TERMS)
    return np.asarray(np.maximum.accumulate(knots - steps) + steps)


@dataclass(frozen=True)
class Spline:
    knots: FloatArray
    from_powers: FloatArray

    @classmethod
    def on(cls, knots: FloatArray) -> "Spline":
        points = np.append((knots[:-1] + knots[1:]) / 2, knots[-1])
        basis = BSpline.design_matrix(points, np.pad(knots, 2, mode="edge"), 2).toarray()[:, 1:]
        powers = np.column_stack([np.maximum(points[:, None] - knots[:-1], 0) ** 2, points - knots[0]])
        return cls(knots, np.linalg.solve(powers, basis).T)

    def basis(self, mean: FloatArray, sd: FloatArray | float = 0.0) -> FloatArray:
        """By term and row: its expectation at a normal variable, or with no `sd` its value."""
        spread = np.maximum(np.broadcast_to(sd, mean.shape), 1e-14 * (self.knots[-1] - self.knots[0]))
        return np.asarray(self.from_powers @ _powers(frozen(mean), frozen(spread), frozen(self.knots)))
