"""The tables that the platforms' web pages download. Google's table of campaigns is read, and others are named.

They come in the language of the pages, so their columns are found by the vocabulary of reports.
"""

import re
from collections.abc import Iterator
from contextlib import suppress

from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import describe_target, parse_status, says_experiment, says_learning
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet
from skott_ray.planner.reports.exports.tree import STOPPED, ExportFormat, ExportNode, read_budget_type
from skott_ray.planner.reports.recognition import recognize_headers
from skott_ray.planner.reports.vocabulary import LEVELS, TIERS, columns_with_keys
from skott_ray.support.tables.text import is_total_label

_PLATFORM = "google-ads"
_NO_COLUMN = "no such column"
# Editor's export has at least one of these, and a table of the user's own has one of the next.
_EDITOR_HEADERS = ("Campaign#Original", "Networks", "Languages", "Row Type")
_OWN_TABLE_HEADERS = ("media_object", "line item", "ad group", "ad set", "id")
_LEVELS_BELOW = ("ad group", "ad", "keyword")


def _find_header(sheet: RawSheet, role: str) -> str:
    """Return the header of a role such as "budget", where a campaign's own comes first, or else `_NO_COLUMN`."""
    tiers = [LEVELS["campaign"].keys(role), *(tier.keys for tier in TIERS.get(role, ()))]
    columns = (column for keys in tiers for column in columns_with_keys(sheet.headers, keys))
    return next((sheet.headers[column] for column in columns), _NO_COLUMN)


def _has_role(sheet: RawSheet, *roles: str) -> bool:
    return any(_find_header(sheet, role) != _NO_COLUMN for role in roles)


def _has_level(sheet: RawSheet, *levels: str) -> bool:
    return any(columns_with_keys(sheet.headers, LEVELS[level].keys("id", "name")) for level in levels)


def _recognizes(sheet: RawSheet) -> bool:
    if (
        sheet.has(*_EDITOR_HEADERS, *_OWN_TABLE_HEADERS)
        or _has_level(sheet, *_LEVELS_BELOW)
        or _has_role(sheet, "date")
    ):
        return False
    if not (_has_role(sheet, "name") and _has_role(sheet, "budget")):
        return False
    platform = recognize_headers(sheet.headers).platform
    has_switch = bool(columns_with_keys(sheet.headers, LEVELS["campaign"].keys("status")))
    is_from_the_web = _has_role(sheet, "spend", "clicks", "impressions", "currency", "status_reasons")
    return is_from_the_web and (platform == _PLATFORM or (not platform and has_switch))


def describe_other_table(sheet: RawSheet) -> tuple[str, str] | None:
    """Return what a platform's table is that holds no settings to use, and that platform's key or "". Else None."""
    if not (_has_role(sheet, "spend") and _has_level(sheet, "campaign", *_LEVELS_BELOW)) or sheet.has("media_object"):
        return None
    platform = recognize_headers(sheet.headers).platform
    if _has_level(sheet, "keyword", "ad"):
        return "a table of keywords or ads", platform
    if sheet.has(*_OWN_TABLE_HEADERS):
        return None
    if _has_role(sheet, "date"):
        return "a report of delivery, which goes before the options", platform
    if not _has_role(sheet, "budget") and not columns_with_keys(sheet.headers, LEVELS["ad group"].keys("budget")):
        return "a table without a column of budgets", platform
    return "a table from the web pages", platform


def _read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    roles = (
        *("name", "id", "status", "status_reasons", "budget", "budget_type", "budget_name", "bid_strategy"),
        *("target_cpa", "target_roas", "campaign_type", "experiment_type", "start_date", "end_date"),
    )
    headers = {role: _find_header(sheet, role) for role in roles}
    plain_statuses = [column for tier in TIERS["status"] for column in columns_with_keys(sheet.headers, tier.keys)]
    headers["outcome"] = sheet.headers[plain_statuses[0]] if plain_statuses else _NO_COLUMN
    sheet.detect_decimal([headers["budget"], _find_header(sheet, "spend")])
    if not sheet.decimal:  # the pages show no budget with three decimals
        sheet.decimal = "," if any(re.search(r"\.\d{3}$", row.text(headers["budget"])) for row in sheet.rows) else "."
    seen = set()
    for row in sheet.rows:
        is_total = is_total_label(row.cells.get(0, "")) and not row.text(headers["budget_type"])
        # A table that is segmented, as by device, repeats each campaign's settings.
        settings = tuple(row.text(headers[role]) for role in ("name", "id", "status", "budget"))
        if row.text(headers["name"]) and not is_total and settings not in seen:
            seen.add(settings)
            yield from _read_campaign(row, headers)


def _read_campaign(row: RawRow, headers: dict[str, str]) -> Iterator[ExportNode]:
    """Yield a row's campaign, and its budget too if that is shared."""
    cells = {role: row.text(header) for role, header in headers.items()}
    node = ExportNode.identified(_PLATFORM, "campaign", row.id(headers["id"]), [cells["name"]])
    node.rows = [row]
    # A word that is not known says nothing, and delivery then tells whether the campaign runs.
    switch = parse_status(cells["status"]) or ""
    node.status = switch if switch in STOPPED else parse_status(cells["outcome"]) or switch
    if node.status == "active" and "limited" in map(parse_status, cells["status_reasons"].split(";")):
        node.status = "limited"
    node.is_learning = says_learning(cells["outcome"]) or says_learning(cells["status_reasons"])
    node.strategy = cells["bid_strategy"]
    node.target = describe_target(node.strategy, cells["target_cpa"], cells["target_roas"])
    node.campaign_type = cells["campaign_type"]
    node.is_experiment = says_experiment(cells["experiment_type"])
    with suppress(InputError):  # words such as "No end date", or a date with two readings
        node.end = row.day(headers["end_date"], order="")
    with suppress(InputError):
        node.start = row.day(headers["start_date"], order="")

    owner = node
    if cells["budget_name"] and cells["budget_name"] != node.name:
        owner = ExportNode(_PLATFORM, "shared", (cells["budget_name"],), name=cells["budget_name"])
        node.draws_on = owner.key
        yield owner
    owner.read_budget(row, read_budget_type(row, headers["budget_type"]), headers["budget"])
    yield node


FORMAT = ExportFormat(
    _PLATFORM,
    amount_headers=(),
    recognizes=_recognizes,
    read_nodes=_read_nodes,
    where_to_export="in Google Ads, Campaigns > Download, with the column Budget and no segments",
    can_be_uploaded=False,
)
