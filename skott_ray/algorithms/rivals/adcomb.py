"""adcomb: bids and budgets by a combinatorial bandit (AdComB-TS of Nuara, Trovò, Gatti and Restelli, AAAI 2018).

    results(bid, budget) = value of a click x clicks per money(bid) x min(budget, max spend(bid))

The last two factors are Gaussian processes over the logarithm of the bid. Every day all three are sampled (Thompson
sampling), and a knapsack then picks a bid and a budget for each object. An object whose bid cannot move has one
process, of its results against its budget.

docs/rivals.md lists where this differs from the paper.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.paper.skt3 import CatchUp, Skt3Settings
from skott_ray.algorithms.rivals.bandits import (
    ARMS,
    Scale,
    StepFactor,
    budget_arms,
    gp_posterior,
    predict_results,
    solve_knapsack,
)
from skott_ray.algorithms.rivals.history import TINY, History, Rival, Rounds, previous_shares, to_shares
from skott_ray.algorithms.rules import SLIVER, Batch, Policy, Situation
from skott_ray.campaign import Plan
from skott_ray.support.kernels.compiling import kernel
from skott_ray.support.kernels.randomness import Purpose, bell, object_keys
from skott_ray.support.settings import NonNegative, Section

_PRIOR_DEVIATION = 0.5  # of both processes, as a fraction of their prior mean
_MIN_SAMPLE_FACTOR = 0.05  # a sample never falls below this fraction of its mean


class AdcombSettings(Section):
    """The `[adcomb]` table of a spec."""

    exploration: NonNegative = Field(
        default=0.15, description="Scales the samples' deviations; 1 is Thompson sampling."
    )
    bid_length_scale: Scale = Field(default=4.0, description="The kernel's, in the logarithm of the bid.")
    budget_length_scale: Scale = Field(default=2.8, description="The kernel's, over an object's mean budget.")
    noise: Scale = Field(default=0.35, description="The relative scatter of a day's figures, beyond that of counting.")
    spend_slope: NonNegative = Field(default=1.8, description="Before any data, spend grows as the bid to this power.")
    cost_slope: NonNegative = Field(default=0.55, description="And the cost per click as the bid to this power.")
    unseen_spend: StepFactor = Field(
        default=4.5, description="An object that has always run out of budget could spend this many times as much."
    )
    reach: StepFactor = Field(default=2.2, description="The factor by which a bid or a budget can move in a day.")


class _State(NamedTuple):
    """The latest choice, as (rows, media objects)."""

    shares: np.ndarray  # the split of the total
    bids: np.ndarray  # NaN until the first choice


class _Draws(NamedTuple):
    """The day's normal draws for each sampled quantity, times `exploration`, as (rows, media objects, arms)."""

    efficiency: np.ndarray  # for the clicks per money, or the results where the bid is fixed
    max_spend: np.ndarray
    click_value: np.ndarray  # only the first arm's is used


class _LogBids(NamedTuple):
    """The inputs of both processes: logarithms of bids over the object's initial bid."""

    observed: np.ndarray  # for each round
    arms: np.ndarray  # for each arm


class Adcomb(Rival, Policy):
    """A policy that picks new bids and a new split after each day's reports. Its total is paced by `skt3`."""

    Settings = AdcombSettings
    reads_impressions = False
    plain_python_cost = 40

    def __init__(self, batch: Batch, settings: AdcombSettings) -> None:
        super().__init__(batch, settings)
        self.history = History(batch)
        self.pacing = CatchUp(batch, Skt3Settings())
        self.state = _State(shares=batch.per_object(batch.terms.share), bids=batch.per_object(np.nan))

    def plan(self, situation: Situation) -> Plan:
        total = np.minimum(self.pacing.total(situation), situation.balance.left)
        # In an epoch without money there is nothing to choose, so a new round waits for the next.
        rounds = self.history.poll() if situation.epoch.target.all() else None
        if rounds is not None:
            self._choose(situation, rounds, total)
        bids = np.where(np.isnan(self.state.bids), situation.previous.bids, self.state.bids)
        return Plan(total[:, None] * self.state.shares, bids)

    def _choose(self, situation: Situation, rounds: Rounds, total: np.ndarray) -> None:
        """Set the shares and the bids to those with the most sampled results."""
        settings = self.settings
        centre = total[:, None] * previous_shares(situation, self.state.shares)
        budgets = budget_arms(centre, settings.reach, situation.bounds)
        bids = self._bid_arms(situation)
        draws = self._draw(situation.epoch.hour)

        # Find each budget arm's value, and the bid that goes with it.
        is_fixed = (self.batch.terms.min_bid == self.batch.terms.max_bid)[:, None]
        values = np.zeros_like(budgets)
        if not is_fixed.all():
            by_budget_and_bid = self._sample_results(budgets, bids, rounds, draws)
            values = by_budget_and_bid.max(axis=3)
            bids = np.take_along_axis(bids, by_budget_and_bid.argmax(axis=3), axis=2)
        if is_fixed.any():
            posterior = predict_results(budgets, rounds, settings.budget_length_scale, settings.noise)
            values = np.where(is_fixed, posterior.mean + draws.efficiency * posterior.deviation, values)

        chosen_budgets, chosen_arms = solve_knapsack(budgets, values, total)
        self.state.shares[...] = to_shares(chosen_budgets)
        self.state.bids[...] = np.take_along_axis(bids, chosen_arms[..., None], axis=2)[..., 0]

    def _bid_arms(self, situation: Situation) -> np.ndarray:
        """Return `ARMS` geometrically spaced bids for each object, within a factor `reach` of its last bid."""
        reach = self.settings.reach
        bounds = situation.bounds
        low = np.clip(situation.previous.bids * (1 / reach), bounds.min_bid, bounds.max_bid)
        high = np.clip(situation.previous.bids * reach, bounds.min_bid, bounds.max_bid)
        return low[..., None] * (high / low)[..., None] ** np.linspace(0, 1, ARMS)

    def _draw(self, hours: np.ndarray) -> _Draws:
        """Return the draws of each row's hour. They come from its random key, so they need no state."""
        quantities = len(_Draws._fields)
        objects = self.batch.campaign.size
        keys = object_keys(self.batch.keys, hours, Purpose.ALGORITHM.value, quantities * objects * ARMS)
        normals = _standard_normals(keys).reshape(self.batch.rows, quantities, objects, ARMS)
        return _Draws(*(self.settings.exploration * normals.swapaxes(0, 1)))

    def _sample_results(self, budgets: np.ndarray, bids: np.ndarray, rounds: Rounds, draws: _Draws) -> np.ndarray:
        """Return the sampled results of every pair of arms, as (rows, media objects, budget arms, bid arms)."""
        initial_bid = self.batch.terms.initial_bid[:, None]
        observed_bids = np.where(rounds.has_data, rounds.per_epoch(rounds.bids), initial_bid)
        log_bids = _LogBids(observed=np.log(observed_bids / initial_bid), arms=np.log(bids / initial_bid))
        clicks_per_money = self._sample_clicks_per_money(rounds, log_bids, draws.efficiency)
        results_per_money = clicks_per_money * self._sample_click_value(rounds, draws.click_value[..., :1])
        max_spend = self._sample_max_spend(rounds, log_bids, draws.max_spend, top_budget=budgets[..., -1:])
        spend = np.minimum(budgets[..., None], max_spend[:, :, None, :])
        return results_per_money[:, :, None, :] * spend

    def _sample_clicks_per_money(self, rounds: Rounds, log_bids: _LogBids, draws: np.ndarray) -> np.ndarray:
        """Return a sample at each bid arm. The process is of the relative excess over a fitted power law of the bid."""
        settings = self.settings
        exposure = rounds.spend * np.exp(-settings.cost_slope * log_bids.observed)
        level = _shrunk_rate(rounds.clicks, exposure, prior=1.0)
        expected_clicks = np.maximum(level * exposure, TINY)
        variance = np.where(rounds.spend > 0, settings.noise**2 + 1 / expected_clicks, np.inf)
        posterior = gp_posterior(
            x=log_bids.observed,
            y=(rounds.clicks / expected_clicks - 1) / _PRIOR_DEVIATION,
            noise_variance=variance / _PRIOR_DEVIATION**2,
            at=log_bids.arms,
            length_scale=settings.bid_length_scale,
        )
        factor = np.maximum(1 + _PRIOR_DEVIATION * (posterior.mean + draws * posterior.deviation), _MIN_SAMPLE_FACTOR)
        return level * np.exp(-settings.cost_slope * log_bids.arms) * factor

    def _sample_max_spend(
        self, rounds: Rounds, log_bids: _LogBids, draws: np.ndarray, top_budget: np.ndarray
    ) -> np.ndarray:
        """Return a sample, at each bid arm, of what an epoch would spend with no limit of budget.

        The process is of the level: the logarithm of that spend, less a power law of the bid. A round that ran out of
        budget is censored. It only shows that its bid, and any higher one, can spend at least that much.
        """
        settings = self.settings
        is_censored = rounds.is_exhausted
        is_exact = rounds.has_data & ~is_censored
        min_spend = np.maximum(SLIVER * rounds.per_epoch(rounds.budgets), TINY)  # keeps the logarithm finite
        spend = np.maximum(rounds.per_epoch(rounds.spend), min_spend)
        levels = np.log(spend) - settings.spend_slope * log_bids.observed

        # The prior mean is that of the exact rounds. Without any, it lies above the censored ones, and without
        # those, at the highest budget arm.
        log_unseen = np.log(settings.unseen_spend)
        lower_bound = np.where(is_censored, levels, -np.inf).max(axis=2, keepdims=True)
        guess = np.where(np.isfinite(lower_bound), lower_bound + log_unseen, np.log(np.maximum(top_budget, TINY)))
        exact_rounds = is_exact.sum(axis=2, keepdims=True)
        exact_mean = (levels * is_exact).sum(axis=2, keepdims=True) / np.maximum(exact_rounds, 1)
        prior_mean = np.where(exact_rounds, exact_mean, guess)

        posterior = gp_posterior(
            x=log_bids.observed,
            y=(levels - prior_mean) / _PRIOR_DEVIATION,
            noise_variance=np.where(is_exact, (settings.noise / _PRIOR_DEVIATION) ** 2, np.inf),
            at=log_bids.arms,
            length_scale=settings.bid_length_scale,
        )
        sampled = prior_mean + _PRIOR_DEVIATION * (posterior.mean + draws * posterior.deviation)
        # If the latest round ran out, there is more to buy than it spent, whatever the earlier ones say.
        floor = np.where(is_censored[..., -1:], levels[..., -1:] + log_unseen / 2, -np.inf)
        return np.exp(np.maximum(sampled, floor) + settings.spend_slope * log_bids.arms)

    def _sample_click_value(self, rounds: Rounds, draws: np.ndarray) -> np.ndarray | float:
        """Return a sample of each object's results per click. Its relative deviation is that of a Poisson count."""
        if self.batch.campaign.kpi == "clicks":
            return 1.0
        mean = _shrunk_rate(rounds.results, rounds.clicks, prior=rounds.result_per_event[..., None])
        events = rounds.events.sum(axis=2, keepdims=True)
        return mean * np.maximum(1 + draws / np.sqrt(events + 1), _MIN_SAMPLE_FACTOR)


@kernel
def _standard_normals(keys: np.ndarray) -> np.ndarray:
    """Return a nearly normal draw for each key of a table."""
    draws = np.empty(keys.shape)
    for row in range(keys.shape[0]):
        for i in range(keys.shape[1]):
            draws[row, i] = bell(keys[row, i])
    return draws


def _shrunk_rate(amounts: np.ndarray, exposure: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """Return each object's amount per exposure over all rounds, with `prior` more of it at the account's rate."""
    amount = amounts.sum(axis=2, keepdims=True)
    exposure = exposure.sum(axis=2, keepdims=True)
    account_exposure = np.maximum(exposure.sum(axis=1, keepdims=True), TINY)
    account_rate = (amount.sum(axis=1, keepdims=True) + prior) / account_exposure
    return (amount + prior) / (exposure + prior / account_rate)
