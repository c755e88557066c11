"""Winning nothing means a floor price or a pause, and is kept apart from an object's line.

The believed floor jumps above a bid that won nothing, and then sinks, ever faster, until it is hit again.
"""

import math

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.supply import News, Supply, line_at
from skott_ray.algorithms.rules import Feedback
from skott_ray.support.kernels.compiling import inlined


@inlined
def learn_floors(supply: Supply, feedback: Feedback, news: News, step_hours: int, delay: float) -> None:
    """Changes `floor`, `streak`, `missed` and `alive`, and takes the news' weight from a silence.

    `delay` is the number of plans that are made before a report can change them.
    """
    rows, objects = supply.level.shape
    for row in range(rows):
        unusual = 0
        for i in range(objects):
            unusual += (feedback.spend[row, i] <= 0.0) | (supply.floor[row, i] + supply.missed[row, i] > 0.0)
        if unusual:
            _learn_row(supply, feedback, news, row, step_hours, delay)


@inlined
def _learn_row(supply: Supply, feedback: Feedback, news: News, row: int, step_hours: int, delay: float) -> None:
    for c in range(row * supply.level.shape[1], (row + 1) * supply.level.shape[1]):
        has_won = feedback.spend.flat[c] > 0.0
        if (has_won and supply.floor.flat[c] + supply.missed.flat[c] == 0.0) or news.weight.flat[c] == 0.0:
            continue
        bid = feedback.bids.flat[c]
        if has_won:
            _sink(supply, c, bid, step_hours, delay)
            supply.missed.flat[c], supply.alive.flat[c] = 0.0, 1.0
            continue
        expected = news.season.flat[c] * line_at(supply, c, bid)
        supply.missed.flat[c] += 1000.0 * expected / (supply.paid.flat[c] * bid)
        if supply.missed.flat[c] > tuned.MISSED_IMPRESSIONS:
            _raise(supply, c, bid, delay)
            news.weight.flat[c] = 0.0  # what it did before is the best guess of what it will do when it is back


@inlined
def _sink(supply: Supply, c: int, bid: float, step_hours: int, delay: float) -> None:
    """floor = min(floor, bid, about the price paid) (1 - descent (wins near the floor)^2 / (1 + delay^2))

    Each hit costs all the epochs until it is reported, so with late reports the floor sinks more slowly.
    """
    floor, streak, is_hourly = supply.floor.flat[c], supply.streak.flat[c], step_hours == 1
    was_paused = supply.alive.flat[c] < 1.0 and -streak >= (tuned.PAUSE_HOURS if is_hourly else tuned.PAUSE_DAYS)
    supply.streak.flat[c] = streak = max(streak, 0.0) + 1.0 if bid < tuned.NEAR_FLOOR * floor else 0.0
    price = supply.paid.flat[c] * bid / supply.markup.flat[c]  # no auction is sold under the floor
    descent = tuned.HOURLY_FLOOR_DESCENT if is_hourly else tuned.DAILY_FLOOR_DESCENT
    sinking = min(descent * streak * streak / (1.0 + delay * delay), 1.0)
    supply.floor.flat[c] = 0.0 if was_paused else min(floor, bid, price * (1.0 + tuned.FLOOR_STEP)) * (1.0 - sinking)


@inlined
def _raise(supply: Supply, c: int, bid: float, delay: float) -> None:
    """floor = bid (1 + FLOOR_STEP misses^2), or halfway to a higher bid that won. Without one, it may be paused."""
    last_won, before = supply.bid.flat[c], min(supply.streak.flat[c], 0.0)
    # The plans that were made before the last miss was reported only repeat it, and together count as one.
    is_repeat = before < 0.0 and bid < supply.floor.flat[c]
    supply.streak.flat[c] = streak = before - (1.0 / (1.0 + delay) if is_repeat else 1.0)
    if math.ceil(streak) == math.ceil(before):
        return
    raised = bid * (1.0 + min(tuned.FLOOR_STEP * streak * streak, tuned.MOST_FLOOR_STEP))
    if bid * (1.0 + tuned.FLOOR_STEP) < last_won:
        raised = min(max(raised, math.sqrt(bid * last_won)), last_won)
    else:
        supply.alive.flat[c] = tuned.ALIVE_KEPT * supply.alive.flat[c] ** 2
    supply.floor.flat[c] = max(supply.floor.flat[c], raised)
