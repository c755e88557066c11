"""Building `Report.objects`: which media object each row belongs to, what to call it, and what the file says of it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.planner.platforms.jargon import parse_status
from skott_ray.planner.reports.hierarchy import ROLE_PREFIXES, IdentityColumns
from skott_ray.planner.reports.options import ATTRIBUTES, FLIGHT
from skott_ray.planner.reports.periods import Periods
from skott_ray.planner.reports.recognition import RowPlatforms, read_row_platforms
from skott_ray.planner.reports.report import Findings
from skott_ray.planner.reports.roles import Roles
from skott_ray.planner.reports.vocabulary import LEVELS, parse_header
from skott_ray.support.tables.dates import DAY, parse_date, possible_orders
from skott_ray.support.tables.table import Cells, Table
from skott_ray.support.tables.text import fold, header_key, is_blank, is_blank_or_missing, is_rounded_id

NAMELESS = "(no name)"
"""The name of the media object that gets the delivery of rows which name none."""
PATH_SEPARATOR = " / "
_LONE_SLASHES = re.compile(r"(?<![^ ])(/+)(?![^ ])")
# A spreadsheet keeps 15 digits of a number and writes zeros for the rest.
_ZEROED_ID = re.compile(r"\d{15}0{2,}")


@dataclass(frozen=True)
class Objects:
    """The media objects of a report, and which of them each row of delivery belongs to."""

    table: pd.DataFrame
    """The index and the first columns of `Report.objects`: name, campaign, local_key, platform and platform_name."""
    codes: np.ndarray
    """The position in `table` of each row's object."""


class _Label(NamedTuple):
    """What some rows call their media object. The texts are as in `Report.objects`."""

    key: str
    name: str
    campaign: str
    local_key: str
    platform: int
    """A position in `RowPlatforms.keys`."""

    @property
    def path(self) -> str:
        return PATH_SEPARATOR.join(filter(None, [self.campaign, self.name]))


# Keys and names


def without_rounded_ids(table: Table, roles: Roles, rows: np.ndarray, findings: Findings) -> Roles:
    """Return roles that go by names where a spreadsheet has rounded the ids, which can make two objects look alike.

    Raises InputError if ids such as 9E+17 have no names beside them.
    """

    def check(identity: IdentityColumns) -> IdentityColumns:
        column, *name_columns = identity.columns
        cells = table.cells(column).take(rows)
        if not name_columns and any(map(is_rounded_id, cells.texts)):
            problem = (
                "is an id that a spreadsheet has rounded. Use the file as it was downloaded, without saving it "
                "again, or go by another column with --column media_object=HEADER."
            )
            raise table.cell_error(int(rows[cells.where(is_rounded_id).argmax()]), column, problem)
        if not _has_rounded_ids(cells):
            return identity
        outcome = "different objects may count as one"
        if name_columns:
            identity = IdentityColumns(None, name_columns[0])
            outcome = f"{table.headers[name_columns[0]]!r} is used instead"
        findings.warnings.append(
            f"A spreadsheet seems to have rounded the ids in {table.headers[column]!r}, so {outcome}. "
            "The file as downloaded has them whole."
        )
        return identity

    media_object = check(roles.media_object)
    parents = [check(parent) for parent in roles.parents] if media_object.id is None else roles.parents
    return replace(roles, hierarchy=replace(roles.hierarchy, media_object=media_object, parents=parents))


def identify_objects(table: Table, roles: Roles, rows: np.ndarray, starts: np.ndarray, findings: Findings) -> Objects:
    """Find the media object of each row, given the start of its period.

    An object's key is its id, or else its name under its parents, so it does not depend on the other objects. With
    several platforms, the platform comes first.
    """
    platforms = read_row_platforms(roles.columns.get("platform"), roles.platform, rows, findings)
    labels, label_codes = _label_rows(table, roles, rows, platforms)

    # An object that was renamed goes by its latest name.
    last_seen = np.full(len(labels), starts.min())
    np.maximum.at(last_seen, label_codes, starts)
    oldest_first = sorted(range(len(labels)), key=lambda code: (last_seen[code], labels[code].name))
    current = {labels[code].key: labels[code] for code in oldest_first}
    keys = sorted(current)
    positions = {key: position for position, key in enumerate(keys)}
    codes = np.array([positions[label.key] for label in labels], dtype=np.int64)[label_codes]

    outdated = next((label for label in labels if label != current[label.key]), None)
    if outdated:
        findings.warnings.append(
            f"The id {outdated.key!r} is both {outdated.path!r} and {current[outdated.key].path!r}. Rows with "
            "one id count as one media object; --column media_object=HEADER goes by a column of names instead."
        )
    nameless = [positions[key] for key, label in current.items() if label.name == NAMELESS]
    if nameless:
        findings.warnings.append(
            f"No media object is named in {findings.describe_rows(rows[np.isin(codes, nameless)])}. "
            f"That delivery is counted under {NAMELESS!r}."
        )
    _warn_of_lookalikes(keys, findings)

    ordered = [current[key] for key in keys]
    frame = pd.DataFrame(
        {
            "name": [label.name for label in ordered],
            "campaign": [label.campaign for label in ordered],
            "local_key": [label.local_key for label in ordered],
            "platform": [platforms.keys[label.platform] for label in ordered],
            "platform_name": [platforms.names[label.platform] for label in ordered],
        },
        index=pd.Index(keys, name="media_object"),
    )
    return Objects(frame, codes)


def display_names(objects: pd.DataFrame) -> list[str]:
    """Return a unique name for each object: its own where that is unique, and else as much of its path as it takes."""
    own = zip(objects["own_name"].tolist(), objects["own_id"].tolist(), strict=True)
    own_names = [name or own_id or NAMELESS for name, own_id in own]
    names = own_names
    paths = own_names
    for column in ("campaign", "platform_name"):
        paths = [
            parent + PATH_SEPARATOR + path if parent else path
            for parent, path in zip(objects[column].tolist(), paths, strict=True)
        ]
        names = _replace_repeated(names, paths)
    with_keys = [f"{name} ({key})" for name, key in zip(own_names, objects.index.tolist(), strict=True)]
    return _replace_repeated(names, with_keys)


def _replace_repeated(names: list[str], longer_names: list[str]) -> list[str]:
    counts = Counter(names)
    return [name if counts[name] == 1 else longer for name, longer in zip(names, longer_names, strict=True)]


def _has_rounded_ids(cells: Cells) -> bool:
    return any(map(is_rounded_id, cells.texts)) or all(map(_ZEROED_ID.fullmatch, cells.texts))


def _label_rows(
    table: Table, roles: Roles, rows: np.ndarray, platforms: RowPlatforms
) -> tuple[list[_Label], np.ndarray]:
    """Return a label for each distinct combination of platform and key cells, and each row's position among them."""
    key_columns = roles.key_columns
    codes = np.zeros(len(rows), dtype=np.int64) if platforms.codes is None else platforms.codes
    for column in key_columns:
        cells = table.cells(column)
        codes, _ = pd.factorize(codes * len(cells.values) + cells.codes[rows])
    example_rows = np.empty(codes.max() + 1, dtype=np.int64)
    example_rows[codes] = rows

    texts = {}
    for column in key_columns:
        cells = table.cells(column)
        distinct = np.array(["" if is_blank(text) else text for text in cells.texts], object)
        texts[column] = distinct[cells.codes[example_rows]]
    platform_codes = np.zeros(len(example_rows), dtype=np.int64)
    if platforms.codes is not None:
        platform_codes[codes] = platforms.codes
    prefixes = [key + PATH_SEPARATOR if key and len(platforms.keys) > 1 else "" for key in platforms.keys]
    labels = [
        _build_label(roles, {column: texts[column][code] for column in key_columns}, platform, prefixes[platform])
        for code, platform in enumerate(platform_codes.tolist())
    ]
    return labels, codes


def _build_label(roles: Roles, texts: dict[int, str], platform: int, key_prefix: str) -> _Label:
    """Build a label from the text of each key column."""

    def id_and_name(identity: IdentityColumns) -> list[str]:
        """Return the id and then the name, as far as the row has them."""
        return [texts[column] for column in identity.columns if texts[column]]

    own = roles.media_object
    name = (id_and_name(own) or [NAMELESS])[-1]
    parents = list(filter(None, map(id_and_name, roles.parents)))
    campaign = PATH_SEPARATOR.join(parent[-1] for parent in parents)
    if own.id is not None and texts[own.id]:
        key = texts[own.id]
    elif not roles.parents:
        key = name
    else:
        parts = [*(parent[0] for parent in parents), name]
        # Doubling slashes keeps "a / b" under "c" apart from "b" under "c / a".
        key = PATH_SEPARATOR.join(_LONE_SLASHES.sub(r"\1/", part) if "/" in part else part for part in parts)
    return _Label(key_prefix + key, name, campaign, key, platform)


def _warn_of_lookalikes(keys: list[str], findings: Findings) -> None:
    """Warn of the first two keys that differ only in case, accents, spacing or a closing full stop."""
    first_spellings: dict[str, str] = {}
    for key in keys:
        first = first_spellings.setdefault(" ".join(fold(key).split()).rstrip("."), key)
        if first != key:
            findings.warnings.append(
                f"{first!r} and {key!r} count as two media objects. If they are one, spell it one way."
            )
            return


# Parents, statuses, strategies and flights


@dataclass(frozen=True)
class _LatestTexts:
    """Finds each object's latest text in a column. The order of the rows plays no part."""

    table: Table
    rows: np.ndarray
    periods: Periods
    objects: Objects

    def read(self, column: int | None, *, is_name: bool = False) -> np.ndarray:
        """Return each object's text from the last period that has one, or "". The last in the alphabet wins a tie.

        Words such as "none" and "n/a" count as no text, unless the column holds names.
        """
        count = len(self.objects.table)
        if column is None:
            return np.full(count, "", dtype=object)
        cells = self.table.cells(column)
        is_absent = is_blank if is_name else is_blank_or_missing
        texts = np.array(["" if is_absent(text) else text for text in cells.texts], object)
        alphabetical, ranks = np.unique(np.append(texts, ""), return_inverse=True)
        ranks = ranks[cells.codes[self.rows]]
        # One integer orders the rows by period and then by text. It is 0 for "", which has rank 0.
        priorities = (self.periods.starts * len(alphabetical) + ranks) * (ranks > 0)
        highest = np.zeros(count, dtype=np.int64)
        np.maximum.at(highest, self.objects.codes, priorities)
        return alphabetical[highest % len(alphabetical)]

    def read_identity(self, identity: IdentityColumns | None) -> tuple[np.ndarray, np.ndarray]:
        """Return each object's id and name at one level. Ids that a spreadsheet has rounded are left blank."""
        id_column = identity.id if identity else None
        if id_column is not None and _has_rounded_ids(self.table.cells(id_column).take(self.rows)):
            id_column = None
        return self.read(id_column), self.read(identity.name if identity else None, is_name=True)


def describe_objects(
    roles: Roles, rows: np.ndarray, periods: Periods, objects: Objects, findings: Findings
) -> pd.DataFrame:
    """Return `Report.objects`, but for its columns `currency` and `rate`."""
    latest = _LatestTexts(findings.table, rows, periods, objects)
    level = roles.hierarchy.level
    columns: dict[str, Any] = {"level": level}
    own = latest.read_identity(roles.media_object)
    columns["own_id"], columns["own_name"] = own
    for name, prefix in ROLE_PREFIXES.items():
        identity = own if name == level else latest.read_identity(roles.hierarchy.above.get(name))
        columns[f"{prefix}_id"], columns[f"{prefix}_name"] = identity

    columns |= {role: latest.read(roles.columns.get(role)) for role in ATTRIBUTES}
    columns["campaign_status"] = _combine_statuses(columns.pop("order_status"), columns["campaign_status"])
    budgets = latest.read(roles.columns.get("budget", roles.columns.get("lifetime_budget")))
    columns["budget_text"] = ["" if text and re.search(r"\d", text) else text for text in budgets]

    headers = roles.headers(findings.table)
    budget_header = headers.get("budget", headers.get("lifetime_budget", ""))
    parent_budget_header = headers.get("parent_budget", headers.get("parent_lifetime_budget", ""))
    columns["budget_level"] = "own" if _budget_level(budget_header) == (level or "ad group") else ""
    columns["parent_level"] = _budget_level(parent_budget_header)
    columns["bid_unit"] = "cpm" if "cpm" in header_key(headers.get("bid", "")) else ""

    flight = _read_flight(roles, latest, findings)
    if roles.columns.keys() & FLIGHT and _is_reporting_range(flight, headers, periods, objects):
        flight = {role: np.full_like(dates, np.datetime64("NaT")) for role, dates in flight.items()}
    columns |= flight | _platform_spans(periods, objects)
    return pd.DataFrame({**objects.table, **columns}, index=objects.table.index).assign(name=display_names)


def _combine_statuses(order_status: np.ndarray, campaign_status: np.ndarray) -> np.ndarray:
    """Return the insertion order's status, unless there is none or the campaign's stops delivery."""
    stops = {text: parse_status(text) not in ("active", "limited", "", None) for text in set(campaign_status)}
    campaign_stops = np.array([stops[text] for text in campaign_status])
    return np.where((order_status == "") | campaign_stops, campaign_status, order_status)


def _budget_level(header: str) -> str:
    """Return the level that a header such as "Campaign budget" names, or ""."""
    keys = parse_header(header).keys
    return next((name for name, level in LEVELS.items() if level.keys("budget", "lifetime_budget") & keys), "")


def _read_flight(roles: Roles, latest: _LatestTexts, findings: Findings) -> dict[str, np.ndarray]:
    """Return each object's `start_date` and `end_date`. A date that is absent or ambiguous is NaT."""
    codes, texts = pd.factorize(np.concatenate([latest.read(roles.columns.get(role)) for role in FLIGHT]))
    dates = [parse_date(text) for text in texts]
    orders = possible_orders([parsed for parsed in dates if parsed])
    if latest.periods.date_order in orders:
        order = latest.periods.date_order
    elif len(orders) == 1:
        order = orders[0]
    else:
        order = ""
        findings.warnings.append(
            "Start and end dates in which day or month could come first are not used. Pass --date-order."
        )
    days = np.array([parsed.day(order) if parsed else None for parsed in dates], dtype="datetime64[D]")
    starts, ends = np.split(days.astype("datetime64[s]")[codes], 2)
    return {"start_date": starts, "end_date": ends}


def _is_reporting_range(
    flight: dict[str, np.ndarray], headers: dict[str, str], periods: Periods, objects: Objects
) -> bool:
    """Return whether Start and End are the range of each row or of the whole download, and so are no flight.

    They never are under a header that names a level, such as "Campaign start date".
    """
    if any(":" in key for role in FLIGHT for key in parse_header(headers.get(role, "")).keys):
        return False
    starts = flight["start_date"]
    ends = flight["end_date"]
    days = periods.starts // DAY
    first_day = days.min().astype("datetime64[D]")
    last_days = np.zeros(len(ends), dtype=np.int64)
    np.maximum.at(last_days, objects.codes, days)
    last_dates = last_days.astype("datetime64[D]")
    is_download_range = (ends == last_dates.max()).all() and ((starts == starts[0]) & (starts <= first_day)).all()
    is_row_range = (starts == last_dates).all() or (np.isnat(starts).all() and (ends == last_dates).all())
    return bool(is_download_range or is_row_range)


def _platform_spans(periods: Periods, objects: Objects) -> dict[str, np.ndarray]:
    """Return each object's `first_period` and `last_period`, which are those of its platform's rows."""
    codes, platforms = pd.factorize(objects.table["platform"])
    if len(platforms) == 1:
        starts_by_platform = [periods.starts]
    else:
        starts_by_platform = [periods.starts[codes[objects.codes] == code] for code in range(len(platforms))]
    firsts = np.array([starts.min() for starts in starts_by_platform]).astype("datetime64[s]")
    lasts = np.array([starts.max() for starts in starts_by_platform]).astype("datetime64[s]")
    return {"first_period": firsts[codes], "last_period": lasts[codes]}
