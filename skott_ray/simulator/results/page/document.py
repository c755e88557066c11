"""Putting the page together within its size limit."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment

from skott_ray.errors import InputError
from skott_ray.simulator.results.cost_cap import has_cap
from skott_ray.simulator.results.folder import SPEC, TABLES, Results
from skott_ray.simulator.results.page.backtest_verdict import backtest_verdict
from skott_ray.simulator.results.page.grid_plots import grid_plots
from skott_ray.simulator.results.page.leads import read_leads
from skott_ray.simulator.results.page.looks import assign_looks
from skott_ray.simulator.results.page.overall import overall_verdict, rank_overall
from skott_ray.simulator.results.page.plots import case_plots
from skott_ray.simulator.results.page.rankings import read_cases
from skott_ray.simulator.results.page.scoreboard import scoreboard
from skott_ray.simulator.results.page.verdict import case_verdict
from skott_ray.support.pages.embedding import script_json
from skott_ray.support.pages.shell import page_templates, plotly_js

MOST_BYTES = 8_000_000
_MOST_CASES = 200
_MOST_RANKED = 100
_MOST_SPEC_BYTES = 30_000
_MOST_TABLE_BYTES = 500_000

_HERE = Path(__file__).parent
# In the order in which they need each other.
_SCRIPTS = ("data", "controls", "charts", "timelines", "objects", "dsps", "grid", "main")


def render(results: Results) -> bytes:
    """The answer, the grid and the spec are bounded by count. The cases' plots get the bytes that are left."""
    cases = read_cases(results)
    leads = read_leads(results.folder, cases)
    standings = rank_overall(cases, leads)
    looks = assign_looks(cases[0].baseline.algorithm, [standing.algorithm for standing in standings])
    ranked = [standing.algorithm for standing in standings[:_MOST_RANKED]]
    is_grid = len(cases) > 1

    templates, shared = _templates(), {"looks": looks, "is_grid": is_grid}
    parts: Any = templates.get_template("parts.html").make_module(shared)
    sections = (
        parts.case_section(case, case_verdict(case, leads.get(case.number)), scoreboard(case))
        for case in cases[:_MOST_CASES]
    )
    sections_shown = _while_room(sections, _MOST_TABLE_BYTES)
    shown = cases[: len(sections_shown)]
    in_use = dict.fromkeys([*ranked, *(name for case in shown for name in case.algorithms)])
    sweep = {
        "looks": [looks[name]._asdict() for name in in_use],
        "grid": grid_plots(results.summary, cases, {name: looks[name].id for name in ranked}) if is_grid else None,
    }
    spec, is_spec_cut = _spec_text(results.folder / SPEC)
    verdict = overall_verdict(cases, standings) if is_grid else case_verdict(cases[0], leads.get(cases[0].number))
    backtest = backtest_verdict(results, cases)
    context = {
        "parts": parts,
        "cases": cases,
        "shown": shown,
        "sections": sections_shown,
        "leads": leads,
        "verdict": backtest.verdict if backtest else verdict,
        "provenance": backtest.provenance if backtest else [],
        "standings": standings[:_MOST_RANKED],
        "algorithm_count": len(standings),
        "spec": spec,
        "is_spec_cut": is_spec_cut,
        "has_cap": any(has_cap(case.cap_checks) for case in cases),
        "versions": results.manifest["versions"],
        "sweep_json": script_json(sweep),
    }
    body = templates.get_template("page.html").render(context | shared).encode()
    code = "\n".join(_static(f"{name}.js") for name in _SCRIPTS).encode()
    ending = b'<script>%b</script>\n<script type="module">\n%b</script>\n</body>\n</html>\n' % (plotly_js(), code)

    room = MOST_BYTES - len(body) - len(ending)
    plots = (
        f'<script type="application/json" id="plots-{plots["number"]}">{script_json(plots)}</script>\n'
        for plots in case_plots(results, shown, looks, room)
    )
    return b"".join([body, *map(str.encode, _while_room(plots, room)), ending])


def _while_room(texts: Iterable[str], room: int) -> list[str]:
    kept = []
    for text in texts:
        room -= len(text.encode())
        if room <= 0:
            break
        kept.append(text)
    return kept


@cache
def _templates() -> Environment:
    """Kept, since compiling the templates takes most of a page's time."""
    return page_templates(_HERE / "templates", files=TABLES | {"spec": SPEC})


def _static(name: str) -> str:
    return (_HERE / "static" / name).read_text("utf-8")


def _spec_text(path: Path) -> tuple[str, bool]:
    """The spec or its first lines, and whether it was cut."""
    try:
        with path.open("rb") as file:
            text, is_cut = file.read(_MOST_SPEC_BYTES), bool(file.read(1))
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); restore it, or run the sweep again") from None
    return (text.rpartition(b"\n")[0] if is_cut else text).decode(errors="replace"), is_cut
