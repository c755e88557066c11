"""How far each case's winner is ahead of its runner-up, repetition by repetition."""

import math
from pathlib import Path
from typing import NamedTuple

from skott_ray.simulator.results import statistics
from skott_ray.simulator.results.folder import TABLES
from skott_ray.simulator.results.page.by_case import by_algorithm, rows_by_case
from skott_ray.simulator.results.page.rankings import RankedCase
from skott_ray.simulator.results.statistics import Estimate


class Lead(NamedTuple):
    pct: Estimate  # NaN if the runner-up had no results
    repetitions_ahead: int
    is_clear: bool  # its 95% interval is above zero


def read_leads(folder: Path, cases: list[RankedCase]) -> dict[int, Lead]:
    """A lead for each case that has a winner and a runner-up."""
    won = {case.number: case for case in cases if case.winner and not case.is_walkover}
    sizes = {number: case.repetitions * len(case.scores) for number, case in won.items()}
    leads = {}
    for number, runs in rows_by_case(folder, "runs", sizes, ["algorithm", *{case.kpi for case in cases}]):
        case = won[number]
        first, second = runs[case.kpi][by_algorithm(runs, [score.algorithm for score in case.ranking[:2]])]
        ratio = statistics.ratio(first, second).scaled(100)
        pct = Estimate(ratio.value - 100, ratio.half_width)
        margin = statistics.mean(first - second) if math.isnan(pct.value) else pct
        leads[number] = Lead(pct, int((first > second).sum()), margin.value > margin.half_width)
    if len(leads) < len(won):
        raise ValueError(f"{TABLES['runs']} lacks some cases")
    return leads
