"""Parsing dates and times in their many spellings, and choosing between day first and month first.

A day is a number of days since 1970, and a time of day a number of seconds since midnight.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache, lru_cache
from typing import NamedTuple

from babel import Locale

from skott_ray.support.tables.text import WORDS, fold, header_key

HOUR = 3600
DAY = 24 * HOUR
DATE_ORDERS = ("dmy", "mdy", "ymd")

# The key of `ParsedDate.days` for a spelling that leaves no choice of order, such as "2026-03-11" or "11 March 2026".
_ANY_ORDER = ""
_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_YEARS = range(1990, 2100)
_MAX_TEXT_LENGTH = 80
# So many consecutive days under one order are no coincidence.
_MIN_CONSECUTIVE_DAYS = 7
_MIN_MONTH_LETTERS = 3
_MIN_WEEKDAY_LETTERS = 2

_LANGUAGES = WORDS["dates"]["languages"].split()
_OTHER_MONTHS: dict[str, int] = WORDS["dates"]["other_months"]
_FILLERS = WORDS["dates"]["fillers"].split()
_ZONES: dict[str, int] = WORDS["dates"]["zones"]

_CLOCK = r"(?P<hour>\d{1,2})(?:[:h時](?P<minute>\d\d)分?(?::(?P<second>\d\d)(?:[.,]\d+)?)?)?(?: ?(?:h|uhr|時台?))?"
_AM_PM = r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
_ZONE = rf"(?: ?\(?(?P<zone>{'|'.join(_ZONES)})\)?)?"
_OFFSET = r"(?: ?(?P<sign>[-+])(?P<ahead>0?\d|1[0-4])(?::?(?P<ahead_minutes>\d\d))?)?(?: ?\[?[a-z]+/[a-z_/]+\]?| utc)?"
_TIME = re.compile(_CLOCK + _AM_PM + _ZONE + _OFFSET)
_GAP_BEFORE_TIME = re.compile(r"(?:[\s,_]+|(?<=\d)t|(?<=日))(?=\d)")
_ONE_DAY_RANGE = re.compile(r"(.{6,}) ?(?:[-–~/]|to) ?\1")
_END_OF_HOUR_RANGE = re.compile(r"(?<=[\dhm時]) ?(?:[-–~〜]|to|bis) ?\d{1,2}(?:[:h]\d\d){0,2} ?(?:[ap]m|h|uhr|時)?$")
_COMPACT = re.compile(r"(?P<year>20\d\d)(?P<month>\d\d)(?P<day>\d\d)(?:(?P<hour>\d\d)(?:[0-5]\d){0,2})?(?:\.0)?")


@dataclass(frozen=True)
class ParsedDate:
    """A date as it was written, before the order of day and month is known."""

    days: dict[str, int]
    """The day under each order that makes a valid date. The only key is "" if the spelling fixes the order."""
    seconds: int | None = None
    """The time of day, if it has one."""
    offset: int | None = None
    """Its UTC offset in seconds, if it has one."""
    customary_order: str | None = None
    """The order that everyone who uses this spelling means."""

    @property
    def needs_order(self) -> bool:
        """Whether the spelling leaves open which number is the day."""
        return _ANY_ORDER not in self.days

    def day(self, order: str) -> int | None:
        """Return the day under an order, or None if that makes no valid date."""
        return self.days.get(_ANY_ORDER, self.days.get(order))


class _Time(NamedTuple):
    seconds: int
    offset: int | None


def parse_date(text: str) -> ParsedDate | None:
    """Parse a date with or without a time. Returns None if the text is not one."""
    text = " ".join(fold(text).split())
    if len(text) > _MAX_TEXT_LENGTH:
        return None
    if re.fullmatch(r"\d+(?:[.,]\d+)?", text) and (numeric := _parse_numeric_date(text)):
        return numeric
    if "|" in text:
        return _parse_microsoft_hour(text)
    if one_day := _ONE_DAY_RANGE.fullmatch(text):
        return parse_date(one_day[1])

    is_dotted = re.match(r"\D*\d\d?\. ?\d\d?\.", text)
    customary_order = "dmy" if is_dotted else None
    if days := _parse_days(text):
        return ParsedDate(days, customary_order=customary_order)
    for gap in _GAP_BEFORE_TIME.finditer(text):
        days = _parse_days(text[: gap.start()])
        if not days:
            continue
        rest = text[gap.end() :]
        time = _parse_time(rest) or _parse_time(_END_OF_HOUR_RANGE.sub("", rest))
        if time:
            return ParsedDate(days, time.seconds, time.offset, customary_order)
    return None


def parse_hour(text: str) -> int | None:
    """Return the seconds since midnight of an hour such as 7, 7 PM, 07:00 or 07:00:00 - 07:59:59, or else None."""
    # A spreadsheet may keep a time of day on its first date, or as a fraction of a day.
    text = re.sub(r"^(?:1899-12-3[01]|1900-01-01) |[.,]0+$", "", " ".join(fold(text).split()))
    if re.fullmatch(r"0[.,]\d+", text):
        return _days_to_seconds(float(text.replace(",", ".")))
    time = _parse_time(_END_OF_HOUR_RANGE.sub("", text))
    return time.seconds if time else None


def possible_orders(dates: Sequence[ParsedDate]) -> list[str]:
    """Return the orders that a column of dates could be in.

    Several remain only if they give different dates and nothing favours one. None remains if the column mixes orders.
    """
    undecided = [parsed for parsed in dates if parsed.needs_order]
    readings = {
        order: [parsed.days[order] for parsed in undecided]
        for order in DATE_ORDERS
        if all(order in parsed.days for parsed in undecided)
    }
    if len({tuple(days) for days in readings.values()}) <= 1:
        return list(readings)[:1]
    if "ymd" in readings:
        # Nearly any date with a two-digit year could be year first, so that counts only if it makes the span shorter.
        spans = {order: max(days) - min(days) for order, days in readings.items()}
        year_first_span = spans.pop("ymd")
        if year_first_span >= min(spans.values()):
            del readings["ymd"]
    customary = {parsed.customary_order for parsed in undecided}
    if "ymd" not in readings and len(customary) == 1 and customary <= readings.keys():
        return [order for order in readings if order in customary]
    return list(readings)


def order_of_consecutive_days(dates: Sequence[ParsedDate], orders: Sequence[str]) -> str | None:
    """Return the only order that makes the dates a week or more of consecutive days.

    Returns None if there is no such order, or if one of the orders would make a monthly report.
    """
    readings = {order: {parsed.day(order) or 0 for parsed in dates} for order in orders}
    if any(all(to_date(day).day == 1 for day in days) for days in readings.values()):
        return None
    consecutive = [
        order for order, days in readings.items() if max(days) - min(days) + 1 == len(days) >= _MIN_CONSECUTIVE_DAYS
    ]
    return consecutive[0] if len(consecutive) == 1 else None


def to_date(day: int) -> date:
    """Convert a number of days since 1970 to a date."""
    return _EPOCH + timedelta(days=int(day))


def _parse_microsoft_hour(text: str) -> ParsedDate | None:
    """Parse "2020-03-15|7", or the long form "3/15/2020 12:00:00 am|7", which is always month first."""
    date_text, _, hour_text = text.rpartition("|")
    parsed = parse_date(date_text)
    seconds = parse_hour(hour_text)
    if parsed is None or seconds is None:
        return None
    customary_order = "mdy" if date_text.endswith("12:00:00 am") else parsed.customary_order
    return ParsedDate(parsed.days, seconds, customary_order=customary_order)


def _parse_numeric_date(text: str) -> ParsedDate | None:
    """Parse 20260311, 2026031107, a spreadsheet's serial number, or Unix time in seconds or finer."""
    if compact := _COMPACT.fullmatch(text):
        days = _valid_days({_ANY_ORDER: (compact["year"], compact["month"], compact["day"])})
        hour = compact["hour"]
        if days and int(hour or 0) < 24:
            return ParsedDate(days, int(hour) * HOUR if hour else None)
    number = float(text.replace(",", "."))
    if 36_526 <= number < 55_000:  # from 2000 to 2050
        serial, seconds = divmod(_days_to_seconds(number), DAY)
        return ParsedDate({_ANY_ORDER: (_SPREADSHEET_EPOCH - _EPOCH).days + serial}, seconds or None)
    for per_second in (1, 10**3, 10**6, 10**9):
        if 1e9 <= number / per_second < 2e9:
            day, seconds = divmod(int(number / per_second), DAY)
            return ParsedDate({_ANY_ORDER: day}, seconds, offset=0)
    return None


def _days_to_seconds(days: float) -> int:
    """Convert to the nearest five minutes, because a fraction of a day is often cut short: 07:00 may read 06:59:02."""
    return round(days * DAY / 300) * 300


def _parse_days(text: str) -> dict[str, int]:
    """Return `ParsedDate.days` for a date without a time. It is empty if the text is not one."""
    if not re.fullmatch(r"[\w\s,./()'-]+", text):
        return {}
    numbers = re.findall(r"\d+", text)
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)[年月日년월일]", " ", text))
    words = [word for word in words if word not in _FILLERS]
    if len(numbers) == 2 and all(_parse_month(word) or _is_weekday(word) for word in words):
        # "mar" is both a month and a weekday. The weekday comes first.
        month = next(filter(None, map(_parse_month, reversed(words))), None)
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _valid_days({_ANY_ORDER: (year, str(month), day)}) if month else {}
    if len(numbers) != 3 or not all(map(_is_weekday, words)):
        return {}
    first, second, third = numbers
    if len(first) == 4 or re.search("[年년]", text):
        return _valid_days({_ANY_ORDER: (first, second, third)})
    return _valid_days({"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)})


def _valid_days(readings: dict[str, tuple[str, str, str]]) -> dict[str, int]:
    """Convert each order's year, month and day to a day, leaving out those that are no date."""
    days = {}
    for order, (year, month, day) in readings.items():
        full_year = int(year) + 2000 if len(year) == 2 else int(year)
        if full_year in _YEARS and len(month) <= 2 and len(day) <= 2:
            try:
                days[order] = (date(full_year, int(month), int(day)) - _EPOCH).days
            except ValueError:
                continue
    return days


def _parse_time(text: str) -> _Time | None:
    """Parse a time of day, with its UTC offset if it has one."""
    time = _TIME.fullmatch(text)
    if not time:
        return None
    hour = int(time["hour"])
    minute = int(time["minute"] or 0)
    second = int(time["second"] or 0)
    if hour > (12 if time["half"] else 24) or minute > 59 or second > 59:
        return None
    if time["half"]:
        hour = hour % 12 + (12 if time["half"] == "p" else 0)
    offset = _ZONES[time["zone"]] * HOUR if time["zone"] else None
    if time["sign"]:
        ahead = int(time["ahead"]) * HOUR + int(time["ahead_minutes"] or 0) * 60
        offset = -ahead if time["sign"] == "-" else ahead
    return _Time(hour * HOUR + minute * 60 + second, offset)


@lru_cache(maxsize=1024)
def _parse_month(word: str) -> int | None:
    """Return the month that a folded word names, or begins the name of."""
    if len(word) < _MIN_MONTH_LETTERS or word in _OTHER_MONTHS:
        return _OTHER_MONTHS.get(word)
    for language in _LANGUAGES:
        months = {month for name, month in _calendar_names(language, "months").items() if name.startswith(word)}
        if len(months) == 1:
            return months.pop()
    return None


@lru_cache(maxsize=1024)
def _is_weekday(word: str) -> bool:
    names = (name for language in _LANGUAGES for name in _calendar_names(language, "days"))
    return any(name == word or (len(word) >= _MIN_WEEKDAY_LETTERS and name.startswith(word)) for name in names)


@cache
def _calendar_names(language: str, kind: str) -> dict[str, int]:
    """Load a language's "months" or "days" from Babel. That is slow, so it is done only on demand."""
    forms = getattr(Locale.parse(language), kind)
    return {
        header_key(name): number
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in forms[context][width].items()
    }
