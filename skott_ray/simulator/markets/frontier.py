"""The best bid for one media object in one hour, when the prices are known. Only the ceilings may use this.

Per auction held, each bid has a gain (its win rate times its CTR lift) and a cost (in units of the price level). If a
unit of gain has the value `v`, the best bid maximizes `v * gain - cost`. That bid lies on the lower convex hull of cost
against gain, the efficient frontier, where the hull's slope passes `v`.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.prices import JUST_BELOW, Auctions, ctr_lift, last_at_most
from skott_ray.support.kernels.compiling import inlined, kernel, on_arrays

_ABOVE_ANY_BID = 1e30
_BUCKETS_PER_VERTEX = 8


class Frontiers(NamedTuple):
    """A frontier for each pair of a price distribution and an auction type that is in use, joined in flat arrays.

    Each group of arrays has its `starts`: frontier `f` owns the entries `starts[f]:starts[f + 1]`.
    """

    frontier_index: np.ndarray  # for each media object, which frontier it has

    # The points: ascending bids, between which gain and cost are linear.
    starts: np.ndarray
    bid: np.ndarray
    gain: np.ndarray
    cost: np.ndarray

    # The vertices of the hull.
    hull_starts: np.ndarray
    hull_point: np.ndarray  # which point the vertex is
    hull_slope: np.ndarray  # the value of a unit of gain from which it is the best

    # A lookup table from a value to its vertex. A value's bucket is `(its bits >> shift) - offset`.
    bucket_starts: np.ndarray
    bucket_vertex: np.ndarray  # the best vertex at the bucket's lower edge
    bucket_shift: np.ndarray  # one for each frontier
    bucket_offset: np.ndarray  # one for each frontier


class _Frontier(NamedTuple):
    """One frontier's share of `Frontiers`, with indices that count from its own start."""

    bid: np.ndarray
    gain: np.ndarray
    cost: np.ndarray
    hull_point: np.ndarray
    hull_slope: np.ndarray
    bucket_vertex: np.ndarray
    bucket_shift: int
    bucket_offset: int


def count_frontiers(frontiers: Frontiers) -> int:
    return len(frontiers.bucket_shift)


def build_frontiers(model: MarketModel) -> Frontiers:
    """Return the frontiers of all media objects. Those with the same prices and auction type share one."""
    object_kinds = 2 * model.auctions.landscape.distribution_index + model.terms.first_price
    kinds, frontier_index = np.unique(object_kinds, return_inverse=True)
    parts = [_build_frontier(model.auctions, distribution=kind // 2, first_price=kind % 2 == 1) for kind in kinds]
    starts = np.cumsum([0] + [len(part.bid) for part in parts])
    hull_starts = np.cumsum([0] + [len(part.hull_slope) for part in parts])
    return Frontiers(
        frontier_index=frontier_index,
        starts=starts,
        bid=np.concatenate([part.bid for part in parts]),
        gain=np.concatenate([part.gain for part in parts]),
        cost=np.concatenate([part.cost for part in parts]),
        hull_starts=hull_starts,
        hull_point=np.concatenate([part.hull_point + starts[f] for f, part in enumerate(parts)]),
        hull_slope=np.concatenate([part.hull_slope for part in parts]),
        bucket_starts=np.cumsum([0] + [len(part.bucket_vertex) for part in parts]),
        bucket_vertex=np.concatenate([part.bucket_vertex + hull_starts[f] for f, part in enumerate(parts)]),
        bucket_shift=np.array([part.bucket_shift for part in parts]),
        bucket_offset=np.array([part.bucket_offset for part in parts]),
    )


def _build_frontier(auctions: Auctions, distribution: int, first_price: bool) -> _Frontier:
    floor = auctions.floors[distribution]
    bids = np.union1d(auctions.landscape.knots(distribution), [0.0, floor * JUST_BELOW, floor, _ABOVE_ANY_BID])
    win_rates, costs = auctions.outcome(
        bids[None, :], np.full(len(bids), distribution), np.full(len(bids), first_price)
    )
    win_rate = win_rates[0]
    cost = costs[0]
    gain = win_rate * on_arrays(ctr_lift)(win_rate, auctions.ctr_slope)
    hull_point, hull_slope = _lower_hull(gain, cost)
    bucket_vertex, bucket_shift, bucket_offset = _build_buckets(hull_slope)
    return _Frontier(bids, gain, cost, hull_point, hull_slope, bucket_vertex, bucket_shift, bucket_offset)


@kernel
def _lower_hull(gain: np.ndarray, cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points on the lower convex hull of cost against gain, and the slope that leads to each.

    The first point, a bid of 0, is always on it.
    """
    points = np.zeros(len(gain), np.int64)
    slopes = np.zeros(len(gain))
    top = 0
    for point in range(1, len(gain)):
        if gain[point] <= gain[points[top]]:
            continue
        while True:
            slope = (cost[point] - cost[points[top]]) / (gain[point] - gain[points[top]])
            if top == 0 or slope > slopes[top]:
                break
            top -= 1
        top += 1
        points[top] = point
        slopes[top] = slope
    return points[: top + 1], slopes[: top + 1]


def _build_buckets(slopes: np.ndarray) -> tuple[np.ndarray, int, int]:
    """Return the vertex at the lower edge of each bucket, and the shift and offset that turn a value into its bucket.

    A positive float's bits, read as an integer, grow about as its logarithm does. So the buckets are spaced about
    geometrically, from the hull's first slope above 0 to its last.
    """
    last_vertex = len(slopes) - 1
    slope_bits = np.sort(slopes.clip(1e-9, 1e9)).view(np.int64)
    low = int(slope_bits[min(1, last_vertex)])
    high = int(slope_bits[last_vertex])
    bucket_width = (high - low) // (_BUCKETS_PER_VERTEX * len(slopes))
    shift = max(bucket_width.bit_length(), 32)
    offset = low >> shift
    inner_edges = (np.arange(offset + 1, (high >> shift) + 1) << shift).view(np.float64)
    inner_vertices = np.searchsorted(slopes, inner_edges, "right") - 1
    return np.r_[0, inner_vertices, last_vertex], shift, offset


@inlined
def best_vertex(frontiers: Frontiers, f: int, value: float) -> int:
    """Return the vertex of frontier `f` that is best when a unit of gain has this value, whatever its bid."""
    start = frontiers.bucket_starts[f]
    stop = frontiers.bucket_starts[f + 1]
    bucket = (np.float64(value).view(np.int64) >> frontiers.bucket_shift[f]) - frontiers.bucket_offset[f]
    bucket = start + min(max(bucket, 0), stop - start - 2)
    low = frontiers.bucket_vertex[np.uint64(bucket)]  # unsigned, which spares the check for a negative index
    high = frontiers.bucket_vertex[np.uint64(bucket + 1)]
    if high - low > 1:  # seldom, so the processor predicts this branch
        return last_at_most(frontiers.hull_slope, low, high + 1, value)
    return low + ((high - low) & (frontiers.hull_slope[np.uint64(high)] <= value))


@inlined
def best_bounded_bid(
    frontiers: Frontiers, f: int, vertex: int, value: float, min_bid: float, max_bid: float
) -> tuple[float, float]:
    """Return the gain and the cost of the best bid from `min_bid` to `max_bid`, or zeros if not bidding is better.

    This is for when `vertex`, the best with no bounds, lies outside them. The bids are in units of the price level.
    """
    bids = frontiers.bid
    gains = frontiers.gain
    costs = frontiers.cost
    first = last_at_most(bids, frontiers.starts[f], frontiers.starts[f + 1] - 1, min_bid)
    last = last_at_most(bids, frontiers.starts[f], frontiers.starts[f + 1] - 1, max_bid)

    # Try the bounds themselves.
    best_gain = 0.0
    best_cost = 0.0
    for below, bid in ((first, min_bid), (last, max_bid)):
        fraction = (bid - bids[below]) / (bids[below + 1] - bids[below])
        gain = gains[below] + fraction * (gains[below + 1] - gains[below])
        cost = costs[below] + fraction * (costs[below + 1] - costs[below])
        if value * gain - cost > value * best_gain - best_cost:
            best_gain = gain
            best_cost = cost

    # Then the points between them. None beyond the allowed vertex that is nearest to `vertex` can beat that one.
    hull_point = frontiers.hull_point
    start = frontiers.hull_starts[f]
    stop = frontiers.hull_starts[f + 1]
    if hull_point[vertex] > last:
        nearest = last_at_most(hull_point, start, stop, last)
        first = max(first, hull_point[nearest] - 1)
    else:
        nearest = min(last_at_most(hull_point, start, stop, first) + 1, stop - 1)
        last = min(last, hull_point[nearest])
    for point in range(first + 1, last + 1):
        if value * gains[point] - costs[point] > value * best_gain - best_cost:
            best_gain = gains[point]
            best_cost = costs[point]
    return best_gain, best_cost
