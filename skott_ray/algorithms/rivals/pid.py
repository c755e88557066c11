"""pid: our own feedback controller, with ideas from Zhang et al. (WSDM 2016) and Yang et al. (KDD 2019).

A controller moves its lever by a factor, so that the lever stays positive:

    lever <- lever exp(proportional (e - e') + integral e + derivative (e - 2 e' + e''))

where e, e' and e'' are the latest three errors. There are two kinds.

- Pace (Yang): bids are one price times each object's rate of results. Its error is log(money to spend / demand).
- Cost (Zhang): a channel's lever is its budget, and its error is log(the account's cost per result / its own). Each
  object whose bid cannot move is a channel, and all the others together are one.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.paper.skt3 import CatchUp, Skt3Settings
from skott_ray.algorithms.rivals.logbook import TINY, Logbook, Rival, Rounds, shares_of
from skott_ray.algorithms.rules import Batch, Policy, Situation
from skott_ray.campaign import CPC, Plan
from skott_ray.support.settings import Fraction, NonNegative, Positive, Section, Whole

Gain = Annotated[NonNegative, Field(le=10)]
Multiple = Annotated[Positive, Field(ge=1, le=100)]

_GREATEST_ERROR = 1.5  # in logarithms


class PidSettings(Section):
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


class _Levers(NamedTuple):
    shares: np.ndarray  # of the money to spend
    bids: np.ndarray  # NaN until the first update
    pace_errors: np.ndarray  # the latest two, the later first
    cost_errors: np.ndarray


def control(errors: np.ndarray, error: np.ndarray, gains: tuple[float, float, float]) -> np.ndarray:
    """The factor for a lever. `errors` holds the two before this one, and takes it in."""
    (proportional, integral, derivative), error = gains, np.clip(error, -_GREATEST_ERROR, _GREATEST_ERROR)
    step = proportional * (error - errors[0]) + integral * error + derivative * (error - 2 * errors[0] + errors[1])
    errors[1], errors[0] = errors[0], error
    return np.exp(step)


class Pid(Rival, Policy):
    Settings = PidSettings

    def __init__(self, batch: Batch, settings: PidSettings) -> None:
        super().__init__(batch, settings)
        self.logbook, self.pacing = Logbook(batch, settings.update_hours), CatchUp(batch, Skt3Settings())
        shares, self.bids_move = batch.per_object(batch.terms.share), batch.terms.min_bid < batch.terms.max_bid
        self.state = _Levers(shares, shares * np.nan, np.zeros((2, batch.rows, 1)), np.zeros((2, *shares.shape)))

    def plan(self, situation: Situation) -> Plan:
        state, bounds = self.state, situation.bounds
        total = np.minimum(self.pacing.total(situation), situation.balance.left)[:, None]
        if situation.epoch.target.all() and (rounds := self.logbook.news()):
            factors = control(state.cost_errors, self._cost_errors(rounds), self.settings.cost_gains)
            aims = total * shares_of(state.shares * factors)
            # Each lever goes on from where the limits let it be, so that no controller winds up against them.
            state.shares[...] = shares_of(
                np.where(self.bids_move, aims, aims.clip(bounds.min_budget, bounds.max_budget))
            )
            state.bids[...] = situation.previous.bids
            if self.bids_move.any():
                self._pace(rounds, total)
        aims = total * state.shares
        if np.isnan(state.bids).any():
            return Plan(aims, situation.previous.bids.copy())
        with_headroom = (self.settings.headroom * aims).clip(bounds.min_budget, bounds.max_budget)
        return Plan(np.where(self.bids_move, with_headroom, aims), state.bids.copy())

    def _among_bidders(self, values: np.ndarray) -> np.ndarray:
        return (values * self.bids_move).sum(axis=1, keepdims=True)

    def _cost_errors(self, rounds: Rounds) -> np.ndarray:
        latest, prior = rounds.latest(1), self.settings.prior_results
        spend, results = latest.spend[..., 0], latest.results[..., 0] / rounds.worth
        at_account_cost = (
            spend * results.sum(axis=1, keepdims=True) / np.maximum(spend.sum(axis=1, keepdims=True), TINY)
        )
        own = np.log((results + prior) / (at_account_cost + prior))
        # More budget would do nothing for an object that leaves some unspent: its budget follows its spend down.
        is_idle = (latest.epochs > 0) & ~latest.is_exhausted
        used = np.log(np.maximum(spend, TINY) / np.maximum(latest.budgets[..., 0], TINY))
        own = np.where(is_idle[..., 0], np.minimum(own, used), own)
        together = np.log((self._among_bidders(results) + prior) / (self._among_bidders(at_account_cost) + prior))
        return np.where(self.bids_move, together, own)

    def _pace(self, rounds: Rounds, total: np.ndarray) -> None:
        """Set the bids that can move, and share their money out by their demand."""
        state, latest, rates = self.state, rounds.latest(1), self._rates(rounds)
        unseen = np.where(latest.is_exhausted, self.settings.unseen_demand, 1.0)
        demand = np.where(latest.epochs > 0, unseen * latest.per_epoch(latest.spend), (total * state.shares)[..., None])
        demand, share = demand[..., 0], self._among_bidders(state.shares)
        error = np.log(np.maximum(total * share, TINY) / np.maximum(self._among_bidders(demand), TINY))
        weights = shares_of(demand * self.bids_move)
        price = np.exp(self._among_bidders(weights * np.log(state.bids / rates)) / self._among_bidders(weights))
        bids = rates * price * control(state.pace_errors, error, self.settings.pace_gains)
        bids = np.clip(bids, self.batch.terms.min_bid, self.batch.terms.max_bid)
        weights *= bids / state.bids
        np.copyto(state.shares, share * weights / self._among_bidders(weights), where=self.bids_move)
        state.bids[...] = bids

    def _rates(self, rounds: Rounds) -> np.ndarray:
        """Results for each unit that is bid on, a click or a thousand impressions, over its markup."""
        terms, prior = self.batch.terms, self.settings.prior_results
        memory = self.settings.discount ** np.arange(rounds.epochs.shape[2])[::-1]
        per_click = terms.bidding == CPC
        units = (np.where(per_click[:, None], rounds.clicks, rounds.impressions / 1000) * memory).sum(axis=2)
        results, rates = (rounds.results * memory).sum(axis=2) / rounds.worth, np.ones_like(units)
        for alike in (per_click, ~per_click):
            pooled = ((results * alike).sum(axis=1) + 1) / ((units * alike).sum(axis=1) + 1)
            np.copyto(rates, (results + prior) / (units + prior / pooled[:, None]), where=alike)
        return rates / terms.markup
