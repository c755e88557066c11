"""The best bid in one hour, given what a result is worth. Only the ceiling may use it: it knows the true prices."""

from typing import NamedTuple

import numpy as np

from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.markets.modelled.prices import ctr_lift, last_at_most
from skott_ray.support.kernels.compiling import inlined, kernel, on_arrays

_BEYOND_ANY_BID = 1e30


class Frontiers(NamedTuple):
    """For each curve and auction type in use, what each bid gains and costs per auction held.

    Frontier `f` has the points `starts[f]:starts[f + 1]`, and the hull entries `hull_starts[f]:hull_starts[f + 1]`.
    A hull entry is the point that is best once a unit of gain is worth its slope.
    """

    of_object: np.ndarray
    starts: np.ndarray
    bid: np.ndarray
    gain: np.ndarray
    cost: np.ndarray
    hull_starts: np.ndarray
    hull_point: np.ndarray
    hull_slope: np.ndarray
    guide_starts: np.ndarray
    guide: np.ndarray
    guide_shift: np.ndarray
    guide_offset: np.ndarray


def tabulate(model: MarketModel) -> Frontiers:
    auctions = model.auctions
    kinds, of_object = np.unique(2 * auctions.landscape.curve_of + model.terms.first_price, return_inverse=True)
    points, hulls, starts = [], [], [0]
    for curve, first_price in zip(kinds // 2, kinds % 2 == 1, strict=True):
        floor = auctions.floors[curve]
        bids = np.union1d(auctions.landscape.corners(curve), [0.0, floor * (1 - 1e-9), floor, _BEYOND_ANY_BID])
        won, paid = auctions.outcome(bids[None, :], np.full(len(bids), curve), np.full(len(bids), first_price))
        gain = won[0] * on_arrays(ctr_lift)(won[0], auctions.ctr_slope)
        hull_point, hull_slope = _hull(gain, paid[0])
        points.append((bids, gain, paid[0]))
        hulls.append((hull_point + starts[-1], hull_slope))
        starts.append(starts[-1] + len(bids))
    bid, gain, cost = map(np.concatenate, zip(*points, strict=True))
    hull_point, hull_slope = map(np.concatenate, zip(*hulls, strict=True))
    hull_starts = np.cumsum([0, *(len(slopes) for _, slopes in hulls)])
    guides, shifts, offsets = zip(*(_guide(slopes) for _, slopes in hulls), strict=True)
    guide = np.concatenate([entries + start for entries, start in zip(guides, hull_starts, strict=False)])
    guiding = np.cumsum([0, *map(len, guides)]), guide, np.array(shifts), np.array(offsets)
    return Frontiers(of_object, np.array(starts), bid, gain, cost, hull_starts, hull_point, hull_slope, *guiding)


@kernel
def _hull(gain: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower convex hull of cost against gain. The first point, a bid of 0, is always on it."""
    points, slopes, top = np.zeros(len(gain), np.int64), np.zeros(len(gain)), 0
    for point in range(1, len(gain)):
        if gain[point] <= gain[points[top]]:
            continue
        while True:
            slope = (cost[point] - cost[points[top]]) / (gain[point] - gain[points[top]])
            if top == 0 or slope > slopes[top]:
                break
            top -= 1
        top += 1
        points[top], slopes[top] = point, slope
    return points[: top + 1], slopes[: top + 1]


@inlined
def best_entry(table: Frontiers, f: int, worth: float) -> int:
    """The hull entry for this worth. The float's leading bits are its logarithm, and lead almost straight to it."""
    start, stop = table.guide_starts[f], table.guide_starts[f + 1]
    bucket = (np.float64(worth).view(np.int64) >> table.guide_shift[f]) - table.guide_offset[f]
    bucket = start + min(max(bucket, 0), stop - start - 2)
    low, high = table.guide[np.uint64(bucket)], table.guide[np.uint64(bucket + 1)]
    if high - low > 1:  # seldom, so this is a branch that the processor foresees
        return last_at_most(table.hull_slope, low, high + 1, worth)
    return low + ((high - low) & (table.hull_slope[np.uint64(high)] <= worth))


def _guide(slopes: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The hull entry at the lower edge of each bucket, and the shift and offset that turn a worth into its bucket."""
    low, high = np.sort(slopes.clip(1e-9, 1e9))[[min(1, len(slopes) - 1), -1]].view(np.int64).tolist()
    shift = max(((high - low) // (8 * len(slopes))).bit_length(), 32)
    edges = (np.arange((low >> shift) + 1, (high >> shift) + 1) << shift).view(np.float64)
    return np.r_[0, np.searchsorted(slopes, edges, "right") - 1, len(slopes) - 1], shift, low >> shift


@inlined
def best_within(table: Frontiers, f: int, entry: int, worth: float, low: float, high: float) -> tuple[float, float]:
    """The gain and cost of the best bid from `low` to `high`, or of none, when hull `entry` lies outside them."""
    first = last_at_most(table.bid, table.starts[f], table.starts[f + 1] - 1, low)
    last = last_at_most(table.bid, table.starts[f], table.starts[f + 1] - 1, high)
    best_gain = best_cost = 0.0
    for below, bid in ((first, low), (last, high)):
        part = (bid - table.bid[below]) / (table.bid[below + 1] - table.bid[below])
        gain = table.gain[below] + part * (table.gain[below + 1] - table.gain[below])
        cost = table.cost[below] + part * (table.cost[below + 1] - table.cost[below])
        if worth * gain - cost > worth * best_gain - best_cost:
            best_gain, best_cost = gain, cost
    # No point beyond the allowed hull point that is nearest to `entry` can beat that one.
    start, stop = table.hull_starts[f], table.hull_starts[f + 1]
    if table.hull_point[entry] > last:
        first = max(first, table.hull_point[last_at_most(table.hull_point, start, stop, last)] - 1)
    else:
        above = last_at_most(table.hull_point, start, stop, first) + 1
        last = min(last, table.hull_point[min(above, stop - 1)])
    for point in range(first + 1, last + 1):
        if worth * table.gain[point] - table.cost[point] > worth * best_gain - best_cost:
            best_gain, best_cost = table.gain[point], table.cost[point]
    return best_gain, best_cost
