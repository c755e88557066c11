"""Clicks against spend, where the budget is the lever.

A busy day raises both spend and clicks. So spend that the settings did not ask for gets a slope of its own, which
tells something of the elasticity, but much less than a change of budget does.
"""

import numpy as np

from skott_ray.curves.daybook import Days, log_ratio, mean_over_days, recency
from skott_ray.curves.reach import Reach
from skott_ray.curves.response_curves import FURTHEST_BEND, ClickCurves, click_curves
from skott_ray.curves.smoother import Belief, regress
from skott_ray.curves.uptake import fit_uptake

_USUAL_ELASTICITY = 0.67
_RECENT_MEMORY = 0.6
# Clicks per money have three slopes: on asked spend (the elasticity less 1), on unasked spend, and the bend.
_SHOWN = np.array([1.0, 0.7, 0.0])  # the part of the elasticity that each shows


def _covariance(elasticity: float, unasked: float, bend: float) -> np.ndarray:
    return elasticity**2 * np.outer(_SHOWN, _SHOWN) + np.diag([0.0, unasked**2, bend**2])


_BELIEF = Belief(
    slopes=np.array([0.0, 0.0, 0.06]),  # before the elasticity's part
    spread=_covariance(0.14, 0.06, 0.05),
    doubt=_covariance(0.1, 0.12, 0.08),
    level_spread=1.0,
    noise=0.12**2,
    drift=0.035**2,
)


def fit_on_budgets(days: Days, reach: Reach) -> ClickCurves:
    uptake, asked = fit_uptake(days)
    spend = mean_over_days(asked, recency(_RECENT_MEMORY, asked > 0))
    x = log_ratio(asked, spend)
    unasked = log_ratio(days.spend, asked * days.epochs * uptake.weekdays[days.weekday])
    bent = np.clip(x, -FURTHEST_BEND, FURTHEST_BEND)
    bent *= bent / 2 - x
    del asked
    belief = _BELIEF._replace(slopes=_BELIEF.slopes + (reach.elasticity(_USUAL_ELASTICITY) - 1.0)[..., None] * _SHOWN)
    fit = regress(days.clicks, days.spend, [x, unasked, bent], days.weekday, belief)
    return click_curves(
        fit,
        x,
        spend,
        reach.bound(uptake, spend),
        elasticity=1.0 + fit.slopes[..., 0],
        unasked=1.0 + fit.slopes[..., 1],
        bend=fit.slopes[..., 2],
        level_covariance=fit.level_covariance,
        elasticity_variance=fit.slope_variance,
        assumed_variance=np.full_like(spend, belief.slope_variance),
    )
