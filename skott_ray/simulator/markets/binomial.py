"""Exact binomial draws from random keys, for clicks and conversions. Their cost does not grow with the mean.

Both methods count the rarer outcome. A small mean is drawn by inversion, many draws at a time, and a large one by
rejection. This is among the simulator's hottest code, and is laid out so that the compiler uses vector instructions.
"""

import math

import numpy as np

from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp, log, log1p
from skott_ray.support.kernels.randomness import derive, uniform

# Up to this mean, inversion is faster than rejection. It also never gives more trials fewer successes.
_MAX_INVERTED_MEAN = 48.0
# Inversion stops at this probability. It is far below that of a count of 0 at the mean above, so only a rounding
# error in the last bits of a draw reaches it.
_NEGLIGIBLE_MASS = 1e-40
_STEPS = 4  # counts between two looks for a negligible probability
_BLOCK = 512  # draws that are prepared together, so that their scratch array stays in the L1 cache

# Where each section of the scratch array starts. A section has an entry for each draw of a block.
_COUNT = 0 * _BLOCK  # the count so far
_REMAINDER = 1 * _BLOCK  # what is left of the uniform draw
_MASS = 2 * _BLOCK  # the probability of the next count
_ODDS = 3 * _BLOCK  # the odds of the rarer outcome
_TRIALS = 4 * _BLOCK
_PLACE = 5 * _BLOCK  # its index among all draws
_SCRATCH_SIZE = 6 * _BLOCK

_STIRLING_TAILS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - math.log(2 * math.pi) / 2 for k in range(32)]
)


def draw_binomials(trials: np.ndarray, chances: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Return the number of successes, as floats, for each entry of three arrays of the same shape.

    A draw depends on its own key alone, and not on its neighbours.
    """
    shape = trials.shape
    trials = trials.ravel()
    chances = chances.ravel()
    keys = keys.ravel()
    counts = np.empty(len(trials))
    has_large_means = _draw_small_means(counts, trials, chances, keys, np.empty(_SCRATCH_SIZE))
    if has_large_means:
        _draw_large_means(counts, trials, chances, keys)
    return counts.reshape(shape)


@in_place
def _draw_small_means(
    counts: np.ndarray, trials: np.ndarray, chances: np.ndarray, keys: np.ndarray, scratch: np.ndarray
) -> bool:
    """Fill in the counts whose mean is small enough for inversion, and return whether there are any others."""
    has_large_means = False
    for first in range(0, len(trials), _BLOCK):
        size = min(_BLOCK, len(trials) - first)
        for j in range(size):
            i = np.uint64(first + j)  # unsigned, which spares the check for a negative index
            n = trials[i]
            p = min(chances[i], 1.0 - chances[i])
            is_large = n * p > _MAX_INVERTED_MEAN
            has_large_means |= is_large
            scratch[_REMAINDER + j] = 0.0 if is_large else uniform(keys[i])
            scratch[_MASS + j] = n * log1p(-p)
            scratch[_ODDS + j] = p / (1.0 - p)
            scratch[_TRIALS + j] = n
        for j in range(size):
            scratch[_MASS + j] = exp(scratch[_MASS + j])
            scratch[_PLACE + j] = first + j
        k = 0.0
        while size:
            _invert_further(scratch, size, k)
            size = _keep_unfinished(scratch, size, counts)
            k += 2 * _STEPS
    for draw in range(len(counts)):
        counts[draw] = _to_successes(counts[draw], trials[draw], chances[draw])
    return has_large_means


@inlined
def _invert_further(scratch: np.ndarray, size: int, k: float) -> None:
    """Take `size` draws that have reached the count `k` further: subtract each count's probability from the uniform.

    The draws advance side by side and with no branch, so that they share vector instructions.
    """
    inverses = (
        (1.0 / (k + 1.0), 1.0 / (k + 2.0), 1.0 / (k + 3.0), 1.0 / (k + 4.0)),
        (1.0 / (k + 5.0), 1.0 / (k + 6.0), 1.0 / (k + 7.0), 1.0 / (k + 8.0)),
    )
    for j in range(min(size, _BLOCK)):  # `min` changes nothing, but shows the compiler the index's range
        remainder = scratch[_REMAINDER + j]
        mass = scratch[_MASS + j]
        count = k
        for half in range(2):
            for step in range(_STEPS):
                remainder -= mass
                count += 1.0 if remainder > 0.0 else 0.0
                mass *= (
                    (scratch[_TRIALS + j] - (k + (half * _STEPS + step))) * scratch[_ODDS + j] * inverses[half][step]
                )
            remainder = remainder if mass > _NEGLIGIBLE_MASS else -1.0
        scratch[_COUNT + j] = count
        scratch[_REMAINDER + j] = remainder
        scratch[_MASS + j] = mass


@inlined
def _keep_unfinished(scratch: np.ndarray, size: int, counts: np.ndarray) -> int:
    """Write out each draw's count so far, move those that are not finished to the front, and return their number."""
    kept = 0
    for j in range(size):
        counts[np.uint64(scratch[_PLACE + j])] = scratch[_COUNT + j]
        is_unfinished = scratch[_REMAINDER + j] > 0.0
        front = kept & (_BLOCK - 1)
        scratch[_REMAINDER + front] = scratch[_REMAINDER + j]
        scratch[_MASS + front] = scratch[_MASS + j]
        scratch[_ODDS + front] = scratch[_ODDS + j]
        scratch[_TRIALS + front] = scratch[_TRIALS + j]
        scratch[_PLACE + front] = scratch[_PLACE + j]
        kept += is_unfinished
    return kept


@inlined
def _to_successes(rarer_count: float, trials: float, chance: float) -> float:
    """Return the number of successes, given the count of the rarer outcome."""
    rarer_count = min(rarer_count, trials)
    return trials - rarer_count if chance > 0.5 else rarer_count


@in_place
def _draw_large_means(counts: np.ndarray, trials: np.ndarray, chances: np.ndarray, keys: np.ndarray) -> None:
    """Fill in the counts whose mean is too large for inversion."""
    for i in range(len(trials)):
        p = min(chances[i], 1.0 - chances[i])
        if trials[i] * p > _MAX_INVERTED_MEAN:
            counts[i] = _to_successes(_draw_by_rejection(trials[i], p, keys[i]), trials[i], chances[i])


@inlined
def _stirling_tail(k: float) -> float:
    """Return what Stirling's formula lacks of log(k!)."""
    if k < len(_STIRLING_TAILS):
        return _STIRLING_TAILS[int(k)]
    inverse = 1.0 / (k + 1.0)
    return (1 / 12 - (1 / 360 - inverse * inverse / 1260) * inverse * inverse) * inverse


@in_place
def _draw_by_rejection(n: float, p: float, key: np.uint64) -> float:
    """Return one draw of `n` trials, for a chance `p` of at most a half.

    This is BTRS, with the names and constants of Hörmann, "The generation of binomial random variates" (1993).
    """
    deviation = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * deviation
    a = -0.0873 + 0.0248 * b + 0.01 * p
    squeeze = 0.92 - 4.2 / b
    while True:
        u = uniform(key) - 0.5
        v = uniform(derive(key, 0))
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
