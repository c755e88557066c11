"""Results along each grid key, over all the cases."""

from typing import Any

import numpy as np
import pandas as pd

from skott_ray.simulator.results.page.rankings import RankedCase
from skott_ray.simulator.results.wording import KPI_WORDS, KpiWords
from skott_ray.support.pages.phrases import setting, short

_MOST_MARKS = 4000  # a mark is one algorithm at one value of one key
_MOST_NUMBERS = 200
_MOST_CATEGORIES = 60
_COMPARABLE = ("ceiling_pct", "results_pct", "spent_pct")
_IN_THE_KPI = ("results", "cost_per_result")


def grid_plots(summary: pd.DataFrame, cases: list[RankedCase], look_ids: dict[str, int]) -> dict[str, Any]:
    """`look_ids` has the algorithms to plot."""
    algorithms, keys, kpis = list(look_ids), list(cases[0].point), {case.kpi for case in cases}
    # Clicks and conversions do not share an axis.
    measures = _COMPARABLE + _IN_THE_KPI * (len(kpis) == 1)
    words = KPI_WORDS[cases[0].kpi] if len(kpis) == 1 else KpiWords("results", "", "")
    most_values = max(2, _MOST_MARKS // (len(keys) * len(algorithms)))
    return {
        "words": words._asdict(),
        "algorithms": list(look_ids.values()),
        "keys": [_along(summary, key, algorithms, measures, most_values) for key in keys],
    }


def _along(
    summary: pd.DataFrame, key: str, algorithms: list[str], measures: tuple[str, ...], most_values: int
) -> dict[str, Any]:
    """Each measure is (algorithms, 3, values): a mean, then how far its whisker reaches down and up."""
    column = summary[key]
    is_numeric = column.dtype.kind in "if" and bool(np.isfinite(column).all())
    value_of_row, values = column.factorize(sort=is_numeric)
    kept = np.arange(min(len(values), most_values, _MOST_NUMBERS if is_numeric else _MOST_CATEGORIES))
    if is_numeric:
        kept = np.linspace(0, len(values) - 1, len(kept)).round().astype(int)

    algorithm_of_row = pd.Index(algorithms).get_indexer(summary["algorithm"])
    groups = summary[[name + end for name in measures for end in ("", "_ci")]].groupby([algorithm_of_row, value_of_row])
    marks = pd.MultiIndex.from_product([range(len(algorithms)), kept])
    mean, low, high = (groups.agg(how).reindex(marks) for how in ("mean", "min", "max"))
    is_pooled = bool(groups.size().max() > 1)

    def with_whiskers(name: str) -> np.ndarray:
        whiskers = [mean[name] - low[name], high[name] - mean[name]] if is_pooled else [mean[f"{name}_ci"]] * 2
        return np.array([mean[name], *whiskers]).reshape(3, len(algorithms), -1).transpose(1, 0, 2)

    shown = values[kept].tolist()
    return {
        "key": short(key),
        "numbers": shown if is_numeric else None,
        "labels": [setting(value) for value in shown],
        "allValues": len(values),
        "isPooled": is_pooled,
        "measures": {name: with_whiskers(name) for name in measures},
    }
