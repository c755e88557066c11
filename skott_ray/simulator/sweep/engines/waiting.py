"""Saying so when a cluster gives a sweep no actor, and not waiting for ever."""

import logging
import time

from skott_ray.errors import RunError, counted
from skott_ray.simulator.sweep.engines.nodes import free_cpus

_QUIET_SECONDS = 8.0  # longer than an actor takes to start
_MOST_SECONDS = 1800.0  # far longer than an autoscaler takes to bring a node


class Wait:
    """Lasts from the moment that work has no actor until one starts."""

    def __init__(self) -> None:
        self._began, self._is_told = time.monotonic(), False

    def activity(self, cluster_cpus: int) -> str:
        waited = time.monotonic() - self._began
        if waited < _QUIET_SECONDS:
            return "waiting for actors"
        if waited > _MOST_SECONDS:
            raise RunError(
                f"no actor started in {waited / 60:.0f} minutes: {_state(cluster_cpus)}. "
                "Free a CPU or add a node, then go on with --resume"
            )
        if not self._is_told:
            self._is_told = True
            logging.getLogger("skott_ray").warning(
                "No actor has started: %s. The sweep waits up to %.0f minutes for a free CPU or a new node; "
                "--engine inline needs neither.",
                _state(cluster_cpus),
                _MOST_SECONDS / 60,
            )
        return "waiting for a free CPU"


def _state(cluster_cpus: int) -> str:
    return f"the cluster has {counted(cluster_cpus, 'CPU')}, and {free_cpus() or 'none'} free"
