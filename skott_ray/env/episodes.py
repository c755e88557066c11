"""The sweep's own loop, with actions in place of an algorithm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skott_ray.algorithms.recipes import Algorithm, Part
from skott_ray.algorithms.rules import SLIVER, Batch, Feedback, Policy, Situation
from skott_ray.campaign import Campaign, Plan
from skott_ray.errors import InputError
from skott_ray.simulator.loop.measures import EPOCH_MEASURES
from skott_ray.simulator.loop.staging import ceiling_of, simulation_of
from skott_ray.simulator.markets.modelled.description import FILE_KEYS, MarketSettings
from skott_ray.simulator.markets.modelled.mismatches import market_faults
from skott_ray.simulator.markets.modelled.model import MarketData, MarketModel

GREATEST_OBSERVATION = 50.0
CAMPAIGN_FEATURES, OBJECT_FEATURES = 4, 7
_WEIGHT_RANGE, _PACE_RANGE = 20.0, 4.0  # the factors that an action of 1 stands for


def checked_model(campaign: Campaign, market: Mapping[str, Any] | None) -> MarketModel:
    if not isinstance(campaign, Campaign):
        raise InputError(f"campaign: must be a skott_ray.Campaign (got {campaign!r:.60})")
    if not isinstance(market, Mapping | None):
        raise InputError(f"market: must be a dict of the keys of a spec's [market] (got {market!r:.60})")
    try:
        settings = MarketSettings(**market or {})
    except InputError as error:
        raise InputError(*(f"market.{fault}" for fault in error.faults)) from None
    faults = [f"market.{key}: files are read only by sweeps; remove it" for key in FILE_KEYS if getattr(settings, key)]
    if faults := [*faults, *market_faults(campaign, settings, MarketData())]:
        raise InputError(*faults)
    return MarketModel(campaign, settings)


class _Steered(Policy):
    """Plans what its actions say, and keeps the latest report as features."""

    def __init__(self, batch: Batch, settings: None) -> None:
        super().__init__(batch, settings)
        self.actions = np.zeros((batch.rows, 2 * batch.campaign.size + 1))
        self.features = np.zeros((batch.rows, OBJECT_FEATURES, batch.campaign.size))

    def plan(self, situation: Situation) -> Plan:
        terms, size = self.batch.terms, self.batch.campaign.size
        for_weights, for_bids, for_pace = np.split(self.actions, [size, 2 * size], axis=1)
        weights = np.where(terms.share > 0, terms.share, SLIVER / size) * _WEIGHT_RANGE**for_weights
        total = np.minimum(situation.epoch.target[:, None] * _PACE_RANGE**for_pace, situation.balance.left[:, None])
        farthest = np.where(for_bids < 0, terms.min_bid, terms.max_bid)
        bids = terms.initial_bid * (farthest / terms.initial_bid) ** np.abs(for_bids)
        return Plan(total * (weights / weights.sum(axis=1, keepdims=True)), bids)

    def learn(self, feedback: Feedback) -> None:
        even = self.batch.campaign.budget / (self.batch.schedule.epochs * self.batch.campaign.size)
        settings = feedback.budgets / even, feedback.bids / self.batch.terms.initial_bid
        bought = feedback.spend / even, feedback.impressions, feedback.clicks, feedback.results
        self.features = np.stack([*np.log1p([*settings, *bought]), feedback.measured], axis=1)


class Episodes:
    """Some repetitions of a seed, which step together."""

    def __init__(self, model: MarketModel, seed: int, repetitions: range) -> None:
        if not 0 <= seed < 2**63:
            raise InputError(f"seed: must be a whole number from 0 to 2**63 - 1 (got {seed!r})")
        self.model, self.seed, self.repetitions = model, seed, repetitions
        self.simulation = simulation_of(Algorithm((Part("actions", _Steered, None),)), model, seed, repetitions)
        self._policy: Any = self.simulation.agent.policy

    def following(self) -> "Episodes":
        stop = self.repetitions.stop
        return Episodes(self.model, self.seed, range(stop, stop + len(self.repetitions)))

    def observations(self) -> np.ndarray:
        campaign, rows = self.model.campaign, len(self.repetitions)
        hour = min(self.simulation.step * campaign.epoch_hours, campaign.hours)
        days, hour_of_day = divmod(campaign.start_hour + hour, 24)
        clock = hour / campaign.hours, hour_of_day / 24, (campaign.start_weekday - 1 + days) % 7 / 7
        left = self.simulation.agent.balance.left / campaign.budget
        features = np.column_stack([np.tile(clock, (rows, 1)), left, self._policy.features.reshape(rows, -1)])
        return np.minimum(features, GREATEST_OBSERVATION).astype(np.float32)

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Run an epoch. Gives its true results, and its true spend; after the last one, the ceiling too."""
        simulation = self.simulation
        self._policy.actions = np.clip(actions, -1.0, 1.0)
        simulation.advance()
        totals = dict(zip(EPOCH_MEASURES, simulation.recorder.state.epochs[simulation.step - 1].copy(), strict=True))
        info = {"spend": totals["spend"]}
        if simulation.is_finished:
            info["ceiling"] = ceiling_of(self.model).of(simulation.agent.batch.keys)
        return totals[self.model.campaign.kpi], info
