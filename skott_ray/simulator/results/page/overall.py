"""The answer for several cases: who won how many. Gains are ranges, since a mean over cases would hide the worst."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from skott_ray.errors import counted
from skott_ray.simulator.results.cost_cap import has_cap
from skott_ray.simulator.results.page.leads import Lead
from skott_ray.simulator.results.page.rankings import RankedCase, Score
from skott_ray.simulator.results.page.verdict import Figure, Verdict
from skott_ray.support.pages.phrases import listed, percent_range, short


class Standing(NamedTuple):
    """One algorithm over all the cases in which it ran."""

    algorithm: str
    entries: list[tuple[RankedCase, Score]]
    wins: int
    clear_wins: int

    @property
    def gains(self) -> list[float]:
        return [score.gain_pct.value for case, score in self.entries if score is not case.baseline]

    @property
    def ceilings(self) -> list[float]:
        return [score.ceiling_pct.value for _, score in self.entries]

    @property
    def walkovers(self) -> int:
        return sum(case.is_walkover for case, score in self.entries if score is case.winner)

    @property
    def broken_caps(self) -> int:
        return sum(score.cap.is_broken for _, score in self.entries)


def rank_overall(cases: list[RankedCase], leads: dict[int, Lead]) -> list[Standing]:
    """By wins, then by fewest broken cost caps, and then by share of the ceiling."""
    won = [
        (case.winner.algorithm, not case.is_walkover and leads[case.number].is_clear) for case in cases if case.winner
    ]
    wins, clear_wins = Counter(name for name, _ in won), Counter(name for name, is_clear in won if is_clear)

    def merit(standing: Standing) -> tuple[int, int, float]:
        shares = standing.ceilings
        return (
            standing.wins,
            -standing.broken_caps,
            sum(share for share in shares if not math.isnan(share)) / len(shares),
        )

    entries = defaultdict(list)
    for case in cases:
        for score in case.scores:
            entries[score.algorithm].append((case, score))
    return sorted(
        (Standing(name, entries[name], wins[name], clear_wins[name]) for name in entries), key=merit, reverse=True
    )


def overall_verdict(cases: list[RankedCase], standings: list[Standing]) -> Verdict:
    best, total = standings[0], counted(len(cases), "case")
    name = short(best.algorithm)
    if len(standings) == 1:
        headline, certainty = f"{name} ran alone in {total}", "List more algorithms in the spec to compare them."
    elif not best.wins:
        headline, certainty = f"None of the {total} had a winner", f"Each had {_undecided(cases)}."
    else:
        level = [short(standing.algorithm) for standing in standings if standing.wins == best.wins]
        share = f"all {total}" if best.wins == len(cases) else f"{best.wins:,} of {total}"
        verb = "won" if len(level) == 1 and 2 * (best.clear_wins + best.walkovers) > best.wins else "came first in"
        headline = f"{listed(level)} {'each ' * (len(level) > 1)}{verb} {share}"
        certainty = " ".join([*_sureness(best), *_other_outcomes(cases, standings[len(level) :])])
    certainty = " ".join([certainty, *_cap_outcomes(cases, standings)])
    if best.broken_caps and not best.wins:
        return Verdict(headline, certainty, [], None)
    return Verdict(headline, certainty, _figures(best), best.algorithm)


def _undecided(cases: list[RankedCase]) -> str:
    within = " within the cost cap" * any(has_cap(case.cap_checks) for case in cases)
    return f"a tie, no results{within}, or one algorithm alone"


def _cap_outcomes(cases: list[RankedCase], standings: list[Standing]) -> list[str]:
    sentences = []
    if broken := [f"{short(each.algorithm)} in {each.broken_caps:,}" for each in standings if each.broken_caps]:
        sentences.append(f"Cases in which the cost cap was broken, which bars a win: {listed(broken)}.")
    if unmet := sum(has_cap(case.cap_checks) and not case.leaders for case in cases):
        sentences.append(f"The cap could not be met in {counted(unmet, 'case')}.")
    return sentences


def _sureness(best: Standing) -> list[str]:
    won = [case for case, score in best.entries if score is case.winner]
    walkovers = best.walkovers
    single = sum(case.repetitions == 1 and not case.is_walkover for case in won)
    kinds = {
        "beyond the noise": best.clear_wins,
        "within the noise": best.wins - best.clear_wins - walkovers - single,
        "from one repetition, and so perhaps luck,": single,
    }
    parts = [
        f"{kind} in {'all ' * (count == len(best.entries) > 1)}{counted(count, 'case')}"
        for kind, count in kinds.items()
        if count
    ]
    name = short(best.algorithm)
    sentences = [f"The lead of {name} over the next best was {listed(parts)}."] if parts else []
    return sentences + [f"In {counted(walkovers, 'case')}, only {name} was within the cost cap."] * bool(walkovers)


def _other_outcomes(cases: list[RankedCase], others: list[Standing]) -> list[str]:
    sentences = []
    if winners := [f"{short(other.algorithm)} in {other.wins:,}" for other in others if other.wins]:
        sentences.append(f"Also first: {listed(winners)}.")
    if undecided := sum(case.winner is None for case in cases):
        sentences.append(f"{counted(undecided, 'case')} had no winner: {_undecided(cases)}.")
    return sentences


def _only(values: set[str], otherwise: str) -> str:
    return next(iter(values)) if len(values) == 1 else otherwise


def _figures(best: Standing) -> list[Figure]:
    cases = [case for case, _ in best.entries]
    results = _only({case.kpi for case in cases}, "results")
    figures = []
    if best.gains:
        baseline = _only({f"{short(case.baseline.algorithm)}, the baseline" for case in cases}, "each case's baseline")
        figures.append(_range(best.gains, f"{results} against {baseline}", "+"))
    contests = [(case, score) for case, score in best.entries if len(case.contenders) > 1 and not score.cap.is_broken]
    if any(len(case.scores) > 2 or score is case.baseline for case, score in contests):
        margins = [_margin(case, score) for case, score in contests]
        figures.append(_range(margins, f"{results} against the best of the others", "+"))
    return [*figures, _range(best.ceilings, "of the ceiling")]


def _range(percents: list[float], meaning: str, sign: str = "") -> Figure:
    known = sum(not math.isnan(value) for value in percents)
    span = f"worst to best of {counted(known, 'case')}" if known else "nothing to compare with"
    return Figure(percent_range(percents, sign), meaning, span)


def _margin(case: RankedCase, score: Score) -> float:
    rival = next((other.results.value for other in case.contenders if other is not score), 0)
    return 100 * (score.results.value / rival - 1) if rival else math.nan
