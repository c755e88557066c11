"""What a report says of each media object besides its figures: its parents, switches, strategy and flight."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skott_ray.planner.platforms.jargon import status_of
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.hierarchy import PREFIXES, Identity
from skott_ray.planner.reports.objects import Objects, display_names, has_rounded_ids
from skott_ray.planner.reports.options import FLIGHT, WORDED
from skott_ray.planner.reports.periods import Periods
from skott_ray.planner.reports.roles import Roles
from skott_ray.planner.reports.vocabulary import LEVELS, read_header
from skott_ray.support.tables.dates import DAY, parse_stamp, possible_orders
from skott_ray.support.tables.text import header_key
from skott_ray.support.tables.words import MISSING, is_blank


@dataclass(frozen=True)
class _Latest:
    """Finds each object's latest text in a column. The order of the rows plays no part."""

    findings: Findings
    rows: np.ndarray
    periods: Periods
    objects: Objects

    def __call__(self, column: int | None, *, is_name: bool = False) -> np.ndarray:
        count = len(self.objects.table)
        if column is None:
            return np.full(count, "", dtype=object)
        cells = self.findings.table.cells(column)
        absent = () if is_name else MISSING
        texts = np.array(["" if is_blank(text) or text.casefold() in absent else text for text in cells.texts], object)
        ordered, ranks = np.unique(np.append(texts, ""), return_inverse=True)
        ranks = ranks[cells.codes[self.rows]]
        latest = np.zeros(count, dtype=np.int64)
        np.maximum.at(latest, self.objects.codes, (self.periods.starts * len(ordered) + ranks) * (ranks > 0))
        return ordered[latest % len(ordered)]

    def identity(self, identity: Identity | None) -> tuple[np.ndarray, np.ndarray]:
        column, name = (identity.id, identity.name) if identity else (None, None)
        is_sound = column is not None and not has_rounded_ids(self.findings.table.cells(column).take(self.rows))
        return self(column if is_sound else None), self(name, is_name=True)


def describe(roles: Roles, rows: np.ndarray, periods: Periods, objects: Objects, findings: Findings) -> pd.DataFrame:
    latest = _Latest(findings, rows, periods, objects)
    level, headers = roles.hierarchy.level, roles.headers(findings.table)
    columns: dict[str, Any] = {"level": level}
    own = columns["own_id"], columns["own_name"] = latest.identity(roles.media_object)
    for name, prefix in PREFIXES.items():
        identity = own if name == level else latest.identity(roles.hierarchy.above.get(name))
        columns[f"{prefix}_id"], columns[f"{prefix}_name"] = identity

    columns |= {role: latest(roles.columns.get(role)) for role in WORDED}
    columns["campaign_status"] = _stricter(columns.pop("order_status"), columns["campaign_status"])
    budgets = latest(roles.columns.get("budget", roles.columns.get("lifetime_budget")))
    columns["budget_text"] = ["" if text and re.search(r"\d", text) else text for text in budgets]
    is_own = _level_named(headers.get("budget", headers.get("lifetime_budget", ""))) == (level or "ad group")
    columns["budget_level"] = "own" if is_own else ""
    columns["parent_level"] = _level_named(headers.get("parent_budget", headers.get("parent_lifetime_budget", "")))
    columns["bid_unit"] = "cpm" if "cpm" in header_key(headers.get("bid", "")) else ""
    columns |= _flight(roles, latest) | _reach(periods, objects)
    return pd.DataFrame({**objects.table, **columns}, index=objects.table.index).assign(name=display_names)


def _stricter(nearer: np.ndarray, further: np.ndarray) -> np.ndarray:
    """Of two parents' switches, the one that stops delivery."""
    stops = {text: status_of(text) not in ("active", "limited", "", None) for text in set(further)}
    return np.where((nearer == "") | np.array([stops[text] for text in further]), further, nearer)


def _level_named(header: str) -> str:
    keys = read_header(header).keys
    return next((name for name, level in LEVELS.items() if level.keys("budget", "lifetime_budget") & keys), "")


def _flight(roles: Roles, latest: _Latest) -> dict[str, np.ndarray]:
    """Start and End may be the range of the row or of the whole download, which says nothing of the object."""
    flight = _flight_dates(roles, latest)
    if not roles.columns.keys() & FLIGHT:
        return flight
    starts, ends = flight.values()
    days = latest.periods.starts // DAY
    last_days = np.zeros(len(ends), dtype=np.int64)
    np.maximum.at(last_days, latest.objects.codes, days)
    first_day, last_days = days.min().astype("datetime64[D]"), last_days.astype("datetime64[D]")
    is_download = (ends == last_days.max()).all() and ((starts == starts[0]) & (starts <= first_day)).all()
    is_row = (starts == last_days).all()
    headers = roles.headers(latest.findings.table)
    names_level = any(":" in key for role in FLIGHT for key in read_header(headers.get(role, "")).keys)
    if not names_level and (is_download or is_row or (np.isnat(starts).all() and (ends == last_days).all())):
        flight = {role: np.full_like(dates, np.datetime64("NaT")) for role, dates in flight.items()}
    return flight


def _flight_dates(roles: Roles, latest: _Latest) -> dict[str, np.ndarray]:
    codes, texts = pd.factorize(np.concatenate([latest(roles.columns.get(role)) for role in FLIGHT]))
    stamps = [parse_stamp(text) for text in texts]
    orders = possible_orders([stamp for stamp in stamps if stamp])
    order = latest.periods.order if latest.periods.order in orders else orders[0] if len(orders) == 1 else ""
    if not order:
        latest.findings.warnings.append(
            "Start and end dates in which day or month could come first are not used. Pass --date-order."
        )
    days = np.array([stamp.day(order) if stamp else None for stamp in stamps], dtype="datetime64[D]")
    return dict(zip(FLIGHT, np.split(days.astype("datetime64[s]")[codes], len(FLIGHT)), strict=True))


def _reach(periods: Periods, objects: Objects) -> dict[str, np.ndarray]:
    """The first and last period of each object's platform within the file."""
    codes, platforms = pd.factorize(objects.table["platform"])
    spans = [periods.starts[codes[objects.codes] == at] for at in range(len(platforms))] if len(platforms) > 1 else []
    return {
        name: np.array([pick(starts) for starts in spans or [periods.starts]]).astype("datetime64[s]")[codes]
        for name, pick in (("first_period", np.min), ("last_period", np.max))
    }
