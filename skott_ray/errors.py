"""The package's two exceptions, and helpers for wording their messages."""

from collections.abc import Iterable
from difflib import get_close_matches

_MAX_CHOICES_SHOWN = 24


class InputError(ValueError):
    """Raised for bad input, such as an invalid spec, report or argument.

    One error lists every problem that was found. The command line prints it and exits with status 2.

    Args:
        *faults: One message for each problem.

    Attributes:
        faults: The messages, as a tuple. Each names the cause and the remedy.

    Examples:
        >>> import skott_ray as sr
        >>> try:
        ...     sr.run_sweep({"repetitons": 5}, engine="inline")
        ... except sr.InputError as error:
        ...     print(error.faults[0])
        repetitons: unknown key; did you mean 'repetitions'?
    """

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        bullets = [f"  - {message}" for message in self.faults]
        return "\n".join([f"{len(self.faults)} faults:", *bullets])


class RunError(RuntimeError):
    """Raised when the input was valid but the work could not be finished.

    Typical causes are an algorithm that raised, a full disk, and a cluster with no free CPU. The command line prints
    the message and exits with status 1.

    Examples:
        >>> import tempfile
        >>> import skott_ray as sr
        >>> class Broken:
        ...     def bid(self, step):
        ...         return 1 / 0
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     try:
        ...         sr.run_sweep({"repetitions": 1}, folder, algorithms=[Broken], engine="inline")
        ...     except sr.RunError as error:
        ...         print(str(error).partition(":")[0])
        algorithm 'Broken', repetition 0
    """


def counted(number: int, thing: str) -> str:
    """Return a number with its noun in the singular or plural, such as "1 case" or "1,200 cases"."""
    ending = "" if number == 1 else "s"
    return f"{number:,} {thing}{ending}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a hint for an unknown name: "did you mean ...?" if a known name is close, or else "choose from ..."."""
    names = list(known)
    close = get_close_matches(word, names, n=1) or get_close_matches(word.lower(), names, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    if len(names) > _MAX_CHOICES_SHOWN:
        names = [*names[:_MAX_CHOICES_SHOWN], "..."]
    return "choose from " + ", ".join(names)
