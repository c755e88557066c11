"""Recording what each epoch delivered, and which limit is the cause of any money left unspent."""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.agent import Decision
from skott_ray.algorithms.rules import Balance, Batch
from skott_ray.campaign import Delivery, Limit, Plan
from skott_ray.simulator.loop.measures import DSP_MEASURES, EPOCH_MEASURES, OBJECT_MEASURES
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import log
from skott_ray.support.state import Stateful

_BUDGET = EPOCH_MEASURES.index("budget")
_SPEND = EPOCH_MEASURES.index("spend")
_IMPRESSIONS = EPOCH_MEASURES.index("impressions")
_CLICKS = EPOCH_MEASURES.index("clicks")
_CONVERSIONS = EPOCH_MEASURES.index("conversions")
_VALUE = EPOCH_MEASURES.index("value")
_KLD = EPOCH_MEASURES.index("kld")


class Trace(NamedTuple):
    """All that a simulation has recorded. The field names are keys in checkpoints.

    Attributes:
        epochs: Totals over the media objects, as (steps, EPOCH_MEASURES, rows).
        dsps: Totals over the steps, as (rows, DSPs, DSP_MEASURES). There are no DSPs unless the campaign names some.
        unspent: How far each row is behind its spend profile, by the `Limit` that caused it, as (rows, limits).
        objects: Single media objects, as (steps, followed rows, followed objects, OBJECT_MEASURES).
    """

    epochs: np.ndarray
    dsps: np.ndarray
    unspent: np.ndarray
    objects: np.ndarray


class Recorder(Stateful):
    """Fills a `Trace`, one step at a time."""

    state: Trace

    def __init__(self, batch: Batch, followed_rows: int, followed_objects: int) -> None:
        self.batch = batch
        steps = batch.schedule.steps
        self._scratch = np.empty(batch.campaign.size)
        self.state = Trace(
            epochs=np.zeros((steps, len(EPOCH_MEASURES), batch.rows)),
            dsps=np.zeros((batch.rows, len(batch.campaign.dsps), len(DSP_MEASURES))),
            unspent=np.zeros((batch.rows, len(Limit))),
            objects=np.zeros((steps, followed_rows, followed_objects, len(OBJECT_MEASURES))),
        )

    def record(self, step: int, decision: Decision, delivery: Delivery) -> None:
        """Record one step's plan and what it truly delivered."""
        trace = self.state
        terms = self.batch.terms
        totals = trace.epochs[step]
        _sum_over_objects(totals, self._scratch, decision.plan.budgets, *delivery)
        if trace.objects.size:
            _record_objects(trace.objects[step], decision.plan, delivery)
        # Only the arrays that are needed: each further one adds to the time of every call, and to that of compiling.
        _attribute_shortfall(
            trace.unspent,
            decision.epoch.target,
            totals[_BUDGET],
            totals[_SPEND],
            decision.held_by,
            decision.held_back_by,
            decision.plan.budgets,
            decision.plan.bids,
            delivery.spend,
            decision.bounds.max_bid,
            terms.min_bid,
            terms.max_bid,
        )
        if trace.dsps.size:
            _add_to_dsps(trace.dsps, terms.dsp, delivery)

    def close(self, balance: Balance) -> None:
        """Finish the record of unspent money, at the campaign's end.

        Money that the agent still holds in reserve for late or lost reports is put down to those reports. The other
        limits share the rest, in the proportions that they had.
        """
        unspent = self.state.unspent
        total_unspent = unspent.sum(axis=1)
        # Unlike `sum`, this adds in the same order whatever the batch's shape.
        true_spend = np.add.accumulate(self.state.epochs[:, _SPEND])[-1]
        assumed_spend = balance.spent + balance.awaited + balance.lost
        reserved = np.clip(assumed_spend - true_spend, 0.0, total_unspent)
        reserved[balance.awaited + balance.lost <= 0] = 0.0
        reserved_fraction = np.divide(reserved, total_unspent, out=np.zeros_like(reserved), where=total_unspent > 0)
        unspent *= 1 - reserved_fraction[:, None]
        unspent[:, Limit.UNREPORTED_SPEND] = reserved


def _record_objects(followed: np.ndarray, plan: Plan, delivery: Delivery) -> None:
    """Copy the first rows and media objects into `followed`, in the order of `OBJECT_MEASURES`."""
    rows, objects, _ = followed.shape
    sources = (*plan, delivery.spend, delivery.impressions, delivery.clicks, delivery.conversions, delivery.value)
    for measure, source in enumerate(sources):
        followed[:, :, measure] = source[:rows, :objects]


@in_place
def _sum_over_objects(
    totals: np.ndarray,
    scratch: np.ndarray,
    budgets: np.ndarray,
    impressions: np.ndarray,
    clicks: np.ndarray,
    spend: np.ndarray,
    conversions: np.ndarray,
    value: np.ndarray,
) -> None:
    """Fill `totals`, of shape (EPOCH_MEASURES, rows), with each row's sums over its media objects."""
    rows, objects = budgets.shape
    for row in range(rows):
        for i in range(objects):
            scratch[i] = budgets[row, i] * log(budgets[row, i])
        weighted_logs = 0.0
        total_budget = 0.0
        total_spend = 0.0
        total_impressions = 0.0
        total_clicks = 0.0
        total_conversions = 0.0
        total_value = 0.0
        for i in range(objects):
            weighted_logs += scratch[i]
            total_budget += budgets[row, i]
            total_spend += spend[row, i]
            total_impressions += impressions[row, i]
            total_clicks += clicks[row, i]
            total_conversions += conversions[row, i]
            total_value += value[row, i]
        totals[_BUDGET, row] = total_budget
        totals[_SPEND, row] = total_spend
        totals[_IMPRESSIONS, row] = total_impressions
        totals[_CLICKS, row] = total_clicks
        totals[_CONVERSIONS, row] = total_conversions
        totals[_VALUE, row] = total_value
        totals[_KLD, row] = _divergence_from_even(total_budget, weighted_logs, objects)


@inlined
def _divergence_from_even(total: float, weighted_logs: float, objects: int) -> float:
    """Return the Kullback-Leibler divergence of a budget split from the even one, scaled to lie from 0 to 1.

    `total` is the sum of the budgets b, and `weighted_logs` that of b log b. The scale is the divergence's maximum, the
    logarithm of the number of objects.
    """
    if total <= 0.0 or objects == 1:
        return 0.0
    divergence = 1.0 + (weighted_logs / total - log(total)) / log(np.float64(objects))
    return min(divergence, 1.0) if divergence > 1e-10 else 0.0


@in_place
def _add_to_dsps(totals: np.ndarray, dsp: np.ndarray, delivery: Delivery) -> None:
    """Add each media object's delivery to the totals of its DSP, in the order of `DSP_MEASURES`."""
    sources = (delivery.spend, delivery.impressions, delivery.clicks, delivery.conversions, delivery.value)
    for measure, source in enumerate(sources):
        for row in range(source.shape[0]):
            for i in range(source.shape[1]):
                totals[row, dsp[i], measure] += source[row, i]


@in_place
def _attribute_shortfall(
    unspent: np.ndarray,
    target: np.ndarray,
    total_budget: np.ndarray,
    total_spend: np.ndarray,
    budget_limit: np.ndarray,
    policy_limit: np.ndarray,
    budgets: np.ndarray,
    bids: np.ndarray,
    spend: np.ndarray,
    allowed_bids: np.ndarray,
    min_bid: np.ndarray,
    max_bid: np.ndarray,
) -> None:
    """Add each row's shortfall against the epoch's target to `unspent`, under the limits that caused it.

    Args:
        unspent: The running totals, as (rows, limits).
        target: What the spend profile gives each row in this epoch.
        total_budget: What each row planned to spend.
        total_spend: What each row spent.
        budget_limit: For each row, the `Limit` that is the cause if its budgets add up to less than its target.
        policy_limit: For each row, the `Limit` for whose sake the policy held back, or `INVENTORY` if it did not.
        budgets: The plan's budgets, as (rows, media objects).
        bids: The plan's bids.
        spend: What each media object spent.
        allowed_bids: The highest bids that this epoch allowed, after `max_change`.
        min_bid: The campaign's minimum bid for each media object.
        max_bid: Its maximum bid.
    """
    for row in range(len(total_spend)):
        shortfall = target[row] - total_spend[row]
        if shortfall <= 0.0:
            # The row is catching up, which shrinks every limit's amount by the same factor.
            behind = 0.0
            for limit in range(unspent.shape[1]):
                behind += unspent[row, limit]
            remaining_fraction = max(1.0 + shortfall / behind, 0.0) if behind > 0.0 else 0.0
            for limit in range(unspent.shape[1]):
                unspent[row, limit] *= remaining_fraction
            continue
        if policy_limit[row] != Limit.INVENTORY.value:
            unspent[row, policy_limit[row]] += shortfall
            continue

        # First, the money that was never put in a budget.
        unplanned = max(target[row] - total_budget[row], 0.0)
        unspent[row, budget_limit[row]] += unplanned

        # The rest goes by the budgets that were left unused, and by what kept each one's bid from rising.
        total_unused = 0.0
        at_fixed_bid = 0.0
        at_max_bid = 0.0
        at_max_change = 0.0
        for i in range(spend.shape[1]):
            unused = budgets[row, i] - spend[row, i]
            total_unused += unused
            if bids[row, i] >= allowed_bids[row, i]:
                if min_bid[i] == max_bid[i]:
                    at_fixed_bid += unused
                elif bids[row, i] >= max_bid[i]:
                    at_max_bid += unused
                else:
                    at_max_change += unused
        if total_unused > 0.0:
            scale = (shortfall - unplanned) / total_unused
            at_free_bid = total_unused - at_fixed_bid - at_max_bid - at_max_change
            unspent[row, Limit.FIXED_BIDS.value] += scale * at_fixed_bid
            unspent[row, Limit.MAX_BID.value] += scale * at_max_bid
            unspent[row, Limit.MAX_CHANGE.value] += scale * at_max_change
            unspent[row, Limit.INVENTORY.value] += scale * at_free_bid
