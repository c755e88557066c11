"""What each worker actor asks Ray to set aside for it."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from skott_ray.errors import counted

_MAX_COUNT = 4096
_LEAST_GPU_FRACTION = 0.001


class Resources(NamedTuple):
    """The CPUs and GPUs of one actor."""

    cpus: int = 1
    gpus: float = 0

    def list_errors(self, engine: str) -> list[str]:
        """Return an error message for each amount that cannot be asked for."""
        errors = []
        if type(self.cpus) is not int or not 1 <= self.cpus <= _MAX_COUNT:
            errors.append(f"--cpus-per-actor must be a whole number from 1 to {_MAX_COUNT} (got {self.cpus!r})")
        is_number = type(self.gpus) in (int, float)
        if not is_number or not (_LEAST_GPU_FRACTION <= self.gpus < 1 or self.gpus in range(_MAX_COUNT)):
            errors.append(f"--gpus-per-actor must be a whole number, or a fraction such as 0.25 (got {self.gpus!r})")
        if engine == "inline" and self != Resources():
            errors.append("--cpus-per-actor and --gpus-per-actor need Ray; leave out --engine inline")
        return errors

    def count_actors(self, available: Mapping[str, float]) -> int:
        """Return how many actors fit in resources as Ray lists them."""
        count = int(available.get("CPU", 0)) // self.cpus
        gpus = available.get("GPU", 0)
        if self.gpus >= 1:
            return min(count, int(gpus // self.gpus))
        if self.gpus:  # an actor's fraction cannot lie on two GPUs
            return min(count, math.floor(gpus * math.floor(1 / self.gpus)))
        return count

    def describe(self) -> str:
        gpus = f" and {self.gpus:g} GPU{'s' * (self.gpus > 1)}" if self.gpus else ""
        return counted(self.cpus, "CPU") + gpus
