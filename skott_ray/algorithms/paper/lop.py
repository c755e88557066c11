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
    lower: Fraction = Field(default=0.89, description="The least budget, over the last spend.")
    upper: Annotated[Positive, Field(ge=1)] = Field(
        default=2.0, description="The greatest budget, over the last spend."
    )
    discount: Fraction = Field(default=0.87, description="What is remembered after a day.")


class _Yields(NamedTuple):
    results: np.ndarray
    spend: np.ndarray
    last_spend: np.ndarray  # over that epoch's target, so that the bounds follow the profile
    has_learned: np.ndarray


class LinearProgram(BudgetRule):
    Settings = LopSettings

    def __init__(self, batch: Batch, settings: LopSettings) -> None:
        super().__init__(batch, settings)
        self.state = _Yields(
            batch.per_object(), batch.per_object(), batch.per_object(batch.terms.share), batch.per_row()
        )

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        state = self.state
        last_spend = state.last_spend * situation.epoch.target[:, None]
        sliver = total[:, None] * (SLIVER / self.batch.campaign.size)
        yields = np.divide(state.results, state.spend, out=self.batch.per_object(), where=state.spend > 0)
        # Rounded, so that a tie stays one in any currency. What has never spent comes first, and gets its sliver.
        yields = (yields / yields.max(axis=1, keepdims=True).clip(min=1e-300)).round(9)
        order = np.argsort(-np.where(state.spend > 0, yields, np.inf), axis=1, kind="stable")
        upper = np.maximum(self.settings.upper * last_spend, sliver)
        budgets = fill_in_order(order, self.settings.lower * last_spend, upper, total)
        if state.has_learned.all():
            return budgets
        return np.where(state.has_learned[:, None], budgets, total[:, None] * self.batch.terms.share)

    def learn(self, feedback: Feedback) -> None:
        state, target = self.state, feedback.epoch.target[:, None]
        discount, runs = self.batch.schedule.per_step(self.settings.discount), target > 0.0
        state.has_learned[runs[:, 0]] = 1.0
        np.copyto(state.results, discount * state.results + feedback.results, where=runs)
        np.copyto(state.spend, discount * state.spend + feedback.spend, where=runs)
        is_known = runs & (feedback.measured | (feedback.budgets > 0.0))
        np.divide(feedback.spend, target, out=state.last_spend, where=is_known)


def fill_in_order(order: np.ndarray, lower: np.ndarray, upper: np.ndarray, total: np.ndarray) -> np.ndarray:
    """If the lower bounds alone exceed the total, they shrink in proportion."""
    budgets = np.empty(lower.shape)
    _fill(budgets, order, lower, upper, total)
    return budgets


@in_place
def _fill(budgets: np.ndarray, order: np.ndarray, lower: np.ndarray, upper: np.ndarray, total: np.ndarray) -> None:
    for row in range(len(total)):
        least = 0.0
        for i in range(lower.shape[1]):
            least += lower[row, i]
        scale = total[row] / least if least > total[row] else 1.0
        rest = max(total[row] - least, 0.0)
        for rank in range(order.shape[1]):
            i = order[row, rank]
            extra = min(rest, upper[row, i] - lower[row, i])
            budgets[row, i] = scale * lower[row, i] + extra
            rest -= extra
