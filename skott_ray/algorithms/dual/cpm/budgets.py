"""dual's budgets.

The bids decide what is bought, so most budgets only guard against a wrong forecast: they are the expected spend plus
some headroom. A budget is meant to run out only where the bid cannot do the work: it is held above an impression's
value, it would win more than a limit allows, or nothing is expected of it.
"""

import math

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.bidding import Demand, cost_over_value
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import SHORT_OF, Bounds
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp, log, power


@inlined
def start_budgets(demand: Demand, supply: Supply) -> None:
    """Set each budget to its expected spend, and fill in `standard_error`."""
    for c in range(demand.bid.size):
        spend = demand.spend.flat[c]
        is_unrationed = demand.buy_fraction.flat[c] >= tuned.UNRATIONED
        is_within_limit = demand.wanted_spend.flat[c] <= tuned.BID_CUT_SLACK * spend
        standard_error = _standard_error(demand, supply, c, spend) * _headroom_weight(demand, supply, c)
        demand.budget.flat[c] = spend
        demand.standard_error.flat[c] = standard_error if is_unrationed & is_within_limit & (spend > 0.0) else 0.0


@inlined
def _headroom_weight(demand: Demand, supply: Supply, c: int) -> float:
    """Return the square root of a cell's surplus over its cost. The cheaper its results, the more a cut-off loses."""
    surplus = 1.0 / cost_over_value(demand, supply, c, demand.bid.flat[c]) - 1.0
    return math.sqrt(min(max(surplus, tuned.MIN_SURPLUS), tuned.MAX_SURPLUS))


@inlined
def _standard_error(demand: Demand, supply: Supply, c: int, spend: float) -> float:
    """Return that of a forecast S, in impressions that each cost u:   sqrt(S^2 variance + S u + a few u^2)"""
    impression_cost = supply.cpm_ratio.flat[c] * demand.bid.flat[c] * 1e-3
    model_variance = supply.level_variance.flat[c] + demand.own_variance.flat[c]
    log_variance = model_variance + supply.noise_variance.flat[c]
    counting_variance = impression_cost * (spend + tuned.FORECAST_IMPRESSIONS * impression_cost)
    return math.sqrt(spend * spend * min(log_variance, tuned.MAX_FORECAST_VARIANCE) + counting_variance)


@inlined
def ration_budgets(
    demand: Demand, supply: Supply, bounds: Bounds, row: int, exploration: float, is_capped: bool
) -> None:
    """Correct the plan for those of a row's objects whose budget is meant to run out.

    What is not bought cannot show that it is worth buying, so it gets a budget of up to `exploration`. A bid that would
    win far more than its budget is cut.
    """
    objects = demand.budget.shape[1]
    rationed = 0
    for i in range(objects):
        rationed += demand.standard_error[row, i] == 0.0
    c = row * objects - 1
    for _ in range(rationed):
        c += 1
        # A plain loop with a condition would be vectorized, and do this work for all objects.
        while demand.standard_error.flat[c] != 0.0:
            c += 1
        if demand.buy_fraction.flat[c] < tuned.UNRATIONED or demand.budget.flat[c] == 0.0:
            _explore(demand, supply, c, exploration, is_capped)
        spend_to_win = tuned.BID_CUT_SLACK * demand.budget.flat[c]
        wanted = demand.wanted_spend.flat[c]
        if wanted > spend_to_win > 0.0:
            demand.bid.flat[c] = _cut_bid(supply, bounds, c, demand.bid.flat[c], spend_to_win / wanted)


@inlined
def _explore(demand: Demand, supply: Supply, c: int, exploration: float, is_capped: bool) -> None:
    """Give a cell at least a few impressions, and up to `exploration` if it may be worth its cost."""
    budget = demand.budget.flat[c]
    bid = demand.bid.flat[c]
    min_budget = tuned.MIN_IMPRESSIONS * supply.cpm_ratio.flat[c] * bid * 1e-3
    relative_cost = cost_over_value(demand, supply, c, bid)
    if is_capped:
        # Close to the cost cap a few percent decide, so buying follows the evidence, however sharp that makes it.
        probability = probability_of_gain(relative_cost, demand.evidence.flat[c])
        factor = min(2.0 * probability, 1.0 / demand.buy_fraction.flat[c])
        budget = max(budget * factor, exploration * probability, min_budget)
    else:
        budget = max(budget, exploration * _plausibility(relative_cost, demand.recent_events.flat[c]), min_budget)
        if supply.activity.flat[c] <= tuned.INACTIVE:
            demand.standard_error.flat[c] = tuned.INACTIVE_HEADROOM * _standard_error(demand, supply, c, budget)
    demand.budget.flat[c] = budget


@inlined
def probability_of_gain(relative_cost: float, evidence: float) -> float:
    """Return about the probability that an object is worth its cost, given its estimated cost over value:

    logistic(-GAIN_SHARPNESS log(relative_cost) sqrt(evidence))
    """
    return 1.0 / (1.0 + exp(tuned.GAIN_SHARPNESS * log(relative_cost) * math.sqrt(evidence)))


@inlined
def _plausibility(relative_cost: float, recent_events: float) -> float:
    """Return nearly 1 if a change too recent to have shown could have made an object worth its cost, or nearly 0."""
    upside = 1.0 + tuned.UPSIDE / math.sqrt(recent_events + tuned.UPSIDE_PRIOR_EVENTS)
    best_case = min(relative_cost / upside, tuned.MAX_COST_OVER_VALUE)
    return 1.0 / (1.0 + power(best_case, tuned.PLAUSIBLE_SHARPNESS))


@inlined
def _cut_bid(supply: Supply, bounds: Bounds, c: int, bid: float, fraction: float) -> float:
    """Return the bid that spends only a fraction of what `bid` would:   bid fraction^(1 / slope)

    A limited budget buys the most at the lowest bid that still spends it.
    """
    factor = max(exp(log(fraction) / supply.slope.flat[c]), 1.0 / tuned.MAX_BID_RISE)
    return max(bid * factor, bounds.min_bid.flat[c], min(supply.floor.flat[c], bid))


@inlined
def add_headroom(
    budgets: np.ndarray, standard_errors: np.ndarray, bounds: Bounds, row: int, max_total: float, max_z: float
) -> float:
    """Turn a row's expected spend, in `budgets`, into its budgets. Returns what they are expected to spend together.

        budget = expected spend + z standard error,   with the one z, up to `max_z`, that uses up `max_total`

    For normal errors, the same z for all objects loses the least spend to budgets that run out.
    """
    objects = budgets.shape[1]
    available = max_total * SHORT_OF
    expected = 0.0
    total_error = 0.0
    for i in range(objects):
        expected += budgets[row, i]
        total_error += standard_errors[row, i]
    max_expected = (tuned.MAX_EXPECTED_FRACTION if total_error > 0.0 else 1.0) * available
    scale = min(1.0, max_expected / expected) if expected > 0.0 else 0.0
    z = min((available - scale * expected) / total_error, max_z) if total_error > 0.0 else 0.0

    raised_to_minimum = 0
    for i in range(objects):
        budget = scale * budgets[row, i] + z * standard_errors[row, i]
        min_budget = bounds.min_budget[row, i]
        budgets[row, i] = min(max(budget, min_budget), bounds.max_budget[row, i])
        raised_to_minimum += budget < min_budget
    if raised_to_minimum:
        total = 0.0
        for i in range(objects):
            total += budgets[row, i]
        for i in range(objects):
            budgets[row, i] *= min(available / total, 1.0)
    return scale * expected
