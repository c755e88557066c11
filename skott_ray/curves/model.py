"""Response curves: each media object's results against its spend, and its spend against its budget and bid.

With x the log of spend over the object's recent spend,

    log results = log(recent spend / cost) + elasticity x - curvature x^2 / 2
"""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Plan
from skott_ray.curves.history import TINY, log_ratio
from skott_ray.curves.utilization import soft_minimum

MIN_ELASTICITY = 0.1
MAX_ELASTICITY = 0.95
CURVED_RANGE = 2.0  # in logs: further from recent spend than this, a curve goes on as a plain power
ENOUGH_RESULTS = 20  # independent ones in an account. With fewer, differences between its objects are mostly chance
_NEAR_CEILING = (0.82, 0.97)  # the fractions of its ceiling between which an object's weekdays become the ceiling's


class ResponseCurves(NamedTuple):
    """A value for each row and object. Money is for one epoch, on an average weekday. Variances are of logs."""

    # Results against spend.
    spend: np.ndarray  # recently; where the bid decides, what `bid` buys if no budget stops it. 0 if nothing is known
    cost: np.ndarray  # of a result, at that spend
    elasticity: np.ndarray
    curvature: np.ndarray
    demand_elasticity: np.ndarray  # for spend that comes and goes with demand, while the settings stay
    cost_weekdays: np.ndarray  # factors, with the weekday on the first axis

    # Spend against the settings. See `utilization.SpendModel`.
    bid: np.ndarray  # the latest
    bid_slope: np.ndarray  # of log spend on log bid
    utilization: np.ndarray
    saturation: np.ndarray
    spend_weekdays: np.ndarray
    spend_noise: np.ndarray

    # How sure that is.
    level_variance: np.ndarray  # of the results at `spend`
    level_covariance: np.ndarray  # with the elasticity
    level_shift: np.ndarray  # of the log of today's results from the mean of the recent days
    noise: np.ndarray  # the variance of a day around the level
    drift: np.ndarray  # the variance of the level's step from one day to the next
    elasticity_variance: np.ndarray
    prior_variance: np.ndarray  # of the elasticity, before any data
    dispersion: np.ndarray  # the variance of results that comes from chance, over their mean
    evidence: np.ndarray  # how many independent results the level rests on

    # Conversions that are not in the report.
    lag: np.ndarray  # the mean delay, in days
    pending: np.ndarray  # the results that are still to come in, with the history's days on the first axis
    is_outage: np.ndarray  # whether tracking was broken, likewise by day

    def row(self, index: int = 0) -> "ResponseCurves":
        """Return one row's curves, without the axis of rows."""
        return ResponseCurves(*(values[..., index, :] for values in self))

    def select(self, objects: np.ndarray) -> "ResponseCurves":
        """Return the curves of the objects at these positions."""
        return ResponseCurves(*(values[..., objects] for values in self))

    def with_epoch_scaled(self, factor: float) -> "ResponseCurves":
        """Return the curves for an epoch that has `factor` times the traffic."""
        return self._replace(spend=factor * self.spend, saturation=factor * self.saturation)

    @property
    def ceiling(self) -> np.ndarray:
        """The most that any budget can spend."""
        return self.utilization * self.saturation

    def elasticity_at(self, x: np.ndarray | float) -> np.ndarray:
        """Return the elasticity where `x` is the log of spend over `self.spend`."""
        elasticity = self.elasticity - self.curvature * np.clip(x, -CURVED_RANGE, CURVED_RANGE)
        return np.clip(elasticity, MIN_ELASTICITY, MAX_ELASTICITY)

    def cost_at(self, x: np.ndarray) -> np.ndarray:
        """Return the average cost of a result where `x` is the log of spend over `self.spend`."""
        curvature = np.maximum(self.curvature, 1e-9)
        curved_from = (self.elasticity - self.elasticity_at(-CURVED_RANGE)) / curvature
        curved_to = (self.elasticity - self.elasticity_at(CURVED_RANGE)) / curvature
        curved = np.clip(x, curved_from, curved_to)
        log_gain = curved * (self.elasticity - curvature * curved / 2) + (x - curved) * self.elasticity_at(x)
        return self.cost * np.exp(x - log_gain)


class DayCurves:
    """The curves on one day of the week, which say what a plan spends and what its results cost.

    `by_bid` marks the objects whose bid decides their spend. For the others the budget does.
    """

    def __init__(self, curves: ResponseCurves, by_bid: np.ndarray, weekday: int) -> None:
        self.curves = curves
        self.by_bid = by_bid
        self.traffic = curves.spend_weekdays[weekday]
        self.cost_factor = curves.cost_weekdays[weekday]
        # Weekdays that showed under a budget that binds are the platform's pacing. Others are those of demand.
        is_paced = np.interp(curves.spend / curves.ceiling, _NEAR_CEILING, (1.0, 0.0)) * ~by_bid
        self.utilization = curves.utilization * np.exp(is_paced * np.log(self.traffic))
        self.ceiling = np.minimum(curves.ceiling * self.traffic, 1 / TINY)

    def demand(self, bids: np.ndarray) -> np.ndarray:
        """Return what each object would spend at these bids if no budget stopped it."""
        if not self.by_bid.any():
            return self.ceiling
        curves = self.curves
        at_bid = self.traffic * curves.spend * np.exp(curves.bid_slope * np.log(bids / curves.bid))
        return np.where(self.by_bid, at_bid, self.ceiling)

    def spend(self, plan: Plan) -> np.ndarray:
        """Return each object's expected spend."""
        return soft_minimum(self.utilization * plan.budgets, self.demand(plan.bids))

    def cost(self, spend: np.ndarray, bids: np.ndarray) -> np.ndarray:
        """Return the average cost of a result at this spend. A budget that runs out makes a bid's no cheaper."""
        return self.curves.cost_at(self._log_multiple(spend, bids)) * self.cost_factor

    def elasticity(self, spend: np.ndarray, bids: np.ndarray) -> np.ndarray:
        """Return the elasticity of results at this spend, which is their average cost over that of one more."""
        return self.curves.elasticity_at(self._log_multiple(spend, bids))

    def _log_multiple(self, spend: np.ndarray, bids: np.ndarray) -> np.ndarray:
        bought = np.where(self.by_bid, np.maximum(self.demand(bids), spend), spend)
        return log_ratio(bought, self.traffic * self.curves.spend)
