"""Ranking the bids of many advertisers, a few auctions at a time.

A DSP multiplies a base bid by a random factor in each auction. Drawing one for each bid would cost more than all the
rest. So the factors are a long shuffled table, and for each chunk of auctions an advertiser reads a stretch of it that
starts at a random place. In any one auction, the advertisers' factors are then independent.

A bid is ranked by its *key*: the bid, raised at random by less than a part in a hundred million so that equal bids are
ranked by chance, and with the advertiser's number in its lowest bits. Ranking then takes only `min` and `max`, which
the processor does for several auctions at once.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from skott_ray.support.kernels.compiling import in_place, inlined, on_arrays
from skott_ray.support.kernels.randomness import derive

CHUNK = 64  # auctions that are ranked together
MAX_ADVERTISERS = 1024

_FACTORS = 1 << 13  # the length of a table
_TIE_STEP = 2.0**-41  # just more than a key's lowest bits can move it
_PLACE_BITS = np.uint64(_FACTORS - 1)
_ADVERTISER_BITS = MAX_ADVERTISERS - 1
_OUT = -1.0  # the factor in an auction that an advertiser does not enter, and the key of an empty place
_MIN_BID = 1e-200  # so that the key of a bid of 0 is random too


class Factors(NamedTuple):
    """The tables of factors on base bids, one after another."""

    first: np.ndarray  # where each advertiser's table begins
    on_bid: np.ndarray
    on_key: np.ndarray
    min_on_key: np.ndarray  # for each advertiser
    max_on_key: np.ndarray


class Ranking(NamedTuple):
    """The highest bids in a chunk of one media object's auctions, and scratch space."""

    bids: np.ndarray  # as (places, CHUNK), best first, and negative where there is none
    advertisers: np.ndarray  # likewise
    keys: np.ndarray  # likewise
    displaced: np.ndarray  # the keys that are on their way down the places
    starts: np.ndarray  # where each advertiser's stretch of factors begins
    new_spend: np.ndarray  # what each winner of one auction will have spent


def build_factors(spreads: Sequence[float], overlaps: Sequence[float]) -> Factors:
    """Return the factors of advertisers with these bid spreads, who enter these shares of the auctions."""
    kinds = list(zip(spreads, overlaps, strict=True))
    positions = {kind: position for position, kind in enumerate(dict.fromkeys(kinds))}
    on_bid, on_key = np.stack([_build_table(*kind) for kind in positions], axis=1)
    tables = np.array([positions[kind] for kind in kinds])
    first = (tables * on_bid.shape[1]).astype(np.uint64)
    return Factors(first, on_bid.ravel(), on_key.ravel(), on_key.min(axis=1)[tables], on_key.max(axis=1)[tables])


@lru_cache(maxsize=16)
def _build_table(spread: float, overlap: float) -> np.ndarray:
    """Return the factors on bids and those on keys. The table's start is repeated at its end."""
    entered = math.ceil(overlap * _FACTORS)
    normal = NormalDist()
    factors = np.full(_FACTORS, _OUT)
    factors[:entered] = [math.exp(spread * normal.inv_cdf((rank + 0.5) / entered)) for rank in range(entered)]
    lots = np.arange(_FACTORS) * _FACTORS // max(entered, 1)
    table = np.array([factors, factors * (1 + lots * _TIE_STEP)])
    shuffled = on_arrays(derive)(np.zeros(_FACTORS, np.uint64), np.arange(_FACTORS)).argsort()
    return table.take(np.resize(shuffled, _FACTORS + CHUNK), axis=1)


def empty_ranking(advertisers: int, places: int) -> Ranking:
    """Return the scratch space for ranking each auction's highest bids, to so many places."""
    return Ranking(
        bids=np.empty((places, CHUNK)),
        advertisers=np.empty((places, CHUNK), np.uint64),
        keys=np.empty((places, CHUNK)),
        displaced=np.empty(CHUNK),
        starts=np.empty(advertisers, np.uint64),
        new_spend=np.empty(places),
    )


def order_advertisers(factors: Factors, base_bids: np.ndarray) -> np.ndarray:
    """Return the advertisers by the highest key that they can have, for bids of (rows, advertisers, media objects)."""
    highest_keys = np.maximum(base_bids, _MIN_BID) * factors.max_on_key[:, None]
    return np.ascontiguousarray((-highest_keys).transpose(0, 2, 1)).argsort(axis=2)


@inlined
def draw_factors(ranking: Ranking, factors: Factors, key: np.uint64) -> None:
    """Choose each advertiser's stretch of factors for a new chunk."""
    for advertiser in range(len(ranking.starts)):
        ranking.starts[advertiser] = factors.first[advertiser] + (derive(key, advertiser) & _PLACE_BITS)


@inlined
def _keep_higher(keys: np.ndarray, place: int, n: int, key: float) -> float:
    """Put a key in a place of auction `n` if it is higher than the one there. Returns the lower of the two."""
    held = keys[place, n]
    keys[place, n] = max(held, key) + 0.0  # without the sum, this compiles to a masked store, which is slow on AMD
    return min(held, key)


@in_place
def rank_chunk(
    ranking: Ranking, factors: Factors, base_bids: np.ndarray, is_stopped: np.ndarray, order: np.ndarray
) -> None:
    """Fill in the highest keys of each of the chunk's auctions. `order` is from `order_advertisers`."""
    keys = ranking.keys
    displaced = ranking.displaced
    for place in range(len(keys)):
        for n in range(len(displaced)):
            keys[place, n] = _OUT
    ranked = 0
    cutoff = math.inf  # the first few advertisers fill every place with at least this
    for advertiser in order:
        if is_stopped[advertiser]:
            continue
        base_bid = max(base_bids[advertiser], _MIN_BID)
        if ranked < len(keys):
            cutoff = min(cutoff, base_bid * factors.min_on_key[advertiser])
        elif base_bid * factors.max_on_key[advertiser] < cutoff:
            break
        ranked += 1

        on_key = factors.on_key[ranking.starts[advertiser] :]
        for n in range(len(displaced)):
            bits = np.float64(base_bid * on_key[n]).view(np.int64)
            key = float(np.int64(bits & ~_ADVERTISER_BITS | advertiser).view(np.float64))
            displaced[n] = _keep_higher(keys, 1, n, _keep_higher(keys, 0, n, key))  # there are always two places
        for place in range(2, len(keys)):
            for n in range(len(displaced)):
                displaced[n] = _keep_higher(keys, place, n, displaced[n])


@inlined
def read_bids(ranking: Ranking, factors: Factors, base_bids: np.ndarray, n: int) -> None:
    """Fill in the highest bids of the chunk's `n`-th auction, and whose they are, from its keys."""
    for place in range(len(ranking.keys)):
        key = ranking.keys[place, n]
        advertiser = np.uint64(np.float64(key).view(np.int64) & _ADVERTISER_BITS)
        bid = base_bids[advertiser] * factors.on_bid[ranking.starts[advertiser] + np.uint64(n)]
        ranking.advertisers[place, n] = advertiser
        ranking.bids[place, n] = bid if key > 0 else _OUT


@inlined
def rival_bid(ranking: Ranking, place: int, n: int) -> float:
    """Return the bid that would have this place in the chunk's `n`-th auction, if we took no part."""
    are_we_ahead = False
    for above in range(place + 1):
        are_we_ahead |= ranking.advertisers[above, n] == 0
    return ranking.bids[np.uint64(place + are_we_ahead), n]
