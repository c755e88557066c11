"""The answer for one case: who won, by how much, and how sure that is."""

import math
from typing import NamedTuple

from skott_ray.errors import counted
from skott_ray.simulator.results.cost_cap import cap_notes
from skott_ray.simulator.results.page.leads import Lead
from skott_ray.simulator.results.page.rankings import RankedCase, Score
from skott_ray.simulator.results.statistics import Estimate
from skott_ray.simulator.results.wording import KPI_WORDS
from skott_ray.support.pages.phrases import amount, listed, percent, short


class Figure(NamedTuple):
    value: str
    meaning: str
    interval: str = ""


class Verdict(NamedTuple):
    headline: str
    certainty: str
    figures: list[Figure]
    algorithm: str | None  # whose figures they are


def case_verdict(case: RankedCase, lead: Lead | None) -> Verdict:
    notes = cap_notes(case.cap_checks)
    if not case.leaders and len(case.contenders) < len(case.scores):
        return Verdict(f"No algorithm got {case.kpi} within the cost cap", " ".join(notes), [], None)
    if not case.leaders:
        advice = "There is nothing to rank. Look at the budget, the bids and the market's rates in the spec."
        return Verdict(f"No algorithm got any {case.kpi}", " ".join([advice, *notes]), [], None)
    best = case.leaders[0]
    if lead:
        headline, certainty = _contest(case, lead)
    elif case.is_walkover:
        headline = f"{short(best.algorithm)} won, as the only one within the cost cap"
        certainty = f"It got {_results(case, best)}."
    elif len(case.scores) == 1:
        headline = f"{short(best.algorithm)} got {_results(case, best)}"
        certainty = "It ran alone. List more algorithms in the spec to compare them."
        if case.repetitions == 1:
            certainty += " With one repetition, there are no intervals."
    else:
        headline = f"{listed([short(score.algorithm) for score in case.leaders])} tied"
        certainty = f"Each got {_results(case, best)} over {counted(case.repetitions, 'repetition')}, so none won."
    return Verdict(headline, " ".join([certainty, *notes]), _figures(case, best, lead), best.algorithm)


def _results(case: RankedCase, score: Score) -> str:
    return f"{amount(score.results.value)} {'in value' if case.kpi == 'value' else case.kpi} a campaign"


def _contest(case: RankedCase, lead: Lead) -> tuple[str, str]:
    first, second = (short(score.algorithm) for score in case.ranking[:2])
    if case.repetitions == 1:
        return (
            f"{first} came first in a single repetition",
            f"One repetition gives no interval, so its lead over {second} may be luck. Run more repetitions to tell.",
        )
    ahead = f"ahead of {second} in {lead.repetitions_ahead:,} of {case.repetitions:,} repetitions"
    if not lead.is_clear:
        return (
            f"{first} came first, but its lead over {second} is within the noise",
            f"It was {ahead}, and the lead's 95% interval includes zero. More repetitions may tell them apart.",
        )
    margin = "" if math.isnan(lead.pct.value) else f", with {percent(lead.pct.value)} more {case.kpi} than {second}"
    return (
        f"{first} won{margin}",
        f"The lead is beyond the noise: it was {ahead}, and the lead's 95% interval is above zero.",
    )


def _percent_figure(estimate: Estimate, meaning: str, sign: str = "") -> Figure:
    value, half_width = estimate
    ends = f"{percent(value - half_width, sign)} to {percent(value + half_width, sign)}"
    return Figure(percent(value, sign), meaning, "" if math.isnan(half_width) else f"95% interval {ends}")


def _figures(case: RankedCase, best: Score, lead: Lead | None) -> list[Figure]:
    def against(other: Score, role: str, gain: Estimate) -> Figure:
        whom = f"{short(other.algorithm)}, the {role}"
        if other.results.value == 0:
            return Figure(amount(best.results.value), f"{case.kpi}, against none for {whom}")
        return _percent_figure(gain, f"{case.kpi} against {whom}", "+")

    figures = []
    runner_up = case.ranking[1] if lead else None
    if case.baseline is not best and case.baseline is not runner_up:
        figures.append(against(case.baseline, "baseline", best.gain_pct))
    if lead and runner_up:
        figures.append(against(runner_up, "baseline" if runner_up is case.baseline else "runner-up", lead.pct))
    spent = f"{percent(best.spent_pct.value)} of the budget spent"
    return [
        *figures,
        _percent_figure(best.ceiling_pct, "of the ceiling"),
        Figure(amount(best.cost_per_result.value), KPI_WORDS[case.kpi].cost_unit.replace("currency", "spent"), spent),
    ]
