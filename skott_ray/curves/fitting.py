"""Fitting response curves to a daily history. Every curve that the project uses comes from `fit_curves`."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skott_ray.curves.clicks import AuctionShares, ClickCurves, fit_on_bids, fit_on_budgets
from skott_ray.curves.conversions import conversion_curves
from skott_ray.curves.history import WEEK, DailyHistory, log_ratio, ratio, sum_days, sum_objects, weighted_mean
from skott_ray.curves.lag import fit_lag, stated_lag
from skott_ray.curves.model import MAX_ELASTICITY, MIN_ELASTICITY, ResponseCurves
from skott_ray.curves.orders import value_curves
from skott_ray.curves.outages import find_outages

PRICE_DECAY = 0.5  # a day's, in the recent mean that `AuctionShares.price_over_bid` is
_MAX_POOL = 1000  # objects that share strength. More would add none, and take more memory

_SPLIT_DAYS = 28  # the history's first days, which show the buyer's own split
_SETTLED_VARIANCE = 0.2**2  # a split that moved by more between their two halves was not yet what the buyer wanted
_MAX_TRUST = 0.92
_EXPLICABLE_VARIANCE = 0.29**2  # of log costs, which differences in elasticity can account for
_NEARLY_OPTIMAL_VARIANCE = 0.1**2  # of log marginal costs, in a split that is nearly right


class Evidence(NamedTuple):
    """What is known of the objects beside their daily history."""

    by_bid: np.ndarray  # whether the bid decides the object's spend. Otherwise its budget does
    shares: AuctionShares
    restatements: np.ndarray  # the sum of `restatement_evidence`, of shape (DELAY_SHAPES, rows, objects)
    lag: float | None = None  # the mean delay of a conversion in days, if it is not to be learned

    def select(self, objects: np.ndarray) -> "Evidence":
        """Return the evidence on the objects at these positions."""
        restatements = self.restatements.take(objects, axis=-1)
        return Evidence(self.by_bid[objects], self.shares.select(objects), restatements, self.lag)


class Fit(NamedTuple):
    """Curves, with what they were fitted to."""

    curves: ResponseCurves
    days: DailyHistory
    by_bid: np.ndarray

    @property
    def last_day(self) -> int:
        return int(self.days.number[-1])

    def at_recent_spend(self) -> "Fit":
        """Return the fit with each bid's curve set where its budget has held its spend, and not where its demand lies.

        Today's spend then buys at today's cost, which is what a prediction from spend alone needs.
        """
        last_week = slice(-WEEK, None)
        spend = ratio(sum_days(self.days.spend[last_week]), sum_days(self.days.epochs[last_week]))
        is_held = self.by_bid & (spend > 0) & (spend < self.curves.spend)
        return self._replace(curves=self.curves._replace(spend=np.where(is_held, spend, self.curves.spend)))

    def select(self, objects: np.ndarray) -> "Fit":
        """Return the fit of the objects at these positions."""
        if np.array_equal(objects, np.arange(len(self.by_bid))):
            return self
        return Fit(self.curves.select(objects), self.days.select(objects), self.by_bid[objects])


def fit_curves(days: DailyHistory, kpi: str, evidence: Evidence, is_apart: np.ndarray | None = None) -> Fit:
    """Fit each object's curve of `kpi` against spend.

    Objects share strength: what one's own days leave open is filled in from the others'. Those that `is_apart` marks
    share it only among themselves.
    """
    size = len(evidence.by_bid)
    is_apart = np.zeros(size, bool) if is_apart is None else is_apart
    pools = [pool for members in (~is_apart, is_apart) for pool in _split_into_pools(np.flatnonzero(members))]
    curves = ResponseCurves(
        *_fit_in_groups(pools, lambda pool: _fit_pool(days.select(pool), kpi, evidence.select(pool)))
    )

    # An object that has never spent is taken to be like the account.
    has_spent = sum_days(days.spend) > 0
    spend = curves.spend * has_spent
    account_cost = ratio(sum_objects(spend), sum_objects(spend / curves.cost), 1.0)
    curves = curves._replace(
        cost=np.where(has_spent, curves.cost, account_cost),
        elasticity=np.clip(curves.elasticity, MIN_ELASTICITY, MAX_ELASTICITY),
        curvature=np.maximum(curves.curvature, 0.0),
    )
    return Fit(_learn_from_buyers_split(curves, days, kpi), days, evidence.by_bid)


def _split_into_pools(objects: np.ndarray) -> list[np.ndarray]:
    count = math.ceil(len(objects) / _MAX_POOL)
    return [objects[first::count] for first in range(count)]


def _fit_pool(days: DailyHistory, kpi: str, evidence: Evidence) -> ResponseCurves:
    def fit_clicks(objects: np.ndarray) -> list[np.ndarray]:
        fit = fit_on_bids if evidence.by_bid[objects[0]] else fit_on_budgets
        curves, clicks = fit(days.select(objects), evidence.shares.select(objects))
        return [clicks, *curves]

    kinds = [np.flatnonzero(members) for members in (evidence.by_bid, ~evidence.by_bid) if members.any()]
    clicks, *fields = _fit_in_groups(kinds, fit_clicks)
    of_clicks = ClickCurves(ResponseCurves(*fields), clicks)
    if kpi == "clicks":
        return of_clicks.curves

    if evidence.lag is None:
        # An outage must not pass for a lag. Once the lag is known, it may yet explain some of those days.
        is_suspect = find_outages(days.conversions, clicks)
        lag = fit_lag(days.conversions, clicks * ~is_suspect, days.age, evidence.restatements)
    else:
        lag = stated_lag(evidence.lag, days.age, of_clicks.curves.spend.shape)
    is_outage = find_outages(days.conversions, clicks * lag.arrived)
    of_conversions = conversion_curves(of_clicks, days, lag, is_outage)
    return value_curves(of_conversions, days) if kpi == "value" else of_conversions


def _fit_in_groups(groups: list[np.ndarray], fit: Callable[[np.ndarray], Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
    """Call `fit` on each group of objects, and join the arrays that it returns in the objects' order."""
    if len(groups) == 1:
        return fit(groups[0])
    size = sum(map(len, groups))
    joined: list[np.ndarray] = []
    for group in groups:
        arrays = fit(group)
        if not joined:
            joined = [np.empty((*array.shape[:-1], size), array.dtype) for array in arrays]
        for whole, array in zip(joined, arrays, strict=True):
            whole[..., group] = array
    return joined


def _learn_from_buyers_split(curves: ResponseCurves, days: DailyHistory, kpi: str) -> ResponseCurves:
    """Move each elasticity, as far as it is uncertain, toward the one at which the buyer's own split was the best.

    Where costs per result differ no more than elasticities do, the split may well be right already, with a more
    expensive object being one whose curve is straighter. To even out average costs there would do harm. Where they
    differ widely, the split is taken to be habit, and says nothing.
    """
    first_days = slice(_SPLIT_DAYS)
    spend = sum_days((days.spend * ~curves.is_outage)[first_days])
    results = sum_days(getattr(days, kpi)[first_days] + curves.pending[first_days])
    sampling_variance = ratio(curves.dispersion, results)
    weight = np.sqrt(spend) * (results > 0) / (_EXPLICABLE_VARIANCE + sampling_variance)
    weight = ratio(weight, sum_objects(weight))
    is_counted = weight > 0

    log_cost = np.log(np.where(is_counted, ratio(spend, results), 1.0))
    log_cost = (log_cost - sum_objects(log_cost * weight)) * is_counted
    cost_variance = ratio(sum_objects((log_cost**2 - sampling_variance) * weight), 1.0 - sum_objects(weight**2) - 1e-9)
    trust = _MAX_TRUST / (1.0 + (np.maximum(cost_variance, 0.0) / _EXPLICABLE_VARIANCE) ** 4)
    trust *= _how_settled(days, weight)

    mean_spend = ratio(spend, sum_days(days.epochs[first_days]))
    elasticity_then = curves.elasticity_at(log_ratio(mean_spend, curves.spend))
    log_elasticity = np.log(elasticity_then)
    log_marginal_cost = (log_cost - log_elasticity + sum_objects(log_elasticity * weight)) * is_counted
    variance = curves.elasticity_variance / elasticity_then**2
    shift = trust * log_marginal_cost * variance / (variance + sampling_variance + _NEARLY_OPTIMAL_VARIANCE)
    return curves._replace(elasticity=np.clip(curves.elasticity * np.exp(shift), MIN_ELASTICITY, MAX_ELASTICITY))


def _how_settled(days: DailyHistory, weight: np.ndarray) -> np.ndarray:
    """Return 1 for a split that stayed the same over the first days, and near 0 for one that moved or is too young."""
    first_half = slice(_SPLIT_DAYS // 2)
    second_half = slice(_SPLIT_DAYS // 2, _SPLIT_DAYS)
    early = weighted_mean(days.spend[first_half], days.epochs[first_half] > 0)
    late = weighted_mean(days.spend[second_half], days.epochs[second_half] > 0)
    growth = log_ratio(late, early)
    variance = sum_objects((growth - sum_objects(growth * weight)) ** 2 * weight)
    return (sum_objects(late) > 0) / (1.0 + (variance / _SETTLED_VARIANCE) ** 2)
