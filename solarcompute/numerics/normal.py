"""The normal distribution without branches or library calls, so that loops over it vectorise.

Everything rests on the Mills ratio M(a) = Φ(-a) / φ(a). For a ≥ 0, (a + 4) M(a) is smooth in t = (a - 4) / (a + 4)
on [-1, 1], and a Chebyshev interpolant gives it to about 1e-14 over the whole half line.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr

from solarcompute.arrays import FloatArray
from solarcompute.numerics.elementary import exp, log, polynomial
from solarcompute.numerics.jit import inlined

LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)


def _interpolant(function: Callable[[Any], Any], terms: int) -> tuple[float, ...]:
    """Power-series coefficients, highest first, of the Chebyshev interpolant on [-1, 1]."""
    series = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(function, terms - 1))
    return tuple(float(value) for value in series[::-1])


def _scaled_mills(t: Any) -> Any:
    a = 4 * (1 + t) / (1 - t)
    return (a + 4) * math.sqrt(math.pi / 2) * erfcx(a / math.sqrt(2))


_MILLS = _interpolant(_scaled_mills, 20)


@inlined
def density(z: float) -> float:
    return exp(-0.5 * z * z - LOG_SQRT_TWO_PI)


@inlined
def mills(a: float) -> float:
    """Φ(-a) / φ(a) for a ≥ 0."""
    inverse = 1.0 / (a + 4.0)
    return inverse * polynomial(_MILLS, (a - 4.0) * inverse)


@inlined
def cdf_and_ramp(z: float) -> tuple[float, float]:
    """Φ(z), and its integral z Φ(z) + φ(z) = E[max(z + ε, 0)]."""
    height = density(z)
    tail = height * mills(abs(z))
    cdf = tail if z < 0.0 else 1.0 - tail
    return cdf, z * cdf + height


@inlined
def log_cdf_and_slope(z: float) -> tuple[float, float]:
    """log Φ(z) and its derivative φ(z) / Φ(z), accurate in both tails."""
    height = density(z)
    ratio = mills(abs(z))
    low = z < 0.0
    factor = ratio if low else 1.0 - height * ratio
    log_cdf = log(factor) - (0.5 * z * z + LOG_SQRT_TWO_PI if low else 0.0)
    return log_cdf, (1.0 if low else height) / factor


def log_hazard(z: FloatArray | float) -> FloatArray:
    """log(φ(z) / Φ(z)), for use outside kernels."""
    return np.asarray(-0.5 * z**2 - LOG_SQRT_TWO_PI - log_ndtr(z))
