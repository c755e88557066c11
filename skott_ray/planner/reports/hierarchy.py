"""Which level of an account a report's media objects are, and which columns name them and their parents."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.reports.casting import Casting
from skott_ray.planner.reports.vocabulary import HEADERS, LEVELS, Level, phrases_of
from skott_ray.support.tables.words import is_blank

PREFIXES = {"account": "account", "campaign": "campaign", "insertion order": "order"}
"""What the roles and the columns that name each level above a media object begin with."""

_PLACES = re.compile(rf"(?i)(?<![a-z])(?:{'|'.join(phrases_of(HEADERS['levels']['breakdowns']['places']))})(?![a-z])")
_NEARLY_EMPTY = 0.05


@dataclass(frozen=True)
class Identity:
    """The columns that say which thing of one level a row belongs to. At least one is there."""

    id: int | None
    name: int | None

    @cached_property
    def columns(self) -> list[int]:
        return [column for column in (self.id, self.name) if column is not None]


@dataclass(frozen=True)
class Hierarchy:
    level: str
    """Such as "ad group", or "" if the header does not say."""
    media_object: Identity
    parents: list[Identity]
    """What a name is unique within, outermost first. These make the key."""
    above: dict[str, Identity]
    """Every level above that the report names, outermost first."""
    below: frozenset[str]
    """The finer levels whose rows are summed."""


def cast_hierarchy(casting: Casting) -> Hierarchy | None:
    level, own = _media_object(casting)
    if own is None:
        casting.faults.append(
            f"{casting.table.name} has no column of ad groups, line items or campaigns. "
            "Name the one to optimize over with --column media_object=HEADER."
        )
        return None
    own = _as_stated(casting, "own", own) or own
    under = level.under if level else ()
    is_known = level is not None and level.is_known
    above = {}
    for name in under if is_known else PREFIXES:
        if (identity := _identity(casting, LEVELS[name])) and not set(identity.columns) & set(own.columns):
            above[name] = identity
    parents = [
        identity
        for name, identity in above.items()
        if name in under or {f"{PREFIXES[name]}_id", f"{PREFIXES[name]}_name"} & casting.stated
    ]
    if "campaign" in casting.unused:
        parents = []
        above.pop("campaign", None)
    elif "campaign" in casting.columns:
        parents = [Identity(None, casting.columns["campaign"])]
        above["campaign"] = Identity(above["campaign"].id if "campaign" in above else None, parents[0].name)
    name = level.name if level and is_known else ""
    below = [
        other.name for other in LEVELS.values() if name in other.under and casting.filled(other.keys("id", "name"))
    ]
    return Hierarchy(name, own, parents, above, frozenset(below))


def _media_object(casting: Casting) -> tuple[Level | None, Identity | None]:
    if (column := casting.columns.get("media_object")) is not None:
        for level in LEVELS.values():
            if level.keys("id") & casting.keys[column]:
                return level, Identity(column, _first(casting, level, "name"))
            if level.keys("name") & casting.keys[column]:
                return level, Identity(None, column)
        return None, Identity(None, column)
    found = [(level, _identity(casting, level)) for level in LEVELS.values() if not level.is_breakdown]
    named = {level.name: identity for level, identity in found if identity}
    if "placement" in named and _is_place(casting, named["placement"], is_beside_ads="ad" in named):
        del named["placement"]
    if named.keys() <= {"account"} and (column := _bare_id(casting)) is not None:
        return LEVELS["anything named"], Identity(column, None)
    if not named:
        return None, _as_stated(casting, "own", Identity(None, None))
    shares = {name: _share_named(casting, identity) for name, identity in named.items()}
    first = next(iter(named))
    level = LEVELS[next(name for name in named if shares[name] >= _NEARLY_EMPTY * max(shares.values()))]
    if level.name != first:
        casting.findings.notes.append(
            f"{casting.table.headers[named[first].columns[-1]]!r} is nearly empty, so the media objects are "
            f"those of {casting.table.headers[named[level.name].columns[-1]]!r}. --column media_object=HEADER "
            "changes it."
        )
    _check_one_grouping(casting, casting.filled(level.keys("id")) or casting.filled(level.keys("name")))
    return level, named[level.name]


def _is_place(casting: Casting, placement: Identity, *, is_beside_ads: bool) -> bool:
    """Whether placements are where ads were shown, such as Feed, and not what was bought."""
    if placement.id is not None or placement.name is None:
        return False
    is_self_serve = casting.dialect != "" and PLATFORMS[casting.dialect].bidding == "auto"
    return is_beside_ads or is_self_serve or casting.holds(_PLACES.search)(placement.name)


def _bare_id(casting: Casting) -> int | None:
    """A warehouse's table of campaigns may call their ids just "id". Numbers of rows, unlike those, never repeat."""
    columns = casting.filled(frozenset({"id"}))
    return next((at for at in columns if len(casting.table.cells(at).values) < len(casting.table.lines)), None)


def _share_named(casting: Casting, identity: Identity) -> float:
    return max(float((~casting.sample.cells(column).where(is_blank)).mean()) for column in identity.columns)


def _check_one_grouping(casting: Casting, columns: list[int]) -> None:
    """Columns such as "Ad group" and "Line item" are an ambiguity if they group the rows differently."""
    codes = [casting.table.cells(column).codes for column in columns]
    if not all(np.array_equal(codes[0], other) for other in codes[1:]):
        choice = casting.choose("media_object", columns)
        casting.faults.append(f"{casting.table.name} has {len(columns)} columns that could be media_object. {choice}")


def _identity(casting: Casting, level: Level) -> Identity | None:
    found = Identity(_first(casting, level, "id"), _first(casting, level, "name"))
    return _as_stated(casting, PREFIXES.get(level.name, ""), found)


def _as_stated(casting: Casting, prefix: str, found: Identity) -> Identity | None:
    """What was found, overruled by roles such as campaign_id."""
    identity = Identity(
        *(
            None if role in casting.unused else casting.columns.get(role, column)
            for role, column in ((f"{prefix}_id", found.id), (f"{prefix}_name", found.name))
        )
    )
    return identity if identity.columns else None


def _first(casting: Casting, level: Level, form: str) -> int | None:
    return next(iter(casting.filled(level.keys(form))), None)
