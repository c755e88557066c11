"""Counter-based random numbers.

A draw is a hash of (seed, repetition, hour, purpose, media object). It does not depend on which worker asks, or in
what order, so every algorithm meets the same market and the same luck.
"""

import math
from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from skott_ray.support.kernels.compiling import inlined, kernel, on_arrays

_GOLDEN, _FIRST_MIXER, _SECOND_MIXER = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
# Unsigned, or Numba would make the bits signed.
_1, _12, _16, _27, _30, _31, _32 = map(np.uint64, (1, 12, 16, 27, 30, 31, 32))
_EVEN_QUARTERS, _LOW_HALF = np.uint64(0x0000FFFF0000FFFF), np.uint64(0xFFFFFFFF)
_BELL_SCALE = math.sqrt(3.0) / 65536


class Purpose(IntEnum):
    """Stored results depend on these numbers: add new ones, and never change one.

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
    ELASTICITY = 101
    ARRIVAL = 200  # and those after it, one for each day of age


@inlined
def derive(key: np.uint64, index: int | np.int64) -> np.uint64:
    """The `index`-th output of the SplitMix64 generator seeded with `key`, fit to be a key in its turn."""
    bits = np.uint64(key) + (np.uint64(index) + _1) * _GOLDEN
    bits = (bits ^ (bits >> _30)) * _FIRST_MIXER
    bits = (bits ^ (bits >> _27)) * _SECOND_MIXER
    return bits ^ (bits >> _31)


@inlined
def stream(repetition_key: np.uint64, hour: int, purpose: int) -> np.uint64:
    """The key from which each media object derives its own for this hour and purpose."""
    return derive(derive(repetition_key, hour), purpose)


@inlined
def uniform(key: np.uint64) -> float:
    """Uniform on the open interval (0, 1)."""
    return (np.int64(key >> _12) + 0.5) * 2.0**-52


@inlined
def bell(key: np.uint64) -> float:
    """Nearly normal, with mean 0 and variance 1: the sum of four uniforms, a tenth of the cost of a true normal."""
    pairs = (key & _EVEN_QUARTERS) + ((key >> _16) & _EVEN_QUARTERS)
    return (np.int64((pairs & _LOW_HALF) + (pairs >> _32)) - 2.0 * 65535) * _BELL_SCALE


def repetition_keys(seed: int, repetitions: np.ndarray) -> np.ndarray:
    whole = on_arrays(derive)
    return whole(whole(np.full(len(repetitions), seed, np.uint64), np.zeros(1, np.int64)), repetitions)


def lasting_uniforms(keys: np.ndarray, purposes: Iterable[Purpose], objects: int) -> np.ndarray:
    """For each purpose, the `uniforms` of hour 0: what is drawn once in a repetition."""
    numbers = np.array([purpose.value for purpose in purposes])
    streams = on_arrays(stream)(keys[:, None], np.zeros(1, np.int64), numbers[:, None, None])
    return on_arrays(uniform)(on_arrays(derive)(streams, np.arange(objects)))


@kernel
def object_keys(keys: np.ndarray, hours: np.ndarray, purpose: int, objects: int) -> np.ndarray:
    """A key for each row and media object."""
    derived = np.empty((len(keys), objects), np.uint64)
    for row in range(len(keys)):
        key = stream(keys[row], hours[row], purpose)
        for i in range(objects):
            derived[row, i] = derive(key, i)
    return derived


@kernel
def uniforms(keys: np.ndarray, hours: np.ndarray, purpose: int, objects: int) -> np.ndarray:
    draws = np.empty((len(keys), objects))
    for row in range(len(keys)):
        key = stream(keys[row], hours[row], purpose)
        for i in range(objects):
            draws[row, i] = uniform(derive(key, i))
    return draws
