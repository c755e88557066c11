"""skt2: SKOTT's base bid setting, by Nadam (Dozat, 2016) on the loss -results = -spend / CPC.

With `lose` = beta / (bid + beta), the share of auctions lost, the paper's gradient reduces to

    second price:  -(results / CPM) lose (under_delivering - (1 - CPM / bid))
    first price:   -(results / bid) lose  if under-delivering, else  results / bid

A second-price CPM gives `lose` directly. At first price it is the slope of log impressions against log bid, over the
epochs in which the budget did not bind. Bids count in units of the initial bid, so the currency does not matter.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rules import Batch, BidRule, Feedback, Situation
from skott_ray.campaign import Terms
from skott_ray.curves import auction
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp, log
from skott_ray.support.settings import Fraction, Positive, Section

Memory = Annotated[Fraction, Field(lt=1)]

_EPSILON = 1e-8
_PRIOR_LOSE_RATE = 0.5
_PRIOR_WEIGHT = 0.01  # as a sum of squares of log bids


class Skt2Settings(Section):
    step: Annotated[Positive, Field(le=100)] = Field(default=0.15, description="Nadam's step, over the initial bid.")
    momentum: Memory = Field(default=0.9, description="The decay of the gradient's mean.")
    second_moment: Memory = Field(default=0.999, description="The decay of its mean square.")
    delivery_threshold: Fraction = Field(default=0.95, description="Spending less of the budget is under-delivery.")
    discount: Fraction = Field(
        default=0.87, description="What the first-price estimate of prices remembers after a day."
    )


class _Moments(NamedTuple):
    mean: np.ndarray
    mean_square: np.ndarray
    moves: np.ndarray  # for the next plan
    steps: np.ndarray
    volumes: np.ndarray  # discounted sums of 1, x, y, xx and xy, for x = log bid and y = log impressions


class Nadam(BidRule):
    Settings = Skt2Settings

    def __init__(self, batch: Batch, settings: Skt2Settings) -> None:
        super().__init__(batch, settings)
        volumes = np.zeros((batch.rows, batch.campaign.size if batch.terms.first_price.any() else 0, 5))
        self.state = _Moments(batch.per_object(), batch.per_object(), batch.per_object(), batch.per_row(), volumes)

    def bids(self, situation: Situation) -> np.ndarray:
        bids = situation.previous.bids + self.state.moves
        self.state.moves.fill(0.0)
        return bids

    def learn(self, feedback: Feedback) -> None:
        settings, terms, threshold = self.settings, self.batch.terms, self.settings.delivery_threshold
        gradients = np.empty(feedback.bids.shape)
        bought = feedback.budgets, feedback.bids, feedback.spend, feedback.impressions, feedback.results
        _gradients(gradients, *bought, terms.initial_bid, terms.markup, threshold, settings.step)
        if self.state.volumes.size:
            discount = self.batch.schedule.per_step(settings.discount)
            _record_volumes(self.state.volumes, feedback, terms, threshold, discount)
            _first_price_gradients(gradients, feedback, terms, self.state.volumes, threshold)
        _step(
            self.state,
            gradients,
            feedback.epoch.target,
            terms.initial_bid,
            settings.step,
            settings.momentum,
            settings.second_moment,
        )


@inlined
def second_price_gradient(results: float, bid: float, cpm: float, under_delivering: bool) -> float:
    paid = min(cpm / bid, 0.5)
    return -results / cpm * auction.lose_rate(paid) * (under_delivering - (1.0 - paid))


@inlined
def first_price_gradient(results: float, bid: float, lose_rate: float, under_delivering: bool) -> float:
    return results / bid * (-lose_rate if under_delivering else 1.0)


@in_place
def _record_volumes(volumes: np.ndarray, feedback: Feedback, terms: Terms, threshold: float, discount: float) -> None:
    for row in range(volumes.shape[0]):
        for i in range(volumes.shape[1]):
            won_all_it_could = 0.0 < feedback.spend[row, i] < threshold * feedback.budgets[row, i]
            if terms.first_price[i] and won_all_it_could and feedback.impressions[row, i] > 0.0:
                x, y = log(feedback.bids[row, i] / terms.initial_bid[i]), log(feedback.impressions[row, i])
                for moment, term in enumerate((1.0, x, y, x * x, x * y)):
                    volumes[row, i, moment] = discount * volumes[row, i, moment] + term


@in_place
def lose_rate_from_volumes(count: float, x: float, y: float, xx: float, xy: float, log_bid: float) -> float:
    if count <= 0.0:
        return _PRIOR_LOSE_RATE
    slope = (xy - x * y / count + _PRIOR_WEIGHT * _PRIOR_LOSE_RATE) / (xx - x * x / count + _PRIOR_WEIGHT)
    slope = min(max(slope, 0.01), 0.99)
    bid_over_median = exp(log_bid - x / count) * (1.0 - slope) / slope
    return 1.0 - auction.win_rate(bid_over_median)


@in_place
def _gradients(
    gradients: np.ndarray,
    budgets: np.ndarray,
    bids: np.ndarray,
    spend: np.ndarray,
    impressions: np.ndarray,
    results: np.ndarray,
    initial_bids: np.ndarray,
    markups: np.ndarray,
    threshold: float,
    step: float,
) -> None:
    """As at second price."""
    for row in range(gradients.shape[0]):
        for i in range(gradients.shape[1]):
            budget, bid, spent, won = budgets[row, i], bids[row, i], spend[row, i], impressions[row, i]
            cpm = 1000.0 * spent / (won * markups[i])
            gradient = initial_bids[i] * second_price_gradient(results[row, i], bid, cpm, spent < threshold * budget)
            # A budget too small for one impression says nothing about the bid.
            if_none_won = -1.0 / step if 1000.0 * budget >= bid * markups[i] else 0.0
            gradients[row, i] = if_none_won if _won_nothing(spent, won) else gradient


@inlined
def _won_nothing(spend: float, impressions: float) -> bool:
    return (spend <= 0.0) | (impressions <= 0.0)


@in_place
def _first_price_gradients(
    gradients: np.ndarray, feedback: Feedback, terms: Terms, volumes: np.ndarray, threshold: float
) -> None:
    for row in range(gradients.shape[0]):
        for i in range(gradients.shape[1]):
            bid, spend, unit = feedback.bids[row, i], feedback.spend[row, i], terms.initial_bid[i]
            if terms.first_price[i] and not _won_nothing(spend, feedback.impressions[row, i]):
                count, x, y = volumes[row, i, 0], volumes[row, i, 1], volumes[row, i, 2]
                xx, xy = volumes[row, i, 3], volumes[row, i, 4]
                lose_rate = lose_rate_from_volumes(count, x, y, xx, xy, log(bid / unit))
                is_under = spend < threshold * feedback.budgets[row, i]
                gradients[row, i] = unit * first_price_gradient(feedback.results[row, i], bid, lose_rate, is_under)


@in_place
def _step(
    state: _Moments,
    gradients: np.ndarray,
    targets: np.ndarray,
    initial_bids: np.ndarray,
    step: float,
    momentum: float,
    second_moment: float,
) -> None:
    for row in range(gradients.shape[0]):
        if targets[row] <= 0.0:
            continue
        state.steps[row] += 1.0
        steps = int(state.steps[row])
        mean_weight = momentum / (1.0 - momentum ** (steps + 1))
        gradient_weight = (1.0 - momentum) / (1.0 - momentum**steps)
        square_weight = 1.0 / (1.0 - second_moment**steps)
        for i in range(gradients.shape[1]):
            gradient = gradients[row, i]
            mean = momentum * state.mean[row, i] + (1.0 - momentum) * gradient
            mean_square = second_moment * state.mean_square[row, i] + (1.0 - second_moment) * gradient * gradient
            ahead = mean_weight * mean + gradient_weight * gradient
            state.moves[row, i] = -step * initial_bids[i] * ahead / (math.sqrt(square_weight * mean_square) + _EPSILON)
            state.mean[row, i], state.mean_square[row, i] = mean, mean_square
