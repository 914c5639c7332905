"""Moments of a group's outcomes given their total, which removes its fixed effect.

The chance of the total n is a convolution of the rows' distributions. It is computed in the Fourier domain, where it is
a product: with ψ_t the characteristic function of row t, and M evenly spaced frequencies,

    P(total = n) = mean over ω of  exp(-iωn) Π_t ψ_t(ω).

The fixed effect is free, so it is first set to make n the expected total. P(total = n) is then near the distribution's
peak, nothing cancels, and M need only span about nine standard deviations. The cost grows with the square root of n,
where enumeration explodes. Means and covariances follow by differentiating each ψ_t in its index.
"""

import math

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.numerics.jit import kernel


@kernel
def _row(index: float, binary: bool) -> tuple[float, float, float, float]:
    """The chance or the Poisson rate, the mean, the variance and the log normaliser."""
    if binary:
        small = math.exp(-abs(index))
        chance = (1.0 if index > 0.0 else small) / (1.0 + small)
        return chance, chance, small / (1.0 + small) ** 2, max(index, 0.0) + math.log1p(small)
    rate = math.exp(max(index, -200.0))
    positive = -math.expm1(-rate)
    mean = rate / positive
    return rate, mean, mean * max(1.0 + rate - mean, 0.0), rate + math.log(positive) + min(index + 200.0, 0.0)


@kernel
def _centre(index: FloatArray, total: float, binary: bool, rows: FloatArray) -> tuple[float, float]:
    """A fixed effect at which the expected total is about `total`, and the total's variance. Fills `rows`."""
    count, top, bottom, spread, average = len(index), -np.inf, np.inf, 0.0, 0.0
    for value in index:
        top, bottom, average = max(top, value), min(bottom, value), average + value / count
    if binary:
        even = math.log(total / (count - total))
        low, high, effect = even - top, even - bottom, even - average
    else:  # a row's mean lies between 1 + rate/2 and 1 + rate
        for value in index:
            spread += math.exp(value - top)
        low = math.log((total - count) / spread) - top
        high = effect = math.log(min(total, 2.0 * (total - count)) / spread) - top
    variance = 0.0
    for attempt in range(200):
        excess, variance = -total, 0.0
        for t in range(count):
            rows[t, 0], rows[t, 1], row_variance, rows[t, 2] = _row(index[t] + effect, binary)
            excess, variance = excess + rows[t, 1], variance + row_variance
        if abs(excess) < 0.2 or attempt == 199:
            break
        low, high = (low, effect) if excess > 0.0 else (effect, high)
        newton = effect - excess / max(variance, 1e-300)
        effect = newton if low < newton < high else 0.5 * (low + high)
    return effect, variance


@kernel
def _transform(level: float, turn: complex, binary: bool) -> tuple[complex, complex, complex]:
    """ψ, and the first two derivatives of its numerator's log in the index."""
    a = level * turn
    if binary:
        psi = 1.0 - level + a
        mean = a * psi.conjugate() * (1.0 / (psi.real**2 + psi.imag**2))
        return psi, mean, mean * (1.0 - mean)
    # exp(a) - 1, scaled by exp(-rate), without overflow or cancellation
    half_sine, half_cosine, floor = math.sin(0.5 * a.imag), math.cos(0.5 * a.imag), math.exp(-level)
    size = math.exp(a.real - level)
    rise = floor * math.expm1(a.real) if a.real < 1.0 else size - floor
    scaled = complex(rise - 2.0 * size * half_sine**2, 2.0 * size * half_sine * half_cosine)
    if abs(scaled.real) + abs(scaled.imag) < 1e-140:
        return 0j, 0j, 0j
    mean = a * (1.0 + floor * scaled.conjugate() * (1.0 / (scaled.real**2 + scaled.imag**2)))
    return scaled * (-1.0 / math.expm1(-level)), mean, mean * (1.0 + a - mean)


@kernel
def given_totals(
    index: FloatArray, outcome: FloatArray, edges: IntArray, x: FloatArray, binary: bool
) -> tuple[float, FloatArray, FloatArray]:
    """For a logit, or else a zero-truncated Poisson less its log y! terms.

    Returns the conditional log-likelihood, each row's conditional mean, and the conditional covariance times x.
    """
    columns, longest = x.shape[1], 1
    for group in range(len(edges) - 1):
        longest = max(longest, edges[group + 1] - edges[group])
    loglik, means, bent = 0.0, np.zeros(len(index)), np.zeros(x.shape)
    rows, own = np.empty((longest, 3)), np.empty(longest)
    first, second = np.empty(longest, np.complex128), np.empty(longest, np.complex128)
    real, imaginary = np.empty(columns), np.empty(columns)
    for group in range(len(edges) - 1):
        start, count, total = edges[group], edges[group + 1] - edges[group], 0.0
        for t in range(count):
            total += outcome[start + t]
            own[t] = 0.0
        effect, variance = _centre(index[start : start + count], total, binary, rows)
        nodes = int(9.0 * math.sqrt(variance)) + 13
        if binary:
            nodes = min(nodes, int(max(total, count - total)) + 1)  # which is exact
        nodes |= 1  # an odd number misses the frequencies at which some ψ can vanish
        chance = 0.0
        for node in range(nodes // 2 + 1):  # the others are these nodes' conjugates
            angle, phase = 2.0 * math.pi * node / nodes, -2.0 * math.pi * (node * int(total) % nodes) / nodes
            turn = complex(math.cos(angle), math.sin(angle))
            weight = complex(math.cos(phase), math.sin(phase)) * ((2.0 if node else 1.0) / nodes)
            for t in range(count):
                psi, mean, second[t] = _transform(rows[t, 0], turn, binary)
                if psi == 0j and rows[t, 0] < 1.0:  # a rate so small that the row is surely one
                    psi, mean = turn, 1.0 + 0j
                weight, first[t] = weight * psi, mean - rows[t, 1]
            if abs(weight.real) + abs(weight.imag) < 1e-60:
                continue
            chance += weight.real
            real[:], imaginary[:] = 0.0, 0.0
            for t in range(count):
                for k in range(columns):
                    real[k] += first[t].real * x[start + t, k]
                    imaginary[k] += first[t].imag * x[start + t, k]
            for t in range(count):
                term = weight * first[t]
                means[start + t] += term.real
                own[t] += (weight * second[t]).real
                for k in range(columns):
                    bent[start + t, k] += term.real * real[k] - term.imag * imaginary[k]
        loglik -= math.log(chance)
        real[:] = 0.0
        for t in range(count):
            means[start + t] /= chance
            for k in range(columns):
                real[k] += means[start + t] * x[start + t, k]
        for t in range(count):
            row = start + t
            for k in range(columns):
                bent[row, k] = (bent[row, k] + own[t] * x[row, k]) / chance - means[row] * real[k]
            means[row] += rows[t, 1]
            loglik += outcome[row] * (index[row] + effect) - rows[t, 2]
    return loglik, means, bent


@kernel
def poisson_given_totals(
    index: FloatArray, outcome: FloatArray, edges: IntArray, x: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """The same for a Poisson, whose total splits as a multinomial. Its log-likelihood is at the fitted effects."""
    loglik, means, bent, centre = 0.0, np.empty(len(index)), np.empty(x.shape), np.empty(x.shape[1])
    for group in range(len(edges) - 1):
        start, stop, top, total, spread = edges[group], edges[group + 1], -np.inf, 0.0, 0.0
        for row in range(start, stop):
            top, total = max(top, index[row]), total + outcome[row]
        centre[:] = 0.0
        for row in range(start, stop):
            means[row] = math.exp(index[row] - top)
            spread += means[row]
            loglik += outcome[row] * (index[row] - top)
            for k in range(len(centre)):
                centre[k] += means[row] * x[row, k]
        loglik += total * (math.log(total / spread) - 1.0)
        for row in range(start, stop):
            means[row] *= total / spread
            for k in range(len(centre)):
                bent[row, k] = means[row] * (x[row, k] - centre[k] / spread)
    return loglik, means, bent
