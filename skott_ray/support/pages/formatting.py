"""Formatting names, numbers and lists for a reader. All of it is plain text, which is escaped where it is shown."""

import math
import zlib
from collections.abc import Iterable, Sequence

_MAX_NAME_LENGTH = 60
_MAX_LISTED = 4
_SIGNIFICANT_DIGITS = 3
_MAX_DECIMALS = 8


def shorten_name(name: str) -> str:
    """Return a name of at most 60 characters.

    A longer one loses its middle, and gains a checksum that tells it from others which differ only there.
    """
    if len(name) <= _MAX_NAME_LENGTH:
        return name
    checksum = zlib.crc32(name.encode()) & 0xFFFF
    return f"{name[:32]}…{name[-16:]} #{checksum:04x}"


def format_list(items: Sequence[str]) -> str:
    """Join one or more items as "a, b and c". More than four become "a, b, c and 7 more"."""
    if len(items) > _MAX_LISTED:
        shown = items[: _MAX_LISTED - 1]
        items = [*shown, f"{len(items) - len(shown):,} more"]
    all_but_last = ", ".join(items[:-1])
    return " and ".join(filter(None, [all_but_last, items[-1]]))


def choose_decimals(values: Iterable[float]) -> int:
    """Return how many decimals show the smallest positive value to three significant digits."""
    smallest = min((value for value in values if 0 < value < math.inf), default=1.0)
    decimals = _SIGNIFICANT_DIGITS - 1 - math.floor(math.log10(smallest))
    return min(max(decimals, 0), _MAX_DECIMALS)


def format_amount(value: float) -> str:
    """Format an amount with at least three significant digits, such as "0.0800" or "14,400". NaN is "n/a"."""
    return _format_interval(value, math.nan, choose_decimals([value]))


def format_intervals(
    estimates: Sequence[tuple[float, float]], decimals: int | None = None, sign: str = ""
) -> list[str]:
    """Format a column of (value, half-width) pairs, each as "1.23 ±0.04".

    All get the same decimals, by default those that the smallest value needs. `sign` is "+" to show a plus sign. A
    value of NaN is "n/a", and a half-width of NaN is left out.
    """
    if decimals is None:
        decimals = choose_decimals(value for value, _ in estimates)
    return [_format_interval(value, half_width, decimals, sign) for value, half_width in estimates]


def _format_interval(value: float, half_width: float, decimals: int, sign: str = "") -> str:
    if math.isnan(value):
        return "n/a"
    text = f"{value:{sign},.{decimals}f}"
    if math.isnan(half_width):
        return text
    return f"{text} ±{half_width:,.{decimals}f}"


def format_percent(value: float, sign: str = "") -> str:
    """Format a percentage with one decimal. With `sign="+"` it is a gain, which needs no decimal from 100% on."""
    if math.isnan(value):
        return "n/a"
    decimals = 0 if sign and value >= 100 else 1
    return f"{value:{sign},.{decimals}f}%"


def format_percent_range(values: Iterable[float], sign: str = "") -> str:
    """Format the range of some percentages, such as "+1.0% to +4.5%". NaNs are ignored."""
    known = sorted(value for value in values if not math.isnan(value))
    if not known:
        return "n/a"
    if len(known) == 1:
        return format_percent(known[0], sign)
    return f"{format_percent(known[0], sign)} to {format_percent(known[-1], sign)}"
