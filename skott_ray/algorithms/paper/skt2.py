"""skt2: SKOTT's base bid setting, by Nadam (Dozat, 2016) on the loss -results = -spend / CPC.

With beta the median price and `lose` = beta / (bid + beta) the fraction of auctions lost, the paper's gradient is

    second price:  -(results / CPM) lose (under_delivering - (1 - CPM / bid))
    first price:   -(results / bid) lose  if under-delivering, else  results / bid

A second-price CPM gives `lose` directly. At first price it is the slope of log impressions against log bid, over the
epochs in which the budget did not bind. Bids count in units of the initial bid, so the currency does not matter.

The paper has no bids per click. A platform enters such a bid at 1,000 CTR times its amount, so the same formulas hold
with a click in place of a thousand impressions.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rules import Batch, BidRule, Feedback, Situation
from skott_ray.campaign import CPC, Terms
from skott_ray.curves import auction
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp, log, power
from skott_ray.support.settings import Fraction, Positive, Section

_Decay = Annotated[Fraction, Field(lt=1)]

_EPSILON = 1e-8
_PRIOR_LOSE_RATE = 0.5
_PRIOR_WEIGHT = 0.01  # as a sum of squares of log bids
# The sums for the regression of y = log impressions on x = log bid: those of 1, x, y, x^2 and xy.
_COUNT, _X, _Y, _XX, _XY = range(5)


class Skt2Settings(Section):
    """The keys of a spec's [skt2]."""

    step: Annotated[Positive, Field(le=100)] = Field(default=0.15, description="Nadam's step, over the initial bid.")
    momentum: _Decay = Field(default=0.9, description="The decay of the gradient's mean.")
    second_moment: _Decay = Field(default=0.999, description="The decay of its mean square.")
    delivery_threshold: Fraction = Field(default=0.95, description="Spending less of the budget is under-delivery.")
    discount: Fraction = Field(
        default=0.87, description="What the first-price estimate of prices remembers after a day."
    )


class _State(NamedTuple):
    mean: np.ndarray  # of the gradient: Nadam's first moment
    mean_square: np.ndarray  # its second moment
    moves: np.ndarray  # what the next plan adds to each bid
    steps: np.ndarray  # for each row: how many it has taken
    volumes: np.ndarray  # the regression's discounted sums, on a last axis; empty if no object bids at first price


class Nadam(BidRule):
    """Moves each bid along the gradient of its expected results."""

    Settings = Skt2Settings

    def __init__(self, batch: Batch, settings: Skt2Settings) -> None:
        super().__init__(batch, settings)
        regressed_objects = batch.campaign.size if batch.terms.first_price.any() else 0
        self.state = _State(
            mean=batch.per_object(),
            mean_square=batch.per_object(),
            moves=batch.per_object(),
            steps=batch.per_row(),
            volumes=np.zeros((batch.rows, regressed_objects, _XY + 1)),
        )
        self._scratch = np.empty((3, batch.campaign.size))  # for one row at a time

    def bids(self, situation: Situation) -> np.ndarray:
        bids = situation.previous.bids + self.state.moves
        self.state.moves.fill(0.0)
        return bids

    def learn(self, feedback: Feedback) -> None:
        settings = self.settings
        _take_step(
            self.state,
            self._compute_gradients(_convert_click_bids(feedback, self.batch.terms)),
            feedback.epoch.target,
            self.batch.terms.initial_bid,
            settings.step,
            settings.momentum,
            settings.second_moment,
        )

    def _compute_gradients(self, feedback: Feedback) -> np.ndarray:
        """Return the gradient of the loss for each bid. At first price, the report is added to `volumes` first."""
        terms = self.batch.terms
        threshold = self.settings.delivery_threshold
        gradients = np.empty(feedback.bids.shape)
        cpms, cpms_over_bid, lose_rates = self._scratch
        _fill_second_price_gradients(
            gradients,
            cpms,
            cpms_over_bid,
            lose_rates,
            feedback.budgets,
            feedback.bids,
            feedback.spend,
            feedback.impressions,
            feedback.results,
            terms.initial_bid,
            terms.markup,
            threshold,
            self.settings.step,
        )
        if self.state.volumes.size:
            discount = self.batch.schedule.per_step(self.settings.discount)
            _record_volumes(self.state.volumes, feedback, terms, threshold, discount)
            _fill_first_price_gradients(gradients, feedback, terms, self.state.volumes, threshold)
        return gradients


def _convert_click_bids(feedback: Feedback, terms: Terms) -> Feedback:
    """Return the report with a thousand impressions in place of each click, for the objects that bid per click."""
    is_per_click = terms.bidding == CPC
    if not is_per_click.any():
        return feedback
    # A budget too small for one click says nothing about the bid.
    is_starved = is_per_click & (feedback.spend <= 0) & (feedback.budgets < feedback.bids * terms.markup)
    return feedback._replace(
        impressions=np.where(is_per_click, 1000.0 * feedback.clicks, feedback.impressions),
        budgets=np.where(is_starved, 0.0, feedback.budgets),
    )


@inlined
def second_price_gradient(
    results: float, cpm: float, cpm_over_bid: float, lose_rate: float, is_under_delivering: bool
) -> float:
    """Return the derivative of -results by a second-price bid."""
    return -results / cpm * lose_rate * (is_under_delivering - (1.0 - cpm_over_bid))


@inlined
def first_price_gradient(results: float, bid: float, lose_rate: float, is_under_delivering: bool) -> float:
    """Return the derivative of -results by a first-price bid."""
    return results / bid * (-lose_rate if is_under_delivering else 1.0)


@inlined
def _won_nothing(spend: float, impressions: float) -> bool:
    return (spend <= 0.0) | (impressions <= 0.0)


@in_place
def _fill_second_price_gradients(
    gradients: np.ndarray,
    cpms: np.ndarray,
    cpms_over_bid: np.ndarray,
    lose_rates: np.ndarray,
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
    """Fill in every gradient as at second price. A bid that won nothing gets a fixed one, which raises it."""
    rows, objects = gradients.shape
    for row in range(rows):
        for i in range(objects):
            bid = bids[row, i]
            won_nothing = _won_nothing(spend[row, i], impressions[row, i])
            cpm = bid if won_nothing else 1000.0 * spend[row, i] / (impressions[row, i] * markups[i])
            cpm_over_bid = min(cpm / bid, 0.5)
            cpms[i] = cpm
            cpms_over_bid[i] = cpm_over_bid
            lose_rates[i] = auction.table_position(cpm_over_bid)
        # AVX2 has no quick way to look up a vector. In a loop of its own, that leaves the other two vectorized.
        for i in range(objects):
            lose_rates[i] = auction.lose_rate_at(lose_rates[i])
        for i in range(objects):
            budget = budgets[row, i]
            is_under_delivering = spend[row, i] < threshold * budget
            # Both gradients are computed, so that the loop has no branch.
            slope = second_price_gradient(
                results[row, i], cpms[i], cpms_over_bid[i], lose_rates[i], is_under_delivering
            )
            gradient = initial_bids[i] * slope
            # A budget too small for one impression says nothing about the bid.
            fixed_gradient = -1.0 / step if 1000.0 * budget >= bids[row, i] * markups[i] else 0.0
            gradients[row, i] = fixed_gradient if _won_nothing(spend[row, i], impressions[row, i]) else gradient


@in_place
def _record_volumes(volumes: np.ndarray, feedback: Feedback, terms: Terms, threshold: float, discount: float) -> None:
    """Add to the regression's sums each first-price bid whose budget did not bind."""
    for row in range(volumes.shape[0]):
        for i in range(volumes.shape[1]):
            won_all_it_could = 0.0 < feedback.spend[row, i] < threshold * feedback.budgets[row, i]
            if terms.first_price[i] and won_all_it_could and feedback.impressions[row, i] > 0.0:
                x = log(feedback.bids[row, i] / terms.initial_bid[i])
                y = log(feedback.impressions[row, i])
                for position, term in enumerate((1.0, x, y, x * x, x * y)):
                    volumes[row, i, position] = discount * volumes[row, i, position] + term


@in_place
def _fill_first_price_gradients(
    gradients: np.ndarray, feedback: Feedback, terms: Terms, volumes: np.ndarray, threshold: float
) -> None:
    """Replace the gradient of each first-price bid that won something."""
    for row in range(gradients.shape[0]):
        for i in range(gradients.shape[1]):
            bid = feedback.bids[row, i]
            spend = feedback.spend[row, i]
            if terms.first_price[i] and not _won_nothing(spend, feedback.impressions[row, i]):
                lose_rate = estimate_lose_rate(volumes[row, i], log(bid / terms.initial_bid[i]))
                is_under_delivering = spend < threshold * feedback.budgets[row, i]
                gradient = first_price_gradient(feedback.results[row, i], bid, lose_rate, is_under_delivering)
                gradients[row, i] = terms.initial_bid[i] * gradient


@inlined
def estimate_lose_rate(sums: np.ndarray, log_bid: float) -> float:
    """Return the fraction of auctions that a first-price bid loses, from the sums of one object's regression.

    The regression's slope is the lose rate at the mean log bid. That gives the median price, and so any bid's rate.
    """
    count = sums[_COUNT]
    if count <= 0.0:
        return _PRIOR_LOSE_RATE
    covariation = sums[_XY] - sums[_X] * sums[_Y] / count
    variation = sums[_XX] - sums[_X] * sums[_X] / count
    slope = (covariation + _PRIOR_WEIGHT * _PRIOR_LOSE_RATE) / (variation + _PRIOR_WEIGHT)
    slope = min(max(slope, 0.01), 0.99)
    bid_over_median = exp(log_bid - sums[_X] / count) * (1.0 - slope) / slope
    return 1.0 - auction.win_rate(bid_over_median)


@in_place
def _take_step(
    state: _State,
    gradients: np.ndarray,
    targets: np.ndarray,
    initial_bids: np.ndarray,
    step: float,
    momentum: float,
    second_moment: float,
) -> None:
    """Update Nadam's moments and fill in `moves`, in each row that has a target."""
    for row in range(gradients.shape[0]):
        if targets[row] <= 0.0:
            continue
        state.steps[row] += 1.0
        steps = int(state.steps[row])
        # These weights correct the moments' bias toward their start at 0.
        mean_weight = momentum / (1.0 - power(momentum, steps + 1))
        gradient_weight = (1.0 - momentum) / (1.0 - power(momentum, steps))
        square_weight = 1.0 / (1.0 - power(second_moment, steps))
        for i in range(gradients.shape[1]):
            gradient = gradients[row, i]
            mean = momentum * state.mean[row, i] + (1.0 - momentum) * gradient
            mean_square = second_moment * state.mean_square[row, i] + (1.0 - second_moment) * gradient * gradient
            look_ahead = mean_weight * mean + gradient_weight * gradient
            scale = math.sqrt(square_weight * mean_square) + _EPSILON
            state.moves[row, i] = -step * initial_bids[i] * look_ahead / scale
            state.mean[row, i] = mean
            state.mean_square[row, i] = mean_square
