"""Exact binomial draws from a key, at a cost that does not grow with the mean."""

import math

import numpy as np

from skott_ray.compiled import kernel
from skott_ray.randomness import derive, uniform

# Up to this mean, walking the distribution beats rejection. It also gives more trials no fewer successes.
_LARGEST_WALKED_MEAN = 24.0
_LONGEST_WALK = 128  # the chance of more successes than this is under 1e-50
_RECIPROCALS = 1.0 / np.arange(1, _LONGEST_WALK + 1)
_STIRLING_TAILS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2 for k in range(32)]
)


@kernel
def binomial(trials: float, chance: float, key: np.uint64) -> float:
    rarer = min(chance, 1.0 - chance)
    if trials * rarer <= 0.0:
        count = 0.0
    elif trials * rarer <= _LARGEST_WALKED_MEAN:
        count = _by_inversion(trials, rarer, uniform(key))
    else:
        count = _by_rejection(trials, rarer, key)
    return count if chance <= 0.5 else trials - count


@kernel
def _by_inversion(trials: float, chance: float, draw: float) -> float:
    mass = math.exp(trials * math.log1p(-chance))
    odds = chance / (1.0 - chance)
    for count in range(_LONGEST_WALK):
        draw -= mass
        if draw <= 0.0:
            return float(count)
        mass *= (trials - count) * odds * _RECIPROCALS[count]
    return math.floor(trials * chance)  # only rounding error in the last bits of the draw leads here


@kernel
def _stirling_tail(k: float) -> float:
    if k < len(_STIRLING_TAILS):
        return _STIRLING_TAILS[int(k)]
    inverse = 1.0 / (k + 1.0)
    return (1 / 12 - (1 / 360 - inverse * inverse / 1260) * inverse * inverse) * inverse


@kernel
def _by_rejection(n: float, p: float, key: np.uint64) -> float:
    """BTRS, with the names and constants of Hörmann, "The generation of binomial random variates" (1993)."""
    deviation = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    squeeze = 0.92 - 4.2 / b
    while True:
        u, v = uniform(key) - 0.5, uniform(derive(key, 0))
        key = derive(key, 1)
        us = 0.5 - abs(u)
        k = np.floor((2.0 * a / us + b) * u + n * p + 0.5)
        if k < 0.0 or k > n:
            continue
        if us >= 0.07 and v <= squeeze:
            return k
        m = np.floor((n + 1.0) * p)
        log_mass_over_mode = (
            (m + 0.5) * math.log1p((m - k) / (k + 1.0))
            + (n - m + 0.5) * math.log1p((k - m) / (n - k + 1.0))
            + (k - m) * math.log(p * (n - k + 1.0) / ((1.0 - p) * (k + 1.0)))
            + (_stirling_tail(m) - _stirling_tail(k))
            + (_stirling_tail(n - m) - _stirling_tail(n - k))
        )
        if math.log(v * (2.83 + 5.1 / b) * deviation / (a / (us * us) + b)) <= log_mass_over_mode:
            return k
