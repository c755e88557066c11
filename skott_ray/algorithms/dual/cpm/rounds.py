"""The two kernels that put the steps in order: one for a report, and one for a plan."""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import lines, tuned
from skott_ray.algorithms.dual.cpm.bidding import Demand, hedge, shade
from skott_ray.algorithms.dual.cpm.floors import learn_floors
from skott_ray.algorithms.dual.cpm.good_start import lean_on_start
from skott_ray.algorithms.dual.cpm.guards import ration, share_out, start_guards
from skott_ray.algorithms.dual.cpm.pace import Calendar, aim_and_cap
from skott_ray.algorithms.dual.cpm.price_search import Aims, Search, solve
from skott_ray.algorithms.dual.cpm.running_totals import Totals
from skott_ray.algorithms.dual.cpm.seasons import learn_seasons
from skott_ray.algorithms.dual.cpm.supply import News, Supply, spread_seasons
from skott_ray.algorithms.rules import Feedback, Situation
from skott_ray.support.kernels.compiling import in_place


class Tactics(NamedTuple):
    """What all rows share in one epoch."""

    slot: int  # its place in `Totals.planned`
    multiple: float  # of the target, that budgets may add up to
    neutral: float  # the CPM over bid that is not hedged
    probe: float  # the largest nudge of a first-price bid; its sign changes with each turn
    first_bids: np.ndarray
    signs: np.ndarray  # by which neighbours are nudged opposite ways; empty if none bids at first price


@in_place
def learn_supply(supply: Supply, news: News, feedback: Feedback, step_hours: int, delay: float) -> None:
    """Take one report into `supply`. `news` is room to work in."""
    spread_seasons(news.season, supply, feedback.epoch.hour)
    lines.learn_paid(supply, feedback, news.weight)
    learn_floors(supply, feedback, news, step_hours, delay)
    lines.move_to_bids(supply, feedback.bids, news.weight, step_hours)
    lines.compare(supply, feedback, news)
    for row in range(len(supply.reports)):
        supply.reports[row] += feedback.epoch.target[row] > 0.0
        if supply.reports[row] == 1.0:
            lines.guess_slopes(supply, feedback, row)
            lines.guess_beyond_budgets(supply, news, feedback.budgets, row)
    learn_seasons(supply, feedback.epoch.hour, news, step_hours)
    lines.correct(supply, news)


@in_place
def decide(
    totals: Totals,
    demand: Demand,
    aims: Aims,
    search: Search,
    supply: Supply,
    calendar: Calendar,
    situation: Situation,
    tactics: Tactics,
) -> None:
    """Leaves the plan in `demand`, the pace in `aims`, and notes of the plan in `totals`."""
    epoch, bounds, (rows, objects) = situation.epoch, situation.bounds, demand.bid.shape
    spread_seasons(demand.season, supply, epoch.hour)
    hedge(demand, supply, tactics.neutral)
    if tactics.signs.size:
        shade(demand, supply, tactics.signs, tactics.probe)
    for row in range(rows):
        if totals.trust[row] > 0.0 and situation.balance.spent[row] > 0.0:  # a studied history had other first bids
            lean_on_start(demand, supply, tactics.first_bids, row, totals.trust[row])
        in_flight = 0.0
        for ago in range(1, situation.awaited_reports + 1):
            in_flight += totals.planned[row, (tactics.slot - ago) % totals.planned.shape[1]]
        aims.spend[row], aims.cap[row] = aim_and_cap(calendar, situation, row, supply, in_flight, tactics.multiple)
    solve(totals.price, totals.is_capped, search, demand, supply, bounds, aims)

    start_guards(demand, supply)
    for row in range(rows):
        is_capped, cap = totals.is_capped[row] > 0.0, aims.cap[row] if aims.spend[row] > 0.0 else 0.0
        # Trials under a cap on cost make a debt, so they fade as the time to repay it runs out.
        trials = tuned.CAPPED_TRIAL * epoch.to_come[row] / calendar.budget if is_capped else tuned.EXPLORATION
        ration(demand, supply, bounds, row, trials * aims.spend[row] / objects, is_capped)
        most = tuned.CAPPED_ROOM if is_capped else np.inf
        totals.planned[row, tactics.slot] = share_out(demand.budget, demand.doubt, bounds, row, cap, most)
