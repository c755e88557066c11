"""Deciding which level of an account a report's media objects are, and which columns name them and their parents."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.reports.column_matching import ColumnMatcher
from skott_ray.planner.reports.vocabulary import HEADER_FILES, LEVELS, Level, split_phrases
from skott_ray.support.tables.text import is_blank

ROLE_PREFIXES = {"account": "account", "campaign": "campaign", "insertion order": "order"}
"""For each level above a media object, what its roles and its columns in `Report.objects` begin with."""

_PLACE_WORDS = "|".join(split_phrases(HEADER_FILES["levels"]["breakdowns"]["places"]))
_PLACE = re.compile(rf"(?i)(?<![a-z])(?:{_PLACE_WORDS})(?![a-z])")
_ID_HEADER = re.compile(r"(?:(?i:[\W_]id)|Id)$")
# A level is passed over if it is filled in under this fraction of the rows in which the fullest level is.
_MIN_FILLED_FRACTION = 0.05


@dataclass(frozen=True)
class IdentityColumns:
    """The columns with the id and the name of one level, such as the campaign. At least one of them is there."""

    id: int | None
    name: int | None

    @cached_property
    def columns(self) -> list[int]:
        """Those that are there, with the id first."""
        return [column for column in (self.id, self.name) if column is not None]


@dataclass(frozen=True)
class Hierarchy:
    """The levels of the account that a report shows."""

    level: str
    """The level of the media objects, such as "ad group", or "" if the header does not say."""
    media_object: IdentityColumns
    parents: list[IdentityColumns]
    """The levels within which a media object's name is unique, outermost first. These make its key."""
    above: dict[str, IdentityColumns]
    """Every level above that the report names, outermost first."""
    below: frozenset[str]
    """The finer levels, whose rows are summed."""


class _MediaObject(NamedTuple):
    level: Level | None
    identity: IdentityColumns | None


def match_hierarchy(matcher: ColumnMatcher) -> Hierarchy | None:
    """Find the columns of the media objects and their parents. If there are none, record an error and return None."""
    level, own = _find_media_object(matcher)
    if own is None:
        matcher.errors.append(
            f"{matcher.table.name} has no column of ad groups, line items or campaigns. "
            "Name the one to optimize over with --column media_object=HEADER."
        )
        return None
    own = _apply_stated_columns(matcher, "own", own) or own
    level_name = level.name if level and level.is_known else ""
    levels_above = level.under if level else ()

    above = {}
    for name in levels_above if level_name else ROLE_PREFIXES:
        identity = _find_identity(matcher, LEVELS[name])
        if identity and set(identity.columns).isdisjoint(own.columns):
            above[name] = identity
    parents = [
        identity
        for name, identity in above.items()
        if name in levels_above or {f"{ROLE_PREFIXES[name]}_id", f"{ROLE_PREFIXES[name]}_name"} & matcher.stated_roles
    ]
    if "campaign" in matcher.unused_roles:
        parents = []
        above.pop("campaign", None)
    elif "campaign" in matcher.columns:
        stated_name = matcher.columns["campaign"]
        found_id = above["campaign"].id if "campaign" in above else None
        parents = [IdentityColumns(None, stated_name)]
        above["campaign"] = IdentityColumns(found_id, stated_name)

    below = frozenset(
        other.name
        for other in LEVELS.values()
        if level_name in other.under and matcher.filled_with_keys(other.keys("id", "name"))
    )
    return Hierarchy(level_name, own, parents, above, below)


def _find_media_object(matcher: ColumnMatcher) -> _MediaObject:
    """Choose the level to optimize over: the user's, or else the first of `LEVELS` that the report fills in."""
    if "media_object" in matcher.columns:
        return _stated_media_object(matcher, matcher.columns["media_object"])
    found = {name: _find_identity(matcher, level) for name, level in LEVELS.items() if not level.is_breakdown}
    present = {name: identity for name, identity in found.items() if identity}
    if "placement" in present and _is_place_on_page(matcher, present["placement"], is_beside_ads="ad" in present):
        del present["placement"]
    if present.keys() <= {"account"}:
        bare_id = _find_bare_id(matcher)
        if bare_id is not None:
            return _MediaObject(LEVELS["anything named"], IdentityColumns(bare_id, None))
    if not present:
        return _MediaObject(None, _apply_stated_columns(matcher, "own", IdentityColumns(None, None)))

    filled = {name: _filled_fraction(matcher, identity) for name, identity in present.items()}
    preferred = next(iter(present))
    chosen = next(name for name in present if filled[name] >= _MIN_FILLED_FRACTION * max(filled.values()))
    if chosen != preferred:
        headers = matcher.table.headers
        matcher.findings.notes.append(
            f"{headers[present[preferred].columns[-1]]!r} is nearly empty, so the media objects are "
            f"those of {headers[present[chosen].columns[-1]]!r}. --column media_object=HEADER changes it."
        )
    if chosen == "account":
        _check_no_finer_ids(matcher, present[chosen])
    level = LEVELS[chosen]
    columns = matcher.filled_with_keys(level.keys("id")) or matcher.filled_with_keys(level.keys("name"))
    _check_same_grouping(matcher, columns)
    return _MediaObject(level, present[chosen])


def _stated_media_object(matcher: ColumnMatcher, column: int) -> _MediaObject:
    """Tell the level of the user's column from its header. A column of ids brings its column of names along."""
    for level in LEVELS.values():
        if level.keys("id") & matcher.keys[column]:
            return _MediaObject(level, IdentityColumns(column, _first_column(matcher, level, "name")))
        if level.keys("name") & matcher.keys[column]:
            return _MediaObject(level, IdentityColumns(None, column))
    return _MediaObject(None, IdentityColumns(None, column))


def _is_place_on_page(matcher: ColumnMatcher, placement: IdentityColumns, *, is_beside_ads: bool) -> bool:
    """Return whether placements are where ads were shown, such as Feed, and not what was bought."""
    if placement.id is not None or placement.name is None:
        return False
    is_self_serve = matcher.dialect != "" and PLATFORMS[matcher.dialect].bidding == "auto"
    return is_beside_ads or is_self_serve or matcher.holds(_PLACE.search)(placement.name)


def _find_bare_id(matcher: ColumnMatcher) -> int | None:
    """Find a column called just "id", as in a warehouse's table of campaigns. Its values must repeat, unlike rows'."""
    table = matcher.table
    columns = matcher.filled_with_keys(frozenset({"id"}))
    return next((column for column in columns if len(table.cells(column).values) < len(table.lines)), None)


def _check_no_finer_ids(matcher: ColumnMatcher, account: IdentityColumns) -> None:
    """Warn if whole accounts are the media objects, though a column of other ids tells their rows apart."""
    table = matcher.table
    accounts = len(table.cells(account.columns[0]).values)
    finer = [
        column
        for column, header in enumerate(table.headers)
        if _ID_HEADER.search(header) and accounts < len(table.cells(column).values) < len(table.lines)
    ]
    if finer:
        matcher.findings.warnings.append(
            f"No campaign, ad group or ad is named, so a whole account is one media object. Download the report with "
            f"its campaigns. {matcher.advise('media_object', finer)}"
        )


def _filled_fraction(matcher: ColumnMatcher, identity: IdentityColumns) -> float:
    return max(float((~matcher.sample.cells(column).where(is_blank)).mean()) for column in identity.columns)


def _check_same_grouping(matcher: ColumnMatcher, columns: list[int]) -> None:
    """Record an error if columns of one level, such as "Ad group" and "Line item", group the rows differently."""
    codes = [matcher.table.cells(column).codes for column in columns]
    if not all(np.array_equal(codes[0], other) for other in codes[1:]):
        advice = matcher.advise("media_object", columns)
        matcher.errors.append(f"{matcher.table.name} has {len(columns)} columns that could be media_object. {advice}")


def _find_identity(matcher: ColumnMatcher, level: Level) -> IdentityColumns | None:
    found = IdentityColumns(_first_column(matcher, level, "id"), _first_column(matcher, level, "name"))
    return _apply_stated_columns(matcher, ROLE_PREFIXES.get(level.name, ""), found)


def _apply_stated_columns(matcher: ColumnMatcher, prefix: str, found: IdentityColumns) -> IdentityColumns | None:
    """Override the columns that were found with the user's roles such as `campaign_id`. None if no column is left."""

    def choose(role: str, column: int | None) -> int | None:
        return None if role in matcher.unused_roles else matcher.columns.get(role, column)

    identity = IdentityColumns(choose(f"{prefix}_id", found.id), choose(f"{prefix}_name", found.name))
    return identity if identity.columns else None


def _first_column(matcher: ColumnMatcher, level: Level, form: str) -> int | None:
    return next(iter(matcher.filled_with_keys(level.keys(form))), None)
