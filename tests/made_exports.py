"""Made-up accounts as each platform exports them, and a stand-in platform that applies an upload to its export.

Nothing here uses the package, so that it can serve as a check on it.
"""

import csv
import io
from dataclasses import dataclass, field
from datetime import date, timedelta

import openpyxl

PLATFORMS = ["google-ads", "microsoft", "dv360", "meta", "amazon"]
ACCOUNT_ID = "700100"


@dataclass
class Group:
    id: int
    name: str
    bid: float = 1.0
    budget: float = 30.0
    """Used on the platforms whose ad sets or line items hold one."""
    is_on: bool = True
    keyword_bids: tuple[float, ...] = ()


@dataclass
class Campaign:
    id: int
    name: str
    budget: float
    groups: list[Group] = field(default_factory=list)
    is_on: bool = True
    is_manual: bool = True


def small_account():
    """Return three campaigns: one with manual bids and keywords, one with automatic bidding, and a paused one."""
    return [
        Campaign(
            11,
            "Teapots",
            60,
            [
                Group(111, 'Iron, "émail"', 0.8, 35, keyword_bids=(1.2, 0.5)),
                Group(112, "General", 1.5, 25),
                Group(113, "Old", 0.6, 10, is_on=False),
            ],
        ),
        Campaign(12, "Trays", 90, [Group(121, "General", 2.0, 90)], is_manual=False),
        Campaign(13, "Winter", 15, [Group(131, "Mugs", 0.7, 15)], is_on=False),
    ]


def _google_rows(account):
    for campaign in account:
        above = {"Campaign": campaign.name, "Campaign Status": "Enabled" if campaign.is_on else "Paused"}
        strategy = "Manual CPC" if campaign.is_manual else "Maximize conversions"
        settings = {"Budget": f"{campaign.budget:.2f}", "Budget type": "Daily", "Bid Strategy Type": strategy}
        yield {**above, "Campaign Type": "Search", **settings, "Start Date": "2025-01-05", "End Date": "[]"}
        yield {**above, "Location": "Portugal", "ID": "2620", "Status": "Enabled"}
        for group in campaign.groups:
            own = {**above, "Ad Group": group.name, "Ad Group Status": "Enabled" if group.is_on else "Paused"}
            yield {**own, "Max CPC": f"{group.bid if campaign.is_manual else 0.01:.2f}", "Max CPM": "0.01"}
            yield {**own, "Ad type": "Responsive search ad", "Status": "Enabled"}
            for number, bid in enumerate([*group.keyword_bids, None]):
                keyword = {"Keyword": f"pot {number}", "Criterion Type": "Exact", "Status": "Enabled"}
                yield {**own, **keyword, "Max CPC": f"{bid:.2f}" if bid else ""}


def _microsoft_rows(account):
    yield {"Type": "Format Version", "Name": "6.0"}
    yield {"Type": "Account", "Id": ACCOUNT_ID, "Parent Id": "600100"}
    for campaign in account:

        def record(kind, node_id, parent_id, is_on=True, campaign=campaign):
            ids = {"Id": str(node_id), "Parent Id": str(parent_id)}
            return {"Type": kind, "Status": "Active" if is_on else "Paused", **ids, "Campaign": campaign.name}

        yield record("Campaign", campaign.id, ACCOUNT_ID, campaign.is_on) | {
            "Budget": f"{campaign.budget:.2f}",
            "Budget Type": "DailyBudgetStandard",
            "Campaign Type": "Search",
            "Bid Strategy Type": "EnhancedCpc" if campaign.is_manual else "MaxClicks",
        }
        for group in campaign.groups:
            name = {"Ad Group": group.name}
            yield record("Ad Group", group.id, campaign.id, group.is_on) | name | {"Cpc Bid": f"{group.bid:.2f}"}
            for number, bid in enumerate(group.keyword_bids):
                keyword = {"Keyword": f"pot {number}", "Match Type": "Exact", "Bid": f"{bid:.2f}"}
                yield record("Keyword", group.id * 10 + number, group.id) | name | keyword


def _dv360_rows(account):
    for campaign in account:
        for group in campaign.groups:
            yield {
                "Line Item Id": str(group.id),
                "Io Id": str(campaign.id),
                "Name": group.name,
                "Timestamp": str(1_790_000_000_000 + group.id),
                "Status": "Active" if group.is_on and campaign.is_on else "Paused",
                "Start Date": "01/05/2025 00:00",
                "End Date": "Same as Insertion Order",
                "Budget Type": "Unlimited",
                "Budget Amount": "",
                "Pacing": "Daily",
                "Pacing Amount": f"{group.budget:g}",
                "Bid Strategy Type": "Fixed" if campaign.is_manual else "Maximize",
                "Bid Strategy Value": f"{group.bid:g}" if campaign.is_manual else "0",
                "Fees": "(Media; 0.0; Display & Video 360 Fee; True;);",
            }


def _meta_rows(account):
    """A manual campaign has budgets on its ad sets, with capped bids for reach. The others hold their own budget."""
    for campaign in account:
        for group in campaign.groups:
            for ad in range(2):
                yield {
                    "Campaign ID": f"cg:{campaign.id}",
                    "Campaign Name": campaign.name,
                    "Campaign Status": "ACTIVE" if campaign.is_on else "PAUSED",
                    "Campaign Daily Budget": "" if campaign.is_manual else f"{campaign.budget:g}",
                    "Ad Set ID": f"c:{group.id}",
                    "Ad Set Name": group.name,
                    "Ad Set Run Status": "ACTIVE" if group.is_on else "PAUSED",
                    "Ad Set Time Start": "01/05/2025 9:00:00 am",
                    "Ad Set Daily Budget": f"{group.budget:g}" if campaign.is_manual else "",
                    "Ad Set Lifetime Budget": "0",
                    "Optimization Goal": "REACH" if campaign.is_manual else "OFFSITE_CONVERSIONS",
                    "Billing Event": "IMPRESSIONS",
                    "Ad Set Bid Strategy": "Bid cap" if campaign.is_manual else "",
                    "Bid Amount": f"{group.bid:g}" if campaign.is_manual else "",
                    "Ad ID": f"a:{group.id}{ad}",
                    "Ad Status": "PAUSED" if ad else "ACTIVE",
                    "Ad Name": f"Photo {ad}",
                    "Body": "< >+ free delivery\nthis week",
                }


def _amazon_rows(account):
    for campaign in account:

        def entity(kind, is_on=True, campaign=campaign):
            first = {"Product": "Sponsored Products", "Entity": kind, "Operation": "", "Campaign ID": str(campaign.id)}
            return {**first, "State": "enabled" if is_on else "paused"}

        yield entity("Campaign", campaign.is_on) | {
            "Campaign Name": campaign.name,
            "Portfolio ID": "990000000000001",
            "Start Date": "20250105",
            "End Date": "20991231",
            "Daily Budget": campaign.budget,
            "Bidding Strategy": "Fixed bid",
            "Spend": 201.5,
        }
        for group in campaign.groups:
            ids = {"Ad Group ID": str(group.id)}
            yield (
                entity("Ad Group", group.is_on) | ids | {"Ad Group Name": group.name, "Ad Group Default Bid": group.bid}
            )
            for number, bid in enumerate(group.keyword_bids):
                yield (
                    entity("Keyword") | ids | {"Keyword ID": f"{group.id}{number}", "Bid": bid, "Keyword Text": "+pot"}
                )


_ROWS = dict(zip(PLATFORMS, (_google_rows, _microsoft_rows, _dv360_rows, _meta_rows, _amazon_rows), strict=True))
_KEYS = {
    "google-ads": ("Campaign", "Ad Group", "Keyword", "Location", "Ad type"),
    "microsoft": ("Type", "Id"),
    "dv360": ("Line Item Id", "Io Id"),
    "meta": ("Ad ID",),
    "amazon": ("Entity", "Campaign ID", "Ad Group ID", "Keyword ID"),
}


def export_rows(platform, account, unknown=" as it was "):
    """Return the rows of an export as dicts with every column. One that no platform has holds `unknown`."""
    rows = [{**row, "Added next year": unknown} for row in _ROWS[platform](account)]
    blank = dict.fromkeys((header for row in rows for header in row), "")
    return [blank | row for row in rows]


def file_name(platform, stem="export"):
    return f"{stem}.xlsx" if platform == "amazon" else f"{stem}.csv"


def export_bytes(platform, rows):
    """Encode rows as the platform does: in its own format, encoding, separator and quoting."""
    headers = list(dict.fromkeys(header for row in rows for header in row))
    grid = [headers, *([row.get(header, "") for header in headers] for row in rows)]
    if platform == "amazon":
        return workbook_bytes({"Portfolios": [["Product", "Entity"]], "Sponsored Products Campaigns": grid})
    text = io.StringIO()
    is_wide = platform in ("google-ads", "meta")
    quoting = csv.QUOTE_ALL if platform == "dv360" else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter="\t" if is_wide else ",", quoting=quoting).writerows(grid)
    return text.getvalue().encode("utf-16" if is_wide else "utf-8-sig" if platform == "microsoft" else "utf-8")


def workbook_bytes(grids):
    """Return an .xlsx file with a sheet for each grid, by title. Text stays text, even if it looks like a formula."""
    workbook = openpyxl.Workbook()
    for title, grid in grids.items():
        sheet = workbook.create_sheet(title)
        for row in grid:
            sheet.append([None if value == "" else value for value in row])
            for cell in sheet[sheet.max_row]:
                cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()


def rows_in(content):
    """Parse an export or an upload into a dict for each row."""
    if content.startswith(b"PK"):
        sheet = openpyxl.load_workbook(io.BytesIO(content)).worksheets[-1]
        assert not any(cell.data_type == "f" for row in sheet for cell in row)
        headers, *rows = (["" if value is None else value for value in row] for row in sheet.values)
    else:
        is_wide = content.startswith(b"\xff\xfe")
        text = io.StringIO(content.decode("utf-16" if is_wide else "utf-8-sig"), newline="")
        headers, *rows = csv.reader(text, delimiter="\t" if is_wide else ",")
    return [dict(zip(headers, row, strict=True)) for row in rows]


def applied(platform, rows, upload):
    """Return the export after an upload. It fails on a row that would create something, or that changes nothing."""
    after = {tuple(row.get(header) for header in _KEYS[platform]): dict(row) for row in rows}
    assert len(after) == len(rows)
    for sent in rows_in(upload):
        row = after[tuple(sent.get(header) for header in _KEYS[platform])]
        if platform == "amazon":
            assert sent.pop("Operation") == "Update"
        if platform == "microsoft":
            assert "Bid Strategy Type" not in sent
            sent = {header: cell for header, cell in sent.items() if cell}
        else:
            assert sent.keys() == row.keys() - {"Operation"}
        assert row | sent != row or row.get("Type") == "Format Version"
        row |= sent
    return list(after.values())


def report_text(platform, account, days=14, last=date(2026, 3, 14), ids=True):
    """Return a report by ad group. Later ad groups get cheaper clicks, so that a plan has something to move."""
    parent, own = {"dv360": ("Insertion Order", "Line Item"), "meta": ("Campaign", "Ad set")}.get(
        platform, ("Campaign", "Ad group")
    )
    text = io.StringIO()
    writer = csv.writer(text)
    figures = ["Impressions", "Clicks", "Cost"]
    writer.writerow(["Day", parent, own, *[f"{parent} ID", f"{own} ID"] * ids, "Currency", *figures])
    groups = [(campaign, group) for campaign in account for group in campaign.groups]
    for day in range(days):
        for number, (campaign, group) in enumerate(groups):
            is_stopped = not (campaign.is_on and group.is_on) and day > 3
            spend = 0 if is_stopped else group.budget * (0.96 + 0.01 * ((day + number) % 5))
            is_cpm = platform in ("dv360", "meta")
            impressions = spend / group.bid * (1200 if is_cpm else 30)
            clicks = impressions * (1 + 2 * number) / 1000 if is_cpm else spend / group.bid * 1.2
            names = [last - timedelta(days - 1 - day), campaign.name, group.name, *[campaign.id, group.id] * ids]
            writer.writerow([*names, "USD", round(impressions), round(clicks), f"{spend:.2f}"])
    return text.getvalue()
