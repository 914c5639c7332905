"""A tract's installation rate and mean system size under current subsidies, with their derivatives.

The parameters are those in which the choice is linear: z = α + β W(N), with α = taste/σ, β = 1/σ and W = U - taste.
"""

import math
from typing import Any

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.subsidy.model.households import (
    best_size,
    logistic,
    next_roofs,
    roof_table,
    tract_records,
    worth,
)
from solarcompute.studies.subsidy.model.market import Market

LOG_RATE, SIZE = 0, 1


class Moments:
    def __init__(self, market: Market) -> None:
        self._fixed = (
            tract_records(market, 0.0),
            roof_table(market),
            frozen(market.baseline.rates),
            frozen(market.baseline.caps_usd / 1000),
        )

    def __call__(self, alpha: FloatArray, beta: float, ideal: float, response: float) -> tuple[FloatArray, FloatArray]:
        """Values by (moment, tract), and derivatives by (moment, tract, parameter) in α, β, n and κ."""
        return _moments(*self._fixed, frozen(alpha), float(beta), float(ideal), float(response))


@kernel
def _moments(
    tracts: Any,
    roofs: FloatArray,
    rates: FloatArray,
    caps: FloatArray,
    alpha: FloatArray,
    beta: float,
    ideal: float,
    response: float,
) -> tuple[FloatArray, FloatArray]:
    values, slopes = np.empty((2, len(tracts))), np.zeros((2, len(tracts), 4))
    for index in range(len(tracts)):
        tract, own_rates, own_caps = tracts[index], rates[index], caps[index]
        best, give = best_size(tract, own_rates, own_caps, ideal, response)
        # Chances are taken relative to the largest roof's, which is the highest, so that none underflows alone.
        largest = min(best, roofs[tract.stop_roof - 1, 0])
        top = alpha[index] + beta * worth(tract, own_rates, own_caps, ideal, response, largest)[0]
        log_top = top - logistic(top)[1]
        rate = panels = 0.0
        row = tract.first_roof
        while row < tract.stop_roof:
            row, share, size = next_roofs(tract, roofs, row, best)
            value = worth(tract, own_rates, own_caps, ideal, response, size)[0]
            z = alpha[index] + beta * value
            chance, softplus = logistic(z)
            weight = share * math.exp(z - softplus - log_top)
            gap, moves = (size - ideal) / response, (give / response if size == best else 0.0)
            rate += weight
            panels += weight * size
            for k, z_slope in enumerate((1.0, value, beta * gap, 0.5 * beta * gap * gap)):
                slopes[LOG_RATE, index, k] += weight * (1.0 - chance) * z_slope
                slopes[SIZE, index, k] += weight * (1.0 - chance) * z_slope * size
            slopes[SIZE, index, 2] += weight * moves
            slopes[SIZE, index, 3] += weight * moves * gap
        values[LOG_RATE, index], values[SIZE, index] = log_top + math.log(rate), panels / rate
        for k in range(4):
            slopes[LOG_RATE, index, k] /= rate
            slopes[SIZE, index, k] = slopes[SIZE, index, k] / rate - panels / rate * slopes[LOG_RATE, index, k]
    return values, slopes
