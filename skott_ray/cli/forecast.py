"""`skott-ray forecast`: what budgets would buy, and what a target needs."""

import math
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skott_ray.cli.account_options import DAY, FILE, account_options, faults_as_flags, learning_options, limit_options
from skott_ray.cli.destinations import check_destinations, check_replaceable
from skott_ray.cli.report_options import report_options
from skott_ray.errors import InputError

if TYPE_CHECKING:
    from skott_ray.planner.planning.next_plan import Position
    from skott_ray.planner.planning.request import Request
    from skott_ray.planner.planning.what_if import WhatIf
    from skott_ray.planner.reports import ReadOptions


class _ManyBudgets(click.Command):
    """Takes `--budget 1 2 3` for `--budget 1 --budget 2 --budget 3`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled: list[str] = []
        for word in args:
            is_further = spelled[-2:-1] == ["--budget"] and word.replace(".", "", 1).isdecimal()
            spelled += ["--budget", word] if is_further else [word]
        return super().parse_args(ctx, spelled)


@click.command(cls=_ManyBudgets)
@click.argument("paths", metavar="REPORT...", type=FILE, nargs=-1, required=True)
@click.option("--budget", "budgets", type=float, multiple=True, metavar="TOTAL...", help="Budgets to compare.")
@click.option("--target", type=float, metavar="RESULTS", help="The results to find a budget for.")
@click.option("--start", type=DAY, metavar="YYYY-MM-DD", help="The first day. By default the one after the report.")
@click.option("--end", required=True, type=DAY, metavar="YYYY-MM-DD", help="The last day.")
@click.option("--out", type=FILE, metavar="FORECAST.csv", help="Also write the table.")
@limit_options
@account_options
@learning_options
@report_options
def forecast(
    paths: tuple[Path, ...],
    budgets: tuple[float, ...],
    target: float | None,
    out: Path | None,
    settings: tuple[Path, ...],
    read_options: "ReadOptions",
    **options: Any,
) -> None:
    """Say what budgets would buy by a date, or what budget a target needs.

    It takes every day to be planned by `plan`. Budgets and results count from --start. No history is read or written.

    \b
    Examples:
      skott-ray forecast report.csv --budget 8000 12000 --start 2026-04-01 --end 2026-04-30
      skott-ray forecast report.csv --target 900 --kpi conversions --start 2026-04-01 --end 2026-04-30
    """
    from skott_ray.planner.account.given import read_settings
    from skott_ray.planner.account.plan_history import PlanHistory
    from skott_ray.planner.planning.inputs import report_for_planning, split_options
    from skott_ray.planner.planning.next_plan import position_of
    from skott_ray.planner.planning.what_if import COLUMNS, what_if
    from skott_ray.support.files import write_csv

    if bool(budgets) == (target is not None):
        raise InputError("give either --budget, once or more, or --target")
    if target is not None and not 0 < target < math.inf:
        raise InputError(f"--target: must be a number above 0 (got {target})")
    with faults_as_flags():
        request, *_ = [split_options(options | {"budget": budget})[0] for budget in budgets or [1.0]]
    if out:
        check_replaceable(out, ",".join(COLUMNS), "a forecast")
        check_destinations([out], [*paths, *settings])
    report = report_for_planning(list(paths), **vars(read_options))
    position = position_of(report, request, read_settings(settings), PlanHistory(), date.today(), is_forecast=True)
    answer = what_if(position, request, budgets, target)
    if out:
        write_csv(out, answer.table)
    _show(answer, position, request, out)


def _show(answer: "WhatIf", position: "Position", request: "Request", out: Path | None) -> None:
    from skott_ray.cli.terminal import print_table, say, warn
    from skott_ray.planner.account.outline import recognized
    from skott_ray.planner.response.provenance import OBSERVATIONAL, how_much_measured

    account, horizon, current = position[:3]
    currency, kpi = account.panel.report.currency or "", request.kpi
    so_far = f"{position.to_date.spent:,.2f} {currency}".strip() + f", for {answer.results_to_date:,.0f} {kpi}"
    facts = [("Forecast", f"{horizon.start} to {request.end}"), *[("Spent", so_far)] * (position.to_date.spent != 0)]
    print_table([], [*recognized(account, current.status, current.bid_unit), *facts])
    rows = [
        (
            f"{budget:,.2f}",
            f"{spend:,.2f}",
            f"{results:,.0f}",
            f"{low:,.0f} to {high:,.0f}",
            f"{spend / results:,.3g}" if results else "",
        )
        for budget, spend, results, low, high in answer.table.itertuples(index=False)
    ]
    print_table(["Budget", "Spend", kpi.capitalize(), "80% interval", "Cost of each"], rows, range(5))
    say(f"{how_much_measured(answer.prospects.response.table, kpi)} {OBSERVATIONAL}")
    warn(answer.warnings)
    if out:
        say(f"Wrote {out}.")
