"""Deciding which column of a report plays which role: platform, time, delivery, hierarchy, and then settings."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import parse_status
from skott_ray.planner.reports.column_matching import ColumnMatcher
from skott_ray.planner.reports.hierarchy import Hierarchy, IdentityColumns, match_hierarchy
from skott_ray.planner.reports.options import DELIVERY, IDENTITIES, OUTCOMES, REQUIRED, SHARES, ReadOptions
from skott_ray.planner.reports.recognition import match_platform, recognize_headers
from skott_ray.planner.reports.report import Findings
from skott_ray.planner.reports.vocabulary import LEVELS, TIERS, Tier
from skott_ray.support.tables.dates import parse_date, parse_hour
from skott_ray.support.tables.table import Table
from skott_ray.support.tables.text import shorten

_COARSE_PERIODS = ("week", "month", "quarter", "year")
# The levels above a media object that can own a budget, nearest first, with the role of each one's status.
_PARENT_STATUS_ROLES = {"insertion order": "order_status", "campaign": "campaign_status"}
_LEVELS_WITH_BIDS = frozenset({"ad group", "keyword"})


@dataclass(frozen=True)
class Roles:
    """What each column of a report holds. Columns are given by position."""

    hierarchy: Hierarchy
    """The columns that name the media objects and the levels above them."""
    columns: dict[str, int]
    """The column of each other role. It has "end" if the date is the start of a range, and "month" and "year" if the
    date is in three columns."""
    date_is_start: bool
    """Whether a start date stands in for the date, for want of one."""
    platform: str
    """The platform of rows that name none, or ""."""
    conversions_include_views: bool
    """Whether the column of conversions also counts view-through conversions."""

    @property
    def media_object(self) -> IdentityColumns:
        return self.hierarchy.media_object

    @property
    def parents(self) -> list[IdentityColumns]:
        return self.hierarchy.parents

    @property
    def delivery_columns(self) -> list[int]:
        """The columns of impressions, if there is one, of clicks and of spend."""
        return [self.columns[role] for role in DELIVERY if role in self.columns]

    @property
    def key_columns(self) -> list[int]:
        """The columns that make a media object's key."""
        return [column for identity in (*self.parents, self.media_object) for column in identity.columns]

    @property
    def used_columns(self) -> set[int]:
        """Every column that has a role."""
        identities = (self.media_object, *self.parents, *self.hierarchy.above.values())
        return {*self.columns.values(), *(column for identity in identities for column in identity.columns)}

    def headers(self, table: Table) -> dict[str, str]:
        """Return the header that took each role. If the media object has an id, its name is under "name"."""
        columns = dict(zip(("media_object", "name"), self.media_object.columns, strict=False)) | self.columns
        headers = {role: table.headers[column] for role, column in columns.items()}
        if self.parents:
            headers["campaign"] = " / ".join(table.headers[parent.columns[-1]] for parent in self.parents)
        return headers


def assign_roles(table: Table, options: ReadOptions, findings: Findings) -> Roles:
    """Match a table's columns to roles. Raises InputError, listing every needed role that is absent or ambiguous."""
    matcher = ColumnMatcher(table, options, findings)
    platform = match_platform(matcher, options)
    # A column of platforms does not change what the headers mean.
    matcher.dialect = platform or recognize_headers(table.headers).platform
    date_is_start = _match_time(matcher, options)
    for role in (*DELIVERY, *OUTCOMES, *SHARES):
        matcher.assign(role, matcher.may_hold_numbers)
    matcher.assign("currency")
    for role in DELIVERY:
        if role in REQUIRED and role not in matcher.columns:
            matcher.errors.append(_absent_message(matcher, role))
    hierarchy = match_hierarchy(matcher)

    errors = matcher.errors
    if errors or hierarchy is None:
        if len(errors) > 1 or "--column" in errors[0]:
            errors[-1] += f" The file's headers are {shorten(', '.join(table.headers), 400)!r}."
        raise InputError(*errors)
    if not matcher.is_decided("impressions"):
        findings.notes.append("There is no column of impressions. If one was missed, pass --column impressions=HEADER.")

    _SettingsMatcher(matcher, hierarchy).assign_all()
    columns = {role: column for role, column in matcher.columns.items() if role not in IDENTITIES}
    found_conversions = "conversions" in columns and "conversions" not in matcher.stated_roles
    includes_views = found_conversions and matcher.header_fits(columns["conversions"], "with_views")
    return Roles(hierarchy, columns, date_is_start, platform, includes_views)


def _absent_message(matcher: ColumnMatcher, role: str) -> str:
    has_only_rate = role == "clicks" and matcher.candidates("ctr")
    remark = " A click-through rate is too rounded to give them." if has_only_rate else ""
    return (
        f"{matcher.table.name} has no {role} column.{remark} "
        f"Name it with --column {role}=HEADER, or export the report again with it."
    )


def _match_time(matcher: ColumnMatcher, options: ReadOptions) -> bool:
    """Assign the date and the hour. Returns whether a start date had to stand in for the date."""
    columns = matcher.columns
    holds_dates = matcher.holds(parse_date)
    # An hour column that holds whole timestamps is the date.
    if "hour" in columns and holds_dates(columns["hour"]):
        columns["date"] = columns.pop("hour")
    matcher.assign("date", holds_dates)
    starts = [] if "date" in columns else matcher.candidates("start", holds_dates)
    if starts:
        columns["date"] = starts[0][0]
    if "date" not in columns:
        _match_split_date(matcher)
    else:
        _match_range_end(matcher)
        if options.period is None and any(matcher.header_fits(columns["date"], role) for role in _COARSE_PERIODS):
            matcher.errors.append(_too_coarse_message(matcher, columns["date"]))

    matcher.assign("hour", matcher.holds(lambda text: parse_hour(text) is not None))
    if not matcher.is_decided("hour"):
        for column in filter(matcher.holds(bool), matcher.free_with_keys(TIERS["hour"][0].keys)):
            matcher.findings.warnings.append(
                f"{matcher.table.headers[column]!r} is not used, as it does not hold hours such as 7 or 07:00."
            )
    return bool(starts)


def _match_range_end(matcher: ColumnMatcher) -> None:
    """If the date is the start of a range, however it was chosen, assign the range's end so that it gets checked."""
    date = matcher.columns["date"]
    holds_dates = matcher.holds(parse_date)
    starts = [column for columns in matcher.candidates("start", holds_dates) for column in columns]
    if matcher.header_fits(date, "start"):
        matcher.assign("end", holds_dates)
    elif any(matcher.table.columns_equal(start, date) for start in starts):
        # Only the first tier counts here, since a plain "End date" would be the end of the flight.
        matcher.assign("end", holds_dates, TIERS["end"][:1])


def _match_split_date(matcher: ColumnMatcher) -> None:
    """Assign a date that is in columns for year, month and day, or else record why the table has no date."""
    name = matcher.table.name
    day_tiers = matcher.candidates("date", matcher.holds(lambda text: re.fullmatch(r"[0-3]?\d", text)))
    days = [columns[0] for columns in day_tiers if not matcher.header_fits(columns[0], "hour")]
    months = [columns[0] for columns in matcher.candidates("month")]
    years = [columns[0] for columns in matcher.candidates("year")]
    coarse = [columns[0] for role in _COARSE_PERIODS for columns in matcher.candidates(role)]
    unreadable = [
        column
        for columns in matcher.candidates("date", matcher.holds(bool))
        for column in columns
        if not matcher.header_fits(column, "hour")
    ]
    if days and months and years:
        matcher.columns |= {"date": days[0], "month": months[0], "year": years[0]}
    elif days and months:
        matcher.errors.append(f"{name} gives months and days but no year. Add a Year column, or export whole dates.")
    elif coarse:
        matcher.errors.append(_too_coarse_message(matcher, coarse[0]))
    elif unreadable:
        example = next(filter(None, matcher.sample.cells(unreadable[0]).texts), "")
        matcher.errors.append(
            f"{name}: the column {matcher.table.headers[unreadable[0]]!r} holds {shorten(example)!r}, which is not a "
            "date. Weekly or monthly rows are too coarse, and a date needs its year. Export it again by day or "
            "by hour with dates such as 2026-03-11, or name another column with --column date=HEADER."
        )
    else:
        matcher.errors.append(
            f"{name} has no date column. Export it again by day or by hour, "
            "or name the column with --column date=HEADER. A table of current budgets goes with --settings."
        )


def _too_coarse_message(matcher: ColumnMatcher, column: int) -> str:
    return (
        f"{matcher.table.name} has a row for each {matcher.table.headers[column]!r}, and weekly, monthly or "
        "quarterly rows are too coarse. Export it again by day or by hour."
    )


class _SettingsMatcher:
    """Assigns the columns of budgets, bids and statuses, telling the media object's own from those of its parents.

    A header such as "Campaign status" names its level. A plain one such as "Status" belongs to the report's finest
    level, which may lie below the media object.
    """

    def __init__(self, matcher: ColumnMatcher, hierarchy: Hierarchy) -> None:
        self.matcher = matcher
        self.hierarchy = hierarchy
        self.level = hierarchy.level or "ad group"
        self.parent_levels = [level for level in _PARENT_STATUS_ROLES if level in LEVELS[self.level].under]
        self.is_finest = not hierarchy.below - {"placement"}
        # Meta's report of campaigns shows each one's budget under "Ad set budget".
        self.misnamed_levels = ["ad group"] if hierarchy.level == "campaign" and self.is_finest else []

    def assign_all(self) -> None:
        """Assign every such role. The order matters, since a column takes the first role that it fits."""
        self._assign_amounts()
        self._assign_statuses()
        for role in ("status_reasons", "start_date", "end_date"):
            tiers = self._own_tiers(role, plain=self.is_finest) + _level_tiers(role, self.parent_levels)
            self.matcher.assign(role, tiers=tiers)
        for role in ("bid_strategy", "budget_type"):
            tiers = self._own_tiers(role, plain=True) + _level_tiers(role, self.parent_levels + self.misnamed_levels)
            self.matcher.assign(role, tiers=tiers)
        for role in ("bid_type", "optimization_goal", "budget_name", "budget_id", "pacing"):
            self.matcher.assign(role)
        for role in ("target_cpa", "target_roas", "campaign_type", "experiment_type", "base_campaign"):
            self.matcher.assign(role)

    def _assign_amounts(self) -> None:
        matcher = self.matcher
        holds_numbers = matcher.may_hold_numbers
        for role in ("budget", "lifetime_budget"):
            own = self._own_tiers(role, plain=True) + _level_tiers(role, self.misnamed_levels)
            matcher.assign(role, holds_numbers, own)
            matcher.assign(f"parent_{role}", holds_numbers, _level_tiers(role, self.parent_levels))
        has_bids_below = bool(self.hierarchy.below & _LEVELS_WITH_BIDS)
        for role in ("bid", "cpc_bid"):
            matcher.assign(role, holds_numbers, self._own_tiers(role, plain=not has_bids_below))
        if self.hierarchy.level == "ad group":
            matcher.assign("cpc_bid", holds_numbers, TIERS["default_bid"])

    def _assign_statuses(self) -> None:
        matcher = self.matcher
        holds_status = matcher.holds(parse_status)
        matcher.assign("status", tiers=self._own_tiers("status", plain=False))
        if self.is_finest:
            # Google's plain "Status" is the outcome, and not the switch.
            role = "serving_status" if matcher.dialect == "google-ads" else "status"
            matcher.assign(role, holds_status, TIERS["status"])
        matcher.assign("serving_status", tiers=self._own_tiers("serving_status", plain=False))
        if self.is_finest:
            matcher.assign("serving_status", holds_status, TIERS["serving_status"] + TIERS["status"])
        for level in self.parent_levels:
            tiers = _level_tiers("status", [level]) + _level_tiers("serving_status", [level])
            matcher.assign(_PARENT_STATUS_ROLES[level], tiers=tiers)
        if self.hierarchy.level == "campaign":
            matcher.assign("campaign_status", holds_status, TIERS["group_status"])

    def _own_tiers(self, role: str, *, plain: bool) -> list[Tier]:
        """Return the tier of headers that name the media object's level, and then perhaps those that name none."""
        return _level_tiers(role, [self.level]) + (TIERS[role] if plain else [])


def _level_tiers(form: str, levels: Iterable[str]) -> list[Tier]:
    """Return a tier for each level, with its headers of one form, such as "Campaign budget"."""
    return [Tier(LEVELS[level].keys(form)) for level in levels]
