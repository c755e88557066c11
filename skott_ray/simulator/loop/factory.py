"""Building a simulation. This is the one place that chooses which market an algorithm runs against."""

import numpy as np

from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.simulator.loop.environment import Environment
from skott_ray.simulator.loop.loop import Simulation
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.modelled.market import ModelledMarket
from skott_ray.simulator.markets.self_serve.ceiling import SelfServeCeiling
from skott_ray.simulator.markets.self_serve.market import SelfServeMarket
from skott_ray.support.kernels.randomness import repetition_keys


def build_environment(model: MarketModel, keys: np.ndarray) -> Environment:
    """Return the market that `model` describes, with a row for each random key.

    A new kind of market gets a branch here, and one in `build_ceiling`.
    """
    if model.is_self_serve:
        return SelfServeMarket(model, keys)
    return ModelledMarket(model, keys)


def build_ceiling(model: MarketModel) -> Ceiling:
    """Return the calculator of what perfect knowledge could buy in the market that `build_environment` chooses."""
    if model.is_self_serve:
        return SelfServeCeiling(model)
    return Ceiling(model)


def build_simulation(
    algorithm: Algorithm,
    model: MarketModel,
    seed: int,
    repetitions: range,
    partitions: range | None = None,
    followed_objects: int = 0,
) -> Simulation:
    """Return a simulation with a row for each partition of each repetition, ordered by repetition.

    Args:
        algorithm: What makes the plans.
        model: The campaign and its market.
        seed: The sweep's seed. With a repetition's number, it decides all of that repetition's luck.
        repetitions: Which repetitions to run.
        partitions: Which hour-of-day partitions to run. By default all that the algorithm has.
        followed_objects: How many media objects are recorded singly, in the first of these repetitions.
    """
    schedule = algorithm.schedule(model.campaign)
    partitions = partitions or range(schedule.partitions)
    row_keys = np.repeat(repetition_keys(seed, np.array(repetitions)), len(partitions))
    row_partitions = np.tile(partitions, len(repetitions))
    batch = Batch(model.campaign, model.terms, schedule, row_keys, row_partitions)
    return Simulation(algorithm, build_environment(model, row_keys), batch, len(partitions), followed_objects)
