"""Dates and times in their many spellings, and the choice between day first and month first."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from skott_ray.support.tables.calendar_names import is_weekday, month_of
from skott_ray.support.tables.text import fold
from skott_ray.support.tables.words import WORDS

HOUR = 3600
DAY = 24 * HOUR
ORDERS = ("dmy", "mdy", "ymd")

_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_YEARS = range(1990, 2100)
_SHORTEST_TELLING_RUN = 7

_FILLERS = WORDS["dates"]["fillers"].split()
_ZONES: dict[str, int] = WORDS["dates"]["zones"]

_CLOCK = r"(?P<hour>\d{1,2})(?:[:h時](?P<minute>\d\d)分?(?::(?P<second>\d\d)(?:[.,]\d+)?)?)?(?: ?(?:h|uhr|時台?))?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_ZONE = rf"(?: ?\(?(?P<zone>{'|'.join(_ZONES)})\)?)?"
_OFFSET = r"(?: ?(?P<sign>[-+])(?P<ahead>0?\d|1[0-4])(?::?(?P<ahead_minutes>\d\d))?)?(?: ?\[?[a-z]+/[a-z_/]+\]?| utc)?"
_TIME = re.compile(_CLOCK + _HALF + _ZONE + _OFFSET)
_TIME_STARTS = re.compile(r"(?:[\s,_]+|(?<=\d)t|(?<=日))(?=\d)")
_SAME_TWICE = re.compile(r"(.{6,}) ?(?:[-–~/]|to) ?\1")
_HOUR_RANGE = re.compile(r"(?<=[\dhm時]) ?(?:[-–~〜]|to|bis) ?\d{1,2}(?:[:h]\d\d){0,2} ?(?:[ap]m|h|uhr|時)?$")


@dataclass(frozen=True)
class Stamp:
    """A date as written, with its time of day and UTC offset in seconds where it has them."""

    days: dict[str, int]
    """Days since 1970 under each order that makes a valid date. The order is "" where the spelling fixes it."""
    seconds: int | None = None
    offset: int | None = None
    custom: str | None = None
    """The order that everyone who uses this spelling means."""

    def day(self, order: str) -> int | None:
        return self.days.get("", self.days.get(order))


def parse_stamp(text: str) -> Stamp | None:
    text = " ".join(fold(text).split())
    if len(text) > 80:
        return None
    if re.fullmatch(r"\d+(?:[.,]\d+)?", text) and (stamp := _numeric_stamp(text)):
        return stamp
    if "|" in text:
        # Microsoft Advertising puts the hour after a bar, and its long form is always month first.
        first, _, last = text.rpartition("|")
        stamp, hour = parse_stamp(first), parse_hour(last)
        if stamp is None or hour is None:
            return None
        return Stamp(stamp.days, hour, custom="mdy" if first.endswith("12:00:00 am") else stamp.custom)

    if one_day := _SAME_TWICE.fullmatch(text):
        return parse_stamp(one_day[1])

    custom = "dmy" if re.match(r"\D*\d\d?\. ?\d\d?\.", text) else None
    if days := _days(text):
        return Stamp(days, custom=custom)
    for gap in _TIME_STARTS.finditer(text):
        time = text[gap.end() :]
        if (days := _days(text[: gap.start()])) and (clock := _clock(time) or _clock(_HOUR_RANGE.sub("", time))):
            return Stamp(days, *clock, custom=custom)
    return None


def parse_hour(text: str) -> int | None:
    """The seconds since midnight of an hour such as 7, 7 PM, 07:00 or 07:00:00 - 07:59:59."""
    # A spreadsheet may keep a time of day on its first date, or as a fraction of a day.
    text = re.sub(r"^(?:1899-12-3[01]|1900-01-01) |[.,]0+$", "", " ".join(fold(text).split()))
    if re.fullmatch(r"0[.,]\d+", text):
        return _seconds_of(float(text.replace(",", ".")))
    clock = _clock(_HOUR_RANGE.sub("", text))
    return clock[0] if clock else None


def possible_orders(stamps: Sequence[Stamp]) -> list[str]:
    """The orders that could be meant. Several remain only if they give different dates and nothing favours one."""
    open_stamps = [stamp for stamp in stamps if "" not in stamp.days]
    readings = {
        order: [stamp.days[order] for stamp in open_stamps]
        for order in ORDERS
        if all(order in stamp.days for stamp in open_stamps)
    }
    if len({tuple(days) for days in readings.values()}) <= 1:
        return list(readings)[:1]
    # Nearly any date with a two-digit year could be year first, so that counts only if it makes the span shorter.
    spans = {order: max(days) - min(days) for order, days in readings.items()}
    if "ymd" in spans and spans.pop("ymd") >= min(spans.values()):
        del readings["ymd"]
    customs = {stamp.custom for stamp in open_stamps}
    if "ymd" not in readings and len(customs) == 1 and (custom := customs.pop()) in readings:
        return [custom]
    return list(readings)


def order_of_unbroken_run(stamps: Sequence[Stamp], orders: Sequence[str]) -> str | None:
    """The one order that gives a week or more of consecutive days, unless another gives a monthly report."""
    readings = {order: {stamp.day(order) or 0 for stamp in stamps} for order in orders}
    if any(all(to_date(day).day == 1 for day in days) for days in readings.values()):
        return None
    runs = [
        order for order, days in readings.items() if max(days) - min(days) + 1 == len(days) >= _SHORTEST_TELLING_RUN
    ]
    return runs[0] if len(runs) == 1 else None


def to_date(day: int) -> date:
    return _EPOCH + timedelta(days=int(day))


def _numeric_stamp(text: str) -> Stamp | None:
    """20260311, 2026031107, a spreadsheet's serial number, or Unix time."""
    if compact := re.fullmatch(r"(20\d\d)(\d\d)(\d\d)(?:(\d\d)(?:[0-5]\d){0,2})?(?:\.0)?", text):
        days = _valid_days({"": (compact[1], compact[2], compact[3])})
        if days and int(compact[4] or 0) < 24:
            return Stamp(days, int(compact[4]) * HOUR if compact[4] else None)
    number = float(text.replace(",", "."))
    if 36_526 <= number < 55_000:
        day, seconds = divmod(_seconds_of(number), DAY)
        return Stamp({"": (_SPREADSHEET_EPOCH - _EPOCH).days + day}, seconds or None)
    for per_second in (1, 10**3, 10**6, 10**9):
        if 1e9 <= number / per_second < 2e9:
            day, seconds = divmod(int(number / per_second), DAY)
            return Stamp({"": day}, seconds, offset=0)
    return None


def _seconds_of(days: float) -> int:
    """To the nearest five minutes, because a fraction of a day is often cut short: 07:00 may read 06:59:02."""
    return round(days * DAY / 300) * 300


def _days(text: str) -> dict[str, int]:
    if not re.fullmatch(r"[\w\s,./()'-]+", text):
        return {}
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)[年月日년월일]", " ", text))
    words = [word for word in words if word not in _FILLERS]
    if len(numbers) == 2 and all(month_of(word) or is_weekday(word) for word in words):
        # "mar" is both a month and a weekday. The weekday comes first.
        month = next(filter(None, map(month_of, reversed(words))), None)
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _valid_days({"": (year, str(month), day)}) if month else {}
    if len(numbers) != 3 or not all(map(is_weekday, words)):
        return {}
    first, second, third = numbers
    if len(first) == 4 or re.search("[年년]", text):
        return _valid_days({"": (first, second, third)})
    return _valid_days({"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)})


def _valid_days(readings: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    days = {}
    for order, (year, month, day) in readings.items():
        full_year = int(year) + 2000 if len(year) == 2 else int(year)
        if full_year in _YEARS and len(month) <= 2 and len(day) <= 2:
            try:
                days[order] = (date(full_year, int(month), int(day)) - _EPOCH).days
            except ValueError:
                continue
    return days


def _clock(text: str) -> tuple[int, int | None] | None:
    """The seconds since midnight and the UTC offset."""
    time = _TIME.fullmatch(text)
    if not time:
        return None
    hour, minute, second = (int(time[part] or 0) for part in ("hour", "minute", "second"))
    if hour > (12 if time["half"] else 24) or minute > 59 or second > 59:
        return None
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] == "p" else 0)
    offset = _ZONES[time["zone"]] * HOUR if time["zone"] else None
    if time["sign"]:
        offset = (int(time["ahead"]) * HOUR + int(time["ahead_minutes"] or 0) * 60) * (-1 if time["sign"] == "-" else 1)
    return hour * HOUR + minute * 60 + second, offset
