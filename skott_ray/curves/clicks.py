"""Curves of clicks against spend, both where the budget decides the spend and where the bid does."""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.history import (
    WEEK,
    DailyHistory,
    log_ratio,
    moving_sum,
    ratio,
    recency_weights,
    sum_days,
    weighted_mean,
)
from skott_ray.curves.model import CURVED_RANGE, ResponseCurves
from skott_ray.curves.regression import Prior, Regression, regress
from skott_ray.curves.utilization import SpendModel, fit_spend_model, soft_minimum


class ClickCurves(NamedTuple):
    """Curves of clicks, with the daily series that conversions are fitted against."""

    curves: ResponseCurves
    clicks: np.ndarray  # each day's, with chance smoothed out


_TYPICAL_MISSED_SHARE = 0.6  # of its impressions, which an object of the typical elasticity misses
_MISSED_SHARE_POWER = 0.4  # fits how the elasticity on the paper's price curve falls as the win rate rises
_ELASTICITY_FACTORS = (0.3, 1.15)  # the range by which impression share may move the typical elasticity
_THROTTLED_ELASTICITY = 0.9  # of buying what a budget had turned away, which costs about the same
_BUDGET_LIMITED = 0.05  # the share lost to budget from which on the budget is the limit
_MAX_COST_POWER = 2.0  # to have n times the impressions costs at most n to this power times the money


class AuctionShares(NamedTuple):
    """How much of its auctions each object has won lately. NaN where that is not known.

    An object that is shown nearly every time has little left to buy.
    """

    impression_share: np.ndarray
    lost_to_budget: np.ndarray
    price_over_bid: np.ndarray  # it falls as more auctions are won

    @classmethod
    def unknown(cls, objects: int) -> "AuctionShares":
        return cls(*np.full((len(cls._fields), objects), np.nan))

    def select(self, objects: np.ndarray) -> "AuctionShares":
        """Return the shares of the objects at these positions."""
        return AuctionShares(*(values.take(objects, axis=-1) for values in self))

    def prior_elasticity(self, typical: float) -> np.ndarray:
        """Return the elasticity to assume before an object's own delivery is looked at."""
        share = np.nan_to_num(self.impression_share, nan=1.0 - _TYPICAL_MISSED_SHARE)
        missed = np.clip(1.0 - share, 0.01, 1.0)
        by_rank = typical * np.clip((missed / _TYPICAL_MISSED_SHARE) ** _MISSED_SHARE_POWER, *_ELASTICITY_FACTORS)
        throttled = np.minimum(np.nan_to_num(self.lost_to_budget) / missed, 1.0)
        return by_rank + (_THROTTLED_ELASTICITY - by_rank) * throttled / 2

    def bound_saturation(self, model: SpendModel, spend: np.ndarray) -> SpendModel:
        """Keep the saturation under the cost of every impression, and over what the budget turned away."""
        budget = spend / model.utilization
        share = np.where(self.impression_share > 0, self.impression_share, np.nan)
        upper = np.where(spend > 0, 1.1 * budget / share**_MAX_COST_POWER, np.nan)
        is_limited = (self.lost_to_budget > _BUDGET_LIMITED) & (spend > 0)
        lower = np.where(is_limited, budget / (1.0 - np.minimum(self.lost_to_budget, 0.9)), np.nan)
        return model._replace(saturation=np.fmax(np.fmin(model.saturation, upper), lower))


_BUDGET_ELASTICITY = 0.67
_RECENT_SPEND_DECAY = 0.6
# Clicks per money have three slopes: on intended spend (the elasticity less 1), on the rest of the spend, and the
# curvature. This is the fraction of the elasticity that shows in each.
_ELASTICITY_LOADINGS = np.array([1.0, 0.7, 0.0])


def _slope_covariance(elasticity_sd: float, demand_sd: float, curvature_sd: float) -> np.ndarray:
    shared = elasticity_sd**2 * np.outer(_ELASTICITY_LOADINGS, _ELASTICITY_LOADINGS)
    return shared + np.diag([0.0, demand_sd**2, curvature_sd**2])


_BUDGET_PRIOR = Prior(
    slopes=np.array([0.0, 0.0, 0.06]),  # before the elasticity's part is added
    object_covariance=_slope_covariance(0.14, 0.06, 0.05),
    account_covariance=_slope_covariance(0.1, 0.12, 0.08),
    min_level_variance=1.0,
    noise=0.12**2,
    drift=0.035**2,
)


def fit_on_budgets(days: DailyHistory, shares: AuctionShares) -> ClickCurves:
    """Fit clicks against spend for objects whose budget decides the spend.

    A busy day raises both spend and clicks. So spend that the settings did not ask for gets a slope of its own, which
    tells something of the elasticity, but much less than a change of budget does.
    """
    spend_model, intended = fit_spend_model(days)
    spend = weighted_mean(intended, recency_weights(_RECENT_SPEND_DECAY, intended > 0))
    x = log_ratio(intended, spend)
    unintended = log_ratio(days.spend, intended * days.epochs * spend_model.weekdays[days.weekday])
    del intended

    elasticity_part = (shares.prior_elasticity(_BUDGET_ELASTICITY) - 1.0)[..., None] * _ELASTICITY_LOADINGS
    prior = _BUDGET_PRIOR._replace(slopes=_BUDGET_PRIOR.slopes + elasticity_part)
    fit = regress(days.clicks, days.spend, [x, unintended, _curvature_regressor(x)], days.weekday, prior)

    curves = _curves_from(days, fit, spend, shares.bound_saturation(spend_model, spend))._replace(
        elasticity=1.0 + fit.slopes[..., 0],
        demand_elasticity=1.0 + fit.slopes[..., 1],
        curvature=fit.slopes[..., 2],
        prior_variance=np.full_like(spend, prior.slope_variance),
    )
    return ClickCurves(curves, fit.fitted)


_BID_ELASTICITY = 0.6
_OVER_PRICE_RATIO = 1.1  # one more click costs about the bid or more, so the elasticity is not far above price over bid
_MIN_BID_SLOPE = 0.3
# The range of the elasticity, as multiples of the prior's. Near a ceiling both slopes vanish, and their ratio is noise.
_PLAUSIBLE_ELASTICITY = (0.7, 1.3)
_PRICE_SLOPE_POWER = 0.5  # the price follows the bid less closely where it lies far below it
_EXHAUSTED = (0.92, 0.98)  # the fractions of its budget between which a day comes to count as stopped by it
_HIDDEN_DEMAND = (0.2, 0.7)  # what a bid would have bought beyond such a budget: on a lone day, and if it always is
_UTILIZATION_DECAY = 0.9

# Each has a slope at the latest bid, and a curvature.
_CLICKS_PER_MONEY_PRIOR = Prior(
    slopes=np.array([-1.0, 0.0]),
    object_covariance=np.diag([0.1, 0.05]) ** 2,
    account_covariance=np.diag([0.15, 0.1]) ** 2,
    min_level_variance=1.0,
    noise=0.06**2,
    drift=0.02**2,
)
_DEMAND_PRIOR = Prior(
    slopes=np.array([1.0, 0.5]),
    object_covariance=np.diag([0.5, 0.5]) ** 2,
    account_covariance=np.diag([0.4, 0.4]) ** 2,
    min_level_variance=4.0,
    noise=0.12**2,
    drift=0.03**2,
)


def fit_on_bids(days: DailyHistory, shares: AuctionShares) -> ClickCurves:
    """Fit clicks against spend for objects whose bid decides the spend.

    The bid sets both the price of a click and the demand, and a budget that runs out changes neither. With slopes
    against the log of the bid,

        elasticity = 1 - slope of log price / slope of log spend
    """
    bids = ratio(days.bid, days.epochs)
    is_active = (bids > 0) & ((days.budget > 0) | (days.spend > 0))
    latest_bid = weighted_mean(np.nan_to_num(bids), recency_weights(0.01, is_active), 1.0)
    log_bid = log_ratio(bids, latest_bid)
    regressors = [log_bid, _curvature_regressor(log_bid)]

    assumed = shares.prior_elasticity(_BID_ELASTICITY) * np.ones_like(latest_bid)
    by_price = soft_minimum(assumed, _OVER_PRICE_RATIO * shares.price_over_bid)
    assumed = np.where(shares.price_over_bid > 0, by_price, assumed)
    price_slope = 0.9 * np.minimum(assumed / _BID_ELASTICITY, 1.0) ** _PRICE_SLOPE_POWER
    prior = _with_first_slope_scaled(_CLICKS_PER_MONEY_PRIOR, price_slope)
    per_money = regress(days.clicks, days.spend * is_active, regressors, days.weekday, prior)

    used = ratio(days.spend, days.budget)
    is_exhausted = np.clip((used - _EXHAUSTED[0]) / (_EXHAUSTED[1] - _EXHAUSTED[0]), 0.0, 1.0)
    often_exhausted = ratio(moving_sum(is_exhausted, WEEK // 2), moving_sum(is_active, WEEK // 2))
    hidden = np.interp(often_exhausted, (0, 1), _HIDDEN_DEMAND)
    click_price = np.exp(-per_money.level)
    demanded_clicks = days.spend * (1.0 + hidden * is_exhausted) / click_price  # spend comes by the click
    prior = _with_first_slope_scaled(_DEMAND_PRIOR, price_slope / (1.0 - assumed))
    demand = regress(demanded_clicks, days.epochs * is_active, regressors, days.weekday, prior, is_exhausted)
    bid_slope = np.maximum(demand.slopes[..., 0], _MIN_BID_SLOPE)
    has_spent = sum_days(days.spend * is_active) > 0
    spend = click_price * np.exp(demand.level + demand.noise / 2) * has_spent

    mean_used = weighted_mean(np.minimum(used, 2.0), recency_weights(_UTILIZATION_DECAY, days.budget > 0))
    spend_model = SpendModel(
        utilization=np.maximum(mean_used, 1.0),
        saturation=np.full_like(mean_used, np.inf),
        weekdays=np.exp(demand.weekdays),
        noise=demand.noise + demand.level_variance + ratio(click_price, spend * days.epochs.max(axis=0)),
    )
    low, high = _PLAUSIBLE_ELASTICITY
    elasticity = np.clip(1.0 + per_money.slopes[..., 0] / bid_slope, low * assumed, high * assumed)

    def elasticity_variance(of_price_slope: np.ndarray | float, of_demand_slope: np.ndarray | float) -> np.ndarray:
        return (of_price_slope + (1.0 - elasticity) ** 2 * of_demand_slope) / bid_slope**2

    curves = _curves_from(days, per_money, spend, spend_model)._replace(
        elasticity=elasticity,
        bid=latest_bid,
        bid_slope=bid_slope,
        level_covariance=per_money.level_covariance / bid_slope,
        elasticity_variance=elasticity_variance(per_money.slope_variance, demand.slope_variance),
        prior_variance=elasticity_variance(_CLICKS_PER_MONEY_PRIOR.slope_variance, _DEMAND_PRIOR.slope_variance),
    )
    return ClickCurves(curves, per_money.fitted)


def _with_first_slope_scaled(prior: Prior, factor: np.ndarray) -> Prior:
    return prior._replace(slopes=prior.slopes * np.stack([factor, np.ones_like(factor)], axis=-1))


def _curvature_regressor(x: np.ndarray) -> np.ndarray:
    """Return -x^2 / 2 within `CURVED_RANGE`, continued by its tangents."""
    curved = np.clip(x, -CURVED_RANGE, CURVED_RANGE)
    return curved * (curved / 2 - x)


def _curves_from(
    days: DailyHistory, per_money: Regression, spend: np.ndarray, spend_model: SpendModel
) -> ResponseCurves:
    """Return straight curves at the level of a regression of clicks per money. The caller fills in their shape."""
    zeros = np.zeros_like(spend)
    ones = np.ones_like(spend)
    return ResponseCurves(
        spend=spend,
        cost=np.exp(-per_money.level - per_money.noise / 2),
        elasticity=ones,
        curvature=zeros,
        demand_elasticity=ones,
        cost_weekdays=np.exp(-per_money.weekdays),
        bid=ones,
        bid_slope=ones,
        utilization=spend_model.utilization,
        saturation=spend_model.saturation,
        spend_weekdays=spend_model.weekdays,
        spend_noise=spend_model.noise,
        level_variance=per_money.level_variance,
        level_covariance=per_money.level_covariance,
        level_shift=per_money.level_shift,
        noise=per_money.noise,
        drift=per_money.drift,
        elasticity_variance=per_money.slope_variance,
        prior_variance=per_money.slope_variance,
        dispersion=ones,
        evidence=sum_days(days.clicks),
        lag=zeros,
        pending=np.broadcast_to(0.0, per_money.fitted.shape),
        is_outage=np.broadcast_to(False, per_money.fitted.shape),
    )
