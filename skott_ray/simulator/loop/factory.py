"""Building a simulation. This is the one place that chooses which market an algorithm runs against."""

from collections.abc import Sequence

import numpy as np

from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.campaign import Campaign
from skott_ray.schedule import Schedule
from skott_ray.simulator.loop.competition import Competition, Competitor
from skott_ray.simulator.loop.environment import CeilingSolver, Environment
from skott_ray.simulator.loop.loop import Simulation
from skott_ray.simulator.markets.auctions.hindsight import LogCeiling
from skott_ray.simulator.markets.auctions.market import AuctionMarket
from skott_ray.simulator.markets.auctions.supply import LogSupply, build_supply
from skott_ray.simulator.markets.custom import CustomMarket
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.modelled.market import ModelledMarket
from skott_ray.simulator.markets.self_serve.ceiling import SelfServeCeiling
from skott_ray.simulator.markets.self_serve.market import SelfServeMarket
from skott_ray.simulator.markets.settings import MarketData, holds_single_auctions
from skott_ray.support.kernels.randomness import repetition_keys


def build_environment(model: MarketModel, keys: np.ndarray, competitors: Sequence[Competitor] = ()) -> Environment:
    """Return the market that `model` describes, with a row for each random key.

    A new kind of market gets a branch here, and one in `build_ceiling`.
    """
    if model.data.market_class:
        return CustomMarket(model, keys, model.data.market_class)
    if competitors:
        return Competition(model, keys, competitors)
    if holds_single_auctions(model.campaign, model.settings):
        return AuctionMarket(model, keys)
    if model.is_self_serve:
        return SelfServeMarket(model, keys)
    return ModelledMarket(model, keys)


def build_ceiling(model: MarketModel) -> CeilingSolver:
    """Return the calculator of what perfect knowledge could buy in the market that `build_environment` chooses.

    It is not for a market that `has_memory`, whose ceiling depends on how a campaign went and comes from `summarize`.
    """
    if model.data.log and isinstance(supply := build_supply(model), LogSupply):
        return LogCeiling(model, supply)
    if model.is_self_serve:
        return SelfServeCeiling(model)
    return Ceiling(model)


def has_memory(data: MarketData, competitors: Sequence[Competitor]) -> bool:
    """Return whether an hour of the market may depend on all the hours before it."""
    return bool(competitors or data.market_class)


def batch_schedule(algorithm: Algorithm, campaign: Campaign, *, in_order: bool) -> Schedule:
    """Return the schedule by which a simulation steps. Hours that must come in order get no partitions."""
    return Schedule(campaign, day_parting=False) if in_order else algorithm.schedule(campaign)


def build_simulation(
    algorithm: Algorithm,
    model: MarketModel,
    seed: int,
    repetitions: range,
    partitions: range | None = None,
    followed_objects: int = 0,
    competitors: Sequence[Competitor] = (),
) -> Simulation:
    """Return a simulation with a row for each partition of each repetition, ordered by repetition.

    Args:
        algorithm: What makes the plans.
        model: The campaign and its market.
        seed: The sweep's seed. With a repetition's number, it decides all of that repetition's luck.
        repetitions: Which repetitions to run.
        partitions: Which hour-of-day partitions to run. By default all that the `batch_schedule` has.
        followed_objects: How many media objects are recorded singly, in the first of these repetitions.
        competitors: Who else bids in the same auctions.
    """
    schedule = batch_schedule(algorithm, model.campaign, in_order=has_memory(model.data, competitors))
    partitions = partitions or range(schedule.partitions)
    row_keys = np.repeat(repetition_keys(seed, np.array(repetitions)), len(partitions))
    row_partitions = np.tile(partitions, len(repetitions))
    batch = Batch(model.campaign, model.terms, schedule, row_keys, row_partitions)
    environment = build_environment(model, row_keys, competitors)
    return Simulation(algorithm, environment, batch, len(partitions), followed_objects)
