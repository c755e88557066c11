"""A back-test's answer, for a buyer: what planning would gain on an account, and what that rests on."""

import math
from typing import NamedTuple

from skott_ray.simulator.results.folder import Results
from skott_ray.simulator.results.page.rankings import RankedCase, Score
from skott_ray.simulator.results.page.verdicts import Figure, Verdict
from skott_ray.simulator.results.wording import KPI_WORDS, format_grid_point
from skott_ray.support.pages.formatting import format_amount, format_percent

# In a back-test, these algorithms stand for carrying on as now and for planning.
_STATUS_QUO = "vnl"
_PLANNER = "dual"
# The keys of a spec's `[backtest]` that the page shows, with their labels.
_PROVENANCE_LABELS = {"measured": "Measured", "assumed": "Assumed", "check": "Checked"}


class Assumption(NamedTuple):
    """How planning did under one assumption. Each pair of figures is that of carrying on and that of planning."""

    name: str
    gain: str
    interval: str
    bar_pct: float
    results: str
    efficiency: str
    spent: str


class BacktestVerdict(NamedTuple):
    """A back-test's answer.

    Attributes:
        verdict: What planning would gain, in a buyer's words.
        provenance: Labelled notes on what the report measured and what the simulation assumes.
        assumptions: A row for each case.
        kpi: What is counted.
        efficiency: The name of the ratio of spend and results, such as "CPA".
    """

    verdict: Verdict
    provenance: list[tuple[str, str]]
    assumptions: list[Assumption]
    kpi: str
    efficiency: str


def judge_backtest(results: Results, cases: list[RankedCase]) -> BacktestVerdict | None:
    """Return what planning would gain over carrying on as now, in a sweep whose spec `fit` wrote.

    Returns None for any other sweep, for one that was changed or has failed so that not every case makes that
    comparison, and if planning broke the cost cap or its gain is undefined.
    """
    notes = results.manifest["spec"].get("backtest")
    is_comparable = all(case.baseline.algorithm == _STATUS_QUO and _PLANNER in case.algorithms for case in cases)
    is_comparable = is_comparable and results.failures.empty
    if not isinstance(notes, dict) or not is_comparable or len({case.kpi for case in cases}) > 1:
        return None
    planned = [case.scores[case.algorithms.index(_PLANNER)] for case in cases]
    if any(math.isnan(score.gain_pct.value) or score.cap.is_broken for score in planned):
        return None

    kpi = cases[0].kpi
    worst = min(score.gain_pct.value for score in planned)
    best = max(score.gain_pct.value for score in planned)
    worst_text = f"{worst:+.0f}%"
    best_text = f"{best:+.0f}%"
    gain = worst_text if worst_text == best_text else f"{worst_text} to {best_text}"
    is_significant = all(score.gain_pct.value > score.gain_pct.half_width for score in planned)
    caveat = str(notes.get("doubt", ""))

    if not is_significant:
        headline = "Planning shows no sure gain on this account"
    elif caveat:
        headline = f"Planning may bring {gain} {kpi}, if the assumptions hold"
    else:
        headline = f"Planning would bring {gain} {kpi}"

    sentences = [
        f"In a simulation of this account, planning gets {gain} {kpi} against carrying on as now, on the same budget."
    ]
    if not is_significant:
        sentences.append("Not all of that is a gain beyond luck.")
    if caveat:
        sentences.append(caveat)

    if len(cases) > 1:
        figures = [
            Figure(worst_text, f"{kpi} in the worst of {len(cases)} cases", "rests on measured gaps in cost"),
            Figure(f"{best - worst:+.0f} points", "more in the best case", "rests on what is assumed"),
        ]
    else:
        figures = [Figure(gain, f"{kpi} against carrying on")]
    assumptions = [_describe_assumption(case, score, best) for case, score in zip(cases, planned, strict=True)]
    efficiency = "ROAS" if kpi == "value" else KPI_WORDS[kpi].cost
    figures.append(Figure(assumptions[0].efficiency, f"{efficiency}, now and planned", assumptions[0].name))

    provenance = [(label, str(notes[key])) for key, label in _PROVENANCE_LABELS.items() if notes.get(key)]
    return BacktestVerdict(
        Verdict(headline, " ".join(sentences), figures, _PLANNER), provenance, assumptions, kpi, efficiency
    )


def _efficiency(score: Score, kpi: str) -> str:
    cost = score.cost_per_result.value
    return format_amount(1 / cost if kpi == "value" and cost else cost)


def _describe_assumption(case: RankedCase, planned: Score, largest_gain: float) -> Assumption:
    now = case.baseline
    gain, half_width = planned.gain_pct
    low, high = (format_percent(gain + sign * half_width, "+") for sign in (-1, 1))
    return Assumption(
        name=format_grid_point(case.point) or "as fitted",
        gain=format_percent(gain, "+"),
        interval="" if math.isnan(half_width) else f"{low} to {high}",
        bar_pct=round(100 * gain / largest_gain, 1) if gain > 0 else 0.0,
        results=f"{format_amount(now.results.value)} to {format_amount(planned.results.value)}",
        efficiency=f"{_efficiency(now, case.kpi)} to {_efficiency(planned, case.kpi)}",
        spent=f"{now.spent_pct.value:.0f}% to {planned.spent_pct.value:.0f}%",
    )
