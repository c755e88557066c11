"""Printing a sweep's results in the terminal."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from skott_ray.cli.terminal import print_table, say, warn
from skott_ray.errors import counted
from skott_ray.simulator.results.cost_cap import CapCheck, check_caps, describe_cap, has_cap
from skott_ray.simulator.results.failures import describe_failures, finished_rows, list_errors
from skott_ray.simulator.results.folder import PAGE, TABLES, Results
from skott_ray.simulator.results.page.backtest import judge_backtest
from skott_ray.simulator.results.page.rankings import read_cases, read_estimates, read_yardsticks
from skott_ray.simulator.results.publishing import headline_table, to_latex, to_markdown
from skott_ray.simulator.results.wording import (
    BEST_REPLY,
    KPI_WORDS,
    NO_YARDSTICK,
    UNSPENT_REASONS,
    YARDSTICK_MEANINGS,
    common_kpi_words,
)
from skott_ray.simulator.sweep.spec import paper
from skott_ray.support.pages.formatting import format_intervals

_MAX_CASES = 30
_MAX_ERRORS = 10
_MAX_METRICS = 6
_MAX_DETAIL_ROWS = 60  # of DSPs, or of advertisers


def print_results(results: Results) -> None:
    """Print a table for each case, any comparison with the paper or back-test's verdict, and where the files are."""
    spec = results.manifest["spec"]
    _print_cases(results)
    if paper.is_paper_experiment(spec):
        _print_paper_comparison(finished_rows(results.summary))
    backtest = judge_backtest(results, read_cases(results)) if "backtest" in spec else None
    if backtest:
        say(f"{backtest.verdict.headline}.", "bold")
        say(backtest.verdict.explanation)
    if BEST_REPLY in read_yardsticks(results.summary):
        say(YARDSTICK_MEANINGS[BEST_REPLY])
        say(f"What each advertiser got is in {TABLES['advertisers']}.")
    for note in results.manifest["notes"]:
        say(note)
    warn(results.manifest["warnings"])
    warn(_list_failures(results))
    if results.address:
        say(f"Results are in {results.address}. Download {PAGE} from there for the whole picture.")
        return
    folder = results.folder
    if folder.is_relative_to(Path.cwd()):
        folder = folder.relative_to(Path.cwd())
    say(f"Results are in {folder}. Open {folder / PAGE} for the whole picture.")


def print_for_publishing(results: Results, language: str) -> None:
    """Print the summary in LaTeX or Markdown. What its readers should know goes to the error stream."""
    table = headline_table(results.summary, list(results.manifest["spec"]["grid"]))
    click.echo(to_latex(table) if language == "latex" else to_markdown(table))
    remarks = [*results.manifest["notes"], *results.manifest["warnings"], *_list_failures(results)]
    checks = check_caps(results)
    for case, rows in finished_rows(results.summary).groupby("case"):
        remarks += [f"Case {case}: {sentence}" for sentence in describe_cap([checks[row] for row in rows.index])]
    for remark in remarks:
        click.echo(remark, err=True)


def _list_failures(results: Results) -> list[str]:
    """Return a sentence on what is missing, if anything is, and then the first errors."""
    errors = list_errors(results.summary)
    if len(errors) > _MAX_ERRORS:
        errors[_MAX_ERRORS:] = [f"{len(errors) - _MAX_ERRORS:,} more errors are in {TABLES['summary']}."]
    return [describe_failures(results.summary), *errors] if errors else []


def _print_cases(results: Results) -> None:
    """Print the first cases, and count the rest. A sweep of one case gets more tables."""
    checks = check_caps(results)
    cases = [rows for _, rows in finished_rows(results.summary).groupby("case")]
    is_only_case = len(cases) == 1
    say("Means over repetitions, with 95% intervals. Comparisons are paired: same markets, same luck.")
    say()
    for rows in cases[:_MAX_CASES]:
        first = rows.iloc[0]
        settings = [f"{key} = {first[key]}" for key in results.manifest["spec"]["grid"]]
        say(", ".join([*settings, counted(first["repetitions"], "repetition")]), "bold")
        case_checks = [checks[row] for row in rows.index]
        _print_scores(rows, case_checks, with_gains=not is_only_case)
        if is_only_case and len(rows) > 1:
            _print_differences(rows)
        _print_metrics(rows, results.manifest["metrics"][:_MAX_METRICS])
        _print_notes(rows, case_checks)
        dsps = results.dsps[results.dsps["case"] == first["case"]]
        if is_only_case and 0 < len(dsps) <= _MAX_DETAIL_ROWS:
            _print_dsps(dsps, first["kpi"])
        if is_only_case and 0 < len(results.advertisers) <= _MAX_DETAIL_ROWS:
            _print_advertisers(results.advertisers)

    hidden = cases[_MAX_CASES:]
    if hidden:
        say(f"{len(hidden):,} more cases are in {TABLES['summary']}.")
        broken = sum(any(checks[row].is_broken for row in rows.index) for rows in hidden)
        if broken:
            say(f"In {broken:,} of them, an algorithm broke the cost cap.")


def _print_scores(rows: pd.DataFrame, checks: list[CapCheck], *, with_gains: bool) -> None:
    """Print one case's rows of the summary."""
    baseline = rows.iloc[0]
    words = KPI_WORDS[baseline["kpi"]]
    columns = {
        "Algorithm": rows["algorithm"],
        "Spent %": _format_column(rows, "spent_pct", 1),
        words.results.capitalize(): _format_column(rows, "results"),
    }
    if with_gains:
        columns[f"vs {baseline['algorithm']} %"] = ["", *_format_gains(rows.iloc[1:], "results_pct")]
    columns[words.cost] = _format_column(rows, "cost_per_result")
    if has_cap(checks):
        columns["Cost cap"] = [check.status for check in checks]
    columns["KL"] = _format_column(rows, "kld", 3)
    yardstick = read_yardsticks(rows)[0]
    if yardstick != NO_YARDSTICK:
        columns[f"% of {yardstick}"] = _format_column(rows, "ceiling_pct", 1)
    _print_columns(columns)


def _print_differences(rows: pd.DataFrame) -> None:
    """Print each other algorithm's paired differences from the baseline."""
    baseline = rows.iloc[0]
    others = rows.iloc[1:]
    results = KPI_WORDS[baseline["kpi"]].results.capitalize()
    columns = {
        f"Against {baseline['algorithm']}": others["algorithm"],
        "Spent, points": _format_column(others, "spent_pct_diff", 1, "+"),
        f"{results} %": _format_gains(others, "results_pct"),
    }
    if baseline["kpi"] == "clicks":
        columns["CPC %"] = _format_gains(others, "cpc_pct")
    columns["KL"] = _format_column(others, "kld_diff", 3, "+")
    _print_columns(columns)


def _print_metrics(rows: pd.DataFrame, metrics: list[str]) -> None:
    """Print the user's own metrics, for the algorithms that gave any."""
    rows = rows.dropna(how="all", subset=metrics) if metrics else rows.iloc[:0]
    if len(rows):
        columns = [_format_column(rows, metric) for metric in metrics]
        print_table(
            ["Own metrics", *metrics], zip(rows["algorithm"], *columns, strict=True), range(1, len(metrics) + 1)
        )


def _print_notes(rows: pd.DataFrame, checks: list[CapCheck]) -> None:
    """Print why money was left unspent in one case, and who was over its cost cap."""
    underspent = rows[rows["unspent_limit"] != ""]
    notes = []
    for limit, names in underspent.groupby("unspent_limit", sort=False)["algorithm"]:
        notes.append(f"Unspent by {', '.join(names)}: {UNSPENT_REASONS[limit]}.")
    notes += describe_cap(checks)
    for note in notes:
        say(note)
    if notes:
        say()


def _print_dsps(dsps: pd.DataFrame, kpi: str) -> None:
    words = KPI_WORDS[kpi]
    columns = {
        "Algorithm": dsps["algorithm"],
        "DSP": dsps["dsp"],
        "% of spend": _format_column(dsps, "spend_share_pct", 1),
        words.results.capitalize(): _format_column(dsps, "results"),
        words.cost: _format_column(dsps, "cost_per_result"),
    }
    _print_columns(columns, text_columns=2)


def _print_advertisers(advertisers: pd.DataFrame) -> None:
    words = common_kpi_words(advertisers["kpi"])
    columns = {
        "When we run": advertisers["algorithm"].mask(advertisers["algorithm"].duplicated(), ""),
        "Advertiser": advertisers["advertiser"],
        "Algorithm": advertisers["own_algorithm"],
        "Spent %": _format_column(advertisers, "spent_pct", 1),
        "% of impressions": _format_column(advertisers, "impression_share_pct", 1),
        "CPM": _format_column(advertisers, "cpm"),
        words.results.capitalize(): _format_column(advertisers, "results"),
        words.cost: _format_column(advertisers, "cost_per_result"),
    }
    _print_columns(columns, text_columns=3)


def _print_paper_comparison(summary: pd.DataFrame) -> None:
    """Print our figures beside those of each of the paper's tables whose baseline and one more algorithm were run."""
    ours = {row.algorithm.replace(" ", "").replace("skt1+skt2+skt3", "skott"): row for row in summary.itertuples()}
    has_printed = False
    for title, table in paper.TABLES.items():
        baseline = next(iter(table))
        names = [name for name in table if name in ours]
        if baseline not in ours or len(names) < 2:
            continue
        rows = []
        for name in names:
            row = ours[name]
            published = table[name]
            clicks_pct = 100 * row.clicks / ours[baseline].clicks
            cells = [
                name,
                f"{row.spent_pct:.1f} ({published.spent_pct:.1f})",
                f"{clicks_pct:.1f} ({published.clicks_pct:.1f})",
                f"{row.cpc:.3f} ({published.cpc:.3f})",
                f"{row.kld:.3f} ({published.kld:.3f})",
            ]
            rows.append(cells)
        say(f"The paper's {title}: ours (the paper's)", "bold")
        print_table(["Algorithm", "Spent %", "Clicks %", "CPC", "KL"], rows, range(1, 5))
        has_printed = True
    if has_printed:
        say("The preset was fitted to these tables, so this is no independent replication.")


def _format_column(rows: pd.DataFrame, column: str, decimals: int | None = None, sign: str = "") -> list[str]:
    return format_intervals(read_estimates(rows, column), decimals, sign)


def _format_gains(rows: pd.DataFrame, column: str) -> list[str]:
    """Format a column of percentages of the baseline as gains over it."""
    return format_intervals(read_estimates(rows, column, minus=100), 1, "+")


def _print_columns(columns: dict[str, Any], text_columns: int = 1) -> None:
    """Print a table that is given by column. Those after the first `text_columns` are numeric."""
    rows = zip(*columns.values(), strict=True)
    print_table(list(columns), rows, range(text_columns, len(columns)))
