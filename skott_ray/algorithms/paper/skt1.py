"""skt1: SKOTT's budget partitioning, by exponentiated gradient descent.

    quality  = discounted results / discounted budget, over the best object's
    gradient = -quality + lambda (w - 1/K),    lambda = exploration K exploration_decay^day
    w       <- w exp(-clip(learning_rate gradient, -10, 10)), normalized

The paper calls the learning rate alpha, the discount gamma, the exploration eta and its decay gamma_r.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rules import SLIVER, Batch, BudgetRule, Feedback, Situation
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp
from skott_ray.support.settings import Fraction, NonNegative, Section

_LARGEST_EXPONENT = 10.0


class Skt1Settings(Section):
    learning_rate: Annotated[NonNegative, Field(le=1000)] = Field(default=1.5, description="The size of a step.")
    discount: Fraction = Field(default=0.87, description="What is remembered after a day.")
    exploration: NonNegative = Field(default=1.0, description="The pull toward an even split.")
    exploration_decay: Fraction = Field(default=0.95, description="What is left of that pull after a day.")


class _Weights(NamedTuple):
    weights: np.ndarray
    results: np.ndarray
    budgets: np.ndarray


class ExponentiatedGradient(BudgetRule):
    Settings = Skt1Settings

    def __init__(self, batch: Batch, settings: Skt1Settings) -> None:
        super().__init__(batch, settings)
        self.state = _Weights(batch.per_object(batch.terms.share), batch.per_object(), batch.per_object())
        self._quality = np.empty(batch.campaign.size)  # room to work in

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        return total[:, None] * self.state.weights

    def learn(self, feedback: Feedback) -> None:
        settings = self.settings
        _descend(
            self.state,
            self._quality,
            feedback.epoch.hour,
            feedback.epoch.target,
            feedback.results,
            feedback.budgets,
            self.batch.schedule.per_step(settings.discount),
            settings.learning_rate,
            settings.exploration,
            settings.exploration_decay,
        )


@in_place
def _descend(
    state: _Weights,
    quality: np.ndarray,
    hours: np.ndarray,
    targets: np.ndarray,
    results: np.ndarray,
    budgets: np.ndarray,
    discount: float,
    learning_rate: float,
    exploration: float,
    exploration_decay: float,
) -> None:
    objects = results.shape[1]
    for row in range(results.shape[0]):
        if targets[row] <= 0.0:
            continue
        # Positive floats are ordered as their bits are, and only whole numbers have a vector maximum.
        best_bits = np.int64(0)
        for i in range(objects):
            earned = state.results[row, i] = discount * state.results[row, i] + results[row, i]
            given = state.budgets[row, i] = discount * state.budgets[row, i] + budgets[row, i]
            quality[i] = earned / given if given > 0.0 else -1.0
            bits = np.float64(quality[i] if quality[i] > 0.0 else 0.0).view(np.int64)
            best_bits = bits if bits > best_bits else best_bits
        best = np.int64(best_bits).view(np.float64)
        over_best = 1.0 / best if best > 0.0 else 0.0
        pull = exploration * objects * exploration_decay ** (hours[row] // 24)
        for i in range(objects):
            weight = state.weights[row, i]
            relative = quality[i] * over_best if quality[i] >= 0.0 else 1.0  # the untried get the benefit of the doubt
            exponent = learning_rate * (relative - pull * (weight - 1.0 / objects))
            state.weights[row, i] = weight * exp(min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT))
        total = _sum_of_row(state.weights, row)
        least, is_floored = SLIVER * total / objects, False
        for i in range(objects):
            is_floored |= state.weights[row, i] < least
            state.weights[row, i] = max(state.weights[row, i], least)
        if is_floored:
            total = _sum_of_row(state.weights, row)
        for i in range(objects):
            state.weights[row, i] /= total


@inlined
def _sum_of_row(values: np.ndarray, row: int) -> float:
    total = 0.0
    for i in range(values.shape[1]):
        total += values[row, i]
    return total
