"""The logarithm, the exponential and whole powers, for kernels.

The C library's cannot be vectorized, and their last bit depends on the machine. These use only arithmetic that IEEE 754
fixes, so they are fast in a loop, and the same on every node and in plain Python. They are good to a few units in the
last place.
"""

import numpy as np

from skott_ray.support.kernels.compiling import inlined

_LOG_2_HIGH = 0.6931471803691238  # its low bits are zero, so whole multiples of it are exact
_LOG_2_LOW = 1.9082149292705877e-10
_INVERSE_LOG_2 = 1.4426950408889634
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023


@inlined
def _twice_atanh(s: float) -> float:
    """Return log((1 + s) / (1 - s)) by its Taylor series, for |s| up to 0.172."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    tail = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    tail += z4 * ((2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19))
    return 2.0 * s + s * z * tail


@inlined
def log(x: float) -> float:
    """Return the natural logarithm of a positive number.

    Zero and infinity give about -709 and 709, so that 0 log 0 is 0.
    """
    # x = mantissa 2^exponent, with the mantissa between sqrt(1/2) and sqrt(2). The bits of -0.0 wrap around.
    bits = np.float64(x).view(np.int64)
    exponent = np.subtract(bits, _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(np.subtract(bits, exponent << _MANTISSA_BITS)).view(np.float64)
    twos = np.float64(np.int32(exponent))
    return twos * _LOG_2_HIGH + (_twice_atanh((mantissa - 1.0) / (mantissa + 1.0)) + twos * _LOG_2_LOW)


@inlined
def log1p(x: float) -> float:
    """Return log(1 + x) for x over -1, accurately even where x is tiny."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inlined
def exp(x: float) -> float:
    """Return e^x. It never overflows or reaches 0, since `x` is clipped to [-700, 700]."""
    # x = twos log 2 + r, and e^r comes from its Taylor series.
    x = min(max(x, -700.0), 700.0)
    twos = np.floor(x * _INVERSE_LOG_2 + 0.5)
    r = (x - twos * _LOG_2_HIGH) - twos * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    exponent = np.int64(np.int32(max(-1022.0, twos)))  # `max` replaces a NaN, which no integer can hold
    scale = np.int64((exponent + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * scale


@inlined
def power(base: float, exponent: int) -> float:
    """Return base^exponent for a whole exponent of 0 or more, by repeated squaring."""
    result = base if exponent & 1 else 1.0
    while exponent > 1:
        exponent >>= 1
        base *= base
        if exponent & 1:
            result *= base
    return result
