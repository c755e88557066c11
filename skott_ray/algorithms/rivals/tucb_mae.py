"""tucb-mae: budgets by a combinatorial bandit (Gangopadhyay, Wang, Chiappa and Takamatsu, AAMAS 2025).

A Gaussian process of results against budget has a mean n and a deviation s. With b* the budget at which n peaks,

    mean(b)  = n(b) up to the largest spend seen, and n(b*) past it
    value(b) = mean(b) + exploration (1 - CPC / greatest CPC) s(b), where the second term counts only past b*

and a knapsack shares out the day's total. When a process fitted to the latest days alone differs from n by more than a
threshold in mean absolute error, the object's earlier days are forgotten.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rivals.budget_arms import ARMS, Reach, Scale, budget_arms, results_at
from skott_ray.algorithms.rivals.knapsack import pack
from skott_ray.algorithms.rivals.logbook import KEPT_ROUNDS, TINY, Logbook, Rival, Rounds, shares_of, standing_budgets
from skott_ray.algorithms.rules import Batch, BudgetRule, Situation
from skott_ray.support.settings import NonNegative, Positive, Section, Whole


class TucbSettings(Section):
    exploration: NonNegative = Field(default=0.5, description="The weight of uncertainty past the predicted peak.")
    length_scale: Scale = Field(default=0.6, description="The kernel's, over an object's mean budget.")
    noise: Scale = Field(default=0.4, description="The relative scatter of a day's results, beyond that of counting.")
    window: Annotated[Whole, Field(ge=1, lt=KEPT_ROUNDS)] = Field(
        default=7, description="The latest days, which are tested for a change."
    )
    change_threshold: Positive = Field(
        default=0.06, description="The mean absolute error, over the mean prediction, that is a change."
    )
    reach: Reach = Field(default=2.0, description="The factor by which a budget can move in a day.")


class _Split(NamedTuple):
    shares: np.ndarray


class Prediction(NamedTuple):
    mean: np.ndarray
    deviation: np.ndarray
    peak_budget: np.ndarray


def saturate(levels: np.ndarray, mean: np.ndarray, max_spend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, raised to its peak past the largest spend seen, and the lowest level that reaches the peak."""
    peak = mean.max(axis=2, keepdims=True)
    saturated = np.where(levels > max_spend, peak, mean)
    return saturated, np.where(saturated == peak, levels, np.inf).min(axis=2, keepdims=True)


def upper_bounds(arms: np.ndarray, prediction: Prediction, cost: np.ndarray, exploration: float) -> np.ndarray:
    """Return each arm's mean, with a bonus past the peak that is larger for objects with cheaper results."""
    efficiency = 1 - cost / np.maximum(cost.max(axis=1, keepdims=True), TINY)
    bonus = exploration * efficiency[..., None] * prediction.deviation
    return prediction.mean + np.where(arms > prediction.peak_budget, bonus, 0.0)


class TargetedUcb(Rival, BudgetRule):
    Settings = TucbSettings

    def __init__(self, batch: Batch, settings: TucbSettings) -> None:
        super().__init__(batch, settings)
        self.logbook, self.state = Logbook(batch), _Split(batch.per_object(batch.terms.share))

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        if situation.epoch.target.any() and (rounds := self.logbook.news()):
            shares = shares_of(standing_budgets(situation, self.state.shares))
            arms = budget_arms(total[:, None] * shares, self.settings.reach, situation.bounds)
            self._detect_changes(arms, rounds, total[:, None] > 0)
            budgets, _ = pack(arms, self._optimistic_values(arms, rounds), total)
            np.copyto(self.state.shares, shares_of(budgets), where=total[:, None] > 0)
        return total[:, None] * self.state.shares

    def _predict(self, arms: np.ndarray, rounds: Rounds) -> Prediction:
        # The process is over budgets, so a day that overspent shows no more than its budget.
        max_spend = rounds.per_epoch(np.minimum(rounds.spend, rounds.budgets)).max(axis=2, keepdims=True)
        levels = np.concatenate([max_spend * np.linspace(0, 1, ARMS), arms], axis=2)
        mean, deviation = results_at(levels, rounds, self.settings.length_scale, self.settings.noise)
        mean, peak_budget = saturate(levels, mean, max_spend)
        return Prediction(mean[..., ARMS:], deviation[..., ARMS:], peak_budget)

    def _detect_changes(self, arms: np.ndarray, rounds: Rounds, is_spending: np.ndarray) -> None:
        """`rounds` is a view of the logbook, so it forgets too."""
        window = self.settings.window
        if rounds.epochs.shape[2] > window:
            long, short = self._predict(arms, rounds).mean, self._predict(arms, rounds.latest(window)).mean
            has_changed = np.abs(long - short).sum(axis=2) > self.settings.change_threshold * np.abs(long).sum(axis=2)
            self.logbook.forget(has_changed & is_spending & rounds.latest(window).epochs.any(axis=2), but_for=window)

    def _optimistic_values(self, arms: np.ndarray, rounds: Rounds) -> np.ndarray:
        cost = rounds.spend.sum(axis=2) / (rounds.results.sum(axis=2) + rounds.worth)
        return upper_bounds(arms, self._predict(arms, rounds), cost, self.settings.exploration)
