"""How fast dual aims to spend, and the most that it lets an epoch spend.

Results are cheapest when their price is the same at all times. So within a day spend follows the traffic, and a gap to
the profile is closed over several days, as long as each day ends near the profile.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import Situation
from skott_ray.schedule import Schedule
from skott_ray.support.kernels.compiling import inlined


class Calendar(NamedTuple):
    targets: np.ndarray  # of shape (days, epochs in a day)
    daily: np.ndarray
    after: np.ndarray  # the profile's money for the days after each
    budget: float

    @classmethod
    def of(cls, schedule: Schedule) -> "Calendar":
        targets = np.zeros((math.ceil(schedule.hours / 24), 24 // schedule.epoch_hours))
        targets.flat[: schedule.epochs] = schedule.targets
        daily = targets.sum(axis=1)
        to_come = np.cumsum(daily[::-1])[::-1]
        return cls(targets, daily, np.append(to_come[1:], 0.0), float(to_come[0]))


@inlined
def rate_for(
    money: float, season: np.ndarray, targets: np.ndarray, most: float, now: int, further_days: float
) -> tuple[float, float]:
    """The spend in an hour of season 1 that uses `money` over the rest of today and that many more such days.

    No hour spends over `most` times its target:   money = sum over those hours of min(rate season, most target).
    Also returns what the rest of today spends.
    """
    rate, at_cap = 0.0, 0
    while True:  # each round finds more hours at their cap, or is the last
        capped_so_far, free_so_far = _split(rate, season, targets, most, 0, now)
        capped, free = _split(rate, season, targets, most, now, len(targets))
        volume = further_days * (free_so_far + free) + free
        if volume <= 0.0:
            return np.inf, capped
        rate = max(money - further_days * (capped_so_far + capped) - capped, 0.0) / volume
        before, at_cap = at_cap, 0
        for slot in range(len(targets)):
            at_cap += rate * season[slot] > most * targets[slot] > 0.0
        if at_cap <= before:
            return rate, capped + rate * free


@inlined
def _split(
    rate: float, season: np.ndarray, targets: np.ndarray, most: float, start: int, stop: int
) -> tuple[float, float]:
    """The spend of the hours that are at their cap, and the season of the others."""
    capped = free = 0.0
    for slot in range(np.uint64(start), np.uint64(stop)):
        cap = most * targets[slot]
        is_capped = rate * season[slot] >= cap
        capped, free = capped + (cap if is_capped else 0.0), free + (0.0 if is_capped else season[slot])
    return capped, free


@inlined
def _hourly_rate(calendar: Calendar, supply: Supply, row: int, hour: int, for_today: float, most: float) -> float:
    """The rate that closes the gap to the profile within CATCH_UP_DAYS, unless today would end outside the band."""
    day, now = hour // 24, hour % 24
    season, weekday = supply.season[row], supply.weekday[row]
    today, day_total, after = calendar.targets[day], calendar.daily[day], calendar.after[day]
    further_days = min(after / day_total, tuned.CATCH_UP_DAYS)
    further_traffic = 0.0  # in days like today
    for ahead in range(math.ceil(further_days)):
        further_traffic += min(further_days - ahead, 1.0) * weekday[(day + ahead + 1) % 7]
    further_traffic /= weekday[day % 7]
    rate, rest_of_day = rate_for(for_today + further_days * day_total, season, today, most, now, further_traffic)
    gap = min(tuned.AIMED_GAP * calendar.budget, after / 2)
    if abs(rest_of_day - for_today) > gap and after > 0.0:
        edge, spread = for_today + (gap if rest_of_day > for_today else -gap), min(further_days, tuned.HURRY_DAYS)
        rate, _ = rate_for(edge + spread * day_total, season, today, most, now, spread)
    return rate


@inlined
def aim_and_cap(
    calendar: Calendar, situation: Situation, row: int, supply: Supply, in_flight: float, multiple: float
) -> tuple[float, float]:
    """The epoch's intended spend, and the most that its budgets may add up to.

    aim = rate season,   cap = min(multiple target, what is left, what keeps today within LARGEST_LEAD of the profile)

    `in_flight` is what the plans whose report is awaited were expected to spend.
    """
    epoch, balance = situation.epoch, situation.balance
    hour, target, left = epoch.hour[row], epoch.target[row], balance.left[row]
    unspent = left + max(balance.awaited[row] - in_flight, 0.0)
    pace, for_today = min(1.0, unspent / epoch.to_come[row]), unspent - calendar.after[hour // 24]
    noise = 0.0
    for variance in supply.noise[row]:
        noise += variance
    noise = math.sqrt(noise / supply.noise.shape[1])
    # A budget that runs out drops cheap impressions with the dear ones, so busy hours aim under the cap by the noise.
    most = pace * max(multiple / min(1.0 + tuned.NOISE_HEADROOM * noise, tuned.MOST_NOISE_HEADROOM), 1.0)
    rate = _hourly_rate(calendar, supply, row, hour, for_today, most)
    aim = min(max(rate * supply.season[row, hour % 24], tuned.LEAST_AIM * target), most * target)
    cap = min(pace * multiple * target, left, max(for_today + tuned.LARGEST_LEAD * calendar.budget, 0.0))
    if epoch.to_come[row] <= target * (1 + 1e-9):
        return tuned.LAST_HEADROOM * cap, cap  # the last epoch

    # Headroom in a budget whose report is lost, or comes after the end, can never be planned again.
    if epoch.to_come[row] <= tuned.CLOSING_DELAYS * situation.awaited_reports * calendar.budget / calendar.targets.size:
        cap = min(cap, aim * tuned.LEAST_HEADROOM)
    if balance.lost[row] > 0.0:
        # Budgets tighter than the noise would spend more of the money, but on fewer results.
        needed_use = 1.0 - tuned.LOST_HEADROOM * (balance.lost[row] + balance.spent[row]) / balance.lost[row]
        needed_use = min(needed_use, 1.0 / (1.0 + noise))
        cap = aim / needed_use if needed_use * cap > aim else cap
    return min(aim, cap), cap
