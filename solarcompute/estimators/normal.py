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
from solarcompute.estimators.jit import inlined

LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LOG2_E = 1 / math.log(2)
_LOG_TWO = math.log(2)
_TWO_TO_52 = 2.0**52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


def _interpolant(function: Callable[[Any], Any], terms: int) -> tuple[float, ...]:
    """Power-series coefficients, highest first, of the Chebyshev interpolant on [-1, 1]."""
    series = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(function, terms - 1))
    return tuple(float(value) for value in series[::-1])


def _scaled_mills(t: Any) -> Any:
    a = 4 * (1 + t) / (1 - t)
    return (a + 4) * math.sqrt(math.pi / 2) * erfcx(a / math.sqrt(2))


_MILLS = _interpolant(_scaled_mills, 20)
_POWER_OF_TWO = tuple(_LOG_TWO**k / math.factorial(k) for k in range(11, -1, -1))
_ATANH = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Even and odd terms run as two chains, which halves the latency. The number of terms must be even."""
    square = x * x
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * x + even


@inlined
def _log(x: float) -> float:
    """The logarithm of a positive, normal number."""
    bits: Any = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa: Any = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return np.int32(exponent) * _LOG_TWO + s * _polynomial(_ATANH, s * s)


@inlined
def density(z: float) -> float:
    """φ(z), held above 1e-120 so that no product of it is a slow subnormal number."""
    power = (-0.5 * z * z - LOG_SQRT_TWO_PI) * _LOG2_E
    power = power if power > -400.0 else -400.0
    whole = np.floor(power + 0.5)
    biased: Any = np.float64(whole + (_TWO_TO_52 + 1023.0)).view(np.int64)
    scale: Any = np.int64(biased << 52).view(np.float64)
    return scale * _polynomial(_POWER_OF_TWO, power - whole)


@inlined
def mills(a: float) -> float:
    """Φ(-a) / φ(a) for a ≥ 0."""
    inverse = 1.0 / (a + 4.0)
    return inverse * _polynomial(_MILLS, (a - 4.0) * inverse)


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
    log_cdf = _log(factor) - (0.5 * z * z + LOG_SQRT_TWO_PI if low else 0.0)
    return log_cdf, (1.0 if low else height) / factor


def log_hazard(z: FloatArray | float) -> FloatArray:
    """log(φ(z) / Φ(z)), for use outside kernels."""
    return np.asarray(-0.5 * z**2 - LOG_SQRT_TWO_PI - log_ndtr(z))
