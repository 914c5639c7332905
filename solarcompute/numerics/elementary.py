"""exp, log and small linear solves for kernels. Library calls would keep their loops from vectorising."""

import math
from typing import Any

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import kernel

_LOG2_E = 1 / math.log(2)
_LOG_TWO = math.log(2)
_TWO_TO_52 = 2.0**52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_POWER_OF_TWO = tuple(_LOG_TWO**k / math.factorial(k) for k in range(11, -1, -1))
_ATANH = tuple(2 / (2 * k + 1) for k in range(9, -1, -1))


@kernel
def polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Even and odd terms run as two chains, which halves the latency. The number of terms must be even."""
    square = x * x
    odd, even = coefficients[0], coefficients[1]
    for k in range(2, len(coefficients), 2):
        odd = odd * square + coefficients[k]
        even = even * square + coefficients[k + 1]
    return odd * x + even


@kernel
def log(x: float) -> float:
    """The logarithm of a positive, normal number."""
    bits: Any = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa: Any = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return np.int32(exponent) * _LOG_TWO + s * polynomial(_ATANH, s * s)


@kernel
def exp(x: float) -> float:
    """For x below 709. It is held above 1e-120, so that no product of it is a slow subnormal number."""
    power = x * _LOG2_E
    power = power if power > -400.0 else -400.0
    whole = np.floor(power + 0.5)
    biased: Any = np.float64(whole + (_TWO_TO_52 + 1023.0)).view(np.int64)
    scale: Any = np.int64(biased << 52).view(np.float64)
    return scale * polynomial(_POWER_OF_TWO, power - whole)


@kernel
def logistic(x: float) -> float:
    return 1.0 / (1.0 + exp(-x if x > -300.0 else 300.0))


@kernel
def factor_row(matrix: FloatArray, row: int) -> None:
    """One row of Cholesky's factor, in place, from the rows above it. A negative pivot leaves NaN on the diagonal."""
    for column in range(row + 1):
        rest = matrix[row, column]
        for k in range(column):
            rest -= matrix[row, k] * matrix[column, k]
        matrix[row, column] = np.sqrt(rest) if column == row else rest / matrix[column, column]


@kernel
def factor(matrix: FloatArray, size: int) -> None:
    """Cholesky's factor of the leading block, in place. It reads and writes the lower triangle alone."""
    for row in range(size):
        factor_row(matrix, row)


@kernel
def solve_factored(root: FloatArray, size: int, vector: FloatArray) -> None:
    """In place, with a `factor`."""
    for row in range(size):
        rest = vector[row]
        for k in range(row):
            rest -= root[row, k] * vector[k]
        vector[row] = rest / root[row, row]
    for row in range(size - 1, -1, -1):
        vector[row] /= root[row, row]
        for k in range(row):
            vector[k] -= root[row, k] * vector[row]
