"""The two ways that a request fails: it was wrong, or it could not be carried out."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. Each fault names its cause and the way out. The command line exits with status 2."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        return "\n".join([f"{len(self.faults)} faults:", *(f"  - {fault}" for fault in self.faults)])


class RunError(RuntimeError):
    """Valid work that could not be finished, such as an algorithm that raised. The exit status is 1."""


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint to follow the name of something unknown: the nearest known name, or else some of them."""
    names = list(known)
    if close := get_close_matches(word, names, n=1) or get_close_matches(word.lower(), names, n=1):
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(names[:24]) + (", ..." if len(names) > 24 else "")
