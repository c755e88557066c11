"""A cluster's nodes: which there are, and whether every one runs this very package."""

from collections.abc import Callable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from skott_ray.errors import InputError

_PROBE_SECONDS = 20.0


def _make_probe() -> Callable[[], str]:
    """A local function pickles with its code, so it runs even on a node that lacks the package."""

    def installed_version() -> str:
        try:
            from skott_ray.version import __version__, source_digest

            return f"skott-ray {__version__} (source {source_digest()})"
        except Exception as error:
            return f"no usable skott-ray ({error})"

    return installed_version


def living_nodes() -> set[str]:
    return {node["NodeID"] for node in ray.nodes() if node["Alive"]}


def free_cpus() -> int:
    return int(ray.available_resources().get("CPU", 0))


class Nodes:
    def __init__(self) -> None:
        probe = _make_probe()
        self._own_version = probe()
        self._probe = ray.remote(num_cpus=0, max_retries=0)(probe)
        self._asked: set[str] = set()
        self._answers: dict[ray.ObjectRef, dict[str, Any]] = {}
        self.cpus = 0

    def check(self, *, wait: bool) -> None:
        """Ask the nodes that are new, and raise if one has answered with another version."""
        nodes = [node for node in ray.nodes() if node["Alive"]]
        self.cpus = sum(int(node["Resources"].get("CPU", 0)) for node in nodes)
        for node in nodes:
            if node["NodeID"] not in self._asked:
                self._asked.add(node["NodeID"])
                here = NodeAffinitySchedulingStrategy(node["NodeID"], soft=False)
                self._answers[self._probe.options(scheduling_strategy=here).remote()] = node
        if not self._answers:
            return
        ready, _ = ray.wait(list(self._answers), num_returns=len(self._answers), timeout=_PROBE_SECONDS * wait)
        faults = []
        for answer in ready:
            node = self._answers.pop(answer)
            try:
                version = ray.get(answer)
            except ray.exceptions.RayError:  # the node has left, or its probe was killed: ask again if it is there
                self._asked.discard(node["NodeID"])
                continue
            if version != self._own_version:
                faults.append(
                    f"node {node['NodeManagerAddress']} ({node['NodeID'][:8]}) has {version}, but this machine has "
                    f"{self._own_version}; install the same version on every node"
                )
        if faults:
            raise InputError(*faults[:10])
