"""tucb-mae: budgets by a combinatorial bandit (Gangopadhyay, Wang, Chiappa and Takamatsu, AAMAS 2025).

A Gaussian process of an object's results against its budget b has the mean n(b) and the deviation s(b). Then

    mean(b)  = n(b) up to the largest spend seen, and the peak of n past it
    value(b) = mean(b)                                            up to b*
    value(b) = mean(b) + exploration (1 - CPC / max CPC) s(b)     past b*

where b* is the lowest budget at which the mean reaches its peak. Each day, a knapsack shares out the total by these
values. When the mean of the latest days alone differs from that of all days by more than a threshold, in mean absolute
error (MAE), the object's earlier days are forgotten.

docs/rivals.md lists where this differs from the authors' code.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rivals.bandits import ARMS, Scale, StepFactor, budget_arms, predict_results, solve_knapsack
from skott_ray.algorithms.rivals.history import MAX_ROUNDS, TINY, History, Rival, Rounds, previous_shares, to_shares
from skott_ray.algorithms.rules import Batch, BudgetRule, Situation
from skott_ray.support.settings import NonNegative, Positive, Section, Whole


class TucbSettings(Section):
    """The `[tucb-mae]` table of a spec."""

    exploration: NonNegative = Field(default=0.5, description="The weight of uncertainty past the predicted peak.")
    length_scale: Scale = Field(default=0.6, description="The kernel's, over an object's mean budget.")
    noise: Scale = Field(default=0.4, description="The relative scatter of a day's results, beyond that of counting.")
    window: Annotated[Whole, Field(ge=1, lt=MAX_ROUNDS)] = Field(
        default=7, description="The latest days, which are tested for a change."
    )
    change_threshold: Positive = Field(
        default=0.06, description="The mean absolute error, over the mean prediction, that is a change."
    )
    reach: StepFactor = Field(default=2.0, description="The factor by which a budget can move in a day.")


class _State(NamedTuple):
    shares: np.ndarray  # the split of the total, as (rows, media objects)


class Prediction(NamedTuple):
    """An epoch's results at each arm, as (rows, media objects, arms)."""

    mean: np.ndarray  # saturated
    deviation: np.ndarray
    peak_budget: np.ndarray  # b*, with a last axis of length 1


class TargetedUcb(Rival, BudgetRule):
    """A budget rule that picks a new split after each day's reports, and keeps it until the next."""

    Settings = TucbSettings
    reads_impressions = False
    plain_python_cost = 40

    def __init__(self, batch: Batch, settings: TucbSettings) -> None:
        super().__init__(batch, settings)
        self.history = History(batch)
        self.state = _State(shares=batch.per_object(batch.terms.share))

    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        # In an epoch without money there is nothing to choose, so a new round waits for the next.
        rounds = self.history.poll() if situation.epoch.target.any() else None
        if rounds is not None:
            self._choose_shares(situation, rounds, total)
        return total[:, None] * self.state.shares

    def _choose_shares(self, situation: Situation, rounds: Rounds, total: np.ndarray) -> None:
        """Set the split of each row that has money to the one with the highest upper bounds."""
        has_money = total[:, None] > 0
        centre = total[:, None] * previous_shares(situation, self.state.shares)
        arms = budget_arms(centre, self.settings.reach, situation.bounds)
        self._forget_before_changes(arms, rounds, has_money)
        cost_per_result = rounds.spend.sum(axis=2) / (rounds.results.sum(axis=2) + rounds.result_per_event)
        values = upper_bounds(arms, self._predict(arms, rounds), cost_per_result, self.settings.exploration)
        budgets, _ = solve_knapsack(arms, values, total)
        np.copyto(self.state.shares, to_shares(budgets), where=has_money)

    def _forget_before_changes(self, arms: np.ndarray, rounds: Rounds, has_money: np.ndarray) -> None:
        """Forget the earlier rounds of each object whose latest ones disagree with them.

        `rounds` is a view of the history, so it forgets them too.
        """
        window = self.settings.window
        if rounds.epochs.shape[2] <= window:
            return
        recent = rounds.latest(window)
        overall_mean = self._predict(arms, rounds).mean
        recent_mean = self._predict(arms, recent).mean
        error = np.abs(overall_mean - recent_mean).sum(axis=2)
        has_changed = error > self.settings.change_threshold * np.abs(overall_mean).sum(axis=2)
        self.history.forget(has_changed & has_money & recent.has_data.any(axis=2), keep=window)

    def _predict(self, arms: np.ndarray, rounds: Rounds) -> Prediction:
        """Return the saturated prediction at each arm."""
        # The process is over budgets, so a day that overspent shows no more than its budget.
        spend = rounds.per_epoch(np.minimum(rounds.spend, rounds.budgets))
        max_spend = spend.max(axis=2, keepdims=True)
        # The peak may lie outside the arms, so it is also sought from 0 to the largest spend.
        budgets = np.concatenate([max_spend * np.linspace(0, 1, ARMS), arms], axis=2)
        posterior = predict_results(budgets, rounds, self.settings.length_scale, self.settings.noise)
        mean, peak_budget = saturate(budgets, posterior.mean, max_spend)
        return Prediction(mean[..., ARMS:], posterior.deviation[..., ARMS:], peak_budget)


def saturate(budgets: np.ndarray, mean: np.ndarray, max_spend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean, raised to its peak past the largest spend seen, and the lowest budget that reaches the peak."""
    peak = mean.max(axis=2, keepdims=True)
    saturated = np.where(budgets > max_spend, peak, mean)
    peak_budget = np.where(saturated == peak, budgets, np.inf).min(axis=2, keepdims=True)
    return saturated, peak_budget


def upper_bounds(
    arms: np.ndarray, prediction: Prediction, cost_per_result: np.ndarray, exploration: float
) -> np.ndarray:
    """Return each arm's mean, with a bonus past the peak that is larger for objects with cheaper results."""
    efficiency = 1 - cost_per_result / np.maximum(cost_per_result.max(axis=1, keepdims=True), TINY)
    bonus = exploration * efficiency[..., None] * prediction.deviation
    return prediction.mean + np.where(arms > prediction.peak_budget, bonus, 0.0)
