"""What is known of each object's results against its spend.

With x the log of spend over the object's recent spend,

    log results = log(recent spend / cost) + elasticity x - bend x^2 / 2
"""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.smoother import Regression
from skott_ray.curves.uptake import Uptake

LEAST_ELASTICITY, GREATEST_ELASTICITY = 0.1, 0.95
FURTHEST_BEND = 2.0  # in logs: further from recent spend than this, a curve goes on as a plain power


class ResponseCurves(NamedTuple):
    """A value for each row and object. Money is by the epoch, on an average weekday. Weekdays are on the first axis."""

    spend: np.ndarray  # recently; where the bid is the lever, what `bid` buys if no budget stops it. 0 if unknown
    cost: np.ndarray  # of a result, at that spend
    elasticity: np.ndarray
    bend: np.ndarray
    unasked: np.ndarray  # the elasticity for spend that comes and goes with demand
    cost_weekdays: np.ndarray
    bid: np.ndarray
    bid_slope: np.ndarray  # of log spend on log bid
    use: np.ndarray  # these four are an `Uptake`
    knee: np.ndarray
    spend_weekdays: np.ndarray
    spend_noise: np.ndarray
    level_variance: np.ndarray  # of log results at `spend`; the next four are of logs too
    level_covariance: np.ndarray  # with the elasticity
    departure: np.ndarray  # from the last days' mean
    noise: np.ndarray
    drift: np.ndarray
    elasticity_variance: np.ndarray
    assumed_variance: np.ndarray  # what that was before any data
    lumpiness: np.ndarray  # the variance of results that comes from chance, over their mean
    lag: np.ndarray  # the mean delay of a conversion, in days
    pending: np.ndarray  # by day: results that are expected still to come in

    @property
    def uptake(self) -> Uptake:
        return Uptake(self.use, self.knee, self.spend_weekdays, self.spend_noise)

    def first_row(self) -> "ResponseCurves":
        return ResponseCurves(*(values[..., 0, :] for values in self))

    def elasticity_at(self, x: np.ndarray | float) -> np.ndarray:
        return np.clip(
            self.elasticity - self.bend * np.clip(x, -FURTHEST_BEND, FURTHEST_BEND),
            LEAST_ELASTICITY,
            GREATEST_ELASTICITY,
        )

    def cost_at(self, x: np.ndarray) -> np.ndarray:
        """The average cost of a result, where `x` is the log of spend over `self.spend`."""
        bend = np.maximum(self.bend, 1e-9)
        near = np.clip(
            x,
            (self.elasticity - self.elasticity_at(-FURTHEST_BEND)) / bend,
            (self.elasticity - self.elasticity_at(FURTHEST_BEND)) / bend,
        )
        gain = near * (self.elasticity - bend * near / 2) + (x - near) * self.elasticity_at(x)
        return self.cost * np.exp(x - gain)


class ClickCurves(NamedTuple):
    curves: ResponseCurves
    x: np.ndarray  # by day
    clicks: np.ndarray  # by day, with chance smoothed out


def click_curves(fit: Regression, x: np.ndarray, spend: np.ndarray, uptake: Uptake, **known: np.ndarray) -> ClickCurves:
    """From a regression of clicks per money. `known` holds the fields that depend on the kind of lever."""
    zeros, ones = np.zeros_like(spend), np.ones_like(spend)
    fields = {
        "cost": np.exp(-fit.level - fit.noise / 2),
        "cost_weekdays": np.exp(-fit.weekdays),
        "pending": np.broadcast_to(0.0, x.shape),
        **{name: getattr(fit, name) for name in ("level_variance", "departure", "noise", "drift")},
        **dict(zip(("use", "knee", "spend_weekdays", "spend_noise"), uptake, strict=True)),
        **dict.fromkeys(("bend", "lag"), zeros),
        **dict.fromkeys(("unasked", "bid", "bid_slope", "lumpiness"), ones),
    }
    return ClickCurves(ResponseCurves(spend, **fields | known), x, fit.fitted)
