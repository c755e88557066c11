"""Exact binomial draws from a key, at a cost that does not grow with the mean."""

import math

import numpy as np

from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp, log, log1p
from skott_ray.support.kernels.randomness import derive, uniform

# Up to this mean, walking the distribution beats rejection. It also gives more trials no fewer successes.
_LARGEST_WALKED_MEAN = 48.0
_NO_MASS = 1e-40  # far below the mass of 0 at that mean, and reached only by rounding error in the last bits of a draw
_LANES = 32
_BLOCK = 16 * _LANES  # draws that are prepared together, in room that stays in the nearest cache
# Its parts: the count so far, what is left of the uniform draw, the next count's probability, and what gives the next.
_COUNT, _REST, _MASS, _ODDS, _TRIALS = range(0, 5 * _BLOCK, _BLOCK)
_STIRLING_TAILS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2 for k in range(32)]
)


def binomials(trials: np.ndarray, chances: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """One draw for each entry of three flat arrays."""
    counts = np.empty(len(trials))
    if _draw_small(counts, trials, chances, keys, np.empty(5 * _BLOCK)):
        _draw_large(counts, trials, chances, keys)
    return counts


@in_place
def _draw_small(
    counts: np.ndarray, trials: np.ndarray, chances: np.ndarray, keys: np.ndarray, room: np.ndarray
) -> bool:
    """Returns whether any mean is too large to be walked."""
    has_large = False
    for first in range(0, len(trials), _BLOCK):
        size = min(_BLOCK, len(trials) - first)
        for j in range(size):
            i = np.uint64(first + j)
            rarer = min(chances[i], 1.0 - chances[i])
            is_large = trials[i] * rarer > _LARGEST_WALKED_MEAN
            has_large |= is_large
            room[_REST + j] = 0.0 if is_large else uniform(keys[i])
            room[_MASS + j] = trials[i] * log1p(-rarer)
            room[_ODDS + j], room[_TRIALS + j], room[_COUNT + j] = rarer / (1.0 - rarer), trials[i], 0.0
        for j in range(size):
            room[_MASS + j] = exp(room[_MASS + j])
        for j in range(size, size + -size % _LANES):
            room[_REST + j] = room[_MASS + j] = room[_ODDS + j] = room[_TRIALS + j] = room[_COUNT + j] = 0.0
        for start in range(0, size, _LANES):
            _invert(room, start)
        for j in range(size):
            i = np.uint64(first + j)
            counts[i] = _successes(room[_COUNT + j], trials[i], chances[i])
    return has_large


@inlined
def _invert(room: np.ndarray, start: int) -> None:
    """Take each count's probability off the uniform draw until it is used up.

    Many draws walk side by side, four counts at a time and with no branch, so that they share vector instructions.
    """
    count, walking = 0.0, True
    while walking:
        walking = False
        inverses = (1.0 / (count + 1.0), 1.0 / (count + 2.0), 1.0 / (count + 3.0), 1.0 / (count + 4.0))
        for lane in range(_LANES):
            j = (start & (_BLOCK - 1)) + lane
            left, here, passed = room[_REST + j], room[_MASS + j], room[_COUNT + j]
            for step in range(4):
                left -= here
                passed = passed + 1.0 if left > 0.0 else passed
                here *= (room[_TRIALS + j] - (count + step)) * room[_ODDS + j] * inverses[step]
            goes_on = (left > 0.0) & (here > _NO_MASS)
            room[_COUNT + j] = passed
            room[_REST + j], room[_MASS + j] = (left if goes_on else 0.0), (here if goes_on else 0.0)
            walking |= goes_on
        count += 4.0


@inlined
def _successes(count: float, trials: float, chance: float) -> float:
    """From the count of the rarer outcome."""
    count = min(count, trials)
    return trials - count if chance > 0.5 else count


@in_place
def _draw_large(counts: np.ndarray, trials: np.ndarray, chances: np.ndarray, keys: np.ndarray) -> None:
    for i in range(len(trials)):
        rarer = min(chances[i], 1.0 - chances[i])
        if trials[i] * rarer > _LARGEST_WALKED_MEAN:
            counts[i] = _successes(_by_rejection(trials[i], rarer, keys[i]), trials[i], chances[i])


@inlined
def _stirling_tail(k: float) -> float:
    if k < len(_STIRLING_TAILS):
        return _STIRLING_TAILS[int(k)]
    inverse = 1.0 / (k + 1.0)
    return (1 / 12 - (1 / 360 - inverse * inverse / 1260) * inverse * inverse) * inverse


@in_place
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
            (m + 0.5) * log1p((m - k) / (k + 1.0))
            + (n - m + 0.5) * log1p((k - m) / (n - k + 1.0))
            + (k - m) * log(p * (n - k + 1.0) / ((1.0 - p) * (k + 1.0)))
            + (_stirling_tail(m) - _stirling_tail(k))
            + (_stirling_tail(n - m) - _stirling_tail(n - k))
        )
        if log(v * (2.83 + 5.1 / b) * deviation / (a / (us * us) + b)) <= log_mass_over_mode:
            return k
