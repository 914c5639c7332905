"""The two-step estimator at a kink as a script would have it: NumPy for the density and SciPy for the fit."""

import numpy as np
from scipy.optimize import brentq, least_squares

NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


def integral(density, low, high):
    low, high = np.atleast_1d(low)[:, None], np.atleast_1d(high)[:, None]
    return (density((low + high) / 2 + (high - low) / 2 * NODES) * (high - low) / 2) @ WEIGHTS


def expected_counts(edges, theta, intensive, ratio):
    """Proposition 1, with sizes relative to the kink. The last bin is the bunching window."""
    stretch = ratio**-intensive

    def density(t):
        size = np.where(t < 1, t, np.maximum(t / stretch, 1))
        payment = np.where(size < 1, size, 1 + ratio * (size - 1))
        profit = payment - intensive / (1 + intensive) * size * (size / t) ** (1 / intensive)
        staying = (1 - (t / (1 + intensive) - profit) / t) ** theta[-1]
        return np.exp(np.polyval(theta[-2::-1], np.log(t))) * staying

    types = np.where(edges > 1, edges * stretch, edges)
    window = integral(density, [types[-1, 0], 1, stretch], [1, stretch, types[-1, 1]]).sum()
    return np.append(integral(density, *types[:-1].T), window)


def two_step(edges, counts, at, ratio, start=(4.0, 50.0, 10.0, -1.0, -0.5)):
    """Returns ε, η and the polynomial's coefficients, which is also the form of `start`."""
    logs, intensive, theta = np.log(counts) + 0.5 / counts, start[0], np.array([*start[2:], start[1]])

    def gaps(theta, intensive):
        return np.log(expected_counts(edges / at, theta, intensive, ratio)) - logs

    for _ in range(100):
        theta = least_squares(
            lambda each, held=intensive: gaps(each, held)[:-1], theta, method="lm", xtol=1e-10, ftol=1e-12
        ).x
        before, intensive = intensive, brentq(lambda each, held=theta: gaps(held, each)[-1], 0.1, 20)
        if abs(intensive / before - 1) < 1e-6:
            return np.array([intensive, theta[-1], *theta[:-1]])
    raise RuntimeError("the two steps did not settle")
