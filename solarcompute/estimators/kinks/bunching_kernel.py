"""Sizes around a kink or a notch, and their two-step least squares (Pollinger 2023, sections 3 and 4).

Sizes are relative to the threshold, and money to the rate just below it. A unit of type t would choose size t if that
rate went on, and earn t / (1 + ε). Past the threshold the rate is ρ and the payment falls by Δ, so it earns

    1 - ε / (1 + ε) t^(-1/ε)   by bunching,   or   1 - ρ - Δ + t ρ^(1+ε) / (1 + ε)   at size t ρ^ε.

With R = 1 - (profit lost) / (payment had the rate gone on), a share R^η still takes part. The log density of types is a
polynomial in log t. Each bin's expected count is integrated, so wide bins add no bias.
"""

import math

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import kernel
from solarcompute.numerics.quadratic import bounded_step

LEAST_INTENSIVE, MOST_INTENSIVE = 1e-4, 200.0
_NODES, _WEIGHTS = (tuple(values.tolist()) for values in np.polynomial.legendre.leggauss(4))
_WINDOW_PANELS = 3

# ρ, Δ, and the payment at the threshold
Threshold = tuple[float, float, float]


@kernel
def _losses(t: float, intensive: float, threshold: Threshold) -> tuple[float, float]:
    """The profit lost by bunching, and by going past the threshold."""
    ratio, drop, _ = threshold
    linear = t / (1.0 + intensive)
    bunching = linear - 1.0 + intensive / (1.0 + intensive) * t ** (-1.0 / intensive)
    return bunching, linear * (1.0 - ratio ** (1.0 + intensive)) - 1.0 + ratio + drop


@kernel
def marginal_buncher(intensive: float, threshold: Threshold) -> float:
    """Its log type. At a notch it is indifferent (equation 73)."""
    low = -intensive * math.log(threshold[0])
    high = low + 20.0 * (threshold[1] > 0.0)
    while high - low > 1e-14 * (1.0 + high):
        middle = 0.5 * (low + high)
        bunching, passing = _losses(math.exp(middle), intensive, threshold)
        low, high = (middle, high) if bunching < passing else (low, middle)
    return low


@kernel
def _add_mass(
    low: float, high: float, regime: int, theta: FloatArray, intensive: float, threshold: Threshold, sums: FloatArray
) -> None:
    """Add the units with log types from low to high to sums[-1], and its derivatives in θ = (γ..., η) to the rest.

    The regime is 0 below the threshold, 1 for bunchers and 2 above.
    """
    terms, (ratio, drop, payment) = len(theta) - 1, threshold
    slope = (1.0 - ratio ** (1.0 + intensive)) / (1.0 + intensive) if regime == 2 else 0.0
    for node in range(len(_NODES)):
        x = 0.5 * (low + high + (high - low) * _NODES[node])
        log_share = 0.0
        if regime > 0:
            t = math.exp(x)
            loss = _losses(t, intensive, threshold)[0] if regime == 1 else slope * t - 1.0 + ratio + drop
            log_share = math.log(max(1.0 - loss / (payment + t - 1.0), 1e-300))
        exponent, power = x + theta[terms] * log_share, 1.0
        for p in range(terms):
            exponent, power = exponent + theta[p] * power, power * x / (p + 1)
        mass = 0.5 * (high - low) * _WEIGHTS[node] * math.exp(min(max(exponent, -600.0), 600.0))
        power = mass
        for p in range(terms):
            sums[p], power = sums[p] + power, power * x / (p + 1)
        sums[terms] += mass * log_share
        sums[terms + 1] += mass


@kernel
def _expected(bins: FloatArray, theta: FloatArray, intensive: float, threshold: Threshold, sums: FloatArray) -> None:
    """Fill a row of `sums` for each bin. Bins are in log size, and the last is the bunching window."""
    shift = -intensive * math.log(threshold[0])
    for row in range(len(bins)):
        low, high, is_window = bins[row, 0], bins[row, 1], row == len(bins) - 1
        marginal = marginal_buncher(intensive, threshold) if is_window else 0.0
        sums[row] = 0.0
        for piece in range(3 * _WINDOW_PANELS if is_window else 1):
            regime, start, end = (2, low + shift, high + shift) if low > 0.0 else (0, low, high)
            if is_window:
                regime, part = divmod(piece, _WINDOW_PANELS)
                ends = (low, 0.0, marginal, max(marginal, high + shift))
                width = (ends[regime + 1] - ends[regime]) / _WINDOW_PANELS
                start, end = ends[regime] + part * width, ends[regime] + (part + 1) * width
            _add_mass(start, end, regime, theta, intensive, threshold, sums[row])


@kernel
def expected_counts(bins: FloatArray, theta: FloatArray, intensive: float, threshold: Threshold) -> FloatArray:
    sums = np.empty((len(bins), len(theta) + 1))
    _expected(bins, theta, intensive, threshold, sums)
    return sums[:, -1].copy()


@kernel
def fit(
    bins: FloatArray,
    log_counts: FloatArray,
    threshold: Threshold,
    theta: FloatArray,
    intensive: float,
    movable: np.ndarray,
    least_participation: float,
    hold_intensive: bool,
) -> float:
    """Move θ to the least squares outside the window, at the ε that matches the count inside it. Returns ε, or NaN.

    The paper alternates the two steps. The secant method on log ε reaches the same fixed point sooner.
    """
    size, outside = len(theta), len(bins) - 1
    sums, curvature = np.empty((len(bins), size + 1)), np.empty((size, size))
    gradient, step, floor = np.empty(size), np.empty(size), np.full(size, -np.inf)
    least, most = math.log(LEAST_INTENSIVE), math.log(MOST_INTENSIVE)
    low, high, here, before, gap_before = -np.inf, np.inf, math.log(intensive), np.nan, np.nan
    for _ in range(200):
        for attempt in range(100):
            _expected(bins, theta, math.exp(here), threshold, sums)
            curvature[:], gradient[:] = 0.0, 0.0
            for row in range(outside):
                mass = sums[row, size]
                residual = log_counts[row] - math.log(mass)
                for i in range(size):
                    gradient[i] += sums[row, i] / mass * residual
                    for j in range(size):
                        curvature[i, j] += (sums[row, i] / mass) * (sums[row, j] / mass)
            floor[-1] = least_participation - theta[-1]
            if attempt == 99 or not bounded_step(curvature, gradient, floor, movable, step):
                return np.nan
            gain, gap = 0.0, math.log(sums[outside, size]) - log_counts[outside]
            for i in range(size):
                gain, gap = gain + gradient[i] * step[i], gap + sums[outside, i] / sums[outside, size] * step[i]
                theta[i] = max(theta[i] + step[i], least_participation) if i == size - 1 else theta[i] + step[i]
            if gain < 1e-16 + 1e-4 * gap * gap * (not hold_intensive):
                break
        low, high = (here, high) if gap < 0.0 else (low, here)
        if hold_intensive or abs(gap) < 1e-9 or high - low < 1e-10 or low >= most or high <= least:
            if hold_intensive or gain < 1e-16:
                return math.exp(here)
            hold_intensive = True  # once more, to finish θ
            continue
        slope = (gap - gap_before) / (here - before)
        target = here + min(
            max(-gap / slope if slope > 0.0 else -2.0 * gap - 0.5 * np.sign(gap) * (slope <= 0.0), -1.5), 1.5
        )
        before, gap_before = here, gap
        here = min(max(target if low < target < high else 0.5 * (low + high), least), most)
    return np.nan
