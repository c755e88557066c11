"""Counter-based random numbers.

A draw is a hash of (seed, repetition, hour, purpose, media object). It does not depend on which worker asks, or in
what order, so every algorithm meets the same market and the same luck. A key is such a hash, of 64 bits.
"""

import math
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from skott_ray.support.kernels.compiling import inlined, kernel, on_arrays

# The constants of SplitMix64.
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
_FIRST_MULTIPLIER = np.uint64(0xBF58476D1CE4E5B9)
_SECOND_MULTIPLIER = np.uint64(0x94D049BB133111EB)
# Unsigned, or Numba would make the bits signed.
_1, _12, _16, _27, _30, _31, _32 = map(np.uint64, (1, 12, 16, 27, 30, 31, 32))
_EVEN_QUARTERS = np.uint64(0x0000FFFF0000FFFF)
_LOW_HALF = np.uint64(0xFFFFFFFF)
_BELL_SCALE = math.sqrt(3.0) / 65536


class Purpose(IntEnum):
    """What a draw is for. Stored results depend on these numbers: add new ones, and never change one.

    Kernels take the `value`, since Numba is slow to recognize an enum in a call.
    """

    CTR = 1
    INVENTORY = 2
    PRICE = 3
    CONVERSION_RATE = 4
    CONVERSION_VALUE = 5
    VOLUME_NOISE = 6
    PRICE_NOISE = 7
    DRIFT = 8
    DRIFT_PHASE = 9
    CHANGE = 10
    ROUNDING = 11
    CLICKS = 12
    CONVERSIONS = 13
    LOST_REPORT = 14
    ALGORITHM = 15
    AUCTIONS = 16
    BIDS = 17
    COMPETITOR = 18
    COMPETITOR_CTR = 19
    ELASTICITY = 101
    ARRIVAL = 200  # and those after it, one for each day of age


@inlined
def derive(key: np.uint64, index: int | np.integer) -> np.uint64:
    """Return a new key: the `index`-th output of the SplitMix64 generator that is seeded with `key`."""
    # These sums and products are meant to wrap around. NumPy's functions do that silently, and its operators warn.
    offset = np.multiply(np.uint64(index) + _1, _GOLDEN_GAMMA)
    bits = np.add(np.uint64(key), offset)
    bits = np.multiply(bits ^ (bits >> _30), _FIRST_MULTIPLIER)
    bits = np.multiply(bits ^ (bits >> _27), _SECOND_MULTIPLIER)
    return bits ^ (bits >> _31)


@inlined
def stream(repetition_key: np.uint64, hour: int, purpose: int) -> np.uint64:
    """Return the key from which each media object derives its own for this hour and purpose."""
    return derive(derive(repetition_key, hour), purpose)


@inlined
def uniform(key: np.uint64) -> float:
    """Return the key's draw from the uniform distribution on the open interval (0, 1)."""
    return (np.int64(key >> _12) + 0.5) * 2.0**-52


@inlined
def bell(key: np.uint64) -> float:
    """Return the key's draw from a nearly normal distribution, with mean 0 and variance 1.

    It is the sum of four uniforms of 16 bits, which costs a tenth of a true normal.
    """
    pairs = (key & _EVEN_QUARTERS) + ((key >> _16) & _EVEN_QUARTERS)
    total = np.int64((pairs & _LOW_HALF) + (pairs >> _32))
    return (total - 2.0 * 65535) * _BELL_SCALE


def repetition_keys(seed: int, repetitions: np.ndarray) -> np.ndarray:
    """Return the key of each of these repetitions, from which all of its draws derive."""
    seed_keys = on_arrays(derive)(np.full(len(repetitions), seed, np.uint64), 0)
    return on_arrays(derive)(seed_keys, repetitions)


def lasting_uniforms(keys: np.ndarray, purposes: Iterable[Purpose], objects: int) -> np.ndarray:
    """Return what is drawn once in a repetition: the `uniforms` of hour 0, of shape (purposes, rows, objects)."""
    numbers = np.array([purpose.value for purpose in purposes])
    streams = on_arrays(stream)(keys[:, None], 0, numbers[:, None, None])
    return on_arrays(uniform)(on_arrays(derive)(streams, np.arange(objects)))


@kernel
def object_keys(keys: np.ndarray, hours: np.ndarray, purpose: int, objects: int) -> np.ndarray:
    """Return a key for each row and media object, given each row's repetition key and hour."""
    derived = np.empty((len(keys), objects), np.uint64)
    for row in range(len(keys)):
        key = stream(keys[row], hours[row], purpose)
        for i in range(objects):
            derived[row, i] = derive(key, i)
    return derived


@kernel
def uniforms(keys: np.ndarray, hours: np.ndarray, purpose: int, objects: int) -> np.ndarray:
    """Return the `uniform` draw of each of the `object_keys`."""
    draws = np.empty((len(keys), objects))
    for row in range(len(keys)):
        key = stream(keys[row], hours[row], purpose)
        for i in range(objects):
            draws[row, i] = uniform(derive(key, i))
    return draws
