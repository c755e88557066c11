"""A sweep once its spec is checked: all that a worker needs to know. It travels with the job."""

from dataclasses import dataclass
from typing import Any, Literal

from skott_ray.algorithms.recipes import Algorithm
from skott_ray.campaign import Campaign
from skott_ray.simulator.markets.modelled.description import MarketSettings
from skott_ray.simulator.markets.modelled.model import MarketData

Detail = Literal["hourly", "daily", "totals"]


@dataclass(frozen=True)
class Case:
    """One point of the grid."""

    grid: dict[str, Any]
    seed: int
    repetitions: int
    algorithms: tuple[tuple[str, Algorithm], ...]
    campaign: Campaign
    market: MarketSettings
    data: MarketData

    def describe(self, algorithm: int, repetitions: range) -> str:
        """Some of this case's campaigns, for an error message."""
        first, last = repetitions[0], repetitions[-1]
        which = f"repetition {first}" if first == last else f"repetitions {first} to {last}"
        settings = "".join(f", {key} = {value!r}" for key, value in self.grid.items())
        return f"algorithm {self.algorithms[algorithm][0]!r}{settings}, {which}"


@dataclass(frozen=True)
class Sweep:
    cases: tuple[Case, ...]
    detail: Detail
