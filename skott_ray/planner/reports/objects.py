"""Which media object each row belongs to, and what to call it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.hierarchy import Identity
from skott_ray.planner.reports.recognition import row_platforms
from skott_ray.planner.reports.roles import Roles
from skott_ray.support.tables.table import Cells, Table
from skott_ray.support.tables.text import fold, is_rounded_id
from skott_ray.support.tables.words import is_blank

NAMELESS = "(no name)"
JOINER = " / "
_SLASHES = re.compile(r"(?<![^ ])(/+)(?![^ ])")
# A spreadsheet keeps 15 digits of a number and writes zeros for the rest.
_ZEROED_ID = re.compile(r"\d{15}0{2,}")


@dataclass(frozen=True)
class Objects:
    table: pd.DataFrame
    """Indexed by key, in key order, with the `name`, `campaign`, `local_key`, `platform` and `platform_name`."""
    codes: np.ndarray
    """The position in `table` of each row's object."""


class _Label(NamedTuple):
    key: str
    name: str
    campaign: str
    local_key: str
    platform: int


def has_rounded_ids(cells: Cells) -> bool:
    return any(map(is_rounded_id, cells.texts)) or all(map(_ZEROED_ID.fullmatch, cells.texts))


def without_rounded_ids(table: Table, roles: Roles, rows: np.ndarray, findings: Findings) -> Roles:
    """Go by names where a spreadsheet has rounded the ids, which can make different objects look the same."""

    def sound(identity: Identity) -> Identity:
        column, *names = identity.columns
        cells = table.cells(column).take(rows)
        is_rounded = any(map(is_rounded_id, cells.texts))
        if is_rounded and not names:
            problem = (
                "is an id that a spreadsheet has rounded. Use the file as it was downloaded, without saving it "
                "again, or go by another column with --column media_object=HEADER."
            )
            raise table.fault(int(rows[cells.where(is_rounded_id).argmax()]), column, problem)
        if not has_rounded_ids(cells):
            return identity
        outcome = f"{table.headers[names[0]]!r} is used instead" if names else "different objects may count as one"
        findings.warnings.append(
            f"A spreadsheet seems to have rounded the ids in {table.headers[column]!r}, so {outcome}. "
            "The file as downloaded has them whole."
        )
        return Identity(None, names[0]) if names else identity

    media_object = sound(roles.media_object)
    parents = [sound(parent) for parent in roles.parents] if media_object.id is None else roles.parents
    return replace(roles, hierarchy=replace(roles.hierarchy, media_object=media_object, parents=parents))


def identify(table: Table, roles: Roles, rows: np.ndarray, starts: np.ndarray, findings: Findings) -> Objects:
    """A key is the id, or else the name under its parents. It never depends on what other rows the report has."""
    columns = roles.naming
    platforms = row_platforms(roles.columns.get("platform"), roles.platform, rows, findings)
    spellings = np.zeros(len(rows), dtype=np.int64) if platforms.codes is None else platforms.codes
    for column in columns:
        cells = table.cells(column)
        spellings, _ = pd.factorize(spellings * len(cells.values) + cells.codes[rows])
    examples = np.empty(spellings.max() + 1, dtype=np.int64)
    examples[spellings] = rows
    latest = np.full(len(examples), starts.min())
    np.maximum.at(latest, spellings, starts)

    texts = {}
    for column in columns:
        cells = table.cells(column)
        texts[column] = np.array(["" if is_blank(text) else text for text in cells.texts], object)[
            cells.codes[examples]
        ]
    platform_of = np.zeros(len(examples), dtype=np.int64)
    if platforms.codes is not None:
        platform_of[spellings] = platforms.codes
    prefixes = [key + JOINER if key and len(platforms.keys) > 1 else "" for key in platforms.keys]
    labels = []
    for at, platform in enumerate(platform_of.tolist()):
        key, name, campaign = _label(roles, {column: texts[column][at] for column in columns})
        labels.append(_Label(prefixes[platform] + key, name, campaign, key, platform))
    # An object that was renamed goes by its latest name.
    current = {
        labels[at].key: labels[at] for at in sorted(range(len(labels)), key=lambda at: (latest[at], labels[at].name))
    }
    keys = sorted(current)
    position = {key: at for at, key in enumerate(keys)}
    codes = np.array([position[label.key] for label in labels], dtype=np.int64)[spellings]

    if other := next((label for label in labels if label != current[label.key]), None):
        findings.warnings.append(
            f"The id {other.key!r} is both {_full_name(other)!r} and {_full_name(current[other.key])!r}. Rows with "
            "one id count as one media object; --column media_object=HEADER goes by a column of names instead."
        )
    if nameless := [position[key] for key, label in current.items() if label.name == NAMELESS]:
        findings.warnings.append(
            f"No media object is named in {findings.count(rows[np.isin(codes, nameless)])}. "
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


def _label(roles: Roles, texts: dict[int, str]) -> tuple[str, str, str]:
    """The key, the name and the parents' names."""

    def given(identity: Identity) -> list[str]:
        """The id and then the name, as far as the row has them."""
        return [texts[column] for column in identity.columns if texts[column]]

    own = roles.media_object
    name = (given(own) or [NAMELESS])[-1]
    parents = [values for parent in roles.parents if (values := given(parent))]
    campaign = JOINER.join(values[-1] for values in parents)
    if own.id is not None and texts[own.id]:
        return texts[own.id], name, campaign
    if not roles.parents:
        return name, name, campaign
    # Doubling slashes keeps "a / b" under "c" apart from "b" under "c / a".
    parts = [_SLASHES.sub(r"\1/", part) if "/" in part else part for part in (*(values[0] for values in parents), name)]
    return JOINER.join(parts), name, campaign


def _warn_of_lookalikes(keys: list[str], findings: Findings) -> None:
    seen: dict[str, str] = {}
    for key in keys:
        if (twin := seen.setdefault(" ".join(fold(key).split()).rstrip("."), key)) != key:
            findings.warnings.append(
                f"{twin!r} and {key!r} count as two media objects. If they are one, spell it one way."
            )
            return


def _full_name(label: _Label) -> str:
    return JOINER.join(filter(None, [label.campaign, label.name]))


def display_names(objects: pd.DataFrame) -> list[str]:
    """The plain name where that is unique, and otherwise as much of its path as it takes."""
    own = zip(objects["own_name"].tolist(), objects["own_id"].tolist(), strict=True)
    names = paths = plain = [name or own_id or NAMELESS for name, own_id in own]
    for column in ("campaign", "platform_name"):
        paths = [
            parent + JOINER + path if parent else path
            for parent, path in zip(objects[column].tolist(), paths, strict=True)
        ]
        names = _where_repeated(names, paths)
    return _where_repeated(names, [f"{name} ({key})" for name, key in zip(plain, objects.index.tolist(), strict=True)])


def _where_repeated(names: list[str], longer: list[str]) -> list[str]:
    counts = Counter(names)
    return [name if counts[name] == 1 else other for name, other in zip(names, longer, strict=True)]
