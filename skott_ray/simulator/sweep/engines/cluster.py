"""Watching a Ray cluster: its nodes and their versions, the wait for a free CPU, and work that keeps being lost."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Container
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from skott_ray.errors import InputError, RunError, counted
from skott_ray.simulator.sweep.engines.resources import Resources

MAX_CRASHES = 5
_MAX_LOST_NODES = 50  # work could also be what brings its nodes down
_PROBE_SECONDS = 20.0
_MAX_MISMATCHES_SHOWN = 10
_WARN_AFTER_SECONDS = 8.0  # longer than an actor takes to start
_GIVE_UP_AFTER_SECONDS = 1800.0  # far longer than an autoscaler takes to bring a node


def living_nodes() -> set[str]:
    """Return the ids of the nodes that are alive."""
    return {node["NodeID"] for node in ray.nodes() if node["Alive"]}


def count_free_places(resources: Resources) -> int:
    """Return at most how many actors could start now."""
    return resources.count_actors(ray.available_resources())


def fit_to_this_machine(resources: Resources, actors: int, *, is_required: bool) -> int:
    """Return how many of these actors the embedded Ray has GPUs for. Raises `InputError` if that is too few."""
    machine = ray.cluster_resources()
    places = resources.count_actors(machine)
    if places < (actors if is_required else 1):
        gpus = counted(int(machine.get("GPU", 0)), "GPU")
        raise InputError(
            f"Ray finds {gpus} on this machine, too few for {counted(actors if is_required else 1, 'actor')} with "
            f"{resources.describe()}; lower --gpus-per-actor or --actors, or use a cluster"
        )
    return min(actors, places)


def _make_version_probe() -> Callable[[], str]:
    """Return a function that describes the skott-ray which is installed where it runs.

    A local function is pickled with its code, so it runs even on a node that lacks the package.
    """

    def installed_version() -> str:
        try:
            from skott_ray.version import __version__, source_digest

            return f"skott-ray {__version__} (source {source_digest()})"
        except Exception as error:
            return f"no usable skott-ray ({error})"

    return installed_version


class NodeMonitor:
    """Counts a cluster's places for actors, and checks that every node runs the same source code as the driver.

    Attributes:
        places: How many actors with these resources the living nodes could hold at the last check.
    """

    def __init__(self, resources: Resources) -> None:
        self.places = 0
        self._resources = resources
        probe = _make_version_probe()
        self._driver_version = probe()
        self._probe = ray.remote(num_cpus=0, max_retries=0)(probe)
        self._probed: set[str] = set()
        self._pending: dict[ray.ObjectRef, dict[str, Any]] = {}  # the node of each unanswered probe

    def check(self, *, wait: bool) -> None:
        """Probe the nodes that are new, and raise `InputError` if any has answered with another version.

        With `wait`, nodes get some seconds to answer. Without, a late answer is read by a later check.
        """
        nodes = [node for node in ray.nodes() if node["Alive"]]
        self.places = sum(self._resources.count_actors(node["Resources"]) for node in nodes)
        for node in nodes:
            if node["NodeID"] not in self._probed:
                self._probed.add(node["NodeID"])
                on_that_node = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
                self._pending[self._probe.options(scheduling_strategy=on_that_node).remote()] = node
        if self._pending:
            self._read_answers(_PROBE_SECONDS if wait else 0.0)

    def _read_answers(self, timeout: float) -> None:
        answered, _ = ray.wait(list(self._pending), num_returns=len(self._pending), timeout=timeout)
        mismatches = []
        for answer in answered:
            node = self._pending.pop(answer)
            try:
                version = ray.get(answer)
            except ray.exceptions.RayError:  # the node has left, or its probe was killed: ask again if it is there
                self._probed.discard(node["NodeID"])
                continue
            if version != self._driver_version:
                mismatches.append(
                    f"node {node['NodeManagerAddress']} ({node['NodeID'][:8]}) has {version}, but this machine has "
                    f"{self._driver_version}; install the same version on every node"
                )
        if mismatches:
            raise InputError(*mismatches[:_MAX_MISMATCHES_SHOWN])


class ActorWait:
    """Times how long a sweep has had work but no actor, so that it neither waits in silence nor waits for ever."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._began = time.monotonic()
        self._has_warned = False

    def check(self) -> str:
        """Return the activity to show. After some seconds, warn once; after half an hour, raise `RunError`."""
        waited = time.monotonic() - self._began
        if waited < _WARN_AFTER_SECONDS:
            return "waiting for actors"
        if waited > _GIVE_UP_AFTER_SECONDS:
            raise RunError(
                f"no actor started in {waited / 60:.0f} minutes: {self._describe_shortage()}. "
                "Free a CPU or add a node, then go on with --resume"
            )
        if not self._has_warned:
            self._has_warned = True
            logging.getLogger("skott_ray").warning(
                "No actor has started: %s. The sweep waits up to %.0f minutes for a free CPU or a new node; "
                "--engine inline needs neither.",
                self._describe_shortage(),
                _GIVE_UP_AFTER_SECONDS / 60,
            )
        return "waiting for a free CPU"

    def _describe_shortage(self) -> str:
        total = ray.cluster_resources()
        free = ray.available_resources()
        kinds = ["CPU", "GPU"] if self._resources.gpus else ["CPU"]
        amounts = [
            f"{counted(int(total.get(kind, 0)), kind)}, and {int(free.get(kind, 0)) or 'none'} free" for kind in kinds
        ]
        needed = "" if self._resources == Resources() else f"each needs {self._resources.describe()} on one node; "
        return f"{needed}the cluster has {'; '.join(amounts)}"


class FailureLog:
    """Records where each shard was lost since it last made progress.

    That tells a shard which crashes its actor from one whose node was taken away.
    """

    def __init__(self) -> None:
        self._nodes: dict[str, list[str | None]] = defaultdict(list)

    def record(self, shard: str, node: str | None) -> None:
        """Record that a shard was lost on a node. `node` is None if Ray says that it was preempted."""
        self._nodes[shard].append(node)

    def reset(self, shard: str) -> None:
        """Forget the failures of a shard that has made progress."""
        self._nodes.pop(shard, None)

    def reason_to_give_up(self, shard: str, living: Container[str | None]) -> str | None:
        """Return why a shard should not be tried again, or None if it should.

        A failure counts as a crash if its node is still among the `living`. A node's death is known only some time
        after that of its actors, so all failures are judged anew each time.
        """
        nodes = self._nodes[shard]
        crashes = sum(node in living for node in nodes)
        if crashes >= MAX_CRASHES:
            return f"its actor died {crashes} times, so it may crash the process or run out of memory"
        if len(nodes) >= _MAX_LOST_NODES:
            return f"its node was lost {len(nodes) - crashes} times before it got any further"
        return None
