"""Response curves from days of delivery."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from skott_ray.curves.arrival import fit_lag, stated_lag
from skott_ray.curves.daybook import Days, over_days, over_objects, ratio
from skott_ray.curves.on_bids import fit_on_bids
from skott_ray.curves.on_budgets import fit_on_budgets
from skott_ray.curves.outcomes import in_conversions, in_value
from skott_ray.curves.reach import Reach
from skott_ray.curves.response_curves import GREATEST_ELASTICITY, LEAST_ELASTICITY, ResponseCurves

_LARGEST_POOL = 1000  # objects that share strength. More would add none, and take more memory


class Hints(NamedTuple):
    """What is known beside the days' delivery."""

    growth: np.ndarray | float = 0.0  # the sum of `growth_evidence`
    lag: float | None = None  # the mean delay of a conversion in days, if it is not to be learned
    reach: Reach | None = None


def fit_curves(days: Days, kpi: str, by_bid: np.ndarray, hints: Hints) -> ResponseCurves:
    """`by_bid` marks the objects whose lever is the bid."""
    size = len(by_bid)
    pools = math.ceil(size / _LARGEST_POOL)
    reach = hints.reach or Reach.unknown(size)

    def fit(pool: np.ndarray) -> ResponseCurves:
        growth = np.take(hints.growth, pool, axis=-1) if np.ndim(hints.growth) else hints.growth
        return _fit_pool(days.of(pool), kpi, by_bid[pool], growth, hints.lag, reach.of(pool))

    curves = ResponseCurves(*_joined([np.arange(first, size, pools) for first in range(pools)], fit))
    # An object that has never spent is taken to be like the account.
    has_spent = over_days(days.spend) > 0
    usual = ratio(over_objects(curves.spend * has_spent), over_objects(curves.spend * has_spent / curves.cost), 1.0)
    return curves._replace(
        cost=np.where(has_spent, curves.cost, usual),
        elasticity=np.clip(curves.elasticity, LEAST_ELASTICITY, GREATEST_ELASTICITY),
        bend=np.maximum(curves.bend, 0.0),
    )


def _fit_pool(
    days: Days, kpi: str, by_bid: np.ndarray, growth: np.ndarray | float, lag: float | None, reach: Reach
) -> ResponseCurves:
    def fit(kind: np.ndarray) -> tuple[np.ndarray, ...]:
        curves, x, clicks = (fit_on_bids if by_bid[kind[0]] else fit_on_budgets)(days.of(kind), reach.of(kind))
        return x, clicks, *curves

    x, clicks, *fields = _joined([np.flatnonzero(kind) for kind in (by_bid, ~by_bid) if kind.any()], fit)
    curves = ResponseCurves(*fields)
    if kpi == "clicks":
        return curves
    late = (
        fit_lag(days.conversions, clicks, days.age, growth) if lag is None else stated_lag(lag, days.age, x.shape[1:])
    )
    curves = in_conversions(curves, days, x, clicks, late)
    return in_value(curves, days) if kpi == "value" else curves


def _joined(groups: list[np.ndarray], fit: Callable[[np.ndarray], Sequence[np.ndarray]]) -> Sequence[np.ndarray]:
    """Fits each group of objects, and puts the results back in the objects' order."""
    if len(groups) == 1:
        return fit(groups[0])
    wholes: list[np.ndarray] = []
    for group in groups:
        parts = fit(group)
        wholes = wholes or [np.empty((*part.shape[:-1], sum(map(len, groups)))) for part in parts]
        for whole, part in zip(wholes, parts, strict=True):
            whole[..., group] = part
    return wholes
