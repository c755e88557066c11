"""The ceiling: the most expected results that the budget can buy with perfect knowledge.

The ideal bidder may pick any bid within its bounds, and any share of the auctions, for each media object and hour. It
is free of the spend profile and of every other limit, so no algorithm can expect more. By Lagrangian duality,

    ceiling = min over m of  results(m) + (budget - spend(m)) / m,

where `m` is the marginal cost of a result: each object-hour buys whatever costs less than `m` per result. Any `m` gives
an upper bound, and one that is nearly right gives a bound that is right to second order. So `m` is searched on a few
periods that stand for all hours, and then applied to all of them.

A large, noisy market is first tried by the faster method of `yield_histogram`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.markets.conditions import Conditions, GroundTruth
from skott_ray.simulator.markets.frontier import Frontiers, best_bounded_bid, best_vertex, build_frontiers
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.modelled.yield_histogram import YieldHistogram, suits_histogram
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp

# The search for the marginal cost. A cell is one media object in one period.
_LOG_COST_RANGE = 40.0  # it runs from e^-40 to e^40 times a bid
_EXACT_BISECTIONS = 36
_SAMPLED_BISECTIONS = 14
_SAMPLED_HOURS = 24
_MAX_PASSES = 4
_MAX_SUMMARY_CELLS = 2_400_000
_CELLS_PER_CHUNK = 8000
_SPEND_TOLERANCE = 0.04  # a spend this far from the budget overstates the ceiling by about 0.03%

# The check of a yield histogram against a sample of hours.
_CHECKED_CELLS = 1000
_MIN_CHECKED_HOURS = 8
_HISTOGRAM_TOLERANCE = 1.5e-4  # as a fraction of the results of those hours


class _Bidder(NamedTuple):
    """The ideal bidder's terms for each media object."""

    min_bid: np.ndarray
    max_bid: np.ndarray
    markup: np.ndarray  # spend over media cost
    results_per_click: np.ndarray  # this one has a row for each repetition


class Ceiling:
    """Computes the ceiling of a campaign on the modelled market, for any repetitions.

    Attributes:
        model: The campaign and its market.
        frontiers: The best bids, which all repetitions share.
    """

    def __init__(self, model: MarketModel) -> None:
        self.model = model
        self.frontiers = build_frontiers(model)

    def of(self, keys: np.ndarray) -> np.ndarray:
        """Return the ceiling, in the campaign's KPI, of the repetition that has each random key."""
        if not suits_histogram(self.model, self.frontiers):
            ceilings = self._solve_on_all_hours(keys)
        else:
            ceilings, is_valid = self._solve_on_histogram(keys)
            if not is_valid.all():
                ceilings[~is_valid] = self._solve_on_all_hours(keys[~is_valid])
        return ceilings * self.model.settings.slots[0]  # a lone advertiser always gets the best slot

    @cached_property
    def _histogram(self) -> YieldHistogram:
        return YieldHistogram(self.model, self.frontiers)

    def _solve_on_histogram(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ceilings that a yield histogram gives, and whether each is valid.

        One is valid if its marginal cost spends the budget, and an exact sum over some hours agrees with it.
        """
        campaign = self.model.campaign
        truth = GroundTruth(self.model, keys)
        bidder = _build_bidder(truth)
        count = min(max(_CHECKED_CELLS // campaign.size, _MIN_CHECKED_HOURS), _SAMPLED_HOURS, campaign.hours)
        checked_hours = np.sort(_sample_hours(campaign.hours, count))
        estimate = self._histogram.estimate(truth, bidder.results_per_click, checked_hours)

        results, spend = self._buy_in_hours(truth, bidder, estimate.marginal_cost, checked_hours)
        surplus = results - spend / estimate.marginal_cost
        agrees = np.abs(estimate.sampled_surplus - surplus) < _HISTOGRAM_TOLERANCE * results
        unspent_results = (campaign.budget - estimate.spend) / estimate.marginal_cost
        spends_budget = np.abs(unspent_results) < _SPEND_TOLERANCE / 2 * estimate.results
        return estimate.results + unspent_results, agrees & spends_budget

    def _solve_on_all_hours(self, keys: np.ndarray) -> np.ndarray:
        """Return the ceilings, each summed over every hour at the marginal cost that a summary of the hours gives.

        Where that misses the budget, the summary's target is corrected by the same factor for another pass.
        """
        campaign = self.model.campaign
        truth = GroundTruth(self.model, keys)
        bidder = _build_bidder(truth)
        summary, is_exact = _summarize_hours(truth)
        bisections = _EXACT_BISECTIONS if is_exact else _SAMPLED_BISECTIONS
        target_spend = np.full(len(keys), campaign.budget)
        ceilings = np.full(len(keys), np.inf)
        is_open = np.ones(len(keys), bool)
        for _ in range(_MAX_PASSES):
            marginal_costs, results, summary_spend = self._search(bidder, summary, target_spend, bisections)
            spend = summary_spend
            if not is_exact:
                results, spend = self._buy_in_hours(truth, bidder, marginal_costs, np.arange(campaign.hours))
            # This is what the bound may overstate. It is nothing when money is so plentiful that no cost is too high.
            unspent_results = (campaign.budget - spend) / marginal_costs
            bounds = np.where(results > 0, results + unspent_results, 0.0)
            ceilings = np.where(is_open, np.minimum(ceilings, bounds), ceilings)
            is_open &= np.abs(unspent_results) > _SPEND_TOLERANCE / 2 * results
            if is_exact or not is_open.any():
                break
            corrected = summary_spend * campaign.budget / np.maximum(spend, 1e-300)
            target_spend = np.where(spend > 0, corrected, 2 * target_spend)
        return ceilings

    def _search(
        self, bidder: _Bidder, periods: Conditions, target_spend: np.ndarray, bisections: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's lowest marginal cost that spends its target in `periods`, with its results and spend."""
        rows = np.arange(len(target_spend))
        marginal_costs = np.full(len(rows), self.model.terms.max_bid[0] * exp(_LOG_COST_RANGE))
        totals = np.empty((len(rows), 2))
        _bisect_and_buy(totals, marginal_costs, self.frontiers, bidder, periods, rows, target_spend, bisections)
        results, spend = totals.T
        return marginal_costs, results, spend

    def _buy_in_hours(
        self, truth: GroundTruth, bidder: _Bidder, marginal_costs: np.ndarray, hours: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's results and spend in these hours, at its marginal cost."""
        totals = np.zeros((len(marginal_costs), 2))
        row_hours = len(marginal_costs) * len(hours)
        chunk_size = max(1, _CELLS_PER_CHUNK // self.model.campaign.size)
        for start in range(0, row_hours, chunk_size):
            chunk = np.arange(start, min(start + chunk_size, row_hours))
            rows, hour_indices = np.divmod(chunk, len(hours))
            now = truth.at_rows(rows, hours[hour_indices])
            periods = Conditions(now.ctr[:, None], now.inventory[:, None], now.price[:, None])
            bought = np.empty((len(rows), 2))
            no_targets = np.zeros(len(rows))
            _bisect_and_buy(bought, marginal_costs[rows], self.frontiers, bidder, periods, rows, no_targets, 0)
            np.add.at(totals, rows, bought)
        results, spend = totals.T
        return results, spend


def _build_bidder(truth: GroundTruth) -> _Bidder:
    terms = truth.model.terms
    return _Bidder(terms.min_bid, terms.max_bid, terms.markup, truth.results_per_click())


def _sample_hours(hours: int, count: int) -> np.ndarray:
    """Return `count` hours that are spread evenly over the campaign's days, and over the hours of the day."""
    evenly_spaced = np.arange(count) * hours // count
    if count == hours:
        return evenly_spaced
    day_starts = evenly_spaced - evenly_spaced % 24
    hours_of_day = np.arange(count) * 7 % 24  # steps of 7 reach all 24
    return (day_starts + hours_of_day) % hours


def _summarize_hours(truth: GroundTruth) -> tuple[Conditions, bool]:
    """Return a few periods that stand for all hours, as (rows, periods, objects), and whether they do so exactly.

    They are the spans between the market's changes, if little else varies. Otherwise they are a sample of hours, with
    their traffic scaled up to the whole campaign's.
    """
    model = truth.model
    hours = model.campaign.hours
    max_periods = max(2, _MAX_SUMMARY_CELLS // model.campaign.size)
    span_starts = np.unique([0, hours, *model.changes.hour, *model.changes.until])[:-1]
    if model.is_piecewise_constant and len(span_starts) <= max_periods:
        starts = span_starts
        traffic = _sum_traffic(model.traffic, starts, hours)
        is_exact = True
    else:
        count = min(hours, max_periods, _SAMPLED_HOURS)
        starts = _sample_hours(hours, count)
        traffic = model.traffic[starts % HOURS_A_WEEK] * (hours / count)
        is_exact = count == hours
    periods = [
        truth.at(np.full(len(truth.keys), start), np.tile(volume, (HOURS_A_WEEK, 1)))
        for start, volume in zip(starts, traffic, strict=True)
    ]
    summary = Conditions(
        ctr=np.stack([period.ctr for period in periods], axis=1),
        inventory=np.stack([period.inventory for period in periods], axis=1),
        price=np.stack([period.price for period in periods], axis=1),
    )
    return summary, is_exact


def _sum_traffic(week: np.ndarray, starts: np.ndarray, hours: int) -> np.ndarray:
    """Return the traffic of each span of hours, with a column for each of the week's."""
    return np.stack([np.add.reduceat(np.resize(column, hours), starts) for column in week.T], axis=1)


@in_place
def _bisect_and_buy(
    totals: np.ndarray,
    marginal_costs: np.ndarray,
    frontiers: Frontiers,
    bidder: _Bidder,
    periods: Conditions,
    rows: np.ndarray,
    target_spend: np.ndarray,
    bisections: int,
) -> None:
    """Lower each marginal cost to the least that spends its target, and fill in the results and spend at that cost.

    Entry `n` of `periods` belongs to repetition `rows[n]`, and its results and spend go to `totals[n]`. With no
    bisections, the marginal costs stay as they are. One kernel does both jobs, so that only one is compiled.
    """
    for n in range(len(rows)):
        log_step = _LOG_COST_RANGE
        for bisection in range(bisections + 1):
            # The last round tries no lower cost. It fills in the totals at the one that was found.
            marginal_cost = marginal_costs[n] * exp(-log_step) if bisection < bisections else marginal_costs[n]
            totals[n, 0], totals[n, 1] = _buy(frontiers, bidder, periods, n, rows[n], marginal_cost)
            if totals[n, 1] >= target_spend[n]:
                marginal_costs[n] = marginal_cost
            log_step /= 2


@inlined
def _buy(
    frontiers: Frontiers, bidder: _Bidder, periods: Conditions, n: int, row: int, marginal_cost: float
) -> tuple[float, float]:
    """Return the results and spend of buying, in entry `n` of `periods`, all that is cheaper than the marginal cost."""
    results = 0.0
    spend = 0.0
    for period in range(periods.ctr.shape[1]):
        for i in range(periods.ctr.shape[2]):
            price = periods.price[n, period, i]
            f = frontiers.frontier_index[i]
            result_rate = periods.ctr[n, period, i] * bidder.results_per_click[row, i]
            unit_cost = price * bidder.markup[i] / 1000.0
            value = marginal_cost * result_rate / unit_cost
            vertex = best_vertex(frontiers, f, value)
            point = np.uint64(frontiers.hull_point[np.uint64(vertex)])
            gain = frontiers.gain[point]
            cost = frontiers.cost[point]
            if gain > 0.0 and not bidder.min_bid[i] <= frontiers.bid[point] * price <= bidder.max_bid[i]:
                min_bid = bidder.min_bid[i] / price
                max_bid = bidder.max_bid[i] / price
                gain, cost = best_bounded_bid(frontiers, f, vertex, value, min_bid, max_bid)
            results += periods.inventory[n, period, i] * result_rate * gain
            spend += periods.inventory[n, period, i] * unit_cost * cost
    return results, spend
