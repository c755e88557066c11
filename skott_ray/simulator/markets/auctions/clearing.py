"""Holding an hour's auctions: who wins each, what they pay, and what the impression brings.

A bid takes part if it is at or above the auction's price. The highest bids take the slots in order, and equal ones are
ranked by chance. At second price a winner pays the next bid below its own, or else the auction's price; at first price,
its bid. An advertiser leaves a media object's auctions for the rest of its epoch at the first win that would pass its
budget, and the others move up in that same auction.

Budgets are by media object, so each object's auctions can be held by themselves. Advertiser 0 is ours.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.simulator.markets.auctions.hindsight import Rungs, Worth, add_to_ladder, expected_results
from skott_ray.simulator.markets.auctions.log import Pool
from skott_ray.simulator.markets.auctions.ranking import (
    Factors,
    Ranking,
    draw_factors,
    rank_chunk,
    read_bids,
    rival_bid,
)
from skott_ray.simulator.markets.auctions.supply import Lots
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.randomness import Purpose, derive, stream, uniform

ALONE_CHUNK = 256  # auctions that a lone bidder looks at together

_32 = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFFFFFF)


class Ledger(NamedTuple):
    """Each advertiser's current epoch, in arrays of shape (rows, advertisers, media objects)."""

    budgets: np.ndarray
    bids: np.ndarray
    is_stopped: np.ndarray
    impressions: np.ndarray  # these five are a `Delivery`
    clicks: np.ndarray
    spend: np.ndarray
    conversions: np.ndarray
    value: np.ndarray


class Bidders(NamedTuple):
    """What stays the same of each advertiser throughout a campaign, as (advertisers, media objects)."""

    first_price: np.ndarray
    markup: np.ndarray


class Audience(NamedTuple):
    """How impressions turn into results."""

    slots: np.ndarray  # each slot's factor on the chance of a click
    click_scale: np.ndarray  # each advertiser's factor on it, as (rows, advertisers, media objects)
    click_extra: np.ndarray  # its chance of a click where a log's real outcome was none; likewise
    conversion_rate: np.ndarray  # as (rows, media objects), for a pool that has no conversions
    conversion_value: np.ndarray  # likewise, for one that has no values
    has_real_conversions: bool


class Chunk(NamedTuple):
    """Scratch space for some consecutive auctions of one media object."""

    entries: np.ndarray  # their places in the pool
    prices: np.ndarray
    won: np.ndarray  # which of them a lone bidder wins
    results: np.ndarray  # what each is expected to bring us, among competitors


@inlined
def _cell_key(key: np.uint64, hour: int, purpose: int, i: int) -> np.uint64:
    return derive(stream(key, hour, purpose), i)


@inlined
def _load_chunk(chunk: Chunk, pool: Pool, lots: Lots, row: int, i: int, start: int, key: np.uint64) -> int:
    """Fill a chunk with a media object's auctions from number `start` on. Returns how many there are."""
    entries = chunk.entries
    prices = chunk.prices
    length = min(len(entries), lots.held[row, i] - start)
    first = np.uint64(lots.first[row, i])
    size = np.uint64(lots.size[row, i])
    price_level = lots.price_level[row, i]
    if lots.is_drawn:
        for pair in range((length + 1) // 2):  # one key has the bits for two draws
            bits = derive(key, start // 2 + pair)
            for n, half in ((2 * pair, bits >> _32), (2 * pair + 1, bits & _LOW_HALF)):
                k = first + (half * size >> _32)
                entries[n] = k
                prices[n] = pool.price[k] * price_level
    else:
        first += np.uint64(start)
        logged_prices = pool.price[first:]
        for n in range(length):
            entries[n] = first + np.uint64(n)
            prices[n] = logged_prices[n] * price_level
    return length


@inlined
def _cost(price: float, markup: float) -> float:
    return price / 1000.0 * markup


@inlined
def _draw_results(
    ledger: Ledger,
    row: int,
    advertiser: int,
    i: int,
    pool: Pool,
    k: np.uint64,
    audience: Audience,
    scale: float,
    extra: float,
    luck: np.uint64,
) -> None:
    """Add the click and the conversion, if there are any, of an impression at the pool's auction `k`."""
    draw = uniform(luck)
    is_clicked = draw < pool.click[k] * scale + (1.0 - pool.click[k]) * extra
    is_converted = audience.has_real_conversions and draw < pool.conversion[k] * scale
    if is_clicked:
        ledger.clicks[row, advertiser, i] += 1.0
        if not audience.has_real_conversions:
            rate = pool.conversion[k] if pool.conversion.size else audience.conversion_rate[row, i]
            is_converted = uniform(derive(luck, 0)) < rate
    if is_converted:
        ledger.conversions[row, advertiser, i] += 1.0
        ledger.value[row, advertiser, i] += pool.value[k] if pool.value.size else audience.conversion_value[row, i]


@inlined
def _find_wins(chunk: Chunk, length: int, bid: float) -> int:
    """List the chunk's auctions that a bid reaches, and return how many they are. There is no branch to mispredict."""
    prices = chunk.prices
    won = chunk.won
    wins = np.uint64(0)
    for n in range(length):
        won[wins] = n
        wins += np.uint64(prices[n] <= bid)
    return int(np.int64(wins))


@inlined
def _pay_for_wins(ledger: Ledger, row: int, i: int, chunk: Chunk, wins: int, bidders: Bidders) -> int:
    """Pay for a lone bidder's wins in their order, and return how many its budget allows."""
    prices = chunk.prices
    won = chunk.won
    first_price = bidders.first_price[0, i]
    markup = bidders.markup[0, i]
    bid = ledger.bids[row, 0, i]
    budget = ledger.budgets[row, 0, i]
    spend = ledger.spend[row, 0, i]
    paid = wins
    for win in range(wins):
        cost = _cost(bid if first_price else prices[won[win]], markup)
        if spend + cost > budget:
            ledger.is_stopped[row, 0, i] = True
            paid = win
            break
        spend += cost
    ledger.spend[row, 0, i] = spend
    ledger.impressions[row, 0, i] += paid
    return paid


@in_place
def clear_alone(
    ledger: Ledger,
    pool: Pool,
    lots: Lots,
    bidders: Bidders,
    audience: Audience,
    keys: np.ndarray,
    hours: np.ndarray,
    chunk: Chunk,
) -> None:
    """Hold an hour's auctions for one advertiser whose bid does not vary. It gives what `clear_contested` would."""
    entries = chunk.entries
    won = chunk.won
    for i in range(lots.held.shape[1]):  # the rows come second, since they share an object's part of the pool
        for row in range(len(keys)):
            draw_key = _cell_key(keys[row], hours[row], Purpose.AUCTIONS.value, i)
            luck_key = _cell_key(keys[row], hours[row], Purpose.CLICKS.value, i)
            scale = audience.slots[0] * audience.click_scale[row, 0, i] * lots.ctr_level[row, i]
            for start in range(0, lots.held[row, i], len(entries)):
                if ledger.is_stopped[row, 0, i]:
                    break
                length = _load_chunk(chunk, pool, lots, row, i, start, draw_key)
                wins = _find_wins(chunk, length, ledger.bids[row, 0, i])
                paid = _pay_for_wins(ledger, row, i, chunk, wins, bidders)

                # Few impressions bring anything, and finding those first keeps this loop short.
                fruitful = np.uint64(0)
                for win in range(paid):
                    n = won[win]
                    k = entries[n]
                    chance = max(pool.click[k], pool.conversion[k]) if audience.has_real_conversions else pool.click[k]
                    if chance > 0 and uniform(derive(luck_key, np.uint64(start) + n)) < chance * scale:
                        won[fruitful] = n
                        fruitful += np.uint64(1)
                for n in won[:fruitful]:
                    luck = derive(luck_key, np.uint64(start) + n)
                    _draw_results(ledger, row, 0, i, pool, entries[n], audience, scale, 0.0, luck)


@inlined
def _slot_cost(ranking: Ranking, slot: int, n: int, price: float, bidders: Bidders, i: int) -> float:
    winner = ranking.advertisers[slot, n]
    bid = ranking.bids[slot, n]
    second_price = min(max(ranking.bids[slot + 1, n], price), bid)
    return _cost(bid if bidders.first_price[winner, i] else second_price, bidders.markup[winner, i])


@inlined
def _pay_winners(ledger: Ledger, row: int, i: int, ranking: Ranking, n: int, price: float, bidders: Bidders) -> bool:
    """Charge the winners of the chunk's `n`-th auction, and return True. If one cannot pay, only stop that one."""
    filled = 0
    while filled < len(ranking.bids) - 1 and ranking.bids[filled, n] >= price:
        winner = ranking.advertisers[filled, n]
        ranking.new_spend[filled] = ledger.spend[row, winner, i] + _slot_cost(ranking, filled, n, price, bidders, i)
        if ranking.new_spend[filled] > ledger.budgets[row, winner, i]:
            ledger.is_stopped[row, winner, i] = True
            return False
        filled += 1
    for slot in range(filled):
        winner = ranking.advertisers[slot, n]
        ledger.spend[row, winner, i] = ranking.new_spend[slot]
        ledger.impressions[row, winner, i] += 1.0
    return True


@in_place
def _add_replies(
    ladder: np.ndarray,
    rungs: Rungs,
    i: int,
    ranking: Ranking,
    chunk: Chunk,
    factors: np.ndarray,
    slots: np.ndarray,
) -> None:
    """Add to our ladder what each base bid would have got in a chunk's auctions. `factors` are ours.

    The others' bids stay as they were.
    """
    for slot in range(len(slots)):
        is_lowest = slot == len(slots) - 1
        gain = slots[slot] if is_lowest else slots[slot] - slots[slot + 1]
        for n in range(len(factors)):
            to_beat = max(rival_bid(ranking, slot, n), chunk.prices[n])
            # The lowest slot wins the impression. A higher one adds only to its price and to its results.
            wins = factors[n] if is_lowest else 0.0  # at first price, the base bid times this is paid
            price = to_beat if is_lowest else to_beat - max(rival_bid(ranking, slot + 1, n), chunk.prices[n])
            add_to_ladder(ladder, rungs, i, to_beat / factors[n], wins, price, gain * chunk.results[n])


@in_place
def clear_contested(
    ledger: Ledger,
    pool: Pool,
    lots: Lots,
    bidders: Bidders,
    audience: Audience,
    keys: np.ndarray,
    hours: np.ndarray,
    chunk: Chunk,
    factors: Factors,
    order: np.ndarray,
    ranking: Ranking,
    ladders: np.ndarray,
    rungs: Rungs,
    worth: Worth,
) -> None:
    """Hold an hour's auctions among all advertisers, and add them to our `ladders` unless those are empty."""
    slots = audience.slots
    for i in range(lots.held.shape[1]):
        for row in range(len(keys)):
            draw_key = _cell_key(keys[row], hours[row], Purpose.AUCTIONS.value, i)
            luck_key = _cell_key(keys[row], hours[row], Purpose.CLICKS.value, i)
            bid_key = _cell_key(keys[row], hours[row], Purpose.BIDS.value, i)
            ctr_level = lots.ctr_level[row, i]
            base_bids = ledger.bids[row, :, i]
            is_stopped = ledger.is_stopped[row, :, i]
            for start in range(0, lots.held[row, i], len(chunk.entries)):
                length = _load_chunk(chunk, pool, lots, row, i, start, draw_key)
                draw_factors(ranking, factors, derive(bid_key, start))
                rank_chunk(ranking, factors, base_bids, is_stopped, order[row, i])
                for n in range(length):
                    read_bids(ranking, factors, base_bids, n)
                    while not _pay_winners(ledger, row, i, ranking, n, chunk.prices[n], bidders):
                        rank_chunk(ranking, factors, base_bids, is_stopped, order[row, i])
                        read_bids(ranking, factors, base_bids, n)

                for slot in range(len(slots)):
                    for n in range(length):
                        if ranking.bids[slot, n] >= chunk.prices[n]:
                            winner = ranking.advertisers[slot, n]
                            scale = slots[slot] * audience.click_scale[row, winner, i] * ctr_level
                            extra = slots[slot] * audience.click_extra[row, winner, i]
                            luck = derive(luck_key, start + n)
                            _draw_results(ledger, row, winner, i, pool, chunk.entries[n], audience, scale, extra, luck)
                if ladders.size:
                    for n in range(length):
                        chunk.results[n] = expected_results(pool, chunk.entries[n], worth, row, i) * ctr_level
                    our_factors = factors.on_bid[ranking.starts[0] :]
                    _add_replies(ladders[row, i], rungs, i, ranking, chunk, our_factors[:length], slots)
