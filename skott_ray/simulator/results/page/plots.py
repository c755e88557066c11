"""The data behind the page's plots: each algorithm's style, results along the grid, and each case's plots.

The dicts that are returned here are embedded as JSON, and their keys are those that the scripts in static/ read.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.simulator.loop.measures import FOLLOWED_OBJECTS
from skott_ray.simulator.results.folder import TABLES, Results, read_parquet
from skott_ray.simulator.results.layout import with_interval_columns
from skott_ray.simulator.results.page import timelines
from skott_ray.simulator.results.page.by_case import locate_algorithms, read_by_case
from skott_ray.simulator.results.page.competition import plot_competition
from skott_ray.simulator.results.page.rankings import RankedCase, list_yardsticks
from skott_ray.simulator.results.wording import KPI_WORDS, KpiWords, format_grid_value
from skott_ray.support.pages.formatting import shorten_name
from skott_ray.support.pages.shell import BYTES_PER_NUMBER

# Grey for the baseline, then Okabe and Ito's colour-blind-safe set, with an indigo for its yellow, too faint on white.
_COLOURS = ("#6b7280", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288")
_MARKERS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x", "star", "hexagram")
_DASH_PIXELS = (6, 2, 11, 4)
_GAP_PIXELS = (3, 5, 7, 9)

_MAX_GRID_POINTS = 4000  # in all; a point is one algorithm at one value of one key
_MAX_NUMERIC_VALUES = 200  # of one grid key
_MAX_CATEGORIES = 60
_RELATIVE_MEASURES = ("results_pct", "spent_pct")
_KPI_MEASURES = ("results", "cost_per_result")

_MIN_TIMELINE_POINTS = 30
_MAX_TIMELINE_POINTS = 200
_MAX_UNAVERAGED_POINTS = 2400
_MAX_OBJECT_ROWS = 10_000_000  # reading more for one case would take gigabytes of memory
_TIMELINE_FRACTION = 0.8  # of the plots' bytes; the rest is for names, DSPs and the hours of the day
_DSP_MEASURES = ("spend_share_pct", "results", "cost_per_result")


class Style(NamedTuple):
    """How one algorithm is drawn throughout the page.

    Attributes:
        id: The number by which the plots' data refers to it.
        name: Its name, shortened.
        colour: A CSS colour.
        dash: The lengths of a dash and a gap in pixels, or "" for a solid line.
        marker: One of Plotly's marker symbols.
    """

    id: int
    name: str
    colour: str
    dash: str
    marker: str


def assign_styles(baseline: str, best_first: list[str]) -> dict[str, Style]:
    """Return a distinct style for each algorithm. The baseline is grey, and the best get solid, strong colours."""
    styles = {}
    first_id = 1 if len(best_first) == 1 else 0  # an algorithm that ran alone is no baseline
    for index, algorithm in enumerate(dict.fromkeys([baseline, *best_first]), first_id):
        cycle, colour = divmod(index, len(_COLOURS))
        dash = ""
        if cycle:  # the colours are used up, so they come again with dashes
            gap, length = divmod(cycle - 1, len(_DASH_PIXELS))
            dash = f"{_DASH_PIXELS[length]}px,{_GAP_PIXELS[gap % len(_GAP_PIXELS)]}px"
        marker = _MARKERS[index % len(_MARKERS)]
        styles[algorithm] = Style(index, shorten_name(algorithm), _COLOURS[colour], dash, marker)
    return styles


def build_grid_plots(summary: pd.DataFrame, cases: list[RankedCase], styles: dict[str, Style]) -> dict[str, Any]:
    """Return the results along each grid key, for the algorithms in `styles`."""
    algorithms = list(styles)
    keys = list(cases[0].point)
    yardsticks = list_yardsticks(cases)
    measures: tuple[str, ...] = ("ceiling_pct", *_RELATIVE_MEASURES) if yardsticks else _RELATIVE_MEASURES
    words = KpiWords("results", "", "")
    if len({case.kpi for case in cases}) == 1:  # clicks and conversions cannot share an axis
        measures += _KPI_MEASURES
        words = KPI_WORDS[cases[0].kpi]
    max_values = max(2, _MAX_GRID_POINTS // (len(keys) * len(algorithms)))
    return {
        "words": words._asdict(),
        "yardstick": " or ".join(yardsticks),
        "algorithms": [style.id for style in styles.values()],
        "keys": [_plot_along_key(summary, key, algorithms, measures, max_values) for key in keys],
    }


def _plot_along_key(
    summary: pd.DataFrame, key: str, algorithms: list[str], measures: tuple[str, ...], max_values: int
) -> dict[str, Any]:
    """Return the results at each value of one grid key, averaged over the other keys.

    Each measure has the shape (algorithms, 3, values): a mean, then how far its whisker reaches down and up. Whiskers
    reach to the worst and the best case if several are pooled, and otherwise show the 95% interval.
    """
    column = summary[key]
    is_numeric = column.dtype.kind in "if" and bool(np.isfinite(column).all())
    value_of_row, values = column.factorize(sort=is_numeric)
    if is_numeric:
        count = min(len(values), max_values, _MAX_NUMERIC_VALUES)
        kept = np.linspace(0, len(values) - 1, count).round().astype(int)
    else:
        kept = np.arange(min(len(values), max_values, _MAX_CATEGORIES))

    algorithm_of_row = pd.Index(algorithms).get_indexer(summary["algorithm"])
    groups = summary[with_interval_columns(measures)].groupby([algorithm_of_row, value_of_row])
    points = pd.MultiIndex.from_product([range(len(algorithms)), kept])
    means = groups.mean().reindex(points)
    minima = groups.min().reindex(points)
    maxima = groups.max().reindex(points)
    is_pooled = bool(groups.size().max() > 1)

    def with_whiskers(name: str) -> np.ndarray:
        if is_pooled:
            below = means[name] - minima[name]
            above = maxima[name] - means[name]
        else:
            below = above = means[f"{name}_ci"]
        return np.array([means[name], below, above]).reshape(3, len(algorithms), -1).transpose(1, 0, 2)

    shown = values[kept].tolist()
    return {
        "key": shorten_name(key),
        "numbers": shown if is_numeric else None,
        "labels": [format_grid_value(value) for value in shown],
        "allValues": len(values),
        "isPooled": is_pooled,
        "measures": {name: with_whiskers(name) for name in measures},
    }


def build_case_plots(
    results: Results, cases: list[RankedCase], styles: dict[str, Style], max_bytes: int
) -> Iterator[dict[str, Any]]:
    """Yield the plots of each case, which is read only when it is asked for.

    `max_bytes` is the space for all cases together. It decides how fine the timelines are.
    """
    folder = results.folder
    curve_rows = read_parquet(folder, "curves", columns=["case"])["case"].value_counts().to_dict()
    with_curves = [case for case in cases if case.number in curve_rows]
    if not with_curves and cases[0].number == 0:  # otherwise the cases with curves may all have failed
        raise ValueError(f"{TABLES['curves']} has no rows")
    timeline_count = max(1, sum(len(case.scores) for case in with_curves))
    numbers_per_algorithm = int(_TIMELINE_FRACTION * max_bytes / BYTES_PER_NUMBER / timeline_count)

    curve_sizes = {case.number: curve_rows[case.number] for case in with_curves}
    object_sizes = {case.number: curve_rows[case.number] * _followed_objects(case) for case in with_curves}
    object_sizes = {number: size for number, size in object_sizes.items() if size <= _MAX_OBJECT_ROWS}
    curves_by_case = read_by_case(folder, "curves", curve_sizes, timelines.CURVE_COLUMNS)
    objects_by_case = read_by_case(folder, "objects", object_sizes, timelines.OBJECT_COLUMNS)
    has_dsps = (folder / TABLES["dsps"]).exists()

    for case in cases:
        plots = {
            "number": case.number,
            "words": KPI_WORDS[case.kpi]._asdict(),
            "algorithms": [styles[name].id for name in case.algorithms],
            "best": styles[case.ranking[0].algorithm].id,
            "repetitions": case.repetitions,
            "mediaObjects": case.media_objects,
            "dsps": _plot_dsps(results.dsps, case) if has_dsps else None,
        }
        if competition := plot_competition(results, case):
            plots["competition"] = competition | {"looks": _style_groups(competition["groups"])}
        if case.number in curve_sizes:
            _, rows = next(curves_by_case)
            curves = timelines.Curves(rows, case.algorithms)
            resolutions = _choose_resolutions(curves, _followed_objects(case), numbers_per_algorithm)
            plots["curveRepetitions"] = curves.repetitions
            plots["timelines"] = [curves.over_time(bins) for bins in resolutions]
            plots["day"] = curves.by_hour_of_day()
            if case.number in object_sizes:
                number, rows = next(objects_by_case, (None, {}))
                if number != case.number:
                    raise ValueError(f"{TABLES['objects']} lacks case {case.number}")
                plots["objects"] = timelines.objects_over_time(rows, case.algorithms, resolutions[0])
        yield plots


def _style_groups(groups: list[str]) -> list[dict[str, Any]]:
    """Return a style for each group of advertisers. Ours, which comes first, gets the strongest colour."""
    styles = assign_styles("", groups)
    return [styles[group]._asdict() for group in groups]


def _followed_objects(case: RankedCase) -> int:
    return min(case.media_objects, FOLLOWED_OBJECTS)


def _choose_resolutions(curves: timelines.Curves, objects: int, max_numbers: int) -> list[timelines.Bins]:
    """Return the resolutions that fit in `max_numbers` for each algorithm.

    The first is for the curves and the media objects alike. If there is space left, a second shows every epoch of the
    curves.
    """
    numbers_per_point = timelines.NUMBERS_PER_POINT + timelines.NUMBERS_PER_OBJECT_POINT * objects
    max_points = min(max(max_numbers // numbers_per_point, _MIN_TIMELINE_POINTS), _MAX_TIMELINE_POINTS)
    bins = curves.choose_bins(max_points)
    spare_points = (max_numbers - numbers_per_point * len(bins.starts)) // timelines.NUMBERS_PER_POINT
    if bins.width > 1 and curves.epochs <= min(spare_points, _MAX_UNAVERAGED_POINTS):
        return [bins, bins._replace(width=1)]
    return [bins]


def _plot_dsps(table: pd.DataFrame, case: RankedCase) -> dict[str, Any] | None:
    """Return a case's results on each DSP, or None if it has no DSPs. Each measure is (algorithms, 2, DSPs)."""
    rows = table[table["case"] == case.number]
    if rows.empty:
        return None
    positions = locate_algorithms(rows, case.algorithms)
    dsps = rows.iloc[positions[0]]
    plots: dict[str, Any] = {
        "names": [shorten_name(name) for name in dsps["dsp"]],
        "terms": [f"{auction}, {100 * fee:g}% fee" for auction, fee in zip(dsps["auction"], dsps["fee"], strict=True)],
    }
    for measure in _DSP_MEASURES:
        estimates = rows[with_interval_columns([measure])].to_numpy(float)
        plots[measure] = estimates[positions].transpose(0, 2, 1)
    return plots
