"""Days that the buyer names: those to leave out (`--ignore`), and those with more or fewer results (`--event`)."""

import math
from collections.abc import Iterable
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError

_MAX_FACTOR = 100.0


class Days(NamedTuple):
    """Some consecutive days.

    Attributes:
        first: The first of them.
        last: The last of them.
        factor: Their results per unit of spend, over the usual.
    """

    first: date
    last: date
    factor: float = 1.0

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first}..{self.last}"

    @property
    def length(self) -> int:
        return (self.last - self.first).days + 1

    def cover(self, periods: pd.DatetimeIndex) -> np.ndarray:
        """Tell for each period whether it lies in these days."""
        days = periods.to_numpy().astype("datetime64[D]")
        return (days >= np.datetime64(self.first)) & (days <= np.datetime64(self.last))


def parse_days(text: str, *, with_factor: bool) -> Days:
    """Return what `FROM..TO` or one day means, followed for an event by `=FACTOR`. Raises `InputError` otherwise."""
    span, equals, number = text.partition("=")
    try:
        first, *others = (date.fromisoformat(day.strip()) for day in span.split(".."))
        factor = float(number) if equals else 1.0
    except ValueError:
        others, factor = [], math.nan
    if math.isnan(factor) or len(others) > 1 or bool(equals) != with_factor:
        example = "2026-11-27..2026-11-30" + "=2.5" * with_factor
        raise InputError(f"{text!r:.60} is not of the form FROM..TO{'=FACTOR' * with_factor}, such as {example}")
    days = Days(first, others[0] if others else first, factor)
    if days.first > days.last:
        raise InputError(f"{text} ends before it begins; swap the two days")
    if not 1 / _MAX_FACTOR <= factor <= _MAX_FACTOR:
        raise InputError(f"the factor of {text} must lie between {1 / _MAX_FACTOR:g} and {_MAX_FACTOR:g}")
    return days


def as_texts(named: Any) -> Any:
    """Return what a caller passed as `ignore` or `events` as a list, if it is one text or None."""
    return [named] if isinstance(named, str) else [] if named is None else named


def any_cover(spans: Iterable[Days], periods: pd.DatetimeIndex) -> np.ndarray:
    """Tell for each period whether it lies in any of these spans."""
    return np.logical_or.reduce([np.zeros(len(periods), bool), *(days.cover(periods) for days in spans)])


def result_factors(events: Iterable[Days], periods: pd.DatetimeIndex) -> np.ndarray:
    """Return each period's factor on results. Where events overlap, the last one counts."""
    factors = np.ones(len(periods))
    for event in events:
        factors[event.cover(periods)] = event.factor
    return factors
