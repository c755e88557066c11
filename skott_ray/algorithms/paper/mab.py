"""mab: budget partitioning as a multi-armed bandit, by exp3 (Auer et al., 2002).

    p = (1 - exploration) w / sum(w) + exploration / K          the budget's split
    x = (results / results goal) (CPC goal / CPC)               of one object, drawn by p
    w <- w exp(exploration (x / (1 + x)) / (p K))               for that object alone

The results goal is the greater of the object's running average and its budget over the CPC goal.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.paper.goal import updated_goal
from skott_ray.algorithms.rules import SLIVER, Batch, BudgetRule, Feedback, Situation
from skott_ray.support.kernels.compiling import in_place
from skott_ray.support.kernels.elementary import exp
from skott_ray.support.kernels.randomness import Purpose, derive, stream, uniform
from skott_ray.support.settings import Fraction, Section


class MabSettings(Section):
    exploration: Annotated[Fraction, Field(gt=0)] = Field(
        default=0.25, description="The part of the budget split evenly."
    )
    discount: Fraction = Field(default=0.87, description="What the running average of results remembers after a day.")


class _Arms(NamedTuple):
    weights: np.ndarray  # add up to 1
    average_results: np.ndarray
    totals: np.ndarray


class Exp3(BudgetRule):
    Settings = MabSettings

    def __init__(self, batch: Batch, settings: MabSettings) -> None:
        super().__init__(batch, settings)
        weights = np.maximum(batch.terms.share, SLIVER / batch.campaign.size)
        self.state = _Arms(batch.per_object(weights / weights.sum()), batch.per_object(), np.zeros((batch.rows, 2)))

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        exploration = self.settings.exploration
        return total[:, None] * ((1 - exploration) * self.state.weights + exploration / self.batch.campaign.size)

    def learn(self, feedback: Feedback) -> None:
        batch = self.batch
        goal = updated_goal(batch.campaign.cpc_goal, self.state.totals, feedback)
        discount = batch.schedule.per_step(self.settings.discount)
        by_row = batch.keys, feedback.epoch.hour, feedback.epoch.target, goal
        bought = feedback.budgets, feedback.spend, feedback.results
        _reward(self.state, *by_row, *bought, self.settings.exploration, discount)


@in_place
def _reward(
    state: _Arms,
    keys: np.ndarray,
    hours: np.ndarray,
    targets: np.ndarray,
    goal: np.ndarray,
    budgets: np.ndarray,
    spend: np.ndarray,
    results: np.ndarray,
    exploration: float,
    discount: float,
) -> None:
    rows, objects = state.weights.shape
    for row in range(rows):
        if targets[row] <= 0.0:
            continue
        for i in range(objects):
            state.average_results[row, i] += (1 - discount) * (results[row, i] - state.average_results[row, i])
        drawn, chance, rest = 0, 1.0, uniform(derive(stream(keys[row], hours[row], Purpose.ALGORITHM.value), 0))
        for drawn in range(objects):
            chance = (1 - exploration) * state.weights[row, drawn] + exploration / objects
            rest -= chance
            if rest <= 0.0:
                break
        earned, spent = results[row, drawn], spend[row, drawn]
        if earned <= 0.0 or spent <= 0.0:
            continue
        results_goal = max(state.average_results[row, drawn], budgets[row, drawn] / goal[row])
        merit = (earned / results_goal) * (goal[row] * earned / spent)
        before = state.weights[row, drawn]
        state.weights[row, drawn] *= exp(exploration * merit / (1 + merit) / (chance * objects))
        total = 1.0 + state.weights[row, drawn] - before
        for i in range(objects):
            state.weights[row, i] /= total
