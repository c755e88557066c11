"""The advertiser's own table of current budgets and bids, and of limits."""

from functools import cache
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from skott_ray.campaign import Auction
from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import bidding_of, budget_type_of, status_of
from skott_ray.support.settings import LARGEST_NUMBER
from skott_ray.support.tables import Column, read_table
from skott_ray.support.tables.dates import parse_stamp, to_date

LIMITS = ("min_budget", "max_budget", "min_bid", "max_bid")
GROUP_LIMITS = ("group_min_budget", "group_max_budget")
AMOUNTS = ("budget", "bid", "cpc_bid", *LIMITS, "fee", *GROUP_LIMITS)
TEXTS = ("frozen", "paused", "auction", "bidding", "budget_type", "group", "end_date")
ASKED_TO_PAUSE = "yes"  # an instruction, where a platform's word only tells a state

_YES = {"yes", "y", "true", "1", "x"}
_NO = {"", "no", "n", "false", "0"}
# What a plan says of an object that nobody has switched off, so that yesterday's plan can be today's settings.
_PLAN_WORDS = {"new", "frozen", "kept", "silent", "dormant", "never delivered", "off today"}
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
    *(Column(name, "number", False, _ALIASES.get(name, ()), refuses_missing=True) for name in AMOUNTS),
    *(Column(name, "text", False, _ALIASES.get(name, ())) for name in TEXTS),
    # Read as text too, since only the sign tells 30% from an amount of 0.3.
    *(Column(f"{name} as text", "text", False, (name, *_ALIASES[name])) for name in GROUP_LIMITS),
]


def read_settings_table(source: Path | pd.DataFrame, path: str) -> tuple[pd.DataFrame, list[str]]:
    """A row for each of the file's, by line, with every column; and warnings. `path` is what to call it."""
    table = read_table(source, _COLUMNS)
    unused = [header for header in table.attrs.get("unused", []) if header != "name"]
    warnings = [f"These columns of {path} are not used: {', '.join(unused)}."] if unused else []
    given = table = _with_every_column(table)
    table = _understood(table)
    wrong = [
        ("media_object", table["media_object"] == "", "give every row a name"),
        *((name, (table[name] < 0) | (table[name] > LARGEST_NUMBER), "give 0 or more") for name in AMOUNTS),
        *(
            (name, table[name] == 0, "a bid must be above 0; leave it blank if there is none")
            for name in ("bid", "cpc_bid", "min_bid", "max_bid")
        ),
        *(
            (f"min_{name}", table[f"min_{name}"] > table[f"max_{name}"], f"that is above its max_{name}")
            for name in ("budget", "bid")
        ),
        ("fee", table["fee"] > 1, "write 10% or 0.1 for a tenth"),
        *((name, table[name].isna(), "write yes or no") for name in ("frozen", "paused")),
        ("auction", ~table["auction"].isin({"", *get_args(Auction)}), "write first-price or second-price"),
        ("bidding", table["bidding"].isna(), "write cpc, cpm or auto"),
        ("budget_type", table["budget_type"].isna(), "write daily or lifetime"),
        ("end_date", table["end_date"].isna() & (given["end_date"] != ""), "write it like 2026-03-31"),
        *((name, table[name].notna() & (table["group"] == ""), "give its row a group") for name in GROUP_LIMITS),
        *((name, table[f"{name}_is_share"] & (table[name] > 1), "a share is at most 100%") for name in GROUP_LIMITS),
    ]
    if faults := [
        f"{path}, line {rows.idxmax()}: {name} is {given.loc[rows.idxmax(), name]}; {way_out}"
        for name, rows, way_out in wrong
        if rows.any()
    ]:
        raise InputError(*faults)
    return table, warnings


@cache
def no_settings() -> pd.DataFrame:
    return _understood(_with_every_column(pd.DataFrame({"media_object": pd.Series(dtype=object)})))


def _with_every_column(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        **{each.name: np.nan if each.kind == "number" else "" for each in _COLUMNS if each.name not in table}
    )


def _understood(table: pd.DataFrame) -> pd.DataFrame:
    """Words as their meanings, and None for those that have none. `paused` holds a status."""
    words = {name: table[name].astype(str).str.strip().str.lower() for name in TEXTS}
    texts = [f"{name} as text" for name in GROUP_LIMITS]
    return table.drop(columns=texts).assign(
        frozen=words["frozen"].map(lambda word: True if word in _YES else False if word in _NO else None),
        paused=words["paused"].map(_status),
        auction=words["auction"],
        bidding=words["bidding"].map(bidding_of),
        budget_type=words["budget_type"].map(budget_type_of),
        end_date=pd.to_datetime(words["end_date"].map(_day)),
        **{
            f"{name}_is_share": table[text].astype(str).str.contains("[%％]")
            for name, text in zip(GROUP_LIMITS, texts, strict=True)
        },
    )


def _status(word: str) -> str | None:
    return ASKED_TO_PAUSE if word in _YES else "" if word in _NO | _PLAN_WORDS else status_of(word)


def _day(text: str) -> pd.Timestamp | None:
    """Only a date that can be read one way."""
    days = set(stamp.days.values()) if (stamp := parse_stamp(text)) else set()
    return pd.Timestamp(to_date(days.pop())) if len(days) == 1 else None
