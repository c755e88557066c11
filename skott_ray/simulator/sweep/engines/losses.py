"""Telling work that kills its actor from work that was unlucky in its node."""

from collections import defaultdict
from collections.abc import Container

MOST_CRASHES = 5
_MOST_LOST_NODES = 50  # work could also be what brings its nodes down


class Losses:
    """How often each thing was lost since it last made progress."""

    def __init__(self) -> None:
        self._nodes: dict[str, list[str | None]] = defaultdict(list)

    def note(self, name: str, node: str | None) -> None:
        """`node` is None if Ray says that it was preempted."""
        self._nodes[name].append(node)

    def forgive(self, name: str) -> None:
        self._nodes.pop(name, None)

    def verdict(self, name: str, living_nodes: Container[str | None]) -> str | None:
        """Why to give up, if at all. A node's death is known only some time after its actors', so all count anew."""
        nodes = self._nodes[name]
        if (crashes := sum(node in living_nodes for node in nodes)) >= MOST_CRASHES:
            return f"its actor died {crashes} times, so it may crash the process or run out of memory"
        if len(nodes) >= _MOST_LOST_NODES:
            return f"its node was lost {len(nodes) - crashes} times before it got any further"
        return None
