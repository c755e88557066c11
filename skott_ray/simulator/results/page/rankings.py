"""Ranking the algorithms: within each case, and over all cases."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from skott_ray.errors import counted
from skott_ray.simulator.results import statistics
from skott_ray.simulator.results.cost_cap import CapCheck, check_caps
from skott_ray.simulator.results.failures import finished_rows
from skott_ray.simulator.results.folder import TABLES, Results
from skott_ray.simulator.results.page.by_case import locate_algorithms, read_by_case
from skott_ray.simulator.results.statistics import Estimate
from skott_ray.simulator.results.wording import CEILING, NO_YARDSTICK
from skott_ray.support.pages.formatting import format_amount


class Score(NamedTuple):
    """How one algorithm did in one case: a row of summary.csv.

    Attributes:
        algorithm: Its name.
        results: Its results per campaign, in the campaign's KPI.
        gain_pct: How many percent more results it got than the baseline.
        ceiling_pct: Its results as a percentage of the ceiling.
        cost_per_result: All its spend over all its results.
        spent_pct: The percentage of the budget that it spent.
        kld: The KL divergence of its budget split from an even one.
        unspent_limit: The limit that kept it from spending the budget, or "" if it spent it.
        cap: Its cost against the cost cap.
    """

    algorithm: str
    results: Estimate
    gain_pct: Estimate
    ceiling_pct: Estimate
    cost_per_result: Estimate
    spent_pct: Estimate
    kld: Estimate
    unspent_limit: str
    cap: CapCheck


@dataclass(frozen=True)
class RankedCase:
    """One case of a finished sweep, with its algorithms' scores.

    Attributes:
        number: Its `case` in the tables.
        point: Its value of each grid key that has more than one value.
        kpi: What counts as a result.
        budget: The campaign's budget.
        media_objects: How many the campaign has.
        repetitions: How many campaigns each algorithm ran.
        yardstick: What its `ceiling_pct` is a percentage of.
        has_same_clicks: Whether all repetitions met the same auctions with the same real clicks.
        scores: One for each algorithm, in the spec's order.
    """

    number: int
    point: dict[str, Any]
    kpi: str
    budget: float
    media_objects: int
    repetitions: int
    yardstick: str
    has_same_clicks: bool
    scores: list[Score]

    @property
    def is_one_draw(self) -> bool:
        """Whether the market's luck was drawn only once, so that no interval can tell a lead from luck."""
        return self.repetitions == 1 or self.has_same_clicks

    @property
    def algorithms(self) -> list[str]:
        return [score.algorithm for score in self.scores]

    @property
    def description(self) -> str:
        """The case's size, for a heading."""
        budget = format_amount(self.budget)
        objects = counted(self.media_objects, "media object")
        return f"budget {budget} · {objects} · {counted(self.repetitions, 'repetition')}"

    @property
    def baseline(self) -> Score:
        return self.scores[0]

    @cached_property
    def ranking(self) -> list[Score]:
        """The scores, most results first. Those that broke the cost cap come last, the nearest to it first."""

        def rank(score: Score) -> tuple[float, float]:
            penalty = score.cap.excess_pct if score.cap.is_broken else 0.0
            return penalty, -score.results.value

        return sorted(self.scores, key=rank)

    @cached_property
    def contenders(self) -> list[Score]:
        """The scores that did not break the cost cap, best first."""
        return [score for score in self.ranking if not score.cap.is_broken]

    @property
    def cap_checks(self) -> list[CapCheck]:
        return [score.cap for score in self.ranking]

    @cached_property
    def leaders(self) -> list[Score]:
        """The contenders with the most results: several in a tie, and none if there were no results."""
        best = self.ranking[0].results.value
        return [score for score in self.contenders if best > 0 and score.results.value == best]

    @property
    def winner(self) -> Score | None:
        """The only leader. There is none in a tie, with no results, or if an algorithm ran alone."""
        if len(self.leaders) == 1 and len(self.scores) > 1:
            return self.leaders[0]
        return None

    @property
    def is_won_by_default(self) -> bool:
        """Whether all but the winner broke the cost cap, so that it has no lead to measure."""
        return self.winner is not None and len(self.contenders) == 1


def read_cases(results: Results) -> list[RankedCase]:
    """Return the cases of a result folder's summary, in order. What failed is left out."""
    summary = finished_rows(results.summary)
    if summary.empty:
        raise ValueError(f"{TABLES['summary']} has no rows")
    scores = _read_scores(results)
    rows_by_case = defaultdict(list)
    for row, number in enumerate(summary["case"].tolist()):
        rows_by_case[int(number)].append(row)
    varied_keys = [key for key, values in results.manifest["spec"]["grid"].items() if len(values) > 1]
    # Lists, since a grid may have 10,000 cases and a DataFrame is slow to index.
    columns = {name: summary[name].tolist() for name in (*varied_keys, "kpi", "budget", "media_objects", "repetitions")}
    yardsticks = read_yardsticks(summary)
    same_clicks = summary["same_clicks"].tolist() if "same_clicks" in summary else [False] * len(summary)

    cases = []
    for number, rows in sorted(rows_by_case.items()):
        first = rows[0]
        case = RankedCase(
            number=number,
            point={key: columns[key][first] for key in varied_keys},
            kpi=columns["kpi"][first],
            budget=float(columns["budget"][first]),
            media_objects=int(columns["media_objects"][first]),
            repetitions=int(columns["repetitions"][first]),
            yardstick=yardsticks[first],
            has_same_clicks=bool(same_clicks[first]),
            scores=[scores[row] for row in rows],
        )
        cases.append(case)
    return cases


def read_yardsticks(summary: pd.DataFrame) -> list[str]:
    """Return what the `ceiling` is in each row of the summary."""
    return summary["yardstick"].tolist() if "yardstick" in summary else [CEILING] * len(summary)


def list_yardsticks(cases: list[RankedCase]) -> list[str]:
    """Return the distinct yardsticks of some cases. It is empty if none has any."""
    return list(dict.fromkeys(case.yardstick for case in cases if case.yardstick != NO_YARDSTICK))


def _read_scores(results: Results) -> list[Score]:
    """Return a score for each of the summary's `finished_rows`."""
    summary = finished_rows(results.summary)
    scores = map(
        Score,
        summary["algorithm"].tolist(),
        read_estimates(summary, "results"),
        read_estimates(summary, "results_pct", minus=100),
        read_estimates(summary, "ceiling_pct"),
        read_estimates(summary, "cost_per_result"),
        read_estimates(summary, "spent_pct"),
        read_estimates(summary, "kld"),
        summary["unspent_limit"].to_numpy(object, na_value=""),
        check_caps(results),
    )
    return list(scores)


def read_estimates(table: pd.DataFrame, column: str, minus: float = 0) -> list[Estimate]:
    """Return a column and its `_ci` column as estimates. `minus=100` turns percentages of the baseline into gains."""
    values = table[column].to_numpy(float) - minus
    half_widths = table[f"{column}_ci"].to_numpy(float)
    return list(map(Estimate, values.tolist(), half_widths.tolist()))


class Lead(NamedTuple):
    """How far a case's winner is ahead of its runner-up, paired by repetition.

    Attributes:
        pct: How many percent more results it got. NaN if the runner-up had none.
        repetitions_ahead: In how many repetitions it got more.
        is_significant: Whether the lead's 95% interval is above zero, and covers the market's luck.
    """

    pct: Estimate
    repetitions_ahead: int
    is_significant: bool


def read_leads(folder: Path, cases: list[RankedCase]) -> dict[int, Lead]:
    """Return the lead in each case that has a winner and a runner-up, by the case's number."""
    contested = {case.number: case for case in cases if case.winner and not case.is_won_by_default}
    sizes = {number: case.repetitions * len(case.scores) for number, case in contested.items()}
    kpis = {case.kpi for case in cases}
    leads = {}
    for number, runs in read_by_case(folder, "runs", sizes, ["algorithm", *kpis]):
        case = contested[number]
        top_two = [score.algorithm for score in case.ranking[:2]]
        winner, runner_up = runs[case.kpi][locate_algorithms(runs, top_two)]
        ratio_pct = statistics.ratio(winner, runner_up).scaled(100)
        lead_pct = Estimate(ratio_pct.value - 100, ratio_pct.half_width)
        margin = statistics.mean(winner - runner_up) if math.isnan(lead_pct.value) else lead_pct
        is_significant = margin.value > margin.half_width and not case.is_one_draw
        leads[number] = Lead(lead_pct, int((winner > runner_up).sum()), is_significant)
    if len(leads) < len(contested):
        raise ValueError(f"{TABLES['runs']} lacks some cases")
    return leads


class Standing(NamedTuple):
    """One algorithm over all the cases in which it ran.

    Attributes:
        algorithm: Its name.
        entries: Each of those cases, with its score there.
        wins: How many it won.
        significant_wins: How many it won with a significant lead.
    """

    algorithm: str
    entries: list[tuple[RankedCase, Score]]
    wins: int
    significant_wins: int

    @property
    def gains(self) -> list[float]:
        """Its percent gain over the baseline, in each case in which it was not the baseline."""
        return [score.gain_pct.value for case, score in self.entries if score is not case.baseline]

    @property
    def ceilings(self) -> list[float]:
        """Its percentage of the ceiling in each case."""
        return [score.ceiling_pct.value for _, score in self.entries]

    @property
    def cases_won(self) -> list[RankedCase]:
        return [case for case, score in self.entries if score is case.winner]

    @property
    def wins_by_default(self) -> int:
        return sum(case.is_won_by_default for case in self.cases_won)

    @property
    def broken_caps(self) -> int:
        return sum(score.cap.is_broken for _, score in self.entries)


def rank_overall(cases: list[RankedCase], leads: dict[int, Lead]) -> list[Standing]:
    """Return the standings, best first: by wins, then by fewest broken cost caps, then by mean share of the ceiling."""
    entries = defaultdict(list)
    wins: Counter[str] = Counter()
    significant_wins: Counter[str] = Counter()
    for case in cases:
        for score in case.scores:
            entries[score.algorithm].append((case, score))
        if case.winner:
            wins[case.winner.algorithm] += 1
            if not case.is_won_by_default and leads[case.number].is_significant:
                significant_wins[case.winner.algorithm] += 1

    def rank(standing: Standing) -> tuple[int, int, float]:
        shares = standing.ceilings
        mean_share = sum(share for share in shares if not math.isnan(share)) / len(shares)
        return standing.wins, -standing.broken_caps, mean_share

    standings = [Standing(name, entries[name], wins[name], significant_wins[name]) for name in entries]
    return sorted(standings, key=rank, reverse=True)
