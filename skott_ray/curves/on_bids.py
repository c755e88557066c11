"""Clicks against spend, where the bid is the lever.

The bid sets both the price of a click and how much is spent, and a budget that runs out changes neither price nor
demand. With slopes against the log of the bid,

    elasticity = 1 - slope of log price / slope of log spend
"""

import numpy as np

from skott_ray.curves.daybook import (
    WEEK,
    Days,
    around,
    log_ratio,
    mean_over_days,
    over_days,
    ratio,
    recency,
)
from skott_ray.curves.reach import Reach
from skott_ray.curves.response_curves import FURTHEST_BEND, ClickCurves, click_curves
from skott_ray.curves.smoother import Belief, regress
from skott_ray.curves.uptake import Uptake, soft_minimum

_USUAL_ELASTICITY = 0.6
_OVER_PAID = 1.1  # one more click costs about the bid or more, so the elasticity is not far above price over bid
_LEAST_SLOPE = 0.3
_PLAUSIBLE = (0.7, 1.3)  # times the assumed elasticity. Near a ceiling both slopes vanish, and their ratio is noise
# Of clicks per money, and of spend: a slope at the latest bid, and a bend.
_PRICE = Belief(np.array([-1.0, 0.0]), np.diag([0.1, 0.05]) ** 2, np.diag([0.15, 0.1]) ** 2, 1.0, 0.06**2, 0.02**2)
_DEMAND = Belief(np.array([1.0, 0.5]), np.diag([0.5, 0.5]) ** 2, np.diag([0.4, 0.4]) ** 2, 4.0, 0.12**2, 0.03**2)
_PRICE_SLOPE_POWER = 0.5  # the price follows the bid less closely where it lies far below it
_CUT_SHORT = (0.92, 0.98)  # the parts of its budget between which a day comes to count as stopped by it
_HIDDEN_DEMAND = (0.2, 0.7)  # what a bid would have bought beyond such a budget: on a lone day, and if it always is
_USE_MEMORY = 0.9


def fit_on_bids(days: Days, reach: Reach) -> ClickCurves:
    bids = ratio(days.bid, days.epochs)
    is_open = (bids > 0) & ((days.budget > 0) | (days.spend > 0))
    bid = mean_over_days(np.nan_to_num(bids), recency(0.01, is_open), 1.0)
    raised = log_ratio(bids, bid)
    bent = np.clip(raised, -FURTHEST_BEND, FURTHEST_BEND)
    regressors = [raised, bent * (bent / 2 - raised)]

    assumed = reach.elasticity(_USUAL_ELASTICITY) * np.ones_like(bid)
    assumed = np.where(reach.paid > 0, soft_minimum(assumed, _OVER_PAID * reach.paid), assumed)
    follows = 0.9 * np.minimum(assumed / _USUAL_ELASTICITY, 1.0) ** _PRICE_SLOPE_POWER
    price = regress(days.clicks, days.spend * is_open, regressors, days.weekday, _scaled(_PRICE, follows))

    used = ratio(days.spend, days.budget)
    is_cut_short = np.clip((used - _CUT_SHORT[0]) / (_CUT_SHORT[1] - _CUT_SHORT[0]), 0.0, 1.0)
    click = np.exp(-price.level)  # spend comes by the click, so it is counted in those
    hidden = np.interp(ratio(around(is_cut_short, WEEK // 2), around(is_open, WEEK // 2)), (0, 1), _HIDDEN_DEMAND)
    wanted = days.spend * (1.0 + hidden * is_cut_short) / click
    belief = _scaled(_DEMAND, follows / (1.0 - assumed))
    demand = regress(wanted, days.epochs * is_open, regressors, days.weekday, belief, is_cut_short)
    slope = np.maximum(demand.slopes[..., 0], _LEAST_SLOPE)
    spend = click * np.exp(demand.level + demand.noise / 2) * (over_days(days.spend * is_open) > 0)

    use = np.maximum(mean_over_days(np.minimum(used, 2.0), recency(_USE_MEMORY, days.budget > 0)), 1.0)
    noise = demand.noise + demand.level_variance + ratio(click, spend * days.epochs.max(axis=0))
    elasticity = np.clip(1.0 + price.slopes[..., 0] / slope, _PLAUSIBLE[0] * assumed, _PLAUSIBLE[1] * assumed)
    moves = 1.0 - elasticity  # with the slope of spend, for each unit that it does with the slope of the price
    return click_curves(
        price,
        slope * raised,
        spend,
        Uptake(use, np.full_like(use, np.inf), np.exp(demand.weekdays), noise),
        elasticity=elasticity,
        bid=bid,
        bid_slope=slope,
        level_covariance=price.level_covariance / slope,
        elasticity_variance=(price.slope_variance + moves**2 * demand.slope_variance) / slope**2,
        assumed_variance=(_PRICE.slope_variance + moves**2 * _DEMAND.slope_variance) / slope**2,
    )


def _scaled(belief: Belief, slope: np.ndarray) -> Belief:
    return belief._replace(slopes=belief.slopes * np.stack([slope, np.ones_like(slope)], axis=-1))
