"""`skott-ray inspect`: say what a platform's report was understood to hold."""

import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skott_ray.cli.account_options import account_options
from skott_ray.cli.report_options import report_options
from skott_ray.errors import InputError

if TYPE_CHECKING:
    from skott_ray.planner.reports import ReadOptions, Report

_MAX_OBJECTS = 20
_MAX_LINE_RANGES = 20
# Enough to tell who is live and who bids.
_LATEST_DAYS = {"day": 120, "hour": 28}


@click.command()
@click.argument("paths", metavar="REPORT...", nargs=-1, required=True, type=click.Path(path_type=Path))
@report_options
@account_options
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every media object and left-out line.")
def inspect(
    paths: tuple[Path, ...], as_json: bool, read_options: "ReadOptions", settings: tuple[Path, ...], **overrides: Any
) -> None:
    """Read one report or several, and say what they hold.

    Shows the platform, who holds the budgets and who bids, which column took which role, the media objects, the
    periods, the totals and every row that was left out.
    REPORT is CSV, TSV, Excel or Parquet, and may be packed in ZIP or gzip.

    \b
    Examples:
      skott-ray inspect report.csv
      skott-ray inspect report.xlsx --column 'spend=Media cost' --date-order dmy
      skott-ray inspect google.csv meta.csv --rate EUR=1.08
    """
    from skott_ray.planner.reports.reading import load_report

    report = load_report(paths, read_options)
    summary = _summarize(report) | _account(report, settings, overrides)
    if as_json:
        click.echo(json.dumps(summary, indent=2))
    else:
        _show(summary)


def _account(report: "Report", settings: tuple[Path, ...], overrides: dict[str, Any]) -> dict[str, Any]:
    """Return what `plan` would take the account to be. A report that it would refuse can still be inspected."""
    from skott_ray.planner.account.panel import build_panel
    from skott_ray.planner.account.settings import Overrides, read_settings
    from skott_ray.planner.account.tree import build_account, describe_account

    files = read_settings(settings)
    try:
        account = build_account(build_panel(report, days=_LATEST_DAYS[report.step]), files, Overrides(**overrides))
    except InputError as error:
        return {"account": {}, "account_warnings": [f"No plan can be made as it stands: {error}"]}
    return {
        "account": dict(describe_account(account, account.statuses(), account.bids.unit)),
        "account_warnings": [warning for warning in account.warnings if warning not in report.warnings],
    }


def _summarize(report: "Report") -> dict[str, Any]:
    """Return what `--json` prints of the report itself."""
    counts: dict[str, type] = {figure: int for figure in ("impressions", "clicks") if figure in report.totals}
    sums = report.rows.groupby("media_object", observed=False)[list(report.totals)].sum().round(6)
    objects = report.objects.assign(**{figure: sums[figure].to_numpy() for figure in sums})
    for name in objects.select_dtypes("datetime"):
        form = "%Y-%m-%d %H:%M" if report.step == "hour" and name.endswith("period") else "%Y-%m-%d"
        objects[name] = objects[name].dt.strftime(form).fillna("")
    return {
        "media_objects": len(report.objects),
        "periods": int(report.has_rows.sum()),
        **{figure: counts.get(figure, float)(total) for figure, total in report.totals.items()},
        "currency": report.currency,
        "money_unit": report.money_unit,
        "period": report.step,
        "first_period": _period_text(report, 0),
        "last_period": _period_text(report, -1),
        "periods_without_rows": int((~report.has_rows).sum()),
        "rows_read": report.rows_read,
        "layout": report.layout,
        "columns": report.columns,
        "unused_columns": report.unused_columns,
        "objects": [
            row | {name: int(row[name]) for name in counts} for row in objects.reset_index().to_dict("records")
        ],
        "left_out": [vars(group) for group in report.left_out],
        "notes": report.notes,
        "warnings": report.warnings,
    }


def _period_text(report: "Report", position: int) -> str:
    from datetime import timezone

    start = report.periods[position]
    if report.step == "day":
        return str(start.date())
    zone = None if report.utc_offset is None else timezone(report.utc_offset)
    return str(start.replace(tzinfo=zone).isoformat(" ", "minutes"))


def _show(summary: dict[str, Any]) -> None:
    from skott_ray.cli.terminal import print_table, say, warn

    span = f"{summary['periods']:,} with rows, each one {summary['period']}"
    span += f", {summary['first_period']} to {summary['last_period']}"
    if summary["periods_without_rows"]:
        span += f"; {summary['periods_without_rows']:,} between have none"
    figures = [figure for figure in ("impressions", "clicks", "spend", "conversions", "value") if figure in summary]
    facts = [
        ("Read as", ", ".join(f"{key} {value}" for key, value in summary["layout"].items()).removeprefix("format ")),
        ("Rows", f"{summary['rows_read']:,}"),
        ("Media objects", f"{summary['media_objects']:,}"),
        ("Periods", span),
        *((figure.capitalize(), _amount(summary[figure], exact=True)) for figure in figures),
        ("Currency", summary["currency"] or "not stated"),
    ]
    if "view_through" in summary:
        facts.insert(-1, ("View-through conversions", _amount(summary["view_through"], exact=True)))
    print_table([], [*facts, *summary["account"].items()])
    unused = [("(not used)", ", ".join(summary["unused_columns"]))] if summary["unused_columns"] else []
    print_table(["Role", "Column"], [*summary["columns"].items(), *unused])

    objects = sorted(summary["objects"], key=lambda row: -row["spend"])
    delivery = figures[: figures.index("spend") + 1]
    rows = [(row["name"], *(_amount(row[figure]) for figure in delivery)) for row in objects[:_MAX_OBJECTS]]
    if len(objects) > _MAX_OBJECTS:
        rows.append((f"and {len(objects) - _MAX_OBJECTS:,} more; --json lists all",))
    print_table(["Media object", *map(str.capitalize, delivery)], rows, range(1, len(delivery) + 1))

    if summary["left_out"]:
        left_out = [row for group in summary["left_out"] for row in _left_out_rows(**group)]
        print_table(["Line left out", "Why", "Text"], left_out)
    for note in summary["notes"]:
        say(f"Note: {note}")
    warn([*summary["warnings"], *summary["account_warnings"]])


def _left_out_rows(reason: str, lines: list[int], examples: list[str]) -> list[tuple[str, str, str]]:
    """Return a row for each example of the lines that were left out, and one for the ranges of the others."""
    rows = [(str(line), reason, text) for line, text in zip(lines, examples, strict=False)]
    runs: list[list[int]] = []
    for line in lines[len(examples) :]:
        if runs and runs[-1][-1] == line - 1:
            runs[-1][1:] = [line]
        else:
            runs.append([line])
    if runs:
        shown = ", ".join("-".join(map(str, run)) for run in runs[:_MAX_LINE_RANGES])
        rest = ", ...; --json lists all" if len(runs) > _MAX_LINE_RANGES else ""
        rows.append((f"{len(lines) - len(examples):,} more", reason, f"lines {shown}{rest}"))
    return rows


def _amount(value: float, *, exact: bool = False) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return re.sub("0{1,4}$", "", f"{value:,.6f}") if exact else f"{value:,.2f}"
