"""What an epoch is to spend, so that the campaign ends just under its budget.

Spend follows the profile and, where that treats all days alike, the account's own weekdays. The last day cannot spend
all that is left: its budgets must fit into that even if they are not used up, and a platform may pass them. Where it
would miss by much, less is left for it, and the days before taper off toward it.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.curves.allocation import KNEE_ROOM, Goal
from skott_ray.algorithms.rules import SHORT_OF, Situation
from skott_ray.curves.daybook import TINY, WEEK, over_days, over_objects, ratio
from skott_ray.curves.response_curves import ResponseCurves
from skott_ray.schedule import Schedule

_HEADROOM, _LAST_HEADROOM, _CLOSING_DAYS = 1.45, 0.9, 2.0  # on the last day, bids ask for more than their budgets
_LAST_USE = 0.94  # of such a budget
_TOGETHER = 0.15  # the correlation between objects' swings of spend
_MARGIN, _GREATEST_MARGIN = 1.6, 0.18  # kept back from the last epoch: standard deviations, and at most this part
# In days' spend: what the last day may miss by and leave unspent, and the least that is left for it to that end.
_STEADY, _UNSPENT, _LEAST_LAST = 0.1, 0.2, 0.6
_TAPER, _TAPER_EPOCHS = 0.84, 4  # the step by which spend falls toward the last epoch
_COST_CAP_MARGIN = 0.98
_COST_CORRECTIONS = (0.9, 2.0)


class Record(NamedTuple):
    """Each row's campaign so far, in the shape (rows, 1)."""

    spend: np.ndarray
    results: np.ndarray  # with those that are still to come in
    excess: np.ndarray  # the part by which the platform passes a budget, when it does; infinite if none is known


def goal_for(
    situation: Situation,
    schedule: Schedule,
    curves: ResponseCurves,
    by_bid: np.ndarray,
    record: Record,
    multiple: float,
    cost_cap: float | None,
) -> Goal:
    hour, balance, left = int(situation.epoch.hour[0]), situation.balance, situation.balance.left[:, None]
    coming = schedule.targets[hour // schedule.epoch_hours :]
    days = (hour + schedule.epoch_hours * np.flatnonzero(coming)) // 24
    coming = coming[coming > 0]
    epochs_a_day = 24 // schedule.epoch_hours
    days_after = (len(coming) - 1) / epochs_a_day
    headroom = _LAST_HEADROOM + (_HEADROOM - _LAST_HEADROOM) * min(days_after / _CLOSING_DAYS, 1.0)

    part = curves.spend / over_objects(curves.spend)
    is_at_knee = curves.knee < KNEE_ROOM * curves.spend / curves.use
    budgets = over_objects(part / curves.use * np.where(by_bid, 1 / _LAST_USE, np.where(is_at_knee, KNEE_ROOM, 1.0)))
    swings = part * np.sqrt(curves.spend_noise)
    swing = np.sqrt((1 - _TOGETHER) * over_objects(swings**2) + _TOGETHER * over_objects(swings) ** 2)
    safe = 1.0 - np.minimum(np.minimum(_MARGIN * swing, record.excess), _GREATEST_MARGIN)
    # A platform that evens spend out may not let a busy last day pass its budgets, so half of that is counted on.
    busy = over_objects(part * curves.spend_weekdays)
    held_back = np.where(record.excess > 0, np.sqrt(np.maximum(busy[days[-1] % WEEK], 1.0)), 1.0)
    spent_part = np.minimum(1.0 / budgets, safe / held_back)  # of what is left for the last epoch
    last = np.minimum(_STEADY / swing, _UNSPENT / np.maximum(1.0 - spent_part, TINY))
    last = np.clip(last, _LEAST_LAST, 1.0) if epochs_a_day == 1 else np.ones_like(last)

    busy = busy if _has_even_days(schedule) else np.ones_like(busy)
    total = over_days(busy * np.bincount(days % WEEK, coming, WEEK)[:, None, None])
    now = coming[0] * busy[days[0] % WEEK]
    for before_last in range(min(_TAPER_EPOCHS, len(coming))):
        kept = np.minimum(last * np.maximum(spent_part, _TAPER) / _TAPER**before_last, 1.0) if before_last else last
        total = total - (1.0 - kept) * coming[-1 - before_last] * busy[days[-1 - before_last] % WEEK]
        now = now * kept if before_last == len(coming) - 1 else now
    unspent = left + balance.awaited[:, None] * np.maximum(1.0 - 1.0 / budgets, 0.0)
    aim = unspent * now / total if days_after else left * safe * held_back

    most = np.maximum(multiple * coming[0], over_objects(situation.bounds.min_budget) + aim)
    to_come = coming.sum() / schedule.targets.sum()
    cost = _cost_limit(record, cost_cap, unspent, to_come) if cost_cap else np.full_like(aim, np.inf)
    return Goal(np.minimum(aim, left), np.minimum(most, left * SHORT_OF), cost, np.full_like(aim, headroom))


def _has_even_days(schedule: Schedule) -> bool:
    """Whether the profile gives the same to each whole day on which it gives anything."""
    epochs_a_day = 24 // schedule.epoch_hours
    days = schedule.targets[: schedule.hours // 24 * epochs_a_day].reshape(-1, epochs_a_day).sum(axis=1)
    return bool(np.allclose(days[days > 0], days.max(initial=0.0), atol=0.0))


def _cost_limit(record: Record, cap: float, unspent: np.ndarray, to_come: float) -> np.ndarray:
    """The cost per result that makes up for the past in half the time that is left."""
    goal = _COST_CAP_MARGIN * cap
    further = np.minimum(unspent, record.spend * to_come / max(1.0 - to_come, TINY))
    return goal / np.clip(1.0 + ratio(record.spend - goal * record.results, further / 2), *_COST_CORRECTIONS)
