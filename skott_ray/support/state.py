"""State as named arrays, which is all that a checkpoint holds."""

from typing import Any, ClassVar

import numpy as np

Arrays = dict[str, np.ndarray]


class Stateful:
    """All that changes lives in `state`, a named tuple of arrays."""

    state: Any = None
    renamed_state: ClassVar[dict[str, str]] = {}
    """For each key that an earlier release saved under another name: that name, and the one that `save` gives it."""

    def save(self) -> Arrays:
        return {} if self.state is None else self.state._asdict()

    def restore(self, saved: Arrays) -> None:
        saved = {self.renamed_state.get(name, name): array for name, array in saved.items()}
        for name, array in self.save().items():
            array[...] = saved[name]


def nest(**parts: Arrays) -> Arrays:
    """Join several saved states into one."""
    return {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}


def part_of(saved: Arrays, part: str) -> Arrays:
    """Undo `nest` for one part."""
    return {name.removeprefix(f"{part}."): array for name, array in saved.items() if name.startswith(f"{part}.")}
