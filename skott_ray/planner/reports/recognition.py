"""Recognizing which platform a report comes from: by its headers, or row by row from a column of platforms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from skott_ray.planner.platforms.facts import PLATFORMS, find_platform
from skott_ray.planner.reports.column_matching import ColumnMatcher
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.report import Findings
from skott_ray.planner.reports.vocabulary import HEADER_FILES, TIERS, columns_with_keys, phrase_keys
from skott_ray.support.tables.text import header_key, is_blank_or_missing, is_total

_SIGNS = HEADER_FILES["platforms"]
_ALL_TIERS = [tier for tiers in TIERS.values() for tier in tiers]
# By platform: the keys of the headers that only it uses, and of those that few others use.
_SURE_KEYS = {
    platform: phrase_keys(signs.get("sure", "")).union(*(tier.keys for tier in _ALL_TIERS if tier.sign_of == platform))
    for platform, signs in _SIGNS["headers"].items()
}
_LIKELY_KEYS = {
    platform: phrase_keys(signs.get("likely", "")).union(
        *(tier.keys for tier in _ALL_TIERS if tier.hint_of == platform)
    )
    for platform, signs in _SIGNS["headers"].items()
}
# By platform: the parts into which it breaks its delivery down, such as Facebook and Instagram.
_NETWORKS = {platform: phrase_keys(names) for platform, names in _SIGNS["networks"].items()}
_BREAKDOWNS = phrase_keys(_SIGNS["breakdowns"]).union(*_NETWORKS.values())
_PLATFORMS_WITHOUT_FACTS = phrase_keys(_SIGNS["other_platforms"])
_ALIASES = {alias: platform for platform, aliases in _SIGNS["aliases"].items() for alias in phrase_keys(aliases)}
_MAX_PLATFORMS = 100
# These platforms have no breakdown called Platform, so in their reports such a column can only have been added.
_NO_PLATFORM_BREAKDOWN = ("", "google-ads", "microsoft")


@dataclass(frozen=True)
class Recognized:
    """The key of a report's platform, or "", and a phrase for what gave it away."""

    platform: str = ""
    evidence: str = ""


@dataclass(frozen=True)
class RowPlatforms:
    """The platforms that a report's rows belong to."""

    keys: list[str]
    """For each platform, its key in `PLATFORMS`, or else the cell's own text, or ""."""
    names: list[str]
    """The name to show for each."""
    codes: np.ndarray | None
    """Each row's position in those lists, or None if there is only one platform."""


def match_platform(matcher: ColumnMatcher, options: ReadOptions) -> str:
    """Assign the column that names platforms, if there is one. Returns the platform of rows that name none, or ""."""
    recognized = _match_platform_column(matcher, recognize_headers(matcher.table.headers))
    has_column = "platform" in matcher.columns
    if options.platform:
        stated = find_platform(options.platform).key
        if recognized.platform not in ("", stated) and not has_column:
            matcher.findings.warnings.append(
                f"Read as {PLATFORMS[stated].title}, as --platform says, though it looks like "
                f"{PLATFORMS[recognized.platform].title} from {recognized.evidence}."
            )
        return stated
    if has_column or not recognized.platform:
        return ""
    matcher.findings.notes.append(
        f"Recognized as {PLATFORMS[recognized.platform].title} from {recognized.evidence}. --platform overrides it."
    )
    return recognized.platform


def recognize_headers(headers: Sequence[str]) -> Recognized:
    """Recognize a platform by one header that only it uses, or by two that few use. Signs of several recognize none."""
    likely = {platform: columns_with_keys(headers, keys) for platform, keys in _LIKELY_KEYS.items()}
    likely = {platform: columns for platform, columns in likely.items() if len(columns) > 1}
    sure = {}
    for platform, keys in _SURE_KEYS.items():
        exact_spellings = _SIGNS["headers"][platform].get("spelled", ())
        signs = columns_with_keys(headers, keys) + [
            column for column, header in enumerate(headers) if header in exact_spellings
        ]
        signs_of_others = {column for other, columns in likely.items() if other != platform for column in columns}
        own_signs = [column for column in signs if column not in signs_of_others]
        if own_signs:
            sure[platform] = own_signs
    found = sure or likely or _recognize_dv360_revenue(headers)
    if len(found) != 1:
        return Recognized()
    platform, columns = found.popitem()
    shown = ", ".join(repr(headers[column]) for column in columns[:3])
    return Recognized(platform, f"the headers {shown}" if len(columns) > 1 else f"the header {shown}")


def read_row_platforms(column: int | None, default: str, rows: np.ndarray, findings: Findings) -> RowPlatforms:
    """Read the platform of some rows from a column. Rows that name none, or all without a column, get `default`."""
    if column is None:
        return RowPlatforms([default], [PLATFORMS[default].title if default else ""], None)
    cells = findings.table.cells(column).take(rows)
    known = _platform_keys(cells.texts)
    # An unknown platform goes by the first of its spellings in the alphabet, whatever the order of the rows.
    first_spelling = {text.casefold(): text for text in sorted(cells.texts, reverse=True)}
    text_keys = [
        (known[text] or first_spelling[text.casefold()]) if _names_something(text) else default for text in cells.texts
    ]
    keys = sorted(set(text_keys))
    names = [_display_name(key, known) for key in keys]

    note = f"{findings.table.headers[column]!r} names the platform: {', '.join(name or '(none)' for name in names)}. "
    codes = None
    if len(keys) > 1:
        note += "Equal names on two platforms are two media objects. "
        positions = {key: position for position, key in enumerate(keys)}
        codes = np.array([positions[key] for key in text_keys])[cells.codes]
    findings.notes.append(note + "If it is only a breakdown, pass --column platform=.")
    return RowPlatforms(keys, names, codes)


def _display_name(key: str, key_by_text: dict[str, str]) -> str:
    """Return the file's own word for a platform if it has just one, and else the platform's title."""
    spellings = [text for text, own in key_by_text.items() if key and own == key]
    if len(spellings) == 1:
        return spellings[0]
    return PLATFORMS[key].title if key in PLATFORMS else key


def _recognize_dv360_revenue(headers: Sequence[str]) -> dict[str, list[int]]:
    """Recognize Display & Video 360 by line items with a revenue in some currency, and no spend but a media cost."""
    line_items = columns_with_keys(headers, phrase_keys(_SIGNS["line_items"]))
    revenue = columns_with_keys(headers, phrase_keys(_SIGNS["revenue"]))
    has_spend = any(columns_with_keys(headers, tier.keys) for tier in TIERS["spend"] if not tier.remark)
    return {"dv360": [line_items[0], revenue[0]]} if line_items and revenue and not has_spend else {}


def _match_platform_column(matcher: ColumnMatcher, recognized: Recognized) -> Recognized:
    """Assign the first column whose values are platforms.

    A column called Platform may hold devices or networks instead, and one called Source or Channel anything. Returns
    `recognized`, or if that is empty the platform whose networks such a column lists.
    """
    if matcher.is_decided("platform"):
        return recognized
    for column in (column for columns in matcher.candidates("platform") for column in columns):
        cells = matcher.table.cells(column)
        if len(cells.values) > _MAX_PLATFORMS:
            continue
        known = _platform_keys([text for text in cells.texts if _names_something(text)])
        names = set(map(header_key, known))
        platforms = set(known.values()) - {""}
        unknown = {header_key(text) for text, platform in known.items() if not platform}

        if not unknown & _PLATFORMS_WITHOUT_FACTS:
            owner = next((platform for platform, networks in _NETWORKS.items() if len(names & networks) > 1), "")
            if owner and platforms <= {owner}:
                if not recognized.platform:
                    recognized = Recognized(owner, f"the networks in {matcher.table.headers[column]!r}")
                continue
            if len(platforms) <= 1 and unknown & _BREAKDOWNS:
                continue

        non_platforms = unknown - _PLATFORMS_WITHOUT_FACTS
        is_called_platform = TIERS["platform"][0].keys & matcher.keys[column]
        if is_called_platform:
            holds_platforms = non_platforms != names or recognized.platform in _NO_PLATFORM_BREAKDOWN
        else:
            # A demand-side platform buys from Google and others, and lists them as publishers or networks.
            is_dsp = bool(recognized.platform) and PLATFORMS[recognized.platform].bidding == "cpm"
            holds_platforms = 2 * len(non_platforms) <= len(names) and not is_dsp
        if names and holds_platforms:
            matcher.columns["platform"] = column
            break
    return recognized


def _platform_keys(texts: Sequence[str]) -> dict[str, str]:
    """Return the platform's key, or "", for each text. A network counts as its platform if that is named too."""
    keys = {text: _parse_platform(text) for text in texts}
    owners = {network: key for key in sorted(set(keys.values())) for network in _NETWORKS.get(key, ())}
    return {text: key or owners.get(header_key(text), "") for text, key in keys.items()}


def _parse_platform(text: str) -> str:
    """Return the platform's key for a cell such as "Bing", "facebook_ads" or "google / cpc", or else ""."""
    source = re.split(r"[/(]", text)[0]
    without_suffix = re.sub(r"(?i)(?:ads?|cpc|paid|marketing)$", "", source.strip())
    for name in (text, source, without_suffix):
        key = find_platform(name).key or _ALIASES.get(header_key(name))
        if key:
            return key
    return ""


def _names_something(text: str) -> bool:
    return not (is_blank_or_missing(text) or is_total(text))
