"""The logarithm and exponential, for kernels.

The C library's cannot be vectorized, and their last bit depends on the machine. These use only arithmetic that IEEE 754
fixes, so they are fast in a loop and the same on every node. They are good to a few units in the last place.
"""

import numpy as np

from skott_ray.support.kernels.compiling import inlined

_LOG_2_HIGH = 0.6931471803691238  # its low bits are zero, so whole multiples of it are exact
_LOG_2_LOW = 1.9082149292705877e-10
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@inlined
def _twice_atanh(s: float) -> float:
    """log((1 + s) / (1 - s)), for |s| up to 0.172."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    tail = (2 / 3 + z * (2 / 5)) + z2 * (2 / 7 + z * (2 / 9))
    tail += z4 * ((2 / 11 + z * (2 / 13)) + z2 * (2 / 15 + z * (2 / 17)) + z4 * (2 / 19))
    return 2.0 * s + s * z * tail


@inlined
def log(x: float) -> float:
    """For positive `x`. Zero and infinity give about -709 and 709, so that 0 log 0 is 0."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _ROOT_HALF_BITS) >> 52
    mantissa, twos = np.int64(bits - (power << 52)).view(np.float64), np.float64(np.int32(power))
    return twos * _LOG_2_HIGH + (_twice_atanh((mantissa - 1.0) / (mantissa + 1.0)) + twos * _LOG_2_LOW)


@inlined
def log1p(x: float) -> float:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inlined
def exp(x: float) -> float:
    """Never overflows or reaches 0: `x` is clipped to [-700, 700]."""
    x = min(max(x, -700.0), 700.0)
    twos = np.floor(x * 1.4426950408889634 + 0.5)
    r = (x - twos * _LOG_2_HIGH) - twos * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 / 2 + r * (1 / 6)) + r2 * (1 / 24 + r * (1 / 120))
    middle = (1 / 720 + r * (1 / 5040)) + r2 * (1 / 40320 + r * (1 / 362880))
    high = (1 / 3628800 + r * (1 / 39916800)) + r2 * (1 / 479001600 + r * (1 / 6227020800))
    scale = np.int64((np.int64(np.int32(twos)) + 1023) << 52).view(np.float64)
    return (1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))) * scale
