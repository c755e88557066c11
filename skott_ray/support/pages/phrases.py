"""Names, amounts and lists as the pages write them. All of it is plain text, escaped where it is shown."""

import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

_LONGEST_NAME = 60
_MOST_LISTED = 4


def short(name: str) -> str:
    """A long name loses its middle, and gains a checksum that tells it from others which differ only there."""
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[:32]}…{name[-16:]} #{zlib.crc32(name.encode()) & 0xFFFF:04x}"


def setting(value: Any) -> str:
    """A grid key's value, as a spec would have it."""
    if isinstance(value, bool):
        return str(value).lower()
    return short(str(value).removesuffix(".0") if isinstance(value, float) else str(value))


def point_label(point: dict[str, Any]) -> str:
    def part(key: str, value: Any) -> str:
        name = short(key.removeprefix("campaign.").removeprefix("market."))
        return setting(value) if key == "scenario" else f"{name} = {setting(value)}"

    return ", ".join(part(key, value) for key, value in point.items())


def listed(items: Sequence[str]) -> str:
    if len(items) > _MOST_LISTED:
        items = [*items[: _MOST_LISTED - 1], f"{len(items) - _MOST_LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def decimals_for(values: list[float], digits: int = 3) -> int:
    """The decimals that show the smallest of these positive amounts to that many digits."""
    smallest = min((value for value in values if 0 < value < math.inf), default=1.0)
    return min(max(digits - 1 - math.floor(math.log10(smallest)), 0), 8)


def with_interval(value: float, half_width: float, decimals: int, sign: str = "") -> str:
    if math.isnan(value):
        return "n/a"
    return f"{value:{sign},.{decimals}f}" + ("" if math.isnan(half_width) else f" ±{half_width:,.{decimals}f}")


def amount(value: float) -> str:
    return with_interval(value, math.nan, decimals_for([value]))


def percent(value: float, sign: str = "") -> str:
    """A gain, which has a sign, needs no decimal once it is large."""
    decimals = 0 if sign and value >= 100 else 1
    return "n/a" if math.isnan(value) else f"{value:{sign},.{decimals}f}%"


def percent_range(values: Iterable[float], sign: str = "") -> str:
    least, *rest = sorted(value for value in values if not math.isnan(value)) or [math.nan]
    return percent(least, sign) + (f" to {percent(rest[-1], sign)}" if rest else "")
