"""What a simulation keeps of each epoch."""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.agent import Decision
from skott_ray.algorithms.rules import Balance, Batch
from skott_ray.campaign import Delivery, Limit, Plan
from skott_ray.simulator.loop.measures import DSP_MEASURES, EPOCH_MEASURES, OBJECT_MEASURES
from skott_ray.simulator.loop.shortfall import blame
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import log
from skott_ray.support.state import Stateful

_BUDGET, _SPEND = EPOCH_MEASURES.index("budget"), EPOCH_MEASURES.index("spend")


class Trace(NamedTuple):
    epochs: np.ndarray  # (steps, EPOCH_MEASURES, rows)
    dsps: np.ndarray  # (rows, DSPs, DSP_MEASURES); no DSPs unless the campaign names some
    unspent: np.ndarray  # (rows, limits)
    objects: np.ndarray  # (steps, the first repetition's rows, followed objects, OBJECT_MEASURES)


class Recorder(Stateful):
    state: Trace

    def __init__(self, batch: Batch, rows_per_repetition: int, followed_objects: int) -> None:
        self.batch = batch
        steps = batch.schedule.steps
        self._logs = np.empty(batch.campaign.size)  # room to work in
        self.state = Trace(
            np.zeros((steps, len(EPOCH_MEASURES), batch.rows)),
            np.zeros((batch.rows, len(batch.campaign.dsps), len(DSP_MEASURES))),
            np.zeros((batch.rows, len(Limit))),
            np.zeros((steps, rows_per_repetition, followed_objects, len(OBJECT_MEASURES))),
        )

    def record(self, step: int, decision: Decision, delivery: Delivery) -> None:
        trace, terms, totals = self.state, self.batch.terms, self.state.epochs[step]
        _add_up(totals, self._logs, decision.plan.budgets, *delivery)
        if trace.objects.size:
            _follow(trace.objects[step], decision.plan, delivery)
        blame(trace.unspent, decision, terms, delivery.spend, totals[_BUDGET], totals[_SPEND])
        if trace.dsps.size:
            _add_by_dsp(trace.dsps, terms.dsp, delivery)

    def close(self, balance: Balance) -> None:
        """Blame first on missing reports the money that stayed set aside for them."""
        unspent = self.state.unspent
        total, spend = unspent.sum(axis=1), np.add.accumulate(self.state.epochs[:, _SPEND])[-1]
        set_aside = np.clip(balance.spent + balance.awaited + balance.lost - spend, 0.0, total)
        set_aside[balance.awaited + balance.lost <= 0] = 0.0
        unspent *= 1 - np.divide(set_aside, total, out=np.zeros_like(total), where=total > 0)[:, None]
        unspent[:, Limit.UNREPORTED_SPEND] = set_aside


def _follow(followed: np.ndarray, plan: Plan, delivery: Delivery) -> None:
    rows, objects, _ = followed.shape
    sources = (*plan, delivery.spend, delivery.impressions, delivery.clicks, delivery.conversions, delivery.value)
    for measure, source in enumerate(sources):
        followed[:, :, measure] = source[:rows, :objects]


@in_place
def _add_up(
    totals: np.ndarray,
    logs: np.ndarray,
    budgets: np.ndarray,
    impressions: np.ndarray,
    clicks: np.ndarray,
    spend: np.ndarray,
    conversions: np.ndarray,
    value: np.ndarray,
) -> None:
    """Fill `totals`, in the order of `EPOCH_MEASURES`."""
    rows, objects = budgets.shape
    for row in range(rows):
        for i in range(objects):
            logs[i] = budgets[row, i] * log(budgets[row, i])
        planned = spent = bought = clicked = converted = earned = weighted_logs = 0.0
        for i in range(objects):
            weighted_logs += logs[i]
            planned += budgets[row, i]
            spent += spend[row, i]
            bought += impressions[row, i]
            clicked += clicks[row, i]
            converted += conversions[row, i]
            earned += value[row, i]
        totals[0, row], totals[1, row], totals[2, row], totals[3, row] = planned, spent, bought, clicked
        totals[4, row], totals[5, row] = converted, earned
        totals[6, row] = _divergence_from_even(planned, weighted_logs, objects)


@inlined
def _divergence_from_even(total: float, weighted_logs: float, objects: int) -> float:
    """The Kullback-Leibler divergence of a split from the even one, over its greatest value, log K."""
    if total <= 0.0 or objects == 1:
        return 0.0
    divergence = 1.0 + (weighted_logs / total - log(total)) / log(np.float64(objects))
    return min(divergence, 1.0) if divergence > 1e-10 else 0.0


@in_place
def _add_by_dsp(totals: np.ndarray, dsp: np.ndarray, delivery: Delivery) -> None:
    sources = (delivery.spend, delivery.impressions, delivery.clicks, delivery.conversions, delivery.value)
    for measure, source in enumerate(sources):
        for row in range(source.shape[0]):
            for i in range(source.shape[1]):
                totals[row, dsp[i], measure] += source[row, i]
