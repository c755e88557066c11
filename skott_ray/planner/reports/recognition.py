"""Which platform a report comes from: by its headers, or row by row from a column."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skott_ray.planner.platforms.facts import PLATFORMS, platform_named
from skott_ray.planner.reports.casting import Casting
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.vocabulary import HEADERS, TIERS, keys_of
from skott_ray.support.tables.text import header_key
from skott_ray.support.tables.words import MISSING, is_blank, is_total

_DATA = HEADERS["platforms"]
_EVERY_TIER = [tier for tiers in TIERS.values() for tier in tiers]
_SURE = {
    key: keys_of(signs.get("sure", "")).union(*(tier.keys for tier in _EVERY_TIER if tier.sign_of == key))
    for key, signs in _DATA["headers"].items()
}
_LIKELY = {
    key: keys_of(signs.get("likely", "")).union(*(tier.keys for tier in _EVERY_TIER if tier.hint_of == key))
    for key, signs in _DATA["headers"].items()
}
_NETWORKS = {key: keys_of(names) for key, names in _DATA["networks"].items()}
_BREAKDOWNS = keys_of(_DATA["breakdowns"]).union(*_NETWORKS.values())
_OTHER_PLATFORMS = keys_of(_DATA["other_platforms"])
_ALIASES = {alias: key for key, aliases in _DATA["aliases"].items() for alias in keys_of(aliases)}
_MOST_PLATFORMS = 100
# In their reports a column called Platform can only have been added.
_NO_PLATFORM_BREAKDOWN = ("", "google-ads", "microsoft")


@dataclass(frozen=True)
class _Recognized:
    platform: str = ""
    evidence: str = ""


@dataclass(frozen=True)
class RowPlatforms:
    keys: list[str]
    """A key of PLATFORMS, or else the cell's own text, or ""."""
    names: list[str]
    codes: np.ndarray | None
    """Each row's position in those lists, if there are several."""


def cast_platform(casting: Casting, options: ReadOptions) -> str:
    """Cast a column that names platforms, and return the platform of the rows that name none."""
    recognized = _cast_column(casting, _by_headers(casting))
    has_column = "platform" in casting.columns
    if options.platform:
        stated = platform_named(options.platform).key
        if recognized.platform not in ("", stated) and not has_column:
            casting.findings.warnings.append(
                f"Read as {PLATFORMS[stated].title}, as --platform says, though it looks like "
                f"{PLATFORMS[recognized.platform].title} from {recognized.evidence}."
            )
        return stated
    if has_column or not recognized.platform:
        return ""
    casting.findings.notes.append(
        f"Recognized as {PLATFORMS[recognized.platform].title} from {recognized.evidence}. --platform overrules it."
    )
    return recognized.platform


def dialect_of(casting: Casting, default: str) -> str:
    """The platform whose sense the headers have, which a column of platforms does not change."""
    return default or _by_headers(casting).platform


def row_platforms(column: int | None, default: str, rows: np.ndarray, findings: Findings) -> RowPlatforms:
    if column is None:
        return RowPlatforms([default], [PLATFORMS[default].title if default else ""], None)
    cells = findings.table.cells(column).take(rows)
    known = _platforms_of(cells.texts)
    first_spelling = {text.casefold(): text for text in sorted(cells.texts, reverse=True)}
    of_text = [
        (known[text] or first_spelling[text.casefold()]) if _says_something(text) else default for text in cells.texts
    ]
    keys = sorted(set(of_text))
    names = []
    for key in keys:
        spellings = {text for text in cells.texts if key and known[text] == key}
        names.append(spellings.pop() if len(spellings) == 1 else PLATFORMS[key].title if key in PLATFORMS else key)
    findings.notes.append(
        f"{findings.table.headers[column]!r} names the platform: {', '.join(name or '(none)' for name in names)}. "
        + "Equal names on two platforms are two media objects. " * (len(keys) > 1)
        + "If it is only a breakdown, pass --column platform=."
    )
    position = {key: at for at, key in enumerate(keys)}
    return RowPlatforms(keys, names, np.array([position[key] for key in of_text])[cells.codes] if keys[1:] else None)


def _by_headers(casting: Casting) -> _Recognized:
    """It takes one header that only this platform uses or two that few use, and no such sign of another platform."""
    headers = casting.table.headers
    likely = {platform: casting.having(keys) for platform, keys in _LIKELY.items()}
    likely = {platform: columns for platform, columns in likely.items() if len(columns) > 1}
    sure = {}
    for platform, keys in _SURE.items():
        claimed = {at for other, columns in likely.items() if other != platform for at in columns}
        spelled = _DATA["headers"][platform].get("spelled", ())
        columns = [*casting.having(keys), *(at for at, header in enumerate(headers) if header in spelled)]
        if columns := [at for at in columns if at not in claimed]:
            sure[platform] = columns
    found = sure or likely or _by_revenue(casting)
    if len(found) != 1:
        return _Recognized()
    ((platform, columns),) = found.items()
    shown = [repr(headers[at]) for at in columns[:3]]
    return _Recognized(platform, f"the header{'s' * (len(shown) > 1)} {', '.join(shown)}")


def _by_revenue(casting: Casting) -> dict[str, list[int]]:
    """Line items with a revenue in some currency, and no spend but perhaps a media cost."""
    line_items, revenue = (casting.having(keys_of(_DATA[part])) for part in ("line_items", "revenue"))
    has_spend = any(casting.having(tier.keys) for tier in TIERS["spend"] if not tier.remark)
    return {"dv360": [line_items[0], revenue[0]]} if line_items and revenue and not has_spend else {}


def _cast_column(casting: Casting, recognized: _Recognized) -> _Recognized:
    """A column called Platform may hold devices or networks instead, and one called Source or Channel anything."""
    if "platform" in {*casting.columns, *casting.unused}:
        return recognized
    for column in (at for tier in casting.matches("platform") for at in tier):
        cells = casting.table.cells(column)
        if len(cells.values) > _MOST_PLATFORMS:
            continue
        known = _platforms_of([text for text in cells.texts if _says_something(text)])
        names = set(map(header_key, known))
        platforms = set(known.values()) - {""}
        unknown = {header_key(text) for text, platform in known.items() if not platform}
        owner = next((key for key, networks in _NETWORKS.items() if len(names & networks) > 1), "")
        if owner and platforms <= {owner} and not unknown & _OTHER_PLATFORMS:
            evidence = f"the networks in {casting.table.headers[column]!r}"
            recognized = recognized if recognized.platform else _Recognized(owner, evidence)
            continue
        if len(platforms) <= 1 and unknown & _BREAKDOWNS and not unknown & _OTHER_PLATFORMS:
            continue
        others = unknown - _OTHER_PLATFORMS
        if TIERS["platform"][0].keys & casting.keys[column]:
            is_platform = bool(names) and (others != names or recognized.platform in _NO_PLATFORM_BREAKDOWN)
        else:
            # A demand-side platform buys from Google and others, and lists them as publishers or networks.
            is_buyer = bool(recognized.platform) and PLATFORMS[recognized.platform].bidding == "cpm"
            is_platform = bool(names) and 2 * len(others) <= len(names) and not is_buyer
        if is_platform:
            casting.columns["platform"] = column
            break
    return recognized


def _platforms_of(texts: Sequence[str]) -> dict[str, str]:
    """The key for each of a column's texts, or "". A network counts as its platform if the column names that too."""
    keys = {text: _platform_of(text) for text in texts}
    owners = {name: key for key in sorted(set(keys.values())) for name in _NETWORKS.get(key, ())}
    return {text: key or owners.get(header_key(text), "") for text, key in keys.items()}


def _platform_of(text: str) -> str:
    """For a cell such as "Bing", "facebook_ads" or "google / cpc"."""
    source = re.split(r"[/(]", text)[0]
    names = (text, source, re.sub(r"(?i)(?:ads?|cpc|paid|marketing)$", "", source.strip()))
    return next((key for name in names if (key := platform_named(name).key or _ALIASES.get(header_key(name)))), "")


def _says_something(text: str) -> bool:
    return not (is_blank(text) or text.casefold() in MISSING or is_total(text))
