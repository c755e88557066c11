"""One case's curves and media objects over time, averaged down to as many points as the page has room for.

A measure with intervals is an array of (algorithms, 2, points): its values, then their half-widths.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.results.page.by_case import Columns, by_algorithm
from skott_ray.support.pages.phrases import short

_RATES = ("spend", "results", "kld")
_RUNNING = ("cumulative_spend", "cumulative_results", "cumulative_cost")
CURVE_COLUMNS = ["algorithm", "hour", "hour_of_day", "campaigns", "target"]
CURVE_COLUMNS += [measure + end for measure in (*_RATES, *_RUNNING) for end in ("", "_ci")]
OBJECT_COLUMNS = ["algorithm", "media_object", "budget_share", "bid"]

NUMBERS_PER_POINT = 2 * len(_RATES + _RUNNING)


class Bins(NamedTuple):
    """Runs of consecutive epochs, each of which becomes one point."""

    epochs: int
    epoch_hours: int
    width: int

    @property
    def starts(self) -> np.ndarray:
        return np.arange(0, self.epochs, self.width)

    @property
    def stops(self) -> np.ndarray:
        return np.minimum(self.starts + self.width, self.epochs)

    def means(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts, axis=-1) / (self.stops - self.starts)

    def lasts(self, values: np.ndarray) -> np.ndarray:
        return values[..., self.stops - 1]

    def axis(self) -> dict[str, Any]:
        """A point stands at the end of its bin. A lone epoch does not tell how long it is."""
        hours = self.width * self.epoch_hours
        unit, unit_hours = ("epoch", 1) if self.epochs == 1 else ("hour", 1) if hours % 24 else ("day", 24)
        return {
            "x": self.stops * self.epoch_hours / unit_hours,
            "unit": unit,
            "unitsPerPoint": hours // unit_hours,
            "epoch": "day" if self.epoch_hours == 24 else "hour" if self.epochs > 1 else "epoch",
            "isAveraged": self.width > 1,
        }


class Curves:
    def __init__(self, rows: Columns, algorithms: list[str]) -> None:
        self._rows, self._positions = rows, by_algorithm(rows, algorithms)
        self.epochs = self._positions.shape[1]
        self.epoch_hours = int(self._shared("hour")[1]) if self.epochs > 1 else 1
        self.repetitions = int(rows["campaigns"][0])

    def _shared(self, column: str) -> np.ndarray:
        return self._rows[column][self._positions[0]]

    def _with_interval(self, measure: str) -> np.ndarray:
        return np.stack([self._rows[measure + end][self._positions] for end in ("", "_ci")], axis=1)

    def bins(self, most_points: int) -> Bins:
        """Past a week, bins are whole days: others would beat against the daily cycle."""
        width = math.ceil(self.epochs / most_points)
        if self.epoch_hours == 1 and self.epochs > HOURS_A_WEEK:
            width = 24 * math.ceil(width / 24)
        return Bins(self.epochs, self.epoch_hours, width)

    def over_time(self, bins: Bins) -> dict[str, Any]:
        """The mean of a bin's half-widths is at least the half-width of its mean, so a band is never too narrow."""
        target = self._shared("target")
        measures = {measure: bins.means(self._with_interval(measure)) for measure in _RATES}
        measures |= {measure: bins.lasts(self._with_interval(measure)) for measure in _RUNNING}
        measures["cumulative_spend"][:, 0] -= bins.lasts(np.cumsum(target))
        measures["spend_ahead"] = measures.pop("cumulative_spend")
        return {**bins.axis(), "target": bins.means(target), **measures}

    def over_the_day(self) -> dict[str, Any] | None:
        if self.epoch_hours > 1 or self.epochs == 1:
            return None
        hour_of_day = self._shared("hour_of_day")
        hours = np.flatnonzero(np.bincount(hour_of_day))

        def means(values: np.ndarray) -> np.ndarray:
            return np.stack([values[..., hour_of_day == hour].mean(axis=-1) for hour in hours], axis=-1)

        spend, results = means(self._with_interval("spend")), means(self._with_interval("results"))
        cost = np.full_like(spend, np.nan)
        np.divide(spend[:, 0], results[:, 0], out=cost[:, 0], where=results[:, 0] > 0)
        return {"x": hours, "target": means(self._shared("target")), "spend": spend, "results": results, "cost": cost}


def objects_over_time(rows: Columns, algorithms: list[str], bins: Bins) -> dict[str, Any]:
    """Each measure is (algorithms, media objects, points)."""
    positions = by_algorithm(rows, algorithms).reshape(len(algorithms), bins.epochs, -1).transpose(0, 2, 1)
    return {
        **bins.axis(),
        "names": [short(name) for name in rows["media_object"][positions[0, :, 0]]],
        "share_pct": 100 * bins.means(rows["budget_share"][positions]),
        "bid": bins.means(rows["bid"][positions]),
    }
