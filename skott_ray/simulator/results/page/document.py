"""Putting the page together from its templates, data and scripts, within its size limit."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment

from skott_ray.errors import InputError
from skott_ray.simulator.results.cost_cap import has_cap
from skott_ray.simulator.results.failures import describe_failures, finished_rows, list_errors
from skott_ray.simulator.results.folder import SPEC, TABLES, Results
from skott_ray.simulator.results.page.backtest import judge_backtest
from skott_ray.simulator.results.page.plots import Style, assign_styles, build_case_plots, build_grid_plots
from skott_ray.simulator.results.page.rankings import RankedCase, list_yardsticks, rank_overall, read_cases, read_leads
from skott_ray.simulator.results.page.verdicts import judge_case, judge_grid
from skott_ray.simulator.results.wording import (
    KPI_WORDS,
    NO_YARDSTICK,
    UNSPENT_REASONS,
    YARDSTICK_MEANINGS,
    format_grid_point,
)
from skott_ray.support.pages.formatting import format_intervals, format_list, shorten_name
from skott_ray.support.pages.shell import page_templates, read_plotly_js, script_json

MAX_PAGE_BYTES = 8_000_000
_MAX_CASES = 200
_MAX_STANDINGS = 100
_MAX_ERRORS = 20
_MAX_SPEC_BYTES = 30_000
_MAX_TABLE_BYTES = 500_000  # of all the cases' tables

_HERE = Path(__file__).parent
# In the order in which they need each other.
_SCRIPTS = ("data.js", "controls.js", "charts.js", "sections.js", "competition.js", "main.js")


def render_page(results: Results) -> bytes:
    """Return report.html.

    The verdict, the tables, the grid's plots and the spec each have a limit of their own. The cases' plots get the
    bytes that are left. A back-test has a short page of its own.
    """
    cases = read_cases(results)
    if backtest := judge_backtest(results, cases):
        template = _load_templates().get_template("backtest.html")
        return template.render(backtest._asdict(), manifest=results.manifest, max_cases=_MAX_CASES).encode()
    leads = read_leads(results.folder, cases)
    standings = rank_overall(cases, leads)
    styles = assign_styles(cases[0].baseline.algorithm, [standing.algorithm for standing in standings])
    is_grid = results.summary["case"].nunique() > 1

    shared = {"styles": styles, "is_grid": is_grid}
    macros: Any = _load_templates().get_template("parts.html").make_module(shared)
    all_sections = (
        macros.case_section(case, judge_case(case, leads.get(case.number)), _build_scoreboard(case))
        for case in cases[:_MAX_CASES]
    )
    sections = _take_while_they_fit(all_sections, _MAX_TABLE_BYTES)
    shown_cases = cases[: len(sections)]
    shown_standings = standings[:_MAX_STANDINGS]

    verdict = judge_grid(cases, standings) if len(cases) > 1 else judge_case(cases[0], leads.get(cases[0].number))

    ranked_styles = {standing.algorithm: styles[standing.algorithm] for standing in shown_standings}
    used_styles = ranked_styles | {name: styles[name] for case in shown_cases for name in case.algorithms}
    sweep_data = {
        "looks": [style._asdict() for style in used_styles.values()],
        "grid": build_grid_plots(finished_rows(results.summary), cases, ranked_styles) if is_grid else None,
    }
    spec_text, is_spec_cut = _read_spec_text(results.folder / SPEC)
    context = {
        "parts": macros,
        "cases": cases,
        "shown": shown_cases,
        "sections": sections,
        "leads": leads,
        "verdict": verdict,
        "standings": shown_standings,
        "algorithm_count": len(standings),
        "spec": spec_text,
        "is_spec_cut": is_spec_cut,
        "has_cap": any(has_cap(case.cap_checks) for case in cases),
        "yardstick": " or ".join(list_yardsticks(cases)),
        "yardstick_meanings": [YARDSTICK_MEANINGS[yardstick] for yardstick in list_yardsticks(cases)],
        "failures": describe_failures(results.summary),
        "errors": list_errors(results.summary),
        "max_errors": _MAX_ERRORS,
        "warnings": results.manifest["warnings"],
        "notes": results.manifest["notes"],
        "versions": results.manifest["versions"],
        "sweep_json": script_json(sweep_data),
    }
    body = _load_templates().get_template("page.html").render(context | shared).encode()
    ending = _render_ending()
    plots = _render_plot_data(results, shown_cases, styles, MAX_PAGE_BYTES - len(body) - len(ending))
    return body + plots + ending


def _render_plot_data(results: Results, cases: list[RankedCase], styles: dict[str, Style], max_bytes: int) -> bytes:
    """Return a JSON script element for each case, for as many cases as fit."""
    elements = (
        f'<script type="application/json" id="plots-{plots["number"]}">{script_json(plots)}</script>\n'
        for plots in build_case_plots(results, cases, styles, max_bytes)
    )
    return "".join(_take_while_they_fit(elements, max_bytes)).encode()


def _render_ending() -> bytes:
    """Return the end of the page: Plotly, and our scripts as one module."""
    code = "\n".join((_HERE / "static" / name).read_text("utf-8") for name in _SCRIPTS).encode()
    return b'<script>%b</script>\n<script type="module">\n%b</script>\n</body>\n</html>\n' % (read_plotly_js(), code)


def _take_while_they_fit(texts: Iterable[str], max_bytes: int) -> list[str]:
    """Return the first texts, as many as stay under `max_bytes` together."""
    taken = []
    total_bytes = 0
    for text in texts:
        total_bytes += len(text.encode())
        if total_bytes >= max_bytes:
            break
        taken.append(text)
    return taken


@cache
def _load_templates() -> Environment:
    """Return the page's templates. They are cached, since compiling them takes most of a page's time."""
    return page_templates(_HERE / "templates", files=TABLES | {"spec": SPEC}, format_grid_point=format_grid_point)


def _read_spec_text(path: Path) -> tuple[str, bool]:
    """Return the spec, or its first lines if it is long, and whether it was cut."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_SPEC_BYTES)
            is_cut = bool(file.read(1))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); restore it, or run the sweep again") from None
    if is_cut:
        content, _, _ = content.rpartition(b"\n")
    return content.decode(errors="replace"), is_cut


class _ScoreboardRow(NamedTuple):
    """One algorithm's row: its name, the length of the bar that shows its first cell, and its cells."""

    algorithm: str
    bar_pct: float
    cells: list[str]


class _Scoreboard(NamedTuple):
    """One case's table: its headings, a row for each algorithm, best first, and the notes below it."""

    headings: list[str]
    rows: list[_ScoreboardRow]
    notes: list[str]


def _build_scoreboard(case: RankedCase) -> _Scoreboard:
    ranking = case.ranking
    gains = format_intervals([score.gain_pct for score in ranking], 1, "+")
    gains[ranking.index(case.baseline)] = "baseline"
    columns = {}
    if case.yardstick != NO_YARDSTICK:
        columns[f"% of {case.yardstick}"] = format_intervals([score.ceiling_pct for score in ranking], 1)
    columns |= {
        case.kpi.capitalize(): format_intervals([score.results for score in ranking]),
        "% against baseline": gains,
        KPI_WORDS[case.kpi].cost: format_intervals([score.cost_per_result for score in ranking]),
    }
    if has_cap(case.cap_checks):
        columns["Cost cap"] = [check.status for check in case.cap_checks]
    columns["% of budget spent"] = format_intervals([score.spent_pct for score in ranking], 1)
    columns["KL"] = format_intervals([score.kld for score in ranking], 3)

    rows = []
    most_results = max(score.results.value for score in ranking)
    for position, score in enumerate(ranking):
        share = score.ceiling_pct.value
        if case.yardstick == NO_YARDSTICK:
            share = 100 * score.results.value / most_results if most_results else 0.0
        bar_pct = 0 if math.isnan(share) else round(min(share, 100), 1)
        rows.append(_ScoreboardRow(score.algorithm, bar_pct, [cells[position] for cells in columns.values()]))
    return _Scoreboard(list(columns), rows, _describe_unspent(case))


def _describe_unspent(case: RankedCase) -> list[str]:
    """Return a sentence for each limit that kept some algorithms from spending the budget."""
    names_by_limit = defaultdict(list)
    for score in case.ranking:
        if score.unspent_limit:
            names_by_limit[score.unspent_limit].append(shorten_name(score.algorithm))
    return [f"Unspent by {format_list(names)}: {UNSPENT_REASONS[limit]}." for limit, names in names_by_limit.items()]
