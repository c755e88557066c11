"""lop: budget partitioning as a linear program.

    maximize sum(budget / CPC)  subject to  sum(budget) <= total,  lower spend <= budget <= upper spend

CPC is discounted spend over discounted results, and spend is the last epoch's. Every object gets its lower bound, and
the cheapest are then filled first.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rules import SLIVER, Batch, BudgetRule, Feedback, Situation
from skott_ray.support.kernels.compiling import in_place
from skott_ray.support.settings import Fraction, Positive, Section


class LopSettings(Section):
    """The keys of a spec's [lop]."""

    lower: Fraction = Field(default=0.89, description="The least budget, over the last spend.")
    upper: Annotated[Positive, Field(ge=1)] = Field(
        default=2.0, description="The greatest budget, over the last spend."
    )
    discount: Fraction = Field(default=0.87, description="What is remembered after a day.")


class _State(NamedTuple):
    results: np.ndarray  # discounted
    spend: np.ndarray  # discounted
    last_spend: np.ndarray  # over that epoch's target, so that the bounds follow the profile
    has_learned: np.ndarray  # for each row: 1 once it has had a report


class LinearProgram(BudgetRule):
    """Funds the objects with the cheapest results first, within bounds around what each spent last."""

    Settings = LopSettings
    reads_impressions = False

    def __init__(self, batch: Batch, settings: LopSettings) -> None:
        super().__init__(batch, settings)
        self.state = _State(
            results=batch.per_object(),
            spend=batch.per_object(),
            last_spend=batch.per_object(batch.terms.share),
            has_learned=batch.per_row(),
        )

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        last_spend = self.state.last_spend * situation.epoch.target[:, None]
        sliver = total[:, None] * (SLIVER / self.batch.campaign.size)
        lower = self.settings.lower * last_spend
        upper = np.maximum(self.settings.upper * last_spend, sliver)
        budgets = fill_in_order(self._rank_by_cost(), lower, upper, total)
        if self.state.has_learned.all():
            return budgets
        return np.where(self.state.has_learned[:, None], budgets, total[:, None] * self.batch.terms.share)

    def _rank_by_cost(self) -> np.ndarray:
        """Return each row's objects from the cheapest results to the most expensive, after any that never spent."""
        has_spent = self.state.spend > 0
        yields = np.divide(self.state.results, self.state.spend, out=self.batch.per_object(), where=has_spent)
        best_yields = yields.max(axis=1, keepdims=True).clip(min=1e-300)
        relative_yields = (yields / best_yields).round(9)  # so that a tie stays one in any currency
        return np.argsort(-np.where(has_spent, relative_yields, np.inf), axis=1, kind="stable")

    def learn(self, feedback: Feedback) -> None:
        state = self.state
        target = feedback.epoch.target[:, None]
        has_run = target > 0.0
        discount = self.batch.schedule.per_step(self.settings.discount)
        state.has_learned[has_run[:, 0]] = 1.0
        np.copyto(state.results, discount * state.results + feedback.results, where=has_run)
        np.copyto(state.spend, discount * state.spend + feedback.spend, where=has_run)
        is_spend_known = has_run & (feedback.measured | (feedback.budgets > 0.0))
        np.divide(feedback.spend, target, out=state.last_spend, where=is_spend_known)


def fill_in_order(order: np.ndarray, lower: np.ndarray, upper: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return budgets that start at their lower bounds, and rise to their upper ones in order until `total` is used.

    If the lower bounds alone exceed the total, they shrink in proportion.
    """
    budgets = np.empty(lower.shape)
    _fill(budgets, order, lower, upper, total)
    return budgets


@in_place
def _fill(budgets: np.ndarray, order: np.ndarray, lower: np.ndarray, upper: np.ndarray, total: np.ndarray) -> None:
    for row in range(len(total)):
        min_total = 0.0
        for i in range(lower.shape[1]):
            min_total += lower[row, i]
        scale = total[row] / min_total if min_total > total[row] else 1.0
        remaining = max(total[row] - min_total, 0.0)
        for rank in range(order.shape[1]):
            i = order[row, rank]
            extra = min(remaining, upper[row, i] - lower[row, i])
            budgets[row, i] = scale * lower[row, i] + extra
            remaining -= extra
