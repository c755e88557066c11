"""Saving and restoring state as a flat dict of named arrays, which is all that a checkpoint holds."""

from typing import Any, ClassVar

import numpy as np

Arrays = dict[str, np.ndarray]


class Stateful:
    """A base class for objects that keep everything that changes in `state`.

    Attributes:
        state: A named tuple of arrays, or None if nothing changes. Its field names are the keys in checkpoints.
        renamed_state: Maps each key that an earlier release saved under another name to today's name. Add an entry
            whenever a field of `state` is renamed, so that stored checkpoints still resume.
    """

    state: Any = None
    renamed_state: ClassVar[dict[str, str]] = {}

    def save(self) -> Arrays:
        """Return the state's arrays by name. They are not copies."""
        return {} if self.state is None else self.state._asdict()

    def restore(self, saved: Arrays) -> None:
        """Overwrite the state's arrays, in place, with what `save` returned in this release or an earlier one."""
        saved = {self.renamed_state.get(name, name): array for name, array in saved.items()}
        for name, array in self.save().items():
            array[...] = saved[name]


def nest(**parts: Arrays) -> Arrays:
    """Join several saved states into one, whose keys have the form "part.name"."""
    return {f"{part}.{name}": array for part, arrays in parts.items() for name, array in arrays.items()}


def part_of(saved: Arrays, part: str) -> Arrays:
    """Return one of the states that `nest` joined, under its original keys. It is empty if there is no such part."""
    prefix = f"{part}."
    return {name.removeprefix(prefix): array for name, array in saved.items() if name.startswith(prefix)}
