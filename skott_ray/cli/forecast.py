"""`skott-ray forecast`: what budgets would buy, and what a target needs."""

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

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
    from skott_ray.planner.planning.forecast import BudgetComparison
    from skott_ray.planner.planning.problem import PlanningProblem
    from skott_ray.planner.reports import ReadOptions

_AMOUNT = re.compile(r"[+-]?(\d[\d_]*\.?\d*|\.\d+)([eE][+-]?\d+)?")
_ALIKE = 0.02  # two spends that differ by less


class _ManyBudgets(click.Command):
    """A command that takes `--budget 1 2` and `--budget=1 2` for `--budget 1 --budget 2`."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        spelled_out: list[str] = []
        follows_a_budget = False
        for word in args:
            if follows_a_budget and _AMOUNT.fullmatch(word):
                spelled_out.append("--budget")
            follows_a_budget = spelled_out[-1:] == ["--budget"] or word.startswith("--budget=")
            spelled_out.append(word)
        return super().parse_args(ctx, spelled_out)


@click.command(cls=_ManyBudgets)
@click.argument("paths", metavar="REPORT...", type=FILE, nargs=-1, required=True)
@click.option("--budget", "budgets", type=float, multiple=True, metavar="TOTAL...", help="Budgets to compare.")
@click.option("--target", type=float, metavar="RESULTS", help="The results to find a budget for.")
@click.option("--start", type=DAY, metavar="YYYY-MM-DD", help="The first day. By default the one after the report.")
@click.option("--end", type=DAY, metavar="YYYY-MM-DD", help="The last day.")
@click.option("--out", type=FILE, metavar="FORECAST.csv", help="Also write the table.")
@config_option
@planning_options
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

    Every period is planned as `plan` would plan it with the same options, and goes as the curves expect. Budgets and
    results count from --start. No history is read or written.

    \b
    Examples:
      skott-ray forecast report.csv --budget 8000 12000 --start 2026-04-01 --end 2026-04-30
      skott-ray forecast report.csv --target 900 --kpi conversions --start 2026-04-01 --end 2026-04-30
    """
    from skott_ray.planner.account.plan_history import PlanHistory
    from skott_ray.planner.account.settings import read_settings
    from skott_ray.planner.planning.forecast import COLUMNS, budget_for_target, compare_budgets
    from skott_ray.planner.planning.problem import build_problem
    from skott_ray.planner.planning.request import in_planning_periods, parse_request
    from skott_ray.planner.reports.reading import load_report
    from skott_ray.support.files import write_csv

    if (
        target is not None
        and click.get_current_context().get_parameter_source("budgets") is ParameterSource.DEFAULT_MAP
    ):
        budgets = ()
    if bool(budgets) == (target is not None):
        raise InputError("give either --budget, once or more, or --target")
    if target is not None and not 0 < target < math.inf:
        raise InputError(f"--target: must be a number above 0 (got {target})")
    with errors_as_flags():  # the requests differ only in their budgets, which this checks
        requests = [parse_request(budget=budget, **options) for budget in budgets or [1.0]]
    if out:
        check_replaceable(out, ",".join(COLUMNS), "a forecast")
        check_destinations([out], [*paths, *settings])
    report = in_planning_periods(load_report(list(paths), read_options))
    problem = build_problem(report, requests[0], read_settings(settings), PlanHistory(), is_forecast=True)
    comparison = compare_budgets(problem, budgets if target is None else [budget_for_target(problem, target)])
    if out:
        write_csv(out, comparison.table)
    _show(problem, comparison, out)


def _show(problem: "PlanningProblem", comparison: "BudgetComparison", out: Path | None) -> None:
    from skott_ray.cli.terminal import print_table, say, warn
    from skott_ray.planner.planning.forecast import results_to_date
    from skott_ray.planner.planning.warnings import plan_notes
    from skott_ray.planner.planning.words import format_money
    from skott_ray.planner.response import OBSERVATIONAL, describe_evidence, units_response

    request = problem.request
    facts = [
        *problem.state.describe(),
        ("Forecast", f"{problem.horizon.start} to {request.end}, by {request.algorithm}"),
    ]
    if problem.money.spent:
        spent = format_money(problem.money.spent, problem.account.panel.report.currency)
        facts.append(("Spent", f"{spent}, for {results_to_date(problem):,.0f} {request.kpi}"))
    print_table([], facts)
    headings = [
        "Budget",
        "Spend",
        request.kpi.capitalize(),
        "80% interval",
        "ROAS" if request.kpi == "value" else "Cost of each",
    ]
    rows = [_format_row(request.kpi, *row) for row in comparison.table.itertuples(index=False)]
    if comparison.carrying_on is not None:
        headings += ["Carrying on", "Gain"]
        for row, planned, unplanned in zip(
            rows, comparison.table.itertuples(), comparison.carrying_on.itertuples(), strict=True
        ):
            # A gain is stated only for the same money, which fixed bids may not spend.
            spends_alike = math.isclose(planned.spend, unplanned.spend, rel_tol=_ALIKE)
            row.append(_format_results(unplanned.results) + ("" if spends_alike else f" for {unplanned.spend:,.2f}"))
            row.append(f"{planned.results / unplanned.results - 1:+z.0%}" if spends_alike and unplanned.results else "")
    print_table(headings, rows, range(len(headings)))
    if comparison.carrying_on is not None:
        say("Carrying on keeps today's split and bids. The gain over it is simulated on the curves, not measured.")
    say(problem.calibration.record.describe(request.kpi))
    say(f"{describe_evidence(units_response(problem.history, problem.fit, problem.has_curve))} {OBSERVATIONAL}")
    warn(comparison.warnings)
    for note in plan_notes(problem):
        say(f"Note: {note}")
    if out:
        say(f"Wrote {out}.")


def _format_row(kpi: str, budget: float, spend: float, results: float, low: float, high: float) -> list[str]:
    interval = f"{_format_results(low)} to {_format_results(high)}"
    cost = f"{results / spend if kpi == 'value' else spend / results:,.3g}" if results and spend else ""
    return [f"{budget:,.2f}", f"{spend:,.2f}", _format_results(results), interval, cost]


def _format_results(results: float) -> str:
    return f"{results:,.{1 if 0 < results < 10 else 0}f}"
