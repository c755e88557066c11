"""The table of one case: a row for each algorithm, best first."""

import math
from collections import defaultdict
from typing import NamedTuple

from skott_ray.simulator.results.cost_cap import has_cap
from skott_ray.simulator.results.page.rankings import RankedCase
from skott_ray.simulator.results.wording import KPI_WORDS, UNSPENT_REASONS
from skott_ray.support.pages.phrases import decimals_for, listed, short, with_interval


class Row(NamedTuple):
    algorithm: str
    bar_pct: float
    cells: list[str]


class Scoreboard(NamedTuple):
    headings: list[str]
    rows: list[Row]
    notes: list[str]


def scoreboard(case: RankedCase) -> Scoreboard:
    def cells(measure: str, decimals: int | None = None, sign: str = "") -> list[str]:
        estimates = [getattr(score, measure) for score in case.ranking]
        if decimals is None:
            decimals = decimals_for([estimate.value for estimate in estimates])
        return [with_interval(value, half_width, decimals, sign) for value, half_width in estimates]

    gains = cells("gain_pct", 1, "+")
    gains[case.ranking.index(case.baseline)] = "baseline"
    columns = {
        "% of ceiling": cells("ceiling_pct", 1),
        case.kpi.capitalize(): cells("results"),
        "% against baseline": gains,
        KPI_WORDS[case.kpi].cost: cells("cost_per_result"),
        **({"Cost cap": [check.word for check in case.cap_checks]} if has_cap(case.cap_checks) else {}),
        "% of budget spent": cells("spent_pct", 1),
        "KL": cells("kld", 3),
    }
    rows = [
        Row(score.algorithm, 0 if math.isnan(share := score.ceiling_pct.value) else round(min(share, 100), 1), row)
        for score, *row in zip(case.ranking, *columns.values(), strict=True)
    ]
    return Scoreboard(list(columns), rows, _unspent_notes(case))


def _unspent_notes(case: RankedCase) -> list[str]:
    held_back = defaultdict(list)
    for score in case.ranking:
        if score.unspent_limit:
            held_back[score.unspent_limit].append(short(score.algorithm))
    return [f"Unspent by {listed(names)}: {UNSPENT_REASONS[limit]}." for limit, names in held_back.items()]
