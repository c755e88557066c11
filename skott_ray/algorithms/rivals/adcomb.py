"""adcomb: bids and budgets by a combinatorial bandit (AdComB-TS of Nuara, Trovò, Gatti and Restelli, AAAI 2018).

    clicks(bid, budget) = clicks per money(bid) x min(budget, greatest spend(bid))

Each factor is a Gaussian process over the bid. Every day both are sampled, and so is the value of a click; a knapsack
then picks a bid and a budget for each object. An object whose bid cannot move has one process, over its budget.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.paper.skt3 import CatchUp, Skt3Settings
from skott_ray.algorithms.rivals.budget_arms import ARMS, Reach, Scale, budget_arms, results_at
from skott_ray.algorithms.rivals.gaussian_process import posterior
from skott_ray.algorithms.rivals.knapsack import pack
from skott_ray.algorithms.rivals.logbook import TINY, Logbook, Rival, Rounds, shares_of, standing_budgets
from skott_ray.algorithms.rules import SLIVER, Batch, Policy, Situation
from skott_ray.campaign import Plan
from skott_ray.support.kernels.compiling import kernel
from skott_ray.support.kernels.randomness import Purpose, bell, object_keys
from skott_ray.support.settings import NonNegative, Section

_AMPLITUDE = 0.5  # the priors' standard deviation around their mean, as a part of it
_LEAST_FACTOR = 0.05  # of a mean, that a sample may sink to


class AdcombSettings(Section):
    exploration: NonNegative = Field(
        default=0.15, description="Scales the samples' deviations; 1 is Thompson sampling."
    )
    bid_length_scale: Scale = Field(default=4.0, description="The kernel's, in the logarithm of the bid.")
    budget_length_scale: Scale = Field(default=2.8, description="The kernel's, over an object's mean budget.")
    noise: Scale = Field(default=0.35, description="The relative scatter of a day's figures, beyond that of counting.")
    spend_slope: NonNegative = Field(default=1.8, description="Before any data, spend grows as the bid to this power.")
    cost_slope: NonNegative = Field(default=0.55, description="And the cost per click as the bid to this power.")
    unseen_spend: Reach = Field(
        default=4.5, description="An object that has always run out of budget could spend this many times as much."
    )
    reach: Reach = Field(default=2.2, description="The factor by which a bid or a budget can move in a day.")


class _Choice(NamedTuple):
    shares: np.ndarray
    bids: np.ndarray  # NaN until the first choice


class Adcomb(Rival, Policy):
    Settings = AdcombSettings

    def __init__(self, batch: Batch, settings: AdcombSettings) -> None:
        super().__init__(batch, settings)
        self.logbook, self.pacing = Logbook(batch), CatchUp(batch, Skt3Settings())
        self.state = _Choice(batch.per_object(batch.terms.share), batch.per_object(np.nan))

    def plan(self, situation: Situation) -> Plan:
        total = np.minimum(self.pacing.total(situation), situation.balance.left)
        if situation.epoch.target.all() and (rounds := self.logbook.news()):
            self._choose(situation, rounds, total)
        bids = np.where(np.isnan(self.state.bids), situation.previous.bids, self.state.bids)
        return Plan(total[:, None] * self.state.shares, bids)

    def _choose(self, situation: Situation, rounds: Rounds, total: np.ndarray) -> None:
        settings, bounds, terms = self.settings, situation.bounds, self.batch.terms
        centre = total[:, None] * shares_of(standing_budgets(situation, self.state.shares))
        budgets = budget_arms(centre, settings.reach, bounds)
        steps = (1 / settings.reach, settings.reach)
        low, high = (np.clip(situation.previous.bids * step, bounds.min_bid, bounds.max_bid) for step in steps)
        bids = low[..., None] * (high / low)[..., None] ** np.linspace(0, 1, ARMS)
        keys = object_keys(self.batch.keys, situation.epoch.hour, Purpose.ALGORITHM.value, 3 * bids[0].size)
        scores = settings.exploration * _normal_scores(keys).reshape(len(total), 3, -1, ARMS).swapaxes(0, 1)

        is_fixed, values = (terms.min_bid == terms.max_bid)[:, None], np.zeros_like(budgets)
        if not is_fixed.all():
            values, best = self._values_at_best_bids(budgets, bids, rounds, scores)
            bids = np.take_along_axis(bids, best, axis=2)
        if is_fixed.any():
            mean, deviation = results_at(budgets, rounds, settings.budget_length_scale, settings.noise)
            values = np.where(is_fixed, mean + scores[0] * deviation, values)
        chosen, arms = pack(budgets, values, total)
        self.state.shares[...] = shares_of(chosen)
        self.state.bids[...] = np.take_along_axis(bids, arms[..., None], axis=2)[..., 0]

    def _values_at_best_bids(
        self, budgets: np.ndarray, bids: np.ndarray, rounds: Rounds, scores: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each budget, the sampled results of the best bid, and which bid that is."""
        unit = self.batch.terms.initial_bid[:, None]
        tried, at = np.log(np.where(rounds.epochs > 0, rounds.per_epoch(rounds.bids), unit) / unit), np.log(bids / unit)
        yields = self._clicks_per_money(rounds, tried, at, scores[0]) * self._click_values(rounds, scores[2][..., :1])
        greatest = self._greatest_spend(rounds, tried, at, scores[1], budgets)
        values = yields[:, :, None, :] * np.minimum(budgets[..., None], greatest[:, :, None, :])
        return values.max(axis=3), values.argmax(axis=3)

    def _clicks_per_money(self, rounds: Rounds, tried: np.ndarray, at: np.ndarray, scores: np.ndarray) -> np.ndarray:
        settings = self.settings
        exposure = rounds.spend * np.exp(-settings.cost_slope * tried)
        level = _shrunk_rate(rounds.clicks, exposure, 1.0)
        expected = np.maximum(level * exposure, TINY)
        noise = np.where(rounds.spend > 0, settings.noise**2 + 1 / expected, np.inf) / _AMPLITUDE**2
        excess = (rounds.clicks / expected - 1) / _AMPLITUDE
        mean, deviation = posterior(tried, excess, noise, at, settings.bid_length_scale)
        factor = np.maximum(1 + _AMPLITUDE * (mean + scores * deviation), _LEAST_FACTOR)
        return level * np.exp(-settings.cost_slope * at) * factor

    def _greatest_spend(
        self, rounds: Rounds, tried: np.ndarray, at: np.ndarray, scores: np.ndarray, budgets: np.ndarray
    ) -> np.ndarray:
        """A day that ran out of budget only shows that its bid, and any higher one, can spend at least that much."""
        settings, is_exhausted = self.settings, rounds.is_exhausted
        is_exact, spend = (rounds.epochs > 0) & ~is_exhausted, rounds.per_epoch(rounds.spend)
        trickle = np.maximum(SLIVER * rounds.per_epoch(rounds.budgets), TINY)
        levels = np.log(np.maximum(spend, trickle)) - settings.spend_slope * tried
        exact_days = is_exact.sum(axis=2, keepdims=True)
        untried = np.log(np.maximum(budgets[..., -1:], TINY))
        at_least = np.where(is_exhausted, levels, -np.inf).max(axis=2, keepdims=True)
        guess = np.where(np.isfinite(at_least), at_least + np.log(settings.unseen_spend), untried)
        level = np.where(exact_days, (levels * is_exact).sum(axis=2, keepdims=True) / np.maximum(exact_days, 1), guess)
        noise = np.where(is_exact, (settings.noise / _AMPLITUDE) ** 2, np.inf)
        mean, deviation = posterior(tried, (levels - level) / _AMPLITUDE, noise, at, settings.bid_length_scale)
        sampled = level + _AMPLITUDE * (mean + scores * deviation)
        latest = np.where(is_exhausted[..., -1:], levels[..., -1:] + np.log(settings.unseen_spend) / 2, -np.inf)
        return np.exp(np.maximum(sampled, latest) + settings.spend_slope * at)

    def _click_values(self, rounds: Rounds, scores: np.ndarray) -> np.ndarray | float:
        if self.batch.campaign.kpi == "clicks":
            return 1.0
        mean = _shrunk_rate(rounds.results, rounds.clicks, rounds.worth[..., None])
        return mean * np.maximum(1 + scores / np.sqrt(rounds.events.sum(axis=2, keepdims=True) + 1), _LEAST_FACTOR)


@kernel
def _normal_scores(keys: np.ndarray) -> np.ndarray:
    scores = np.empty(keys.shape)
    for i in range(keys.size):
        scores.flat[i] = bell(keys.flat[i])
    return scores


def _shrunk_rate(amounts: np.ndarray, exposure: np.ndarray, prior: np.ndarray | float) -> np.ndarray:
    """Each object's amount per exposure, counting a further `prior` amount at the account's rate."""
    amounts, exposure = amounts.sum(axis=2, keepdims=True), exposure.sum(axis=2, keepdims=True)
    pooled = (amounts.sum(axis=1, keepdims=True) + prior) / np.maximum(exposure.sum(axis=1, keepdims=True), TINY)
    return (amounts + prior) / (exposure + prior / pooled)
