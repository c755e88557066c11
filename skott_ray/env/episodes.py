"""The sweep's own loop with actions in place of an algorithm: how an action becomes a plan, and what is observed."""

from typing import NamedTuple, cast

import numpy as np

from skott_ray.algorithms.recipes import Algorithm, Part
from skott_ray.algorithms.rules import SLIVER, Batch, Feedback, Policy, Situation
from skott_ray.campaign import Campaign, Plan
from skott_ray.errors import InputError
from skott_ray.simulator.loop.competition import Competitor
from skott_ray.simulator.loop.factory import build_ceiling, build_simulation
from skott_ray.simulator.loop.measures import EPOCH_MEASURES
from skott_ray.simulator.markets.model import MarketModel

MAX_OBSERVATION = 50.0
_CAMPAIGN_FEATURES = 4
_OBJECT_FEATURES = 7
_MAX_WEIGHT_FACTOR = 20.0  # what an action of 1 multiplies an object's share by
_MAX_PACE_FACTOR = 4.0  # what an action of 1 multiplies the epoch's total by


def action_size(campaign: Campaign) -> int:
    """Return the length of an action: a weight and a bid for each media object, and the pace."""
    return 2 * campaign.size + 1


def observation_size(campaign: Campaign) -> int:
    """Return the length of an observation: the clock and the money left, then each media object's latest report."""
    return _CAMPAIGN_FEATURES + _OBJECT_FEATURES * campaign.size


class World(NamedTuple):
    """Our campaign in its market, and who else bids there."""

    model: MarketModel
    competitors: tuple[Competitor, ...]


class Outcome(NamedTuple):
    """What one step truly brought, with a value for each episode."""

    rewards: np.ndarray  # the epoch's results, in the campaign's KPI
    info: dict[str, np.ndarray]  # its "spend", and after the last epoch the "ceiling" if the market has one


class _ActionPolicy(Policy):
    """A policy that plans what its actions say, and keeps the latest report as features.

    Attributes:
        actions: The next plan's, from -1 to 1, as (rows, action size).
        features: The latest report's, as (rows, features, media objects).
    """

    def __init__(self, batch: Batch, settings: None) -> None:
        super().__init__(batch, settings)
        self.actions = np.zeros((batch.rows, action_size(batch.campaign)))
        self.features = np.zeros((batch.rows, _OBJECT_FEATURES, batch.campaign.size))

    def plan(self, situation: Situation) -> Plan:
        terms = self.batch.terms
        size = self.batch.campaign.size
        weight_actions, bid_actions, pace_action = np.split(self.actions, [size, 2 * size], axis=1)

        first_shares = np.where(terms.share > 0, terms.share, SLIVER / size)  # so that a share of 0 can grow
        weights = first_shares * _MAX_WEIGHT_FACTOR**weight_actions
        shares = weights / weights.sum(axis=1, keepdims=True)
        paced_total = situation.epoch.target[:, None] * _MAX_PACE_FACTOR**pace_action
        total = np.minimum(paced_total, situation.balance.left[:, None])

        bound = np.where(bid_actions < 0, terms.min_bid, terms.max_bid)
        bids = terms.initial_bid * (bound / terms.initial_bid) ** np.abs(bid_actions)
        return Plan(total * shares, bids)

    def learn(self, feedback: Feedback) -> None:
        campaign = self.batch.campaign
        even_budget = campaign.budget / (self.batch.schedule.epochs * campaign.size)
        amounts = [
            feedback.budgets / even_budget,
            feedback.bids / self.batch.terms.initial_bid,
            feedback.spend / even_budget,
            feedback.impressions,
            feedback.clicks,
            feedback.results,
        ]
        self.features = np.stack([*np.log1p(amounts), feedback.measured], axis=1)


class Episodes:
    """Some repetitions of a seed, which step together. Each meets the market of a sweep's repetition of that number."""

    def __init__(self, world: World, seed: int, repetitions: range) -> None:
        if not 0 <= seed < 2**63:
            raise InputError(f"seed: must be a whole number from 0 to 2**63 - 1 (got {seed!r})")
        self._world = world
        self._model = world.model
        self._seed = seed
        self._repetitions = repetitions
        algorithm = Algorithm((Part("actions", _ActionPolicy, None),))
        self._simulation = build_simulation(algorithm, world.model, seed, repetitions, competitors=world.competitors)
        (self._agent,) = self._simulation.advertiser.agents
        self._policy = cast(_ActionPolicy, self._agent.policy)

    @property
    def is_finished(self) -> bool:
        return self._simulation.is_finished

    def next_batch(self) -> "Episodes":
        """Return new episodes for as many of the seed's following repetitions."""
        start = self._repetitions.stop
        return Episodes(self._world, self._seed, range(start, start + len(self._repetitions)))

    def observe(self) -> np.ndarray:
        """Return each episode's observation, as (episodes, observation size)."""
        campaign = self._model.campaign
        rows = len(self._repetitions)
        hour = min(self._simulation.step * campaign.epoch_hours, campaign.hours)
        days, hour_of_day = divmod(campaign.start_hour + hour, 24)
        weekday = (campaign.start_weekday - 1 + days) % 7
        clock = np.tile([hour / campaign.hours, hour_of_day / 24, weekday / 7], (rows, 1))
        fraction_left = self._agent.balance.left / campaign.budget
        features = np.column_stack([clock, fraction_left, self._policy.features.reshape(rows, -1)])
        return np.minimum(features, MAX_OBSERVATION).astype(np.float32)

    def step(self, actions: np.ndarray) -> Outcome:
        """Run one epoch with an action for each episode, and return what it brought."""
        simulation = self._simulation
        self._policy.actions = np.clip(actions, -1.0, 1.0)
        simulation.advance()
        recorded = simulation.recorder.state.epochs[simulation.step - 1].copy()
        totals = dict(zip(EPOCH_MEASURES, recorded, strict=True))
        info = {"spend": totals["spend"]}
        if simulation.is_finished:
            ceilings = simulation.environment.summarize().get("ceiling")
            if ceilings is None:
                ceilings = build_ceiling(self._model).of(self._agent.batch.keys)
            if not np.isnan(ceilings).all():
                info["ceiling"] = ceilings
        return Outcome(totals[self._model.campaign.kpi], info)
