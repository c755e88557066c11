"""dual's budgets. The bids decide what is bought, so most budgets only guard against surprise."""

import math

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.bidding import Demand, dearness
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import SHORT_OF, Bounds
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp, log


@inlined
def start_guards(demand: Demand, supply: Supply) -> None:
    """Fill in `doubt`, and start each budget at its expected spend."""
    for c in range(demand.bid.size):
        spend = demand.spend.flat[c]
        is_free = (demand.part.flat[c] >= tuned.FULL) & (demand.wanted.flat[c] <= tuned.BID_CUT_SLACK * spend)
        doubt = _standard_error(supply, c, spend, demand.bid.flat[c])
        demand.budget.flat[c], demand.doubt.flat[c] = spend, doubt if is_free & (spend > 0.0) else 0.0


@inlined
def _standard_error(supply: Supply, c: int, spend: float, bid: float) -> float:
    """Of spend S, in impressions of cost u:   sqrt(S^2 variance + S u + a few u^2)"""
    impression = supply.paid.flat[c] * bid * 1e-3
    variance = min(supply.level_variance.flat[c] + supply.noise.flat[c] + tuned.GUARD_NOISE, tuned.MOST_GUARD_VARIANCE)
    return math.sqrt(spend * spend * variance + impression * (spend + tuned.GUARD_IMPRESSIONS * impression))


@inlined
def ration(demand: Demand, supply: Supply, bounds: Bounds, row: int, trial: float, is_capped: bool) -> None:
    """Correct the budgets, doubts and bids of a row's objects whose budget is meant to run out.

    What is not bought cannot show that it is worth buying, so it gets up to `trial`, and at least a few impressions.
    """
    budgets, doubts, count = demand.budget, demand.doubt, 0
    for i in range(budgets.shape[1]):
        count += doubts[row, i] == 0.0
    c = row * budgets.shape[1] - 1
    for _ in range(count):
        c += 1
        while doubts.flat[c] != 0.0:  # a plain loop with a condition would be vectorized, and do this work for all
            c += 1
        budget, bid = budgets.flat[c], demand.bid.flat[c]
        if demand.part.flat[c] < tuned.FULL or budget == 0.0:
            least = tuned.LEAST_IMPRESSIONS * supply.paid.flat[c] * bid * 1e-3
            if is_capped:
                # Close to the cap a few percent decide, so buying follows the evidence, however sharp that makes it.
                chance = chance_of_gain(dearness(demand, supply, c, bid), demand.evidence.flat[c])
                budget = max(budget * min(2.0 * chance, 1.0 / demand.part.flat[c]), trial * chance, least)
            else:
                budget = max(
                    budget, trial * _plausible(dearness(demand, supply, c, bid), demand.recent_events.flat[c]), least
                )
                if supply.alive.flat[c] <= tuned.SILENT:
                    doubts.flat[c] = tuned.SILENT_DOUBT * _standard_error(supply, c, budget, bid)
        budgets.flat[c] = budget
        if demand.wanted.flat[c] > tuned.BID_CUT_SLACK * budget > 0.0:
            demand.bid.flat[c] = _bid_for(supply, bounds, c, bid, tuned.BID_CUT_SLACK * budget / demand.wanted.flat[c])


@inlined
def chance_of_gain(dear: float, evidence: float) -> float:
    """About the chance that an object is worth its cost:   logistic(-TRIAL_SHARPNESS log(dearness) sqrt(evidence))"""
    return 1.0 / (1.0 + exp(tuned.TRIAL_SHARPNESS * log(dear) * math.sqrt(evidence)))


@inlined
def _plausible(dear: float, recent_events: float) -> float:
    """Near 1 if a change too recent to have shown could have made the object worth its cost, and otherwise near 0."""
    upside = 1.0 + tuned.UPSIDE / math.sqrt(recent_events + tuned.UPSIDE_PRIOR_EVENTS)
    return 1.0 / (1.0 + min(dear / upside, tuned.MOST_DEARNESS) ** tuned.PLAUSIBLE_SHARPNESS)


@inlined
def _bid_for(supply: Supply, bounds: Bounds, c: int, bid: float, part: float) -> float:
    """A limited budget buys more at the lowest bid that still spends it:   bid part^(1 / slope)"""
    cut = max(exp(log(part) / supply.slope.flat[c]), 1.0 / tuned.REACH)
    return max(bid * cut, bounds.min_bid.flat[c], min(supply.floor.flat[c], bid))


@inlined
def share_out(budgets: np.ndarray, doubts: np.ndarray, bounds: Bounds, row: int, cap: float, most: float) -> float:
    """Turn a row's expected spend into budgets, and return what they are expected to spend together.

    budget = expected + z doubt,   with the one z, up to `most`, that uses up the cap. For normal errors, the same z
    for all loses the least spend to budgets that run out.
    """
    objects, cap = budgets.shape[1], cap * SHORT_OF
    expected = doubt = 0.0
    for i in range(objects):
        expected += budgets[row, i]
        doubt += doubts[row, i]
    kept = min(1.0, (tuned.MOST_EXPECTED if doubt > 0.0 else 1.0) * cap / expected) if expected > 0.0 else 0.0
    spare = min((cap - kept * expected) / doubt, most) if doubt > 0.0 else 0.0
    raised = 0
    for i in range(objects):
        budget, least = kept * budgets[row, i] + spare * doubts[row, i], bounds.min_budget[row, i]
        budgets[row, i] = min(max(budget, least), bounds.max_budget[row, i])
        raised += budget < least
    if raised:
        total = 0.0
        for i in range(objects):
            total += budgets[row, i]
        for i in range(objects):
            budgets[row, i] *= min(cap / total, 1.0)
    return kept * expected
