"""The normal distribution without branches or library calls, so that loops over it vectorise.

Everything rests on the Mills ratio M(a) = Φ(-a) / φ(a). For a ≥ 0, (a + 4) M(a) is smooth in t = (a - 4) / (a + 4)
on [-1, 1], and a Chebyshev interpolant gives it to about 1e-14 over the whole half line.
"""

import math

import numpy as np
import scipy

from solarcompute.arrays import FloatArray
from solarcompute.numerics.elementary import exp, log, polynomial
from solarcompute.numerics.jit import kernel

LOG_SQRT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Its power series, highest first. It is written out because computing it would make every command import SciPy.
_MILLS = (
    *(3.292225301265717e-08, -5.6787393987178804e-08, -3.721041139215228e-07, 4.0688901208341107e-07),
    *(2.533302176743745e-06, -1.2886732292827218e-06, -1.4817157170909926e-05, 1.6035263342928375e-06),
    *(8.808397524262547e-05, -4.7019217618071685e-06, -0.0005792661159318869, 0.0003342234209497974),
    *(0.004087855189767708, -0.008722292071423252, -0.018900450823788616, 0.1513917620649914),
    *(-0.4675409629994517, 0.9704095548750451, -1.5237709108199777, 1.893219063308448),
)


@kernel
def density(z: float) -> float:
    return exp(-0.5 * z * z - LOG_SQRT_TWO_PI)


@kernel
def mills(a: float) -> float:
    """Φ(-a) / φ(a) for a ≥ 0."""
    inverse = 1.0 / (a + 4.0)
    return inverse * polynomial(_MILLS, (a - 4.0) * inverse)


@kernel
def cdf_and_ramp(z: float) -> tuple[float, float]:
    """Φ(z), and its integral z Φ(z) + φ(z) = E[max(z + ε, 0)]."""
    height = density(z)
    tail = height * mills(abs(z))
    cdf = tail if z < 0.0 else 1.0 - tail
    return cdf, z * cdf + height


@kernel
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
    return np.asarray(-0.5 * z**2 - LOG_SQRT_TWO_PI - scipy.special.log_ndtr(z))
