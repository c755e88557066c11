"""pid: our own feedback controller of bids, budgets and pace.

It is not a published algorithm. It joins ideas from Zhang et al. (WSDM 2016) and Yang et al. (KDD 2019), and
docs/rivals.md says which. Each controller multiplies its control variable u by a factor, so that u stays positive:

    u <- u exp(proportional (e - e') + integral e + derivative (e - 2 e' + e''))

where e, e' and e'' are the latest three errors. There are two kinds of controller.

- Pace, after Yang: each bid is one common price times the object's rate of results. u is that price, and the error
  is log(money to spend / demand).
- Cost, after Zhang: u is a channel's share of the money, and the error is log(the account's cost per result / the
  channel's). Each object whose bid cannot move is a channel. The others, the bidders, are together one channel.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.paper.skt3 import CatchUp, Skt3Settings
from skott_ray.algorithms.rivals.history import TINY, History, Rival, Rounds, to_shares
from skott_ray.algorithms.rules import Batch, Bounds, Policy, Situation
from skott_ray.campaign import CPC, Plan
from skott_ray.support.settings import Fraction, NonNegative, Positive, Section, Whole

Gain = Annotated[NonNegative, Field(le=10)]
Multiple = Annotated[Positive, Field(ge=1, le=100)]

_MAX_ERROR = 1.5  # errors are logarithms, and are clipped to this


class PidSettings(Section):
    """The `[pid]` table of a spec."""

    pace_gains: tuple[Gain, Gain, Gain] = Field(
        default=(0.1, 0.5, 0.05), description="Proportional, integral and derivative, for the price behind the bids."
    )
    cost_gains: tuple[Gain, Gain, Gain] = Field(default=(0.25, 0.85, 0.02), description="The same, for the budgets.")
    discount: Fraction = Field(default=0.82, description="What the rates of results remember after an update.")
    prior_results: Positive = Field(default=12.0, description="How many results' worth of the account's rate each has.")
    headroom: Multiple = Field(default=3.0, description="An object's budget over the spend that its bid aims at.")
    unseen_demand: Multiple = Field(
        default=2.4, description="An object that ran out of budget could have spent this many times as much."
    )
    update_hours: Annotated[Whole, Field(ge=1, le=24)] = Field(
        default=4, description="With hourly decisions, the hours from one update to the next."
    )


class _State(NamedTuple):
    shares: np.ndarray  # of the money to spend, as (rows, media objects)
    bids: np.ndarray  # as (rows, media objects); NaN until the first update
    pace_errors: np.ndarray  # the latest two, the later first, as (2, rows, 1)
    cost_errors: np.ndarray  # likewise, as (2, rows, media objects)


def pid_step(past_errors: np.ndarray, error: np.ndarray, gains: tuple[float, float, float]) -> np.ndarray:
    """Return the factor for a control variable, and push `error` onto `past_errors`, the two before it."""
    proportional, integral, derivative = gains
    error = np.clip(error, -_MAX_ERROR, _MAX_ERROR)
    last, second_last = past_errors
    step = proportional * (error - last) + integral * error + derivative * (error - 2 * last + second_last)
    past_errors[1] = last
    past_errors[0] = error
    return np.exp(step)


class Pid(Rival, Policy):
    """A policy that updates its controllers after each round of reports. Its total is paced by `skt3`."""

    Settings = PidSettings

    def __init__(self, batch: Batch, settings: PidSettings) -> None:
        super().__init__(batch, settings)
        self.history = History(batch, settings.update_hours)
        self.pacing = CatchUp(batch, Skt3Settings())
        self._is_bidder = batch.terms.min_bid < batch.terms.max_bid
        self.state = _State(
            shares=batch.per_object(batch.terms.share),
            bids=batch.per_object(np.nan),
            pace_errors=np.zeros((2, batch.rows, 1)),
            cost_errors=np.zeros((2, batch.rows, batch.campaign.size)),
        )

    def plan(self, situation: Situation) -> Plan:
        state = self.state
        bounds = situation.bounds
        total = np.minimum(self.pacing.total(situation), situation.balance.left)[:, None]
        # In an epoch without money there is nothing to control, so a new round waits for the next.
        rounds = self.history.poll() if situation.epoch.target.all() else None
        if rounds is not None:
            # Each controller goes on from what the limits allowed, so that none winds up against them.
            self._control_cost(rounds, total, bounds)
            state.bids[...] = situation.previous.bids
            if self._is_bidder.any():
                self._control_pace(rounds, total)

        target_spend = total * state.shares
        if np.isnan(state.bids).any():
            return Plan(target_spend, situation.previous.bids.copy())
        # A bidder's spend is steered by its bid, so its budget is only a guard.
        with_headroom = (self.settings.headroom * target_spend).clip(bounds.min_budget, bounds.max_budget)
        return Plan(np.where(self._is_bidder, with_headroom, target_spend), state.bids.copy())

    def _sum_over_bidders(self, values: np.ndarray) -> np.ndarray:
        return (values * self._is_bidder).sum(axis=1, keepdims=True)

    def _control_cost(self, rounds: Rounds, total: np.ndarray, bounds: Bounds) -> None:
        """Move the shares toward the channels whose results are cheaper than the account's."""
        state = self.state
        factors = pid_step(state.cost_errors, self._cost_errors(rounds), self.settings.cost_gains)
        target_spend = total * to_shares(state.shares * factors)
        within_bounds = target_spend.clip(bounds.min_budget, bounds.max_budget)
        state.shares[...] = to_shares(np.where(self._is_bidder, target_spend, within_bounds))

    def _cost_errors(self, rounds: Rounds) -> np.ndarray:
        """Return, for each object's channel, log(its results / those that its spend buys at the account's cost).

        Both are of the latest round, and are shrunk toward each other by `prior_results`.
        """
        prior = self.settings.prior_results
        latest = rounds.latest(1)
        spend = latest.spend[..., 0]
        results = latest.results[..., 0] / rounds.result_per_event
        account_spend = np.maximum(spend.sum(axis=1, keepdims=True), TINY)
        expected = spend * results.sum(axis=1, keepdims=True) / account_spend
        errors = np.log((results + prior) / (expected + prior))

        # More budget would do nothing for an object that leaves some unspent, so its budget follows its spend down.
        is_underspending = (latest.has_data & ~latest.is_exhausted)[..., 0]
        log_utilization = np.log(np.maximum(spend, TINY) / np.maximum(latest.budgets[..., 0], TINY))
        errors = np.where(is_underspending, np.minimum(errors, log_utilization), errors)

        bidders_error = np.log((self._sum_over_bidders(results) + prior) / (self._sum_over_bidders(expected) + prior))
        return np.where(self._is_bidder, bidders_error, errors)

    def _control_pace(self, rounds: Rounds, total: np.ndarray) -> None:
        """Set the bids so that the bidders' demand meets their money, and share that money out by their demand."""
        state = self.state
        terms = self.batch.terms
        demand = self._estimate_demand(rounds, total)
        bidders_share = self._sum_over_bidders(state.shares)
        error = np.log(np.maximum(total * bidders_share, TINY) / np.maximum(self._sum_over_bidders(demand), TINY))

        # The current price is the geometric mean of bid over rate, weighted by demand.
        rates = self._estimate_rates(rounds)
        weights = to_shares(demand * self._is_bidder)
        log_price = self._sum_over_bidders(weights * np.log(state.bids / rates)) / self._sum_over_bidders(weights)
        bids = rates * np.exp(log_price) * pid_step(state.pace_errors, error, self.settings.pace_gains)
        bids = np.clip(bids, terms.min_bid, terms.max_bid)

        weights *= bids / state.bids  # demand is taken to move in proportion to the bid
        np.copyto(state.shares, bidders_share * weights / self._sum_over_bidders(weights), where=self._is_bidder)
        state.bids[...] = bids

    def _estimate_demand(self, rounds: Rounds, total: np.ndarray) -> np.ndarray:
        """Return what each object would spend in an epoch at its last bid, or its target if it has no data."""
        latest = rounds.latest(1)
        censoring = np.where(latest.is_exhausted, self.settings.unseen_demand, 1.0)
        demand = censoring * latest.per_epoch(latest.spend)
        return np.where(latest.has_data[..., 0], demand[..., 0], total * self.state.shares)

    def _estimate_rates(self, rounds: Rounds) -> np.ndarray:
        """Return each object's results per unit that it bids on, a click or a thousand impressions, over its markup.

        Earlier rounds are discounted, and each rate is shrunk toward that of the objects that bid on the same unit.
        """
        terms = self.batch.terms
        prior = self.settings.prior_results
        ages = np.arange(rounds.epochs.shape[2])[::-1]
        weights = self.settings.discount**ages
        bids_per_click = terms.bidding == CPC
        units_by_round = np.where(bids_per_click[:, None], rounds.clicks, rounds.impressions / 1000)
        units = (units_by_round * weights).sum(axis=2)
        results = (rounds.results * weights).sum(axis=2) / rounds.result_per_event
        rates = np.ones_like(units)
        for group in (bids_per_click, ~bids_per_click):
            pooled_rate = ((results * group).sum(axis=1) + 1) / ((units * group).sum(axis=1) + 1)
            np.copyto(rates, (results + prior) / (units + prior / pooled_rate[:, None]), where=group)
        return rates / terms.markup
