"""summary.csv as a list of cases, each with its algorithms ranked."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from skott_ray.errors import counted
from skott_ray.simulator.results.cost_cap import CapCheck, cap_checks
from skott_ray.simulator.results.folder import TABLES, Results
from skott_ray.simulator.results.statistics import Estimate
from skott_ray.support.pages.phrases import amount


class Score(NamedTuple):
    """How one algorithm did in one case."""

    algorithm: str
    results: Estimate
    gain_pct: Estimate  # over the baseline
    ceiling_pct: Estimate
    cost_per_result: Estimate
    spent_pct: Estimate
    kld: Estimate
    unspent_limit: str
    cap: CapCheck


@dataclass(frozen=True)
class RankedCase:
    number: int
    point: dict[str, Any]  # the grid keys that have more than one value
    kpi: str
    budget: float
    media_objects: int
    repetitions: int
    scores: list[Score]  # in the spec's order

    @property
    def algorithms(self) -> list[str]:
        return [score.algorithm for score in self.scores]

    @property
    def facts(self) -> str:
        sizes = counted(self.media_objects, "media object"), counted(self.repetitions, "repetition")
        return " · ".join([f"budget {amount(self.budget)}", *sizes])

    @property
    def baseline(self) -> Score:
        return self.scores[0]

    @cached_property
    def ranking(self) -> list[Score]:
        """By results. Those that broke the cost cap come last, the nearest to it first."""
        return sorted(
            self.scores, key=lambda score: (score.cap.is_broken and score.cap.excess_pct, -score.results.value)
        )

    @cached_property
    def contenders(self) -> list[Score]:
        """Those that did not break the cost cap, best first."""
        return [score for score in self.ranking if not score.cap.is_broken]

    @property
    def cap_checks(self) -> list[CapCheck]:
        return [score.cap for score in self.ranking]

    @cached_property
    def leaders(self) -> list[Score]:
        """The contenders with the most results: several in a tie, and none if there were no results."""
        most = self.ranking[0].results.value
        return [score for score in self.contenders if score.results.value == most > 0]

    @property
    def winner(self) -> Score | None:
        return self.leaders[0] if len(self.leaders) == 1 < len(self.scores) else None

    @property
    def is_walkover(self) -> bool:
        """Whether the winner has no lead to measure, since all others broke the cost cap."""
        return self.winner is not None and len(self.contenders) == 1


def read_cases(results: Results) -> list[RankedCase]:
    summary = results.summary
    if summary.empty:
        raise ValueError(f"{TABLES['summary']} has no rows")

    def estimates(column: str, shift: float = 0) -> map:
        values, half_widths = (summary[name].to_numpy(float) for name in (column, f"{column}_ci"))
        return map(Estimate, (values - shift).tolist(), half_widths.tolist())

    scores = list(
        map(
            Score,
            summary["algorithm"].tolist(),
            estimates("results"),
            estimates("results_pct", shift=100),
            estimates("ceiling_pct"),
            estimates("cost_per_result"),
            estimates("spent_pct"),
            estimates("kld"),
            summary["unspent_limit"].to_numpy(object, na_value=""),
            cap_checks(results),
        )
    )
    rows_of = defaultdict(list)
    for row, number in enumerate(summary["case"].tolist()):
        rows_of[int(number)].append(row)
    grid = {key: summary[key].tolist() for key, values in results.manifest["spec"]["grid"].items() if len(values) > 1}
    kpi, budget, objects, repetitions = (
        summary[column].tolist() for column in ("kpi", "budget", "media_objects", "repetitions")
    )
    return [
        RankedCase(
            number,
            {key: values[rows[0]] for key, values in grid.items()},
            kpi[rows[0]],
            float(budget[rows[0]]),
            int(objects[rows[0]]),
            int(repetitions[rows[0]]),
            [scores[row] for row in rows],
        )
        for number, rows in sorted(rows_of.items())
    ]
