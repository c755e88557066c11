"""The start of a campaign: the plans before any report has come, and the use of good initial bids afterwards.

The first plans keep the advertiser's split. A bid that is too low costs at most the epoch's gain, and shows how much it
wins. One that is too high costs the epoch's money, and shows only that the budget ran out. So where the first report is
slow to come and the campaign is long enough to profit from it, the bids lean low.

With daily steps there are few reports, and bids that followed their noise would do worse than good ones left alone. So
initial bids that look well chosen keep their proportions, until the reports say more than chance could.
"""

import math

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.bidding import Demand
from skott_ray.algorithms.dual.cpm.supply import Supply, is_first_price
from skott_ray.algorithms.rules import SHORT_OF, SLIVER, Batch, Feedback
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp, log


def cold_start_budgets(batch: Batch, target: float, awaited_reports: int, budget_multiple: float) -> np.ndarray:
    """Return the budgets for an epoch before the first report.

    Under a cost cap they are small, since the cap may allow only a small part of the budget to be spent.
    """
    campaign = batch.campaign
    headroom = min(tuned.COLD_START_HEADROOM, budget_multiple) if _is_report_slow(batch, awaited_reports) else 1.0
    total = min(headroom * target, target + tuned.MAX_LEAD * campaign.budget) * SHORT_OF
    if campaign.max_cost_per_result:
        enough = tuned.CAPPED_START_RESULTS * campaign.max_cost_per_result / (1 + awaited_reports)
        total = min(max(enough, tuned.MIN_CAPPED_START * total), tuned.MAX_CAPPED_START * total)
    shares = np.maximum(batch.terms.share, SLIVER / campaign.size)
    return batch.per_object(total * shares / math.fsum(shares))


def cold_start_bids(batch: Batch, awaited_reports: int, payback: float) -> np.ndarray:
    """Return the bids for an epoch before the first report: the initial bids, lowered in up to two ways.

    One bid for all objects is a guess at an impression's value, so at first price it is shaded. And while reports are
    awaited, each object cycles through a ladder of lower bids, so that the first few to arrive show its whole line.
    Both fade with `payback`, the fraction of what is paid to learn that there is time to earn back.
    """
    bids = batch.terms.initial_bid
    if _is_report_slow(batch, awaited_reports) and np.ptp(bids) == 0:
        depth = max(payback - tuned.MIN_SHADED_PAYBACK, 0.0) / (1 - tuned.MIN_SHADED_PAYBACK)
        bids = bids / np.where(batch.terms.first_price, 1 + tuned.COLD_START_SHADING * depth, 1.0)
    if awaited_reports > 0:
        step = 1 + tuned.LADDER_STEP * payback
        divisors = np.cumprod([1.0] + [step] * (tuned.LADDER_BIDS - 1))
        positions = (awaited_reports + np.arange(len(bids))) % tuned.LADDER_BIDS
        bids = bids / divisors[positions]
    return batch.per_object(bids)


def _is_report_slow(batch: Batch, awaited_reports: int) -> bool:
    return batch.schedule.epoch_hours > 1 or awaited_reports > 0


def score_initial_bids(first_report: Feedback, shares: np.ndarray) -> np.ndarray:
    """Return each row's trust in its initial bids: 1 if each spent just its share of the target, and 0 if far off."""
    due = shares * first_report.epoch.target[:, None]
    squared_errors = np.square(np.minimum(first_report.spend, 2 * due) / np.maximum(due, 1e-300) - 1)
    is_censored = first_report.spend > tuned.EXHAUSTED * first_report.budgets
    is_unknown = ~first_report.measured | is_censored
    mean_squared_error = (shares * np.where(is_unknown, tuned.CENSORED_ERROR, squared_errors)).sum(axis=1)
    return np.maximum(1 - mean_squared_error / tuned.MAX_TUNED_ERROR, 0.0)


@inlined
def shrink_to_initial_bids(demand: Demand, supply: Supply, initial_bids: np.ndarray, row: int, trust: float) -> None:
    """Shrink a row's `bid_ratio` toward the proportions of the initial bids, much as a James-Stein estimator does.

    With d the log of the one over the other, less its weighted mean,

        d *= 1 - trust min(1, CHANCE_SLACK / mean(d^2 / variance))^2

    The square lets go quickly of initial bids that are plainly wrong.
    """
    objects = len(initial_bids)
    total_precision = 0.0
    weighted_gaps = 0.0
    weighted_squares = 0.0
    for i in range(objects):
        c = row * objects + i
        model_variance = tuned.SHADING_VARIANCE if is_first_price(supply, c) else tuned.HEDGE_VARIANCE
        variance = 1.0 / demand.evidence.flat[c] + model_variance
        gap = log(demand.bid_ratio.flat[c] / initial_bids[i])
        total_precision += 1.0 / variance
        weighted_gaps += gap / variance
        weighted_squares += gap * gap / variance
    mean_gap = weighted_gaps / total_precision
    chi_square = weighted_squares - mean_gap * weighted_gaps
    explained_by_chance = objects / max(chi_square / tuned.CHANCE_SLACK, objects)
    shrinkage = trust * (explained_by_chance * explained_by_chance)
    for i in range(objects):
        gap = log(demand.bid_ratio[row, i] / initial_bids[i])
        demand.bid_ratio[row, i] *= exp(shrinkage * (mean_gap - gap))
