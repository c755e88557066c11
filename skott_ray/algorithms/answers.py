"""Calling a user's class, be it an algorithm or a market: checking what it answers, and saying where it failed."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from skott_ray.algorithms.packing import AlgorithmError
from skott_ray.campaign import Campaign


class InvalidAnswerError(Exception):
    """An answer that cannot be used. The message completes "Class.method at hour 3 gave ..."."""


@contextmanager
def reporting_errors(cls: type, method: str, row: int, hour: int) -> Iterator[None]:
    """Turn what goes wrong in a user's method into an `AlgorithmError` that says where."""
    where = f"{cls.__name__}.{method} at hour {hour}"
    try:
        yield
    except InvalidAnswerError as error:
        raise AlgorithmError(f"{where} gave {error}", row) from None
    except (Exception, SystemExit) as error:
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        file = frame.f_code.co_filename
        if file == "<dynamic-code>":  # what a pickle leaves of the name
            file = frame.f_globals.get("__file__") or file
        place = f"{Path(file).name}, line {line}"
        raise AlgorithmError(f"{where} raised {type(error).__name__}: {error} ({place})", row) from error


def check_shape(answer: Any, what: str, shape: tuple[int, ...], has_rows: bool = False) -> np.ndarray:
    """Return an answer as an array, if it is numbers in this shape. That may begin with an axis of rows."""
    try:
        values = np.asarray(answer)
    except ValueError:  # ragged lists
        values = np.asarray(None)
    if values.dtype.kind not in "fiub":
        raise InvalidAnswerError(f"{what} that are not numbers: {answer!r:.60}")
    if values.shape != shape:
        axes = (["row", "media object"] if has_rows else ["media object"])[: len(shape)]
        needed = f"one for each {' and '.join(axes)}, shape {shape}" if shape else "a single number"
        raise InvalidAnswerError(f"{what} of the wrong shape, {values.shape}; it must give {needed}")
    return values


def check_amounts(answer: Any, what: str, campaign: Campaign | None) -> np.ndarray:
    """Return an answer as floats, if it is finite and not negative.

    It must have a number for each of the campaign's media objects, or with no campaign be a single number.
    """
    values = check_shape(answer, what, (campaign.size,) if campaign else ())
    problems = {"NaN": np.isnan(values), "infinite": np.isinf(values), "negative": values < 0}
    for problem, is_wrong in problems.items():
        if is_wrong.any():
            whose = f" (media object {campaign.names()[is_wrong.argmax()]!r})" if campaign else ""
            raise InvalidAnswerError(f"{problem} {what}{whose}; they must be finite and at least 0")
    return values.astype(float)
