"""Each algorithm's colour, dash and marker, which it keeps throughout the page."""

from typing import NamedTuple

from skott_ray.support.pages.phrases import short

# Grey for the baseline, then Okabe and Ito's colour-blind-safe set, with an indigo for its yellow, too faint on white.
_COLOURS = ("#6b7280", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288")
_MARKERS = ("circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "x", "star", "hexagram")


class Look(NamedTuple):
    id: int
    name: str
    colour: str
    dash: str  # the lengths of a stroke and a gap in pixels; empty for a solid line
    marker: str


def assign_looks(baseline: str, best_first: list[str]) -> dict[str, Look]:
    """The best get the strongest colours, and solid lines."""
    looks = {}
    first = 1 if len(best_first) == 1 else 0  # an algorithm that ran alone is no baseline
    for index, algorithm in enumerate(dict.fromkeys([baseline, *best_first]), first):
        lap, colour = divmod(index, len(_COLOURS))
        gap, stroke = divmod(lap - 1, 4)
        dash = f"{(6, 2, 11, 4)[stroke]}px,{3 + 2 * (gap % 4)}px" if lap else ""
        looks[algorithm] = Look(index, short(algorithm), _COLOURS[colour], dash, _MARKERS[index % len(_MARKERS)])
    return looks
