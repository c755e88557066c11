"""What an epoch is to spend, so that the campaign ends just under its budget.

Spend follows the profile and, where that treats all days alike, the account's own weekdays. When pacing is
free, it also goes to the weekdays whose results cost less. The last day cannot spend
all that is left: its budgets must fit into that even if they are not used up, and a platform may pass them. Where it
would miss by much, less is left for it, and the days before taper off toward it.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.on_curves.allocation import SATURATION_HEADROOM, Goal
from skott_ray.algorithms.rules import SHORT_OF, Situation
from skott_ray.curves.history import TINY, WEEK, DailyHistory, ratio, sum_days, sum_objects
from skott_ray.curves.model import ResponseCurves
from skott_ray.schedule import Schedule

_HEADROOM = 1.45
_LAST_HEADROOM = 0.9  # on the last day, bids ask for more than their budgets
_LAST_UTILIZATION = 0.94  # of such a budget
_CLOSING_DAYS = 2.0  # over which the headroom shrinks
_SPEND_CORRELATION = 0.15  # between objects' swings of spend
_MARGIN_DEVIATIONS = 1.6  # of spend, which are kept back from the last epoch
_MAX_MARGIN = 0.18
_PEAK_OVERSPEND = 2.0  # a large excess over a budget, in mean ones
# In days' spend: what the last day may miss by, what it may leave unspent, and the least that is left for it.
_MAX_LAST_MISS = 0.1
_MAX_LAST_UNSPENT = 0.2
_MIN_LAST_DAY = 0.6
_TAPER = 0.84  # the step by which spend falls toward the last epoch
_TAPER_EPOCHS = 4
_MAX_DRAW_EXPONENT = 3.0  # a nearly straight curve would put the whole week's money on its best day
_COST_CAP_MARGIN = 0.98
_COST_CORRECTIONS = (0.9, 2.0)


class TrackRecord(NamedTuple):
    """Each row's campaign so far, in the shape (rows, 1)."""

    spend: np.ndarray
    results: np.ndarray  # with those that are still to come in
    overspend: np.ndarray  # see `peak_overspend`


def peak_overspend(days: DailyHistory) -> np.ndarray:
    """Return the fraction by which the platform may pass a budget, or infinity if no budget is known."""
    has_budget = days.budget > 0
    is_passed = has_budget & (days.spend > days.budget)
    spend = sum_objects(sum_days(np.where(is_passed, days.spend, 0)))
    budgets = sum_objects(sum_days(np.where(is_passed, days.budget, 0)))
    return np.where(sum_objects(sum_days(has_budget)) > 0, _PEAK_OVERSPEND * ratio(spend - budgets, budgets), np.inf)


def pacing_goal(
    situation: Situation,
    schedule: Schedule,
    curves: ResponseCurves,
    by_bid: np.ndarray,
    record: TrackRecord,
    *,
    budget_multiple: float,
    cost_cap: float | None,
    is_free: bool,
) -> Goal:
    """Return the goal of the coming epoch, which must be one that the profile gives money."""
    hour = int(situation.epoch.hour[0])
    left = situation.balance.left[:, None]
    targets = schedule.targets[hour // schedule.epoch_hours :]
    weekdays = (hour + schedule.epoch_hours * np.flatnonzero(targets)) // 24 % WEEK
    targets = targets[targets > 0]
    days_after = (len(targets) - 1) / (24 // schedule.epoch_hours)

    shares = curves.spend / sum_objects(curves.spend)
    traffic = sum_objects(shares * curves.spend_weekdays)
    last = _last_epoch(curves, by_bid, shares, record.overspend, traffic[weekdays[-1]], schedule.epoch_hours)
    # Budgets whose report is awaited will not all be spent.
    unspent = left + situation.balance.awaited[:, None] * np.maximum(1.0 - 1.0 / last.budgets_over_spend, 0.0)
    if days_after:
        weekday_factors = traffic if _has_even_days(schedule) else np.ones_like(traffic)
        if is_free:
            weekday_factors = weekday_factors * _draw_of_weekdays(curves, shares)
        now, total = _tapered_weights(targets, weekdays, weekday_factors, last)
        aim = unspent * now / total
    else:
        aim = left * last.safe_fraction * last.traffic_allowance

    max_cost = np.full_like(aim, np.inf)
    if cost_cap:
        max_cost = _cost_limit(record, cost_cap, unspent, targets.sum() / schedule.targets.sum())
    headroom = _LAST_HEADROOM + (_HEADROOM - _LAST_HEADROOM) * min(days_after / _CLOSING_DAYS, 1.0)
    target = situation.epoch.target[:, None]
    return Goal(
        spend=np.minimum(aim, left),
        max_budgets=np.minimum(budget_multiple * (np.maximum(aim, target) if is_free else target), left * SHORT_OF),
        max_cost=max_cost,
        headroom=np.full_like(aim, headroom),
    )


def _draw_of_weekdays(curves: ResponseCurves, shares: np.ndarray) -> np.ndarray:
    """Return the factors on spend that make one more result cost the same on each weekday:

    (the weekday's factor on cost)^(-1 / (1 - elasticity))
    """
    exponent = np.minimum(1 / (1 - curves.elasticity), _MAX_DRAW_EXPONENT)
    return sum_objects(shares * np.exp(-exponent * np.log(curves.cost_weekdays)))


class _LastEpoch(NamedTuple):
    """How the campaign's last epoch will go. Each has the shape (rows, 1)."""

    budgets_over_spend: np.ndarray
    safe_fraction: np.ndarray  # of what is left, which can be aimed at with little risk of passing it
    traffic_allowance: np.ndarray  # by which a busy last day is not counted on to pass its budgets
    spent_fraction: np.ndarray  # of what is left for it
    size: np.ndarray  # what to leave for it, in ordinary epochs


def _last_epoch(
    curves: ResponseCurves,
    by_bid: np.ndarray,
    shares: np.ndarray,
    overspend: np.ndarray,
    traffic: np.ndarray,
    epoch_hours: int,
) -> _LastEpoch:
    is_saturated = curves.saturation < SATURATION_HEADROOM * curves.spend / curves.utilization
    headroom = np.where(by_bid, 1 / _LAST_UTILIZATION, np.where(is_saturated, SATURATION_HEADROOM, 1.0))
    budgets_over_spend = sum_objects(shares / curves.utilization * headroom)

    deviations = shares * np.sqrt(curves.spend_noise)
    if_independent = sum_objects(deviations**2)
    if_correlated = sum_objects(deviations) ** 2
    deviation = np.sqrt((1 - _SPEND_CORRELATION) * if_independent + _SPEND_CORRELATION * if_correlated)
    safe_fraction = 1.0 - np.minimum(np.minimum(_MARGIN_DEVIATIONS * deviation, overspend), _MAX_MARGIN)
    # A platform that evens spend out may not let a busy last day pass its budgets, so half of that is counted on.
    traffic_allowance = np.where(overspend > 0, np.sqrt(np.maximum(traffic, 1.0)), 1.0)
    spent_fraction = np.minimum(1.0 / budgets_over_spend, safe_fraction / traffic_allowance)

    size = np.minimum(_MAX_LAST_MISS / deviation, _MAX_LAST_UNSPENT / np.maximum(1.0 - spent_fraction, TINY))
    size = np.clip(size, _MIN_LAST_DAY, 1.0) if epoch_hours == 24 else np.ones_like(size)
    return _LastEpoch(budgets_over_spend, safe_fraction, traffic_allowance, spent_fraction, size)


def _tapered_weights(
    targets: np.ndarray, weekdays: np.ndarray, traffic: np.ndarray, last: _LastEpoch
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight of the coming epoch, and that of all which are left. `traffic` is by weekday."""
    total = sum_days(traffic * np.bincount(weekdays, targets, WEEK)[:, None, None])
    now = targets[0] * traffic[weekdays[0]]
    for before_last in range(min(_TAPER_EPOCHS, len(targets))):
        size = last.size
        if before_last:
            size = np.minimum(size * np.maximum(last.spent_fraction, _TAPER) / _TAPER**before_last, 1.0)
        epoch = len(targets) - 1 - before_last
        total = total - (1.0 - size) * targets[epoch] * traffic[weekdays[epoch]]
        if epoch == 0:
            now = now * size
    return now, total


def _has_even_days(schedule: Schedule) -> bool:
    """Tell whether the profile gives the same to each whole day on which it gives anything."""
    epochs_a_day = 24 // schedule.epoch_hours
    days = schedule.targets[: schedule.hours // 24 * epochs_a_day].reshape(-1, epochs_a_day).sum(axis=1)
    return bool(np.allclose(days[days > 0], days.max(initial=0.0), atol=0.0))


def _cost_limit(record: TrackRecord, cap: float, unspent: np.ndarray, fraction_to_come: float) -> np.ndarray:
    """Return the cost per result that makes up for the past in half the time that is left."""
    goal = _COST_CAP_MARGIN * cap
    spend_to_come = np.minimum(unspent, record.spend * fraction_to_come / max(1.0 - fraction_to_come, TINY))
    debt = record.spend - goal * record.results
    return goal / np.clip(1.0 + ratio(debt, spend_to_come / 2), *_COST_CORRECTIONS)
