"""The mean utilities δ at which a random-coefficient nested logit gives the observed shares, and their derivatives.

Consumer i has u_ij = δ_j + Σ_k θ_k x_jk d_ik, and all products share one nest. With e = 1 - η, the share within the
nest is c_ij = softmax(u_ij / e), and the nest is chosen with probability P_i = logistic(e log Σ_j exp(u_ij / e)). Then

    ∂s_j/∂δ_l = Σ_i w_i P_i c_ij (1[j = l] / e - (η / e + P_i) c_il),

which is positive definite. Newton's method on log shares, halving any step that fails, needs a few iterations where
the damped contraction needs hundreds.
"""

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.numerics.elementary import exp, factor, log, logistic, solve_factored
from solarcompute.numerics.jit import kernel

TOLERANCE = 1e-12  # in log shares
_MOST_STEPS = 200
_LONGEST_STEP = 30.0  # in δ / e


@kernel
def _choose(
    delta: FloatArray,
    x: FloatArray,
    traits: FloatArray,
    tastes: FloatArray,
    scale: float,
    logs: FloatArray,
    within: FloatArray,
    inside: FloatArray,
    total: FloatArray,
) -> None:
    """Fills c, its logarithm and P."""
    draws = len(inside)
    for i in range(draws):
        inside[i], total[i] = -1e300, 0.0
    for j in range(len(delta)):
        for i in range(draws):
            logs[j, i] = delta[j] / scale
        for k in range(len(tastes)):
            taste = tastes[k] * x[j, k] / scale
            for i in range(draws):
                logs[j, i] += taste * traits[k, i]
        for i in range(draws):
            inside[i] = logs[j, i] if logs[j, i] > inside[i] else inside[i]
    for j in range(len(delta)):
        for i in range(draws):
            within[j, i] = exp(logs[j, i] - inside[i])
        for i in range(draws):
            total[i] += within[j, i]
    for i in range(draws):
        inside[i] += log(total[i])
        total[i] = 1.0 / total[i]
    for j in range(len(delta)):
        for i in range(draws):
            within[j, i] *= total[i]
        for i in range(draws):
            logs[j, i] -= inside[i]
    for i in range(draws):
        inside[i] = logistic(scale * inside[i])


@kernel
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def invert(
    edges: IntArray,
    log_shares: FloatArray,
    x: FloatArray,
    population: IntArray,
    traits: FloatArray,
    weights: FloatArray,
    parameters: FloatArray,
    delta: FloatArray,
    slopes: FloatArray,
) -> int:
    """Improves `delta` in place, fills `slopes` with ∂δ/∂(θ, η) by row, and counts the markets that failed."""
    tastes, nesting = parameters[:-1], parameters[-1]
    scale, draws, most, failures = 1.0 - nesting, weights.shape[1], 0, 0
    for market in range(len(population)):
        most = max(most, edges[market + 1] - edges[market])
    logs, within, hessian = np.empty((most, draws)), np.empty((most, draws)), np.empty((most, most))
    inside, buying, spare, mean = np.empty(draws), np.empty(draws), np.empty(draws), np.empty(draws)
    shares, step, miss = np.empty(most), np.empty(most), np.empty(most)

    for market in range(len(population)):
        first, count = edges[market], edges[market + 1] - edges[market]
        own, own_x = delta[first : first + count], x[first : first + count]
        own_traits, own_weights = traits[population[market]], weights[population[market]]
        best, solved = np.inf, False
        for j in range(count):
            step[j] = 0.0
        for _ in range(_MOST_STEPS):
            _choose(own, own_x, own_traits, tastes, scale, logs, within, inside, spare)
            for i in range(draws):
                buying[i] = own_weights[i] * inside[i]
            squares, largest = 0.0, 0.0
            for j in range(count):
                shares[j] = _dot(buying, within[j])
                miss[j] = log_shares[first + j] - log(shares[j])
                squares += miss[j] * miss[j]
                # Rounding in δ / e bounds the accuracy that can be reached.
                largest = max(largest, abs(miss[j]) / max(1.0, abs(own[j]) / scale / 100.0))
            if not squares < best:
                for j in range(count):
                    step[j] *= 0.5
                    own[j] -= step[j]
                continue
            best, solved = squares, largest < TOLERANCE
            for j in range(count):
                for i in range(draws):
                    spare[i] = -buying[i] * (nesting / scale + inside[i]) * within[j, i]
                for other in range(j + 1):
                    hessian[j, other] = _dot(spare, within[other])
                hessian[j, j] += shares[j] / scale
                step[j] = shares[j] * miss[j]
            factor(hessian, count)
            if solved:
                break
            solve_factored(hessian, count, step)
            longest = 1.0
            for j in range(count):
                longest = max(longest, abs(step[j]) / scale / _LONGEST_STEP)
            for j in range(count):
                step[j] /= longest
                own[j] += step[j]
        failures += not solved

        for k in range(len(parameters)):
            is_taste = k < len(tastes)
            for i in range(draws):
                mean[i] = 0.0
            for j in range(count):
                for i in range(draws):
                    mean[i] += within[j, i] * (own_x[j, k] if is_taste else logs[j, i])
            for j in range(count):
                change = 0.0
                if is_taste:
                    for i in range(draws):
                        relative = own_x[j, k] / scale - (nesting / scale + inside[i]) * mean[i]
                        change += buying[i] * within[j, i] * own_traits[k, i] * relative
                else:
                    for i in range(draws):
                        relative = (logs[j, i] - mean[i]) / scale + (1.0 - inside[i]) * mean[i]
                        change += buying[i] * within[j, i] * relative
                step[j] = -change
            solve_factored(hessian, count, step)
            for j in range(count):
                slopes[first + j, k] = step[j]
    return failures
