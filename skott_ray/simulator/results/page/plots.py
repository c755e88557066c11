"""What the page plots for each case, for as many cases as fit."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from skott_ray.simulator.loop.measures import FOLLOWED_OBJECTS
from skott_ray.simulator.results.folder import TABLES, Results, read_parquet
from skott_ray.simulator.results.page import timelines
from skott_ray.simulator.results.page.by_case import by_algorithm, rows_by_case
from skott_ray.simulator.results.page.looks import Look
from skott_ray.simulator.results.page.rankings import RankedCase
from skott_ray.simulator.results.wording import KPI_WORDS
from skott_ray.support.pages.embedding import BYTES_PER_NUMBER
from skott_ray.support.pages.phrases import short

_FEWEST_POINTS = 30
_MOST_POINTS = 200
_MOST_UNAVERAGED_POINTS = 2400
# Reading more for one case would take gigabytes of memory.
_MOST_OBJECT_ROWS = 10_000_000
# The rest is for names, DSPs and the hours of the day.
_ROOM_FOR_TIMELINES = 0.8
_DSP_MEASURES = ("spend_share_pct", "results", "cost_per_result")


def case_plots(
    results: Results, cases: list[RankedCase], looks: dict[str, Look], room: int
) -> Iterator[dict[str, Any]]:
    """`room`, in bytes, decides how fine the timelines are. Cases are read only as they are asked for."""
    curve_rows = read_parquet(results.folder, "curves", columns=["case"])["case"].value_counts().to_dict()
    with_curves = [case for case in cases if case.number in curve_rows]
    if not with_curves:
        raise ValueError(f"{TABLES['curves']} has no rows")
    numbers_each = int(_ROOM_FOR_TIMELINES * room / BYTES_PER_NUMBER / sum(len(case.scores) for case in with_curves))

    curve_sizes = {case.number: curve_rows[case.number] for case in with_curves}
    object_sizes = {case.number: curve_rows[case.number] * _followed(case) for case in with_curves}
    object_sizes = {number: size for number, size in object_sizes.items() if size <= _MOST_OBJECT_ROWS}
    curves = rows_by_case(results.folder, "curves", curve_sizes, timelines.CURVE_COLUMNS)
    objects = rows_by_case(results.folder, "objects", object_sizes, timelines.OBJECT_COLUMNS)
    has_dsps = (results.folder / TABLES["dsps"]).exists()

    for case in cases:
        plots = {
            "number": case.number,
            "words": KPI_WORDS[case.kpi]._asdict(),
            "algorithms": [looks[name].id for name in case.algorithms],
            "best": looks[case.ranking[0].algorithm].id,
            "repetitions": case.repetitions,
            "mediaObjects": case.media_objects,
            "dsps": _dsps(results.dsps, case) if has_dsps else None,
        }
        if case.number in curve_sizes:
            own = timelines.Curves(next(curves)[1], case.algorithms)
            bins, views = _resolutions(own, _followed(case), numbers_each)
            plots |= {
                "curveRepetitions": own.repetitions,
                "timelines": [own.over_time(view) for view in views],
                "day": own.over_the_day(),
            }
            if case.number in object_sizes:
                number, rows = next(objects, (None, {}))
                if number != case.number:
                    raise ValueError(f"{TABLES['objects']} lacks case {case.number}")
                plots["objects"] = timelines.objects_over_time(rows, case.algorithms, bins)
        yield plots


def _followed(case: RankedCase) -> int:
    return min(case.media_objects, FOLLOWED_OBJECTS)


def _resolutions(curves: timelines.Curves, followed: int, numbers: int) -> tuple[timelines.Bins, list[timelines.Bins]]:
    """The bins that `numbers` for each algorithm allow, and the views to offer: those, and epochs if they fit."""
    per_point = timelines.NUMBERS_PER_POINT + 2 * followed
    bins = curves.bins(min(max(numbers // per_point, _FEWEST_POINTS), _MOST_POINTS))
    spare_points = (numbers - per_point * len(bins.starts)) // timelines.NUMBERS_PER_POINT
    if bins.width > 1 and curves.epochs <= min(spare_points, _MOST_UNAVERAGED_POINTS):
        return bins, [bins, bins._replace(width=1)]
    return bins, [bins]


def _dsps(table: pd.DataFrame, case: RankedCase) -> dict[str, Any] | None:
    rows = table[table["case"] == case.number]
    if rows.empty:
        return None
    positions = by_algorithm(rows, case.algorithms)
    dsps = rows.iloc[positions[0]]
    return {
        "names": [short(name) for name in dsps["dsp"]],
        "terms": [f"{auction}, {100 * fee:g}% fee" for auction, fee in zip(dsps["auction"], dsps["fee"], strict=True)],
        **{
            measure: rows[[measure, f"{measure}_ci"]].to_numpy(float)[positions].transpose(0, 2, 1)
            for measure in _DSP_MEASURES
        },
    }
