"""A back-test's answer in a buyer's words: what planning would gain, and how much of that the report can vouch for."""

import math
from typing import NamedTuple

from skott_ray.simulator.results.folder import Results
from skott_ray.simulator.results.page.rankings import RankedCase
from skott_ray.simulator.results.page.verdict import Figure, Verdict
from skott_ray.support.pages.phrases import amount, point_label

_CARRYING_ON, _PLANNING = "vnl", "dual"
_TOPICS = {"report": "Report", "measured": "Measured", "assumed": "Assumed", "check": "Checked"}


class BacktestVerdict(NamedTuple):
    verdict: Verdict
    provenance: list[tuple[str, str]]


def backtest_verdict(results: Results, cases: list[RankedCase]) -> BacktestVerdict | None:
    """None unless `fit` wrote the spec, and every case still sets planning against carrying on."""
    notes = results.manifest["spec"].get("backtest")
    is_comparable = all(case.baseline.algorithm == _CARRYING_ON and _PLANNING in case.algorithms for case in cases)
    if not isinstance(notes, dict) or not is_comparable or len({case.kpi for case in cases}) > 1:
        return None
    plans = [case.scores[case.algorithms.index(_PLANNING)] for case in cases]
    if any(math.isnan(plan.gain_pct.value) or plan.cap.is_broken for plan in plans):
        return None
    kpi, worst, best = cases[0].kpi, *(pick(plan.gain_pct for plan in plans) for pick in (min, max))
    span = " to ".join(dict.fromkeys(f"{gain.value:+.0f}%" for gain in (worst, best)))
    is_sure = all(plan.gain_pct.value > plan.gain_pct.half_width for plan in plans)
    doubt = str(notes.get("doubt", ""))
    gain = (
        f"Planning may bring {span} {kpi}, if the assumptions hold" if doubt else f"Planning would bring {span} {kpi}"
    )
    lede = [
        f"In a simulation of this account, planning gets {span} {kpi} against carrying on as now, on the same budget.",
        "Not all of that is a gain beyond luck." * (not is_sure),
        doubt,
    ]
    figures = [
        Figure(f"{worst.value:+.0f}%", f"{kpi} in the worst of {len(cases)} cases", "rests on measured gaps in cost"),
        Figure(f"{best.value - worst.value:+.0f} points", "more in the best case", "rests on what is assumed"),
    ]
    figures = figures if len(cases) > 1 else [Figure(span, f"{kpi} against carrying on")]
    costs = (amount(score.cost_per_result.value) for score in (cases[0].baseline, plans[0]))
    figures.append(Figure(" to ".join(costs), "cost per result, now and planned", point_label(cases[0].point)))
    headline = gain if is_sure else "Planning shows no sure gain on this account"
    provenance = [(label, str(notes[key])) for key, label in _TOPICS.items() if notes.get(key)]
    return BacktestVerdict(Verdict(headline, " ".join(filter(None, lede)), figures, _PLANNING), provenance)
