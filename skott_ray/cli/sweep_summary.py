"""A sweep's results in the terminal."""

from pathlib import Path
from typing import Any

import pandas as pd

from skott_ray.cli.terminal import print_table, say
from skott_ray.errors import counted
from skott_ray.simulator.results.cost_cap import CapCheck, cap_checks, cap_notes, has_cap
from skott_ray.simulator.results.folder import PAGE, TABLES, Results
from skott_ray.simulator.results.page.backtest_verdict import backtest_verdict
from skott_ray.simulator.results.page.rankings import read_cases
from skott_ray.simulator.results.wording import KPI_WORDS, UNSPENT_REASONS
from skott_ray.simulator.sweep.spec import paper
from skott_ray.support.pages.phrases import decimals_for, with_interval

_MOST_CASES = 30
_MOST_DSP_ROWS = 60
_NUMBERS = range(1, 9)


def show_results(results: Results) -> None:
    summary, spec = results.summary, results.manifest["spec"]
    checks = cap_checks(results)
    cases = [rows for _, rows in summary.groupby("case")]
    say("Means over repetitions, with 95% intervals. Comparisons are paired: same markets, same luck.")
    say()
    for rows in cases[:_MOST_CASES]:
        first = rows.iloc[0]
        size = counted(first["repetitions"], "repetition")
        say(", ".join([*(f"{key} = {first[key]}" for key in spec["grid"]), size]), "bold")
        _show_case(rows, [checks[row] for row in rows.index], with_differences=len(cases) == 1)
        dsps = results.dsps[results.dsps["case"] == first["case"]]
        if len(cases) == 1 and 0 < len(dsps) <= _MOST_DSP_ROWS:
            _show_dsps(dsps, first["kpi"])
    if len(cases) > _MOST_CASES:
        say(f"{len(cases) - _MOST_CASES:,} more cases are in {TABLES['summary']}.")
        if broken := sum(any(checks[row].is_broken for row in rows.index) for rows in cases[_MOST_CASES:]):
            say(f"In {broken:,} of them, an algorithm broke the cost cap.")
    if paper.is_paper_experiment(spec):
        _show_paper(summary)
    if "backtest" in spec and (backtest := backtest_verdict(results, read_cases(results))):
        say(f"{backtest.verdict.headline}.", "bold")
        say(backtest.verdict.certainty)
    is_below = results.folder.is_relative_to(Path.cwd())
    folder = results.folder.relative_to(Path.cwd()) if is_below else results.folder
    say(f"Results are in {folder}. Open {folder / PAGE} for the plots.")


def _cells(rows: pd.DataFrame, column: str, decimals: int | None = None, sign: str = "", shift: float = 0) -> list[str]:
    if decimals is None:
        decimals = decimals_for(rows[column].tolist())
    pairs = zip(rows[column], rows[f"{column}_ci"], strict=True)
    return [with_interval(value - shift, half_width, decimals, sign) for value, half_width in pairs]


def _print_columns(columns: dict[str, Any], numbers: range = _NUMBERS) -> None:
    print_table(list(columns), zip(*columns.values(), strict=True), numbers)


def _names(kpi: str) -> tuple[str, str]:
    return KPI_WORDS[kpi].results.capitalize(), KPI_WORDS[kpi].cost


def _show_case(rows: pd.DataFrame, checks: list[CapCheck], *, with_differences: bool) -> None:
    baseline, (results, cost) = rows["algorithm"].iloc[0], _names(rows["kpi"].iloc[0])
    gains = _cells(rows, "results_pct", 1, "+", shift=100)
    _print_columns(
        {
            "Algorithm": rows["algorithm"],
            "Spent %": _cells(rows, "spent_pct", 1),
            results: _cells(rows, "results"),
            **({} if with_differences else {f"vs {baseline} %": ["", *gains[1:]]}),
            cost: _cells(rows, "cost_per_result"),
            **({"Cost cap": [check.word for check in checks]} if has_cap(checks) else {}),
            "KL": _cells(rows, "kld", 3),
            "% of ceiling": _cells(rows, "ceiling_pct", 1),
        }
    )
    if with_differences and len(others := rows.iloc[1:]):
        _print_columns(
            {
                f"Against {baseline}": others["algorithm"],
                "Spent, points": _cells(others, "spent_pct_diff", 1, "+"),
                f"{results} %": gains[1:],
                "CPC %": _cells(others, "cpc_pct", 1, "+", shift=100),
                "KL": _cells(others, "kld_diff", 3, "+"),
            }
        )
    short = rows[rows["unspent_limit"] != ""]
    for limit, names in short.groupby("unspent_limit", sort=False)["algorithm"]:
        say(f"Unspent by {', '.join(names)}: {UNSPENT_REASONS[limit]}.")
    for note in (notes := cap_notes(checks)):
        say(note)
    if len(short) or notes:
        say()


def _show_dsps(dsps: pd.DataFrame, kpi: str) -> None:
    results, cost = _names(kpi)
    columns = {
        "Algorithm": dsps["algorithm"],
        "DSP": dsps["dsp"],
        "% of spend": _cells(dsps, "spend_share_pct", 1),
        results: _cells(dsps, "results"),
        cost: _cells(dsps, "cost_per_result"),
    }
    _print_columns(columns, range(2, 5))


def _show_paper(summary: pd.DataFrame) -> None:
    ours = {row.algorithm.replace(" ", "").replace("skt1+skt2+skt3", "skott"): row for row in summary.itertuples()}
    tables = {title: table for title, table in paper.TABLES.items() if len(table.keys() & ours.keys()) > 1}
    tables = {title: table for title, table in tables.items() if next(iter(table)) in ours}
    for title, table in tables.items():
        baseline = ours[next(iter(table))]
        say(f"The paper's {title}: ours (the paper's)", "bold")
        rows = [
            (
                name,
                f"{row.spent_pct:.1f} ({published.spent_pct:.1f})",
                f"{100 * row.clicks / baseline.clicks:.1f} ({published.clicks_pct:.1f})",
                f"{row.cpc:.3f} ({published.cpc:.3f})",
                f"{row.kld:.3f} ({published.kld:.3f})",
            )
            for name, published in table.items()
            if (row := ours.get(name))
        ]
        print_table(["Algorithm", "Spent %", "Clicks %", "CPC", "KL"], rows, _NUMBERS)
    if tables:
        say("The preset was fitted to these tables, so this is no independent replication.")
