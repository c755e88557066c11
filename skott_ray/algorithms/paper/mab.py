"""mab: budget partitioning as a multi-armed bandit, by exp3 (Auer et al., 2002).

    p = (1 - exploration) w / sum(w) + exploration / K          the budget's split over the K objects
    x = (results / results goal) (CPC goal / CPC)               of one object, drawn by p
    w <- w exp(exploration (x / (1 + x)) / (p K))               for that object alone

The results goal is the greater of the object's running average and its budget over the CPC goal.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.paper.cpc_goal import start_totals, update_cpc_goal
from skott_ray.algorithms.rules import SLIVER, Batch, BudgetRule, Feedback, Situation
from skott_ray.support.kernels.compiling import in_place
from skott_ray.support.kernels.elementary import exp
from skott_ray.support.kernels.randomness import Purpose, derive, stream, uniform
from skott_ray.support.settings import Fraction, Section


class MabSettings(Section):
    """The keys of a spec's [mab]."""

    exploration: Annotated[Fraction, Field(gt=0)] = Field(
        default=0.25, description="The part of the budget split evenly."
    )
    discount: Fraction = Field(default=0.87, description="What the running average of results remembers after a day.")


class _State(NamedTuple):
    weights: np.ndarray  # each row's add up to 1
    average_results: np.ndarray  # an exponential moving average
    totals: np.ndarray  # for `update_cpc_goal`


class Exp3(BudgetRule):
    """Splits the budget by exp3's probabilities, with a media object for each arm."""

    Settings = MabSettings
    reads_impressions = False

    def __init__(self, batch: Batch, settings: MabSettings) -> None:
        super().__init__(batch, settings)
        weights = np.maximum(batch.terms.share, SLIVER / batch.campaign.size)
        self.state = _State(
            weights=batch.per_object(weights / weights.sum()),
            average_results=batch.per_object(),
            totals=start_totals(batch),
        )

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        exploration = self.settings.exploration
        return total[:, None] * ((1 - exploration) * self.state.weights + exploration / self.batch.campaign.size)

    def learn(self, feedback: Feedback) -> None:
        _reward_one_arm(
            self.state,
            self.batch.keys,
            feedback.epoch.hour,
            feedback.epoch.target,
            update_cpc_goal(self.batch.campaign.cpc_goal, self.state.totals, feedback),
            feedback.budgets,
            feedback.spend,
            feedback.results,
            self.settings.exploration,
            self.batch.schedule.per_step(self.settings.discount),
        )


@in_place
def _reward_one_arm(
    state: _State,
    keys: np.ndarray,
    hours: np.ndarray,
    targets: np.ndarray,
    cpc_goals: np.ndarray,
    budgets: np.ndarray,
    spend: np.ndarray,
    results: np.ndarray,
    exploration: float,
    discount: float,
) -> None:
    """In each row that has a target, update the averages, draw one arm, and raise its weight by its reward."""
    rows, objects = state.weights.shape
    for row in range(rows):
        if targets[row] <= 0.0:
            continue
        for i in range(objects):
            state.average_results[row, i] += (1 - discount) * (results[row, i] - state.average_results[row, i])

        draw = uniform(derive(stream(keys[row], hours[row], Purpose.ALGORITHM.value), 0))
        arm = 0
        probability = 1.0
        for arm in range(objects):
            probability = (1 - exploration) * state.weights[row, arm] + exploration / objects
            draw -= probability
            if draw <= 0.0:
                break
        if results[row, arm] <= 0.0 or spend[row, arm] <= 0.0:
            continue

        results_goal = max(state.average_results[row, arm], budgets[row, arm] / cpc_goals[row])
        score = (results[row, arm] / results_goal) * (cpc_goals[row] * results[row, arm] / spend[row, arm])
        old_weight = state.weights[row, arm]
        state.weights[row, arm] *= exp(exploration * score / (1 + score) / (probability * objects))
        total = 1.0 + state.weights[row, arm] - old_weight
        for i in range(objects):
            state.weights[row, i] /= total
