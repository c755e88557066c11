"""`skott-ray fit`: write a spec whose market comes from a report."""

import math
import shlex
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skott_ray.cli.account_options import DAY, FILE, account_options, errors_as_flags, learning_options
from skott_ray.cli.destinations import check_destinations
from skott_ray.cli.report_options import report_options
from skott_ray.errors import InputError, counted

if TYPE_CHECKING:
    from skott_ray.planner.backtest import Backtest
    from skott_ray.planner.backtest.holdout import ThirdCheck
    from skott_ray.planner.reports import ReadOptions


@click.command()
@click.argument("paths", metavar="REPORT...", type=FILE, nargs=-1, required=True)
@click.option("--out", required=True, type=FILE, metavar="SPEC.toml", help="The spec to write.")
@click.option("--overwrite", is_flag=True, help="Replace a different spec of that name.")
@click.option("--start", type=DAY, metavar="YYYY-MM-DD", help="The first day to fit.")
@account_options
@learning_options
@report_options
def fit(
    paths: tuple[Path, ...],
    out: Path,
    overwrite: bool,
    start: datetime | None,
    settings: tuple[Path, ...],
    read_options: "ReadOptions",
    **options: Any,
) -> None:
    """Fit a market to a report, for a back-test.

    In the spec that it writes, `vnl` means carrying on as now. What the report leaves open gets several scenarios.

    \b
    Example:
      skott-ray fit report.csv --out spec.toml && skott-ray sweep spec.toml
    """
    from skott_ray.planner.account.settings import read_settings
    from skott_ray.planner.account.state import AccountOptions
    from skott_ray.planner.backtest import fit_backtest
    from skott_ray.planner.reports.reading import load_report
    from skott_ray.support.files import write_text

    with errors_as_flags():
        checked = AccountOptions(**{name: value for name, value in options.items() if value is not None})
    check_destinations([out], [*paths, *settings])
    report = load_report(list(paths), read_options)
    backtest = fit_backtest(report, read_settings(settings), checked, start.date() if start else None)
    if out.exists() and not overwrite and out.read_bytes() not in (b"", backtest.spec.encode()):
        raise InputError(f"{out} exists and differs; choose another --out, or add --overwrite")
    write_text(out, backtest.spec)
    _show(backtest, out)


def _show(backtest: "Backtest", out: Path) -> None:
    from skott_ray.cli.terminal import print_table, say, warn
    from skott_ray.planner.backtest.curve_market import CurveMarket
    from skott_ray.planner.response import CANNOT_TELL, MIN_MEASURED

    market = backtest.market
    step = market.panel.report.step

    def print_facts(*size: str) -> None:
        print_table([], [*backtest.state.describe(), ("Fitted", ", ".join(size)), *market.provenance()])

    if isinstance(market, CurveMarket):
        print_facts(
            counted(len(market.names), "curve"), counted(len(market.days), "day"), f"spend {market.budget:,.2f}"
        )
        check = market.check
        say(check.describe(market.kpi) if check.weeks else "The fit cannot be checked: that takes two weeks.")
        if market.measured < MIN_MEASURED:
            say(CANNOT_TELL)
    else:
        periods = counted(len(market.panel.periods), step)
        print_facts(counted(len(market.names), "media object"), periods, f"spend {market.spend:,.2f}")
        for third in market.checks:
            _show_check(third, step)
        if market.checks:
            say(f"An error adds up the misses for every object and {step}, as a part of the actual total.")
        else:
            say(f"The fit cannot be checked: that takes a report of three {step}s or more.")
    warn(backtest.warnings)
    say(f"Wrote {out}. To see the gain under each assumption: skott-ray sweep {shlex.quote(str(out))}")


def _show_check(check: "ThirdCheck", step: str) -> None:
    from skott_ray.cli.terminal import print_table, say

    say(
        f"Check: the last third of {check.span} ({counted(check.periods, step)}), predicted from the rest. "
        f"The naive forecast {check.naive_rule}."
    )
    rows = []
    for score in check.scores:
        decimals = 2 if score.figure == "spend" else 0
        totals = [f"{total:,.{decimals}f}" for total in (score.actual, score.fitted, score.naive)]
        errors = ["n/a" if math.isnan(error) else f"{error:.0%}" for error in (score.fitted_error, score.naive_error)]
        rows.append((score.figure, *totals, *errors))
    print_table(["", "Actual", "Fitted", "Naive", "Fitted error", "Naive error"], rows, range(1, 6))
