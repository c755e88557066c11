"""skt1: SKOTT's budget partitioning, by exponentiated gradient descent on the weights w of the K objects.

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
from skott_ray.support.kernels.elementary import exp, power
from skott_ray.support.settings import Fraction, NonNegative, Section

_MAX_EXPONENT = 10.0
_UNTRIED = -1.0  # in place of the quality of an object that has had no budget


class Skt1Settings(Section):
    """The keys of a spec's [skt1]."""

    learning_rate: Annotated[NonNegative, Field(le=1000)] = Field(default=1.5, description="The size of a step.")
    discount: Fraction = Field(default=0.87, description="What is remembered after a day.")
    exploration: NonNegative = Field(default=1.0, description="The pull toward an even split.")
    exploration_decay: Fraction = Field(default=0.95, description="What is left of that pull after a day.")


class _State(NamedTuple):
    weights: np.ndarray  # each row's add up to 1
    results: np.ndarray  # discounted
    budgets: np.ndarray  # discounted


class ExponentiatedGradient(BudgetRule):
    """Moves the budget toward the objects that bring the most results for it."""

    Settings = Skt1Settings
    reads_impressions = False

    def __init__(self, batch: Batch, settings: Skt1Settings) -> None:
        super().__init__(batch, settings)
        self.state = _State(
            weights=batch.per_object(batch.terms.share), results=batch.per_object(), budgets=batch.per_object()
        )
        self._quality = np.empty(batch.campaign.size)  # scratch memory, for one row at a time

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
    state: _State,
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
    """Take a step of gradient descent in each row that has a target."""
    rows, objects = results.shape
    for row in range(rows):
        if targets[row] <= 0.0:
            continue
        best_quality = _update_quality(quality, state, results, budgets, row, discount)
        scale = 1.0 / best_quality if best_quality > 0.0 else 0.0
        regularization = exploration * objects * power(exploration_decay, hours[row] // 24)
        for i in range(objects):
            weight = state.weights[row, i]
            relative_quality = quality[i] * scale if quality[i] >= 0.0 else 1.0  # the untried count as the best
            exponent = learning_rate * (relative_quality - regularization * (weight - 1.0 / objects))
            state.weights[row, i] = weight * exp(min(max(exponent, -_MAX_EXPONENT), _MAX_EXPONENT))
        _normalize(state.weights, row)


@inlined
def _update_quality(
    quality: np.ndarray, state: _State, results: np.ndarray, budgets: np.ndarray, row: int, discount: float
) -> float:
    """Add a row's report to its discounted sums, fill in `quality`, and return the best quality, or 0."""
    # Positive floats are ordered as their bits are, and only integers have a vector instruction for the maximum.
    best_bits = np.int64(0)
    for i in range(len(quality)):
        total_results = discount * state.results[row, i] + results[row, i]
        state.results[row, i] = total_results
        total_budget = discount * state.budgets[row, i] + budgets[row, i]
        state.budgets[row, i] = total_budget
        quality[i] = total_results / total_budget if total_budget > 0.0 else _UNTRIED
        bits = np.float64(quality[i] if quality[i] > 0.0 else 0.0).view(np.int64)
        best_bits = bits if bits > best_bits else best_bits
    return np.int64(best_bits).view(np.float64)


@inlined
def _normalize(weights: np.ndarray, row: int) -> None:
    """Scale a row's weights to add up to 1, after raising any that are too small ever to recover."""
    objects = weights.shape[1]
    total = _sum_row(weights, row)
    min_weight = SLIVER * total / objects
    is_any_raised = False
    for i in range(objects):
        is_any_raised |= weights[row, i] < min_weight
    if is_any_raised:
        for i in range(objects):
            weights[row, i] = max(weights[row, i], min_weight)
        total = _sum_row(weights, row)
    for i in range(objects):
        weights[row, i] /= total


@inlined
def _sum_row(values: np.ndarray, row: int) -> float:
    total = 0.0
    for i in range(values.shape[1]):
        total += values[row, i]
    return total
