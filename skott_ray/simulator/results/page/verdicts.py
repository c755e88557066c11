"""The answer that the page opens with: who won, by how much, and how sure that is.

There are two kinds: for one case, and for a grid of cases.
"""

import math
from typing import NamedTuple

from skott_ray.errors import counted
from skott_ray.simulator.results.cost_cap import describe_cap, has_cap
from skott_ray.simulator.results.page.rankings import Lead, RankedCase, Score, Standing, list_yardsticks
from skott_ray.simulator.results.statistics import Estimate
from skott_ray.simulator.results.wording import KPI_WORDS, NO_YARDSTICK
from skott_ray.support.pages.formatting import (
    format_amount,
    format_list,
    format_percent,
    format_percent_range,
    shorten_name,
)


class Figure(NamedTuple):
    """A headline number.

    Attributes:
        value: The number, formatted.
        meaning: What it measures.
        remark: Its interval, or other small print.
    """

    value: str
    meaning: str
    remark: str = ""


class Verdict(NamedTuple):
    """An answer in words and figures.

    Attributes:
        headline: Who won.
        explanation: Sentences on how sure that is, and on the cost cap.
        figures: The numbers behind the headline.
        algorithm: Whose figures they are, or None if there are none to show.
    """

    headline: str
    explanation: str
    figures: list[Figure]
    algorithm: str | None


def judge_case(case: RankedCase, lead: Lead | None) -> Verdict:
    """Return the verdict on one case. `lead` is None unless it has a winner and a runner-up."""
    cap_notes = describe_cap(case.cap_checks)
    if not case.leaders:
        if len(case.contenders) < len(case.scores):
            return Verdict(f"No algorithm got {case.kpi} within the cost cap", " ".join(cap_notes), [], None)
        advice = "There is nothing to rank. Look at the budget, the bids and the market's rates in the spec."
        return Verdict(f"No algorithm got any {case.kpi}", " ".join([advice, *cap_notes]), [], None)

    best = case.leaders[0]
    name = shorten_name(best.algorithm)
    unit = "in value" if case.kpi == "value" else case.kpi
    results = f"{format_amount(best.results.value)} {unit} a campaign"
    if lead:
        headline, explanation = _describe_lead(case, lead)
    elif case.is_won_by_default:
        headline = f"{name} won, as the only one within the cost cap"
        explanation = f"It got {results}."
    elif len(case.scores) == 1:
        headline = f"{name} got {results}"
        explanation = "It ran alone, or no other finished. A comparison takes two."
        if case.repetitions == 1:
            explanation += " With one repetition, there are no intervals."
    else:
        headline = f"{format_list([shorten_name(score.algorithm) for score in case.leaders])} tied"
        explanation = f"Each got {results} over {counted(case.repetitions, 'repetition')}, so none won."
    return Verdict(headline, " ".join([explanation, *cap_notes]), _case_figures(case, best, lead), best.algorithm)


def _describe_lead(case: RankedCase, lead: Lead) -> tuple[str, str]:
    """Return the headline and the explanation for a case with a winner and a runner-up."""
    winner = shorten_name(case.ranking[0].algorithm)
    runner_up = shorten_name(case.ranking[1].algorithm)
    if case.has_same_clicks:
        return (
            f"{winner} came first on this log",
            f"Its clicks are one draw of luck, which all repetitions share, so the lead over {runner_up} may be luck. "
            "Resample the log to tell.",
        )
    if case.repetitions == 1:
        return (
            f"{winner} came first in a single repetition",
            f"One repetition gives no interval, so its lead over {runner_up} may be luck. "
            "Run more repetitions to tell.",
        )
    ahead = f"ahead of {runner_up} in {lead.repetitions_ahead:,} of {case.repetitions:,} repetitions"
    if not lead.is_significant:
        return (
            f"{winner} came first, but its lead over {runner_up} is within the noise",
            f"It was {ahead}, and the lead's 95% interval includes zero. More repetitions may tell them apart.",
        )
    headline = f"{winner} won"
    if not math.isnan(lead.pct.value):
        headline += f", with {format_percent(lead.pct.value)} more {case.kpi} than {runner_up}"
    return headline, f"The lead is beyond the noise: it was {ahead}, and the lead's 95% interval is above zero."


def _case_figures(case: RankedCase, best: Score, lead: Lead | None) -> list[Figure]:
    """Return the best algorithm's gains over the baseline and the runner-up, its share of the ceiling and its cost."""

    def compare_with(other: Score, role: str, gain_pct: Estimate) -> Figure:
        label = f"{shorten_name(other.algorithm)}, the {role}"
        if other.results.value == 0:
            return Figure(format_amount(best.results.value), f"{case.kpi}, against none for {label}")
        return _percent_figure(gain_pct, f"{case.kpi} against {label}", "+")

    figures = []
    runner_up = case.ranking[1] if lead else None
    if case.baseline is not best and case.baseline is not runner_up:
        figures.append(compare_with(case.baseline, "baseline", best.gain_pct))
    if lead and runner_up:
        role = "baseline" if runner_up is case.baseline else "runner-up"
        figures.append(compare_with(runner_up, role, lead.pct))
    if case.yardstick != NO_YARDSTICK:
        figures.append(_percent_figure(best.ceiling_pct, f"of the {case.yardstick}"))
    cost_unit = KPI_WORDS[case.kpi].cost_unit.replace("currency", "spent")
    spent = f"{format_percent(best.spent_pct.value)} of the budget spent"
    figures.append(Figure(format_amount(best.cost_per_result.value), cost_unit, spent))
    if case.has_same_clicks:  # intervals that leave out the luck of the clicks would promise too much
        return [figure._replace(remark="on this log") for figure in figures[:-1]] + figures[-1:]
    return figures


def _percent_figure(estimate: Estimate, meaning: str, sign: str = "") -> Figure:
    value, half_width = estimate
    interval = ""
    if not math.isnan(half_width):
        low = format_percent(value - half_width, sign)
        high = format_percent(value + half_width, sign)
        interval = f"95% interval {low} to {high}"
    return Figure(format_percent(value, sign), meaning, interval)


def judge_grid(cases: list[RankedCase], standings: list[Standing]) -> Verdict:
    """Return the verdict on several cases: who won how many.

    Gains are given as ranges, since a mean over the cases would hide the worst.
    """
    best = standings[0]
    all_cases = counted(len(cases), "case")
    if len(standings) == 1:
        headline = f"{shorten_name(best.algorithm)} ran alone in {all_cases}"
        sentences = ["No other was listed, or none finished. A comparison takes two."]
    elif not best.wins:
        headline = f"None of the {all_cases} had a winner"
        sentences = [f"Each had {_reasons_for_no_winner(cases)}."]
    else:
        tied = [shorten_name(standing.algorithm) for standing in standings if standing.wins == best.wins]
        if len(tied) > 1:
            verb = "each came first in"
        elif 2 * (best.significant_wins + best.wins_by_default) > best.wins:  # most of its wins are not luck
            verb = "won"
        else:
            verb = "came first in"
        share = f"all {all_cases}" if best.wins == len(cases) else f"{best.wins:,} of {all_cases}"
        headline = f"{format_list(tied)} {verb} {share}"
        sentences = _describe_wins(best) + _describe_other_cases(cases, standings[len(tied) :])
    explanation = " ".join(sentences + _describe_caps(cases, standings))
    if best.broken_caps and not best.wins:
        return Verdict(headline, explanation, [], None)
    return Verdict(headline, explanation, _grid_figures(best), best.algorithm)


def _reasons_for_no_winner(cases: list[RankedCase]) -> str:
    if any(has_cap(case.cap_checks) for case in cases):
        return "a tie, no results within the cost cap, or one algorithm alone"
    return "a tie, no results, or one algorithm alone"


def _describe_wins(best: Standing) -> list[str]:
    """Return sentences on how many of an algorithm's wins were significant, and how many were by default."""
    name = shorten_name(best.algorithm)
    by_default = best.wins_by_default
    unrepeated = sum(case.is_one_draw and not case.is_won_by_default for case in best.cases_won)
    source = "replay of a log" if any(case.has_same_clicks for case in best.cases_won) else "repetition"
    counts = {
        "beyond the noise": best.significant_wins,
        "within the noise": best.wins - best.significant_wins - by_default - unrepeated,
        f"from one {source}, and so perhaps luck,": unrepeated,
    }
    clauses = []
    for kind, count in counts.items():
        if count > 1 and count == len(best.entries):
            clauses.append(f"{kind} in all {counted(count, 'case')}")
        elif count:
            clauses.append(f"{kind} in {counted(count, 'case')}")
    sentences = []
    if clauses:
        sentences.append(f"The lead of {name} over the next best was {format_list(clauses)}.")
    if by_default:
        sentences.append(f"In {counted(by_default, 'case')}, only {name} was within the cost cap.")
    return sentences


def _describe_other_cases(cases: list[RankedCase], others: list[Standing]) -> list[str]:
    """Return sentences on the cases that other algorithms won, and on those that none did."""
    winners = [f"{shorten_name(other.algorithm)} in {other.wins:,}" for other in others if other.wins]
    undecided = sum(case.winner is None for case in cases)
    sentences = []
    if winners:
        sentences.append(f"Also first: {format_list(winners)}.")
    if undecided:
        sentences.append(f"{counted(undecided, 'case')} had no winner: {_reasons_for_no_winner(cases)}.")
    return sentences


def _describe_caps(cases: list[RankedCase], standings: list[Standing]) -> list[str]:
    """Return sentences on who broke the cost cap how often, and on the cases in which none could meet it."""
    broken = [f"{shorten_name(each.algorithm)} in {each.broken_caps:,}" for each in standings if each.broken_caps]
    unmet = sum(has_cap(case.cap_checks) and not case.leaders for case in cases)
    sentences = []
    if broken:
        sentences.append(f"Cases in which the cost cap was broken, which bars a win: {format_list(broken)}.")
    if unmet:
        sentences.append(f"The cap could not be met in {counted(unmet, 'case')}.")
    return sentences


def _grid_figures(best: Standing) -> list[Figure]:
    """Return the ranges of an algorithm's gains, over the baseline and the best rival, and of its ceiling share."""
    cases = [case for case, _ in best.entries]
    results = _the_only({case.kpi for case in cases}, default="results")
    figures = []
    if best.gains:
        baselines = {f"{shorten_name(case.baseline.algorithm)}, the baseline" for case in cases}
        baseline = _the_only(baselines, default="each case's baseline")
        figures.append(_range_figure(best.gains, f"{results} against {baseline}", "+"))
    contests = [(case, score) for case, score in best.entries if len(case.contenders) > 1 and not score.cap.is_broken]
    # If the baseline was its only rival throughout, this figure would repeat the first.
    if any(len(case.scores) > 2 or score is case.baseline for case, score in contests):
        margins = [_gain_over_best_rival(case, score) for case, score in contests]
        figures.append(_range_figure(margins, f"{results} against the best of the others", "+"))
    if yardsticks := list_yardsticks(cases):
        figures.append(_range_figure(best.ceilings, f"of the {' or '.join(yardsticks)}"))
    return figures


def _the_only(values: set[str], default: str) -> str:
    return next(iter(values)) if len(values) == 1 else default


def _range_figure(percents: list[float], meaning: str, sign: str = "") -> Figure:
    known = sum(not math.isnan(value) for value in percents)
    remark = f"worst to best of {counted(known, 'case')}" if known else "nothing to compare with"
    return Figure(format_percent_range(percents, sign), meaning, remark)


def _gain_over_best_rival(case: RankedCase, score: Score) -> float:
    """Return the percent gain over the best other contender, or NaN if that had no results."""
    rival_results = next((other.results.value for other in case.contenders if other is not score), 0)
    return 100 * (score.results.value / rival_results - 1) if rival_results else math.nan
