"""Setting up the loop on a simulated market."""

import numpy as np

from skott_ray.algorithms.recipes import Algorithm
from skott_ray.algorithms.rules import Batch
from skott_ray.simulator.loop.environment import Environment
from skott_ray.simulator.loop.loop import Simulation
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.modelled.exchange import Market
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.markets.self_serve.platform_ceiling import PlatformCeiling
from skott_ray.simulator.markets.self_serve.self_serve import SelfServe
from skott_ray.support.kernels.randomness import repetition_keys


def environment_of(model: MarketModel, keys: np.ndarray) -> Environment:
    return SelfServe(model, keys) if model.is_self_serve else Market(model, keys)


def simulation_of(
    algorithm: Algorithm,
    model: MarketModel,
    seed: int,
    repetitions: range,
    partitions: range | None = None,
    followed_objects: int = 0,
) -> Simulation:
    """With a row for each of the given partitions of each repetition."""
    schedule = algorithm.schedule(model.campaign)
    partitions = partitions or range(schedule.partitions)
    keys = np.repeat(repetition_keys(seed, np.array(repetitions)), len(partitions))
    batch = Batch(model.campaign, model.terms, schedule, keys, np.tile(partitions, len(repetitions)))
    return Simulation(algorithm, environment_of(model, keys), batch, len(partitions), followed_objects)


def ceiling_of(model: MarketModel) -> Ceiling:
    """What perfect knowledge could buy in the environment that `simulation_of` sets up."""
    return PlatformCeiling(model) if model.is_self_serve else Ceiling(model)
