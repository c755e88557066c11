"""`skott-ray fit`: write a spec whose market comes from a report."""

import shlex
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from skott_ray.cli.account_options import DAY, FILE, account_options, learning_options
from skott_ray.cli.destinations import check_destinations
from skott_ray.cli.report_options import report_options
from skott_ray.errors import InputError, counted

if TYPE_CHECKING:
    from skott_ray.planner.backtest.choosing import Backtest
    from skott_ray.planner.backtest.holdout import Check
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
    from skott_ray.planner.account.given import Overrules, read_settings
    from skott_ray.planner.backtest.choosing import FitOptions, backtest_of
    from skott_ray.planner.reports import read_report
    from skott_ray.support.files import write_text

    check_destinations([out], [*paths, *settings])
    overrules = Overrules(**{name: options.pop(name) for name in Overrules._fields})
    report, files = read_report(list(paths), read_options), read_settings(settings)
    backtest = backtest_of(report, files, overrules, FitOptions(start=start and start.date(), **options))
    if out.exists() and not overwrite and out.read_bytes() not in (b"", backtest.spec.encode()):
        raise InputError(f"{out} exists and differs; choose another --out, or add --overwrite")
    write_text(out, backtest.spec)
    _show(backtest, out)


def _show(backtest: "Backtest", out: Path) -> None:
    from skott_ray.cli.terminal import print_table, say, warn
    from skott_ray.planner.account.outline import recognized
    from skott_ray.planner.backtest.curve_market import CurveMarket
    from skott_ray.planner.response.provenance import CAN_TELL, CANNOT_TELL

    account, market, step = backtest.account, backtest.market, backtest.account.panel.report.step
    if isinstance(market, CurveMarket):
        size = (
            f"{counted(len(market.objects), 'curve')}, {counted(len(market.days), 'day')}, spend {market.budget:,.2f}"
        )
    else:
        size = f"{counted(len(market.names), 'media object')}, {counted(len(market.panel.periods), step)}"
        size += f", spend {market.spend:,.2f}"
    print_table(
        [], [*recognized(account, backtest.statuses, account.bids.unit), ("Fitted", size), *market.provenance()]
    )
    if isinstance(market, CurveMarket):
        say(market.check.in_words(market.kpi) if market.check else "The fit cannot be checked: that takes two weeks.")
        if market.measured < CAN_TELL:
            say(CANNOT_TELL)
    elif market.checks:
        for check in market.checks:
            _show_check(check, step)
        say(f"An error adds up the misses for every object and {step}, as a part of the actual total.")
    else:
        say(f"The fit cannot be checked: that takes a report of three {step}s or more.")
    warn(backtest.warnings)
    say(f"Wrote {out}. To see the gain under each assumption: skott-ray sweep {shlex.quote(str(out))}")


def _show_check(check: "Check", step: str) -> None:
    from skott_ray.cli.terminal import print_table, say

    say(
        f"Check: the last third of {check.of_what} ({counted(check.periods, step)}), predicted from the rest. "
        f"The naive forecast {check.naive_rule}."
    )
    rows = [
        (
            score.figure,
            *(f"{total:,.{2 * (score.figure == 'spend')}f}" for total in score[1:4]),
            *(f"{error:.0%}" if error == error else "n/a" for error in score[4:]),
        )
        for score in check.scores
    ]
    print_table(["", "Actual", "Fitted", "Naive", "Fitted error", "Naive error"], rows, range(1, 6))
