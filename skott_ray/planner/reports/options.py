"""The roles that a report's columns can play, and the options by which the user says how to read it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

from skott_ray.errors import InputError, suggestion
from skott_ray.planner.platforms.facts import PLATFORMS, find_platform
from skott_ray.support.tables.dates import DATE_ORDERS
from skott_ray.support.tables.table import TableOptions
from skott_ray.support.tables.text import parse_currency

# Roles that hold numbers. Delivery and outcomes are summed over rows, and settings and shares are not.
DELIVERY = ("impressions", "clicks", "spend")
OUTCOMES = ("conversions", "value", "view_through")
SETTINGS = ("budget", "bid", "cpc_bid", "lifetime_budget", "parent_budget", "parent_lifetime_budget")
SHARES = ("impression_share", "lost_to_budget", "lost_to_rank")
FIGURES = DELIVERY + OUTCOMES + SETTINGS
MONEY = ("spend", "value", *SETTINGS)

# Roles that say which media object a row belongs to. "order" is the insertion order.
IDENTITIES = (
    "media_object",
    "campaign",
    "own_id",
    "own_name",
    "campaign_id",
    "campaign_name",
    "order_id",
    "order_name",
    "account_id",
    "account_name",
)
# Roles that describe a media object in the platform's own words.
ATTRIBUTES = (
    "status",
    "campaign_status",
    "order_status",
    "serving_status",
    "status_reasons",
    "bid_strategy",
    "bid_type",
    "target_cpa",
    "target_roas",
    "optimization_goal",
    "campaign_type",
    "experiment_type",
    "base_campaign",
    "budget_type",
    "budget_name",
    "budget_id",
    "pacing",
)
FLIGHT = ("start_date", "end_date")

REQUIRED = ("media_object", "date", "clicks", "spend")
ROLES = ("date", "hour", *FIGURES, *IDENTITIES, "currency", "platform", *SHARES, *ATTRIBUTES, *FLIGHT)

PER_CURRENCY_UNIT = {"units": 1, "cents": 100, "micros": 1_000_000}
"""How many of each unit of money make one dollar, euro or yen."""

_MARKS = {"point": ".", "dot": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
_MAX_RATE = 1e9

Step = Literal["hour", "day"]


@dataclass(frozen=True)
class ReadOptions(TableOptions):
    """How to read a report. Whatever is None is detected, and a wrong value raises InputError.

    The fields are the keywords of `api.read_report`, which explains them. Here `decimal` and `separator` must be the
    characters themselves, as `mark_named` gives them.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    date_order: str | None = None
    period: Step | None = None
    money_unit: str | None = None
    currency: str | None = None
    platform: str | None = None
    rates: Mapping[str, float] = field(default_factory=dict)
    overlap: str | None = None

    def __post_init__(self) -> None:
        errors = [*self._choice_errors(), *self._column_errors()]
        if self.platform is not None and not find_platform(str(self.platform)).key:
            errors.append(f"--platform cannot be {self.platform!r}; {suggestion(str(self.platform), PLATFORMS)}")
        errors += self._rate_errors()
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            errors.append(f"--separator cannot be {mark!r}. Give one character, such as ';', or the word tab.")
        if errors:
            raise InputError(*errors)

    def _choice_errors(self) -> Iterator[str]:
        choices = {
            "--decimal": (self.decimal, (".", ",")),
            "--date-order": (self.date_order, DATE_ORDERS),
            "--period": (self.period, ("hour", "day")),
            "--money-unit": (self.money_unit, tuple(PER_CURRENCY_UNIT)),
            "--overlap": (self.overlap, ("same", "apart")),
        }
        for option, (value, allowed) in choices.items():
            if value is not None and value not in allowed:
                yield f"{option} cannot be {value!r}; choose from {', '.join(map(repr, allowed))}"

    def _column_errors(self) -> Iterator[str]:
        for role, header in self.columns.items():
            if role not in ROLES:
                yield f"--column has no role {role!r}; {suggestion(role, ROLES)}"
            elif role in REQUIRED and not header:
                yield f"--column {role}= needs a header, since no report can be read without that role."

    def _rate_errors(self) -> Iterator[str]:
        for code, rate in self.rates.items():
            if not parse_currency(str(code)):
                yield f"--rate {code}: that is not a currency. Give its code, as in --rate EUR=1.08."
            elif not isinstance(rate, Real) or not 1 / _MAX_RATE <= float(rate) <= _MAX_RATE:
                yield f"--rate {code} cannot be {rate!r}. Give what one {code} is worth, a number above 0."
            elif parse_currency(code) == parse_currency(self.currency or "") and rate != 1:
                yield f"--rate {code}: that is the plan's own --currency. Give rates for the others only."


def mark_named(name: str | None) -> str | None:
    """Return the character that a word such as "comma" or "tab" stands for. Anything else comes back unchanged."""
    return None if name is None else _MARKS.get(name, name)
