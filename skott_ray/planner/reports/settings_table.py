"""Reading the advertiser's own table of current budgets and bids, and of limits."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from skott_ray.campaign import Auction
from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import parse_bidding, parse_budget_type, parse_status
from skott_ray.support.settings import LARGEST_NUMBER
from skott_ray.support.tables import Column, read_table
from skott_ray.support.tables.dates import parse_date, to_date

LIMITS = ("min_budget", "max_budget", "min_bid", "max_bid")
GROUP_LIMITS = ("group_min_budget", "group_max_budget")
ASKED_TO_PAUSE = "yes"
"""The value of `paused` that is an instruction to pause, where a platform's word only tells a state."""

_NUMBERS = ("budget", "bid", "cpc_bid", *LIMITS, "fee", *GROUP_LIMITS)
_TEXTS = ("frozen", "paused", "auction", "bidding", "budget_type", "group", "end_date")
_YES = {"yes", "y", "true", "1", "x"}
_NO = {"", "no", "n", "false", "0"}
# What a plan says of an object that nobody has switched off, so that yesterday's plan can be today's settings.
_PLAN_STATUSES = {"new", "frozen", "kept", "silent", "dormant", "never delivered", "off today"}
_ALIASES = {
    "budget": ("daily budget", "hourly budget"),
    "bid": ("max cpm", "cpm bid", "base bid"),
    "cpc_bid": ("max cpc", "default max cpc"),
    "paused": ("status",),
    "bidding": ("bid unit", "bid strategy", "bid strategy type"),
    "group_min_budget": ("group min", "min group budget"),
    "group_max_budget": ("group max", "max group budget"),
}
_COLUMNS = [
    Column("media_object", "text", aliases=("line item", "ad group", "ad set", "id")),
    *(
        Column(name, "number", required=False, aliases=_ALIASES.get(name, ()), refuses_missing=True)
        for name in _NUMBERS
    ),
    *(Column(name, "text", required=False, aliases=_ALIASES.get(name, ())) for name in _TEXTS),
    # These are read as text too, since only the sign tells 30% from an amount of 0.3.
    *(Column(f"{name} as text", "text", required=False, aliases=(name, *_ALIASES[name])) for name in GROUP_LIMITS),
]


class _Check(NamedTuple):
    column: str
    is_wrong: pd.Series
    advice: str


def read_settings_table(source: Path | pd.DataFrame, path: str) -> tuple[pd.DataFrame, list[str]]:
    """Read and check a table of settings, which messages call `path`. Returns the table and warnings.

    The table has a row for each of the file's, indexed by line, and all of these columns. A number that the file
    does not give is NaN, and a text "".

    - `media_object`: what the user calls the object.
    - `budget`, `bid`, `cpc_bid`: its current settings.
    - `min_budget`, `max_budget`, `min_bid`, `max_bid`: its limits.
    - `fee`: a fraction from 0 to 1.
    - `frozen`: True or False.
    - `paused`: `ASKED_TO_PAUSE`, or a status as `parse_status` gives it.
    - `auction`: "first-price" or "second-price".
    - `bidding`, `budget_type`: as `parse_bidding` and `parse_budget_type` give them.
    - `end_date`: its last day, or NaT.
    - `group`: the name of its group. `group_min_budget`, `group_max_budget`: the limits of that group.
    - `group_min_budget_is_share`, `group_max_budget_is_share`: whether that limit was written as a percentage, and so
      is a fraction and not an amount.
    """
    raw = read_table(source, _COLUMNS)
    unused = [header for header in raw.attrs.get("unused", []) if header != "name"]
    warnings = [f"These columns of {path} are not used: {', '.join(unused)}."] if unused else []
    raw = _add_absent_columns(raw)
    table = _parse_words(raw)
    errors = []
    for check in _list_checks(table, raw):
        if check.is_wrong.any():
            line = check.is_wrong.idxmax()
            errors.append(f"{path}, line {line}: {check.column} is {raw.loc[line, check.column]}; {check.advice}")
    if errors:
        raise InputError(*errors)
    return table, warnings


@cache
def no_settings() -> pd.DataFrame:
    """Return a table of settings with every column and no rows. It is shared, so do not change it."""
    return _parse_words(_add_absent_columns(pd.DataFrame({"media_object": pd.Series(dtype=object)})))


def _list_checks(table: pd.DataFrame, raw: pd.DataFrame) -> Iterator[_Check]:
    """Yield every rule for the table's values, with the rows that break it. `raw` has the words as written."""
    yield _Check("media_object", table["media_object"] == "", "give every row a name")
    for name in _NUMBERS:
        yield _Check(name, (table[name] < 0) | (table[name] > LARGEST_NUMBER), "give 0 or more")
    for name in ("bid", "cpc_bid", "min_bid", "max_bid"):
        yield _Check(name, table[name] == 0, "a bid must be above 0; leave it blank if there is none")
    for name in ("budget", "bid"):
        yield _Check(f"min_{name}", table[f"min_{name}"] > table[f"max_{name}"], f"that is above its max_{name}")
    yield _Check("fee", table["fee"] > 1, "write 10% or 0.1 for a tenth")
    for name in ("frozen", "paused"):
        yield _Check(name, table[name].isna(), "write yes or no")
    yield _Check("auction", ~table["auction"].isin({"", *get_args(Auction)}), "write first-price or second-price")
    yield _Check("bidding", table["bidding"].isna(), "write cpc, cpm or auto")
    yield _Check("budget_type", table["budget_type"].isna(), "write daily or lifetime")
    yield _Check("end_date", table["end_date"].isna() & (raw["end_date"] != ""), "write it like 2026-03-31")
    for name in GROUP_LIMITS:
        yield _Check(name, table[name].notna() & (table["group"] == ""), "give its row a group")
    for name in GROUP_LIMITS:
        yield _Check(name, table[f"{name}_is_share"] & (table[name] > 1), "a share is at most 100%")


def _add_absent_columns(table: pd.DataFrame) -> pd.DataFrame:
    absent = {column.name: np.nan if column.kind == "number" else "" for column in _COLUMNS if column.name not in table}
    return table.assign(**absent)


def _parse_words(table: pd.DataFrame) -> pd.DataFrame:
    """Replace the table's words by their meanings, and by None where they have none."""
    words = {name: table[name].astype(str).str.strip().str.lower() for name in _TEXTS}
    is_share = {f"{name}_is_share": table[f"{name} as text"].astype(str).str.contains("[%％]") for name in GROUP_LIMITS}
    return table.drop(columns=[f"{name} as text" for name in GROUP_LIMITS]).assign(
        frozen=words["frozen"].map(_parse_yes_or_no),
        paused=words["paused"].map(_parse_paused),
        auction=words["auction"],
        bidding=words["bidding"].map(parse_bidding),
        budget_type=words["budget_type"].map(parse_budget_type),
        end_date=pd.to_datetime(words["end_date"].map(_parse_day)),
        **is_share,
    )


def _parse_yes_or_no(word: str) -> bool | None:
    if word in _YES:
        return True
    return False if word in _NO else None


def _parse_paused(word: str) -> str | None:
    if word in _YES:
        return ASKED_TO_PAUSE
    return "" if word in _NO | _PLAN_STATUSES else parse_status(word)


def _parse_day(text: str) -> pd.Timestamp | None:
    """Return the date, if it can be read in only one way."""
    parsed = parse_date(text)
    days = set(parsed.days.values()) if parsed else set()
    return pd.Timestamp(to_date(days.pop())) if len(days) == 1 else None
