"""The roles that columns play, and what the user can say about a report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

from skott_ray.errors import InputError, suggestion
from skott_ray.planner.platforms.facts import PLATFORMS, platform_named
from skott_ray.support.tables.dates import ORDERS
from skott_ray.support.tables.table import TableOptions
from skott_ray.support.tables.words import currency_of

DELIVERY = ("impressions", "clicks", "spend")
OUTCOMES = ("conversions", "value", "view_through")
SETTINGS = ("budget", "bid", "cpc_bid", "lifetime_budget", "parent_budget", "parent_lifetime_budget")
SHARES = ("impression_share", "lost_to_budget", "lost_to_rank")
FIGURES = DELIVERY + OUTCOMES + SETTINGS
MONEY = ("spend", "value", *SETTINGS)
IDENTITIES = (
    "media_object",
    "campaign",
    *(f"{level}_{part}" for level in ("own", "campaign", "order", "account") for part in ("id", "name")),
)
WORDED = (
    *("status", "campaign_status", "order_status", "serving_status", "status_reasons"),
    *("bid_strategy", "bid_type", "optimization_goal", "budget_type", "budget_name", "budget_id", "pacing"),
)
FLIGHT = ("start_date", "end_date")
REQUIRED = ("media_object", "date", "clicks", "spend")
ROLES = ("date", "hour", *FIGURES, *IDENTITIES, "currency", "platform", *SHARES, *WORDED, *FLIGHT)

MARKS = {"point": ".", "dot": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|", "space": " "}
PER_UNIT = {"units": 1, "cents": 100, "micros": 1_000_000}
_LARGEST_RATE = 1e9

Step = Literal["hour", "day"]


@dataclass(frozen=True)
class ReadOptions(TableOptions):
    """Each field is the command-line option of the same name. Whatever is None is detected."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """The header for a role. "#3" is the third column, and "" leaves an optional role unused."""
    date_order: str | None = None
    period: Step | None = None
    money_unit: str | None = None
    currency: str | None = None
    platform: str | None = None
    """The platform of the rows that name none."""
    rates: Mapping[str, float] = field(default_factory=dict)
    """What one unit of each other currency is worth in the plan's."""
    overlap: str | None = None
    """Whether equal names in several reports are the "same" media objects or "apart"."""

    def __post_init__(self) -> None:
        choices = {
            "--decimal": (self.decimal, (".", ",")),
            "--date-order": (self.date_order, ORDERS),
            "--period": (self.period, ("hour", "day")),
            "--money-unit": (self.money_unit, tuple(PER_UNIT)),
            "--overlap": (self.overlap, ("same", "apart")),
        }
        faults = [
            f"{option} cannot be {value!r}; choose from {', '.join(map(repr, allowed))}"
            for option, (value, allowed) in choices.items()
            if value is not None and value not in allowed
        ]
        for role, header in self.columns.items():
            if role not in ROLES:
                faults.append(f"--column has no role {role!r}; {suggestion(role, ROLES)}")
            elif role in REQUIRED and not header:
                faults.append(f"--column {role}= needs a header, since no report can be read without that role.")
        if self.platform is not None and not platform_named(str(self.platform)).key:
            faults.append(f"--platform cannot be {self.platform!r}; {suggestion(str(self.platform), PLATFORMS)}")
        for code, rate in self.rates.items():
            if not currency_of(str(code)):
                faults.append(f"--rate {code}: that is not a currency. Give its code, as in --rate EUR=1.08.")
            elif not isinstance(rate, Real) or not 1 / _LARGEST_RATE <= float(rate) <= _LARGEST_RATE:
                faults.append(f"--rate {code} cannot be {rate!r}. Give what one {code} is worth, a number above 0.")
            elif currency_of(code) == currency_of(self.currency or "") and rate != 1:
                faults.append(f"--rate {code}: that is the plan's own --currency. Give rates for the others only.")
        mark = self.separator
        if mark is not None and (len(mark) != 1 or not mark.isascii() or mark in '"\r\n\0'):
            faults.append(f"--separator cannot be {mark!r}. Give one character, such as ';', or the word tab.")
        if faults:
            raise InputError(*faults)


def mark_named(name: str | None) -> str | None:
    """Return the character that a word such as "comma" or "tab" stands for. Anything else comes back unchanged."""
    return None if name is None else MARKS.get(name, name)
