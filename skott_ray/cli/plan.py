"""`skott-ray plan`: write the next period's budgets and bids."""

from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skott_ray.cli.account_options import (
    DAY,
    FILE,
    account_options,
    errors_as_flags,
    learning_options,
    planning_options,
)
from skott_ray.cli.config import config_option
from skott_ray.cli.destinations import check_destinations, check_replaceable
from skott_ray.cli.report_options import report_options
from skott_ray.errors import InputError

if TYPE_CHECKING:
    from skott_ray.planner.account.settings import SettingsFiles
    from skott_ray.planner.planning.plan import NextPlan
    from skott_ray.planner.reports import ReadOptions


@click.command()
@click.argument("paths", metavar="REPORT...", type=FILE, nargs=-1, required=True)
@click.option("--budget", required=True, type=float, metavar="TOTAL", help="The whole campaign's, with what is spent.")
@click.option("--end", type=DAY, metavar="YYYY-MM-DD", help="The campaign's last day.")
@click.option("--out", required=True, type=FILE, metavar="PLAN.csv", help="The plan to write. Its page goes beside it.")
@click.option("--start", type=DAY, metavar="YYYY-MM-DD", help="Its first day. Older rows are history only.")
@click.option("--upload", type=FILE, metavar="FILE", help="Also write the platform's upload file, and one to undo it.")
@click.option("--dry-run", is_flag=True, help="A what-if: leave the history as it is.")
@click.option(
    "--for",
    "plan_for",
    type=click.DateTime(["%Y-%m-%d", "%Y-%m-%d %H:%M"]),
    metavar="'YYYY-MM-DD[ HH:MM]'",
    help="Plan this period, when the report lags. The budgets of those between are set aside.",
)
@click.option("--history", type=FILE, metavar="FILE", help="Earlier plans. By default a file beside --out.")
@config_option
@planning_options
@account_options
@learning_options
@report_options
def plan(
    paths: tuple[Path, ...],
    out: Path,
    upload: Path | None,
    dry_run: bool,
    settings: tuple[Path, ...],
    history: Path | None,
    read_options: "ReadOptions",
    **options: Any,
) -> None:
    """Plan the day or hour after a report's last.

    Writes every budget and bid, with current values, expected results and a reason, and a page that explains them.

    \b
    Examples:
      skott-ray plan report.csv --budget 15000 --end 2026-03-31 --out plan.csv
      skott-ray plan google.csv meta.csv --settings editor.csv --upload upload.csv \\
          --budget 15000 --start 2026-03-01 --end 2026-03-31 --out plan.csv
      skott-ray plan --config account.toml
    """
    from skott_ray.cli.plan_summary import show_plan
    from skott_ray.planner.account import plan_history
    from skott_ray.planner.account.settings import read_settings
    from skott_ray.planner.planning.page import PAGE_MARK, render_plan
    from skott_ray.planner.planning.plan import plan_next_period, record_plan
    from skott_ray.planner.planning.problem import build_problem
    from skott_ray.planner.planning.request import in_planning_periods, parse_request
    from skott_ray.planner.planning.table import FIRST_COLUMNS
    from skott_ray.planner.reports.reading import load_report
    from skott_ray.support.files import csv_bytes, write_together

    with errors_as_flags():
        request = parse_request(**options)
    page = out.with_suffix(".html")
    history = history or out.with_name(plan_history.DEFAULT_NAME)
    check_replaceable(out, ",".join(FIRST_COLUMNS), "a plan")
    check_destinations([out], [*paths, *settings])
    check_destinations([page], [*paths, *settings, out])
    check_replaceable(page, PAGE_MARK, "a plan's page")
    check_destinations([history], [out])
    report = in_planning_periods(load_report(list(paths), read_options))
    files = read_settings(settings)

    with nullcontext() if dry_run else plan_history.locked(history):
        earlier = plan_history.read_history(history)
        planned = plan_next_period(build_problem(report, request, files, earlier), with_forecast=True)
        outputs = {out: csv_bytes(planned.table), page: render_plan(planned)}
        uploads, notes = _prepare_uploads(planned, files, upload) if upload else ({}, [])
        check_destinations([*outputs, *uploads], [*paths, *settings, history])
        _check_uploads_replaceable(uploads)
        record = None if dry_run else earlier.content_with(record_plan(planned))
        write_together(outputs | uploads | ({history: record} if record else {}))
    if dry_run:
        notes.append("A dry run: the history is as it was.")
    show_plan(planned, [*outputs, *uploads], notes)


def _prepare_uploads(planned: "NextPlan", files: "SettingsFiles", path: Path) -> tuple[dict[Path, bytes], list[str]]:
    """Return the content of each upload and undo file, and the notes on them."""
    from skott_ray.planner.uploads import prepare_uploads

    horizon = planned.problem.horizon
    if horizon.epoch_hours == 1:
        raise InputError("--upload needs a day's budgets, and this plan is for an hour; add --period day")
    if planned.left == 0 and not planned.problem.request.start and not horizon.earlier:
        raise InputError(
            f"counted from the report's first day, {horizon.start}, the budget is used up, and the upload would pause "
            "everything. Say when the campaign began, with --start"
        )
    return prepare_uploads(planned.rows, files.exports, path)


def _check_uploads_replaceable(uploads: dict[Path, bytes]) -> None:
    if not uploads:
        return
    from skott_ray.planner.uploads import is_replaceable_upload

    for path, content in uploads.items():
        if not is_replaceable_upload(path, content):
            raise InputError(
                f"{path} exists and is not an earlier upload, so it is left alone; move it, or choose another --upload"
            )
