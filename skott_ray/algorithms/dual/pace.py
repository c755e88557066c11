"""How fast dual aims to spend, and the most that it lets an epoch spend.

Results are cheapest when their price is the same at all times. So within a day spend follows the traffic, and a gap to
the profile is closed over several days, as long as each day ends near the profile.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.base import Account
from skott_ray.compiled import kernel
from skott_ray.schedule import Epoch, Schedule

_CATCH_UP_DAYS = 4.0
_AIMED_GAP = 0.015  # of the budget, at a day's end
_LARGEST_LEAD = 0.028
_LEAST_HEADROOM = 1.12  # of an epoch's budgets over its expected spend
_LOST_HEADROOM = 0.005  # the part of the budget that may stay tied up in lost reports


class Calendar(NamedTuple):
    targets: np.ndarray  # of shape (days, epochs in a day)
    after: np.ndarray  # the profile's money for the days after each
    budget: float

    @classmethod
    def of(cls, schedule: Schedule) -> "Calendar":
        targets = np.zeros((math.ceil(schedule.hours / 24), 24 // schedule.epoch_hours))
        targets.flat[: schedule.epochs] = schedule.targets
        to_come = np.cumsum(targets.sum(axis=1)[::-1])[::-1]
        return cls(targets, np.append(to_come[1:], 0.0), float(to_come[0]))


@kernel
def _rate_for(money: float, season: np.ndarray, caps: np.ndarray, now: int, further_days: float) -> float:
    """The spend in an hour of season 1 that uses `money` over the rest of today and that many more such days."""
    rate = 0.0
    for _ in range(len(caps)):  # each round finds more hours at their cap
        capped = free = 0.0
        for slot in range(len(caps)):
            times = further_days + (slot >= now)
            if rate * season[slot] >= caps[slot]:
                capped += times * caps[slot]
            else:
                free += times * season[slot]
        if free <= 0.0:
            return np.inf
        previous, rate = rate, max(money - capped, 0.0) / free
        if rate <= previous * 1.01:
            break
    return rate


@kernel
def aim_and_cap(
    calendar: Calendar,
    epoch: Epoch,
    account: Account,
    row: int,
    season: np.ndarray,
    awaited_use: float,
    awaited_reports: int,
    multiple: float,
) -> tuple[float, float]:
    """The epoch's intended spend, and the most that its budgets may add up to.

    `awaited_use` is the part of unreported budgets that has probably been spent.
    """
    target, left = epoch.target[row], account.left[row]
    day, now = epoch.hour[row] // 24, epoch.hour[row] % 24
    today, after = calendar.targets[day], calendar.after[day]
    unspent = left + (1.0 - awaited_use) * account.awaited[row]
    cap = multiple * target * min(1.0, unspent / epoch.to_come[row])
    hour_caps = today * (cap / target * max(1 / _LEAST_HEADROOM, 1 / multiple))

    for_today, day_total = unspent - after, today.sum()
    further_days = min(after / day_total, _CATCH_UP_DAYS)
    rate = _rate_for(for_today + further_days * day_total, season, hour_caps, now, further_days)
    gap = min(_AIMED_GAP * calendar.budget, after / 2)
    rest_of_day = 0.0
    for slot in range(now, len(today)):
        rest_of_day += min(rate * season[slot], hour_caps[slot])
    if abs(rest_of_day - for_today) > gap:
        # Outside the band, hurry back to it; but the last hours of a day must not swing the price for it.
        edge = for_today + (gap if rest_of_day > for_today else -gap)
        spread = min(further_days, 0.25)
        rate = _rate_for(edge + spread * day_total, season, hour_caps, now, spread)
    aim = min(max(rate * season[now], 0.02 * target), hour_caps[now])
    if epoch.to_come[row] <= target * (1 + 1e-9):
        aim = _LEAST_HEADROOM * min(cap, left)  # the last epoch: let the budgets bind, and leave nothing

    headroom = np.inf
    if account.lost[row] > 0.0:
        lost_share = account.lost[row] / (account.lost[row] + account.spent[row])
        headroom = max(1.0 + _LOST_HEADROOM / lost_share, _LEAST_HEADROOM)
    if epoch.to_come[row] <= 2.5 * awaited_reports * calendar.budget / calendar.targets.size:
        headroom = _LEAST_HEADROOM  # what the last reports leave unspent comes back too late to use
    lead = max(for_today + _LARGEST_LEAD * calendar.budget, 0.0)
    return aim, min(cap, headroom * aim, lead, left)
