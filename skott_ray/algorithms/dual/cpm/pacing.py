"""Pacing: what an epoch should spend, and the most that its budgets may add up to.

Results are cheapest when their price is the same at all times. So within a day spend follows the `outlook`, and a gap
to the spend profile is closed over several days, as long as each day ends within a band around the profile. When pacing
is free, there is no band, the gap is closed over all the days that are left, and a windfall draws money from them.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.outlook import Outlook
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import Situation
from skott_ray.schedule import Schedule
from skott_ray.support.kernels.compiling import inlined


class Calendar(NamedTuple):
    """The spend profile, by day."""

    targets: np.ndarray  # of shape (days, epochs in a day)
    day_totals: np.ndarray
    later_totals: np.ndarray  # for each day, the profile's money for all the days after it
    budget: float
    is_free: bool  # whether the spend may leave the profile

    @classmethod
    def from_schedule(cls, schedule: Schedule, *, is_free: bool) -> "Calendar":
        targets = np.zeros((math.ceil(schedule.hours / 24), 24 // schedule.epoch_hours))
        targets.flat[: schedule.epochs] = schedule.targets
        day_totals = targets.sum(axis=1)
        to_come = np.cumsum(day_totals[::-1])[::-1]
        return cls(targets, day_totals, np.append(to_come[1:], 0.0), budget=float(to_come[0]), is_free=is_free)


class Goals(NamedTuple):
    """What each row's plan for the epoch should achieve."""

    spend: np.ndarray  # 0 for a row that makes no plan
    max_total: np.ndarray  # of the budgets
    cost_cap: np.ndarray  # on the cost per result, in the price's unit; infinite for none
    repayment: np.ndarray  # by how much spend should stay under what its results may cost


@inlined
def pace_epoch(
    calendar: Calendar,
    situation: Situation,
    row: int,
    supply: Supply,
    outlook: Outlook,
    in_flight: float,
    budget_multiple: float,
) -> tuple[float, float]:
    """Return what a row's epoch should spend, and the most that its budgets may add up to.

        goal = spend rate (the hour's factor)
        max total = min(budget_multiple target, what is left, what keeps today within MAX_LEAD of the profile)

    When pacing is free, the multiple is of the goal where that is over the target, and there is no MAX_LEAD.
    `in_flight` is what the plans whose report is awaited were expected to spend.
    """
    epoch = situation.epoch
    balance = situation.balance
    hour = epoch.hour[row]
    target = epoch.target[row]
    left = balance.left[row]
    unspent = left + max(balance.awaited[row] - in_flight, 0.0)
    affordable = min(1.0, unspent / epoch.to_come[row])  # as a fraction of the profile's money to come
    left_today = unspent - calendar.later_totals[hour // 24]
    noise = outlook.noise[row]

    # A budget that runs out drops cheap impressions with the expensive ones, so busy hours aim under it by the noise.
    noise_headroom = min(1.0 + tuned.NOISE_HEADROOM * noise, tuned.MAX_NOISE_HEADROOM)
    max_multiple = affordable * max(budget_multiple / noise_headroom, 1.0)
    factor = outlook.hour_factor[row, hour % 24]
    if calendar.is_free:
        max_multiple = tuned.LATE_FREE_MULTIPLE if situation.awaited_reports else tuned.FREE_MULTIPLE
        max_multiple = min(max_multiple, _total_max_budget(situation, row) / target)
        factor *= outlook.windfall[row]
    rate = _choose_spend_rate(
        calendar, outlook.attainable[row], supply.weekday_factor[row], hour, left_today, max_multiple
    )
    goal = min(max(rate * factor, tuned.MIN_SPEND_GOAL * target), max_multiple * target)
    if calendar.is_free:
        max_total = min(budget_multiple * max(goal, affordable * target), left)
    else:
        max_today = max(left_today + tuned.MAX_LEAD * calendar.budget, 0.0)
        max_total = min(affordable * budget_multiple * target, left, max_today)
    is_last_epoch = epoch.to_come[row] <= target * (1 + 1e-9)
    if is_last_epoch:
        return tuned.LAST_HEADROOM * max_total, max_total

    # Headroom in a budget whose report is lost, or comes after the end, can never be planned again.
    closing_money = tuned.CLOSING_DELAYS * situation.awaited_reports * calendar.budget / calendar.targets.size
    if epoch.to_come[row] <= closing_money:
        max_total = min(max_total, goal * outlook.attained[row, hour % 24] * tuned.MIN_HEADROOM)
    if balance.lost[row] > 0.0:
        needed_utilization = 1.0 - tuned.LOST_HEADROOM * (balance.lost[row] + balance.spent[row]) / balance.lost[row]
        # Budgets tighter than the noise would spend more of the money, but on fewer results.
        utilization = min(needed_utilization, 1.0 / (1.0 + noise))
        if utilization * max_total > goal:
            max_total = goal / utilization
    return min(goal, max_total), max_total


@inlined
def _total_max_budget(situation: Situation, row: int) -> float:
    total = 0.0
    for max_budget in situation.bounds.max_budget[row]:
        total += max_budget
    return total


@inlined
def _choose_spend_rate(
    calendar: Calendar,
    hour_factors: np.ndarray,
    weekday_factors: np.ndarray,
    hour: int,
    left_today: float,
    max_multiple: float,
) -> float:
    """Return the spend rate that closes the gap to the profile within CATCH_UP_DAYS, or if free by the end.

    If today would then end outside the band around the profile, it is the rate that hurries back to the band's edge.
    """
    day = hour // 24
    now = hour % 24
    targets = calendar.targets[day]
    day_total = calendar.day_totals[day]
    later_total = calendar.later_totals[day]

    further_days = min(later_total / day_total, np.inf if calendar.is_free else tuned.CATCH_UP_DAYS)
    whole_weeks = math.floor(further_days / 7.0)
    odd_days = further_days - 7.0 * whole_weeks
    further_traffic = 0.0  # in days like today
    for ahead in range(7):
        times = whole_weeks + min(max(odd_days - ahead, 0.0), 1.0)
        further_traffic += times * weekday_factors[(day + ahead + 1) % 7]
    further_traffic /= weekday_factors[day % 7]
    money = left_today + further_days * day_total
    rate, spend_today = solve_spend_rate(money, hour_factors, targets, max_multiple, now, further_traffic)

    band = min(tuned.PACING_BAND * calendar.budget, later_total / 2)
    if abs(spend_today - left_today) > band and later_total > 0.0 and not calendar.is_free:
        edge = left_today + (band if spend_today > left_today else -band)
        hurry_days = min(further_days, tuned.HURRY_DAYS)
        money = edge + hurry_days * day_total
        rate, _ = solve_spend_rate(money, hour_factors, targets, max_multiple, now, hurry_days)
    return rate


@inlined
def solve_spend_rate(
    money: float, hour_factors: np.ndarray, targets: np.ndarray, max_multiple: float, now: int, further_days: float
) -> tuple[float, float]:
    """Return the spend rate that uses `money` over the rest of today and further such days, and today's part of that.

    The rate is the spend in an hour whose factor is 1. No hour spends over `max_multiple` times its target:

        money = sum over those hours of min(rate factor, max_multiple target)

    The rate is infinite if even that leaves money over.
    """
    rate = 0.0
    capped_hours = 0
    while True:  # each iteration finds more hours at their cap, or is the last
        past_capped, past_free = _split_hours(rate, hour_factors, targets, max_multiple, 0, now)
        capped, free = _split_hours(rate, hour_factors, targets, max_multiple, now, len(targets))
        free_traffic = further_days * (past_free + free) + free
        if free_traffic <= 0.0:
            return np.inf, capped
        rate = max(money - further_days * (past_capped + capped) - capped, 0.0) / free_traffic
        capped_before = capped_hours
        capped_hours = 0
        for slot in range(len(targets)):
            capped_hours += rate * hour_factors[slot] > max_multiple * targets[slot] > 0.0
        if capped_hours <= capped_before:
            return rate, capped + rate * free


@inlined
def _split_hours(
    rate: float, hour_factors: np.ndarray, targets: np.ndarray, max_multiple: float, start: int, stop: int
) -> tuple[float, float]:
    """Return the total spend of the hours in a range that are at their cap, and the total factor of the others."""
    capped_spend = 0.0
    free_factors = 0.0
    for slot in range(np.uint64(start), np.uint64(stop)):
        cap = max_multiple * targets[slot]
        is_capped = rate * hour_factors[slot] >= cap
        capped_spend += cap if is_capped else 0.0
        free_factors += 0.0 if is_capped else hour_factors[slot]
    return capped_spend, free_factors
