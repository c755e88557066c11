"""One case's curves and media objects over time, averaged down to as many points as the page has room for.

The dicts that are returned here are read by static/sections.js. In them, a measure with intervals is an array of shape
(algorithms, 2, points): its values, then their half-widths.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.results.layout import with_interval_columns
from skott_ray.simulator.results.page.by_case import Columns, locate_algorithms
from skott_ray.support.pages.formatting import shorten_name

_PER_EPOCH = ("spend", "results", "kld")
_CUMULATIVE = ("cumulative_spend", "cumulative_results", "cumulative_cost")

# The columns that are needed of curves.parquet and of objects.parquet.
CURVE_COLUMNS = ["algorithm", "hour", "hour_of_day", "campaigns", "target"]
CURVE_COLUMNS += with_interval_columns(_PER_EPOCH + _CUMULATIVE)
OBJECT_COLUMNS = ["algorithm", "media_object", "budget_share", "bid"]

# How many numbers one point takes, for each algorithm: of the curves, and of each media object.
NUMBERS_PER_POINT = 2 * len(_PER_EPOCH + _CUMULATIVE)
NUMBERS_PER_OBJECT_POINT = 2


class Bins(NamedTuple):
    """Runs of consecutive epochs, each of which becomes one point of a plot.

    Attributes:
        epochs: How many the campaign has.
        epoch_hours: How long each is.
        width: How many epochs make a bin. The last bin may have fewer.
    """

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
        """Return each bin's mean, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1) / (self.stops - self.starts)

    def last_values(self, values: np.ndarray) -> np.ndarray:
        """Return each bin's last value, along the last axis."""
        return values[..., self.stops - 1]

    def axis(self) -> dict[str, Any]:
        """Return the time axis. A point stands at the end of its bin."""
        bin_hours = self.width * self.epoch_hours
        if self.epochs == 1:  # the table does not tell how long a lone epoch is
            unit = epoch_name = "epoch"
        else:
            unit = "hour" if bin_hours % 24 else "day"
            epoch_name = "day" if self.epoch_hours == 24 else "hour"
        unit_hours = 24 if unit == "day" else 1
        return {
            "x": self.stops * self.epoch_hours / unit_hours,
            "unit": unit,
            "unitsPerPoint": bin_hours // unit_hours,
            "epoch": epoch_name,
            "isAveraged": self.width > 1,
        }


class Curves:
    """One case's rows of curves.parquet.

    Attributes:
        epochs: How many the campaign has.
        epoch_hours: How long each is.
        repetitions: How many the curves are averaged over.
    """

    def __init__(self, rows: Columns, algorithms: list[str]) -> None:
        self._rows = rows
        self._positions = locate_algorithms(rows, algorithms)
        self.epochs = self._positions.shape[1]
        self.epoch_hours = int(self._shared_column("hour")[1]) if self.epochs > 1 else 1
        self.repetitions = int(rows["campaigns"][0])

    def _shared_column(self, column: str) -> np.ndarray:
        """Return a column that is the same for all algorithms, with a value for each epoch."""
        return self._rows[column][self._positions[0]]

    def _with_intervals(self, measure: str) -> np.ndarray:
        values = self._rows[measure][self._positions]
        half_widths = self._rows[f"{measure}_ci"][self._positions]
        return np.stack([values, half_widths], axis=1)

    def choose_bins(self, max_points: int) -> Bins:
        """Return the finest bins that give no more points than that.

        Past a week, bins are whole days, since other widths would alias the daily cycle.
        """
        width = math.ceil(self.epochs / max_points)
        if self.epoch_hours == 1 and self.epochs > HOURS_A_WEEK:
            width = 24 * math.ceil(width / 24)
        return Bins(self.epochs, self.epoch_hours, width)

    def over_time(self, bins: Bins) -> dict[str, Any]:
        """Return the curves over the campaign, with cumulative spend as the amount ahead of the spend profile.

        The mean of a bin's half-widths is at least the half-width of its mean, so a band is never too narrow.
        """
        target = self._shared_column("target")
        measures = {measure: bins.means(self._with_intervals(measure)) for measure in _PER_EPOCH}
        measures |= {measure: bins.last_values(self._with_intervals(measure)) for measure in _CUMULATIVE}
        spend_ahead = measures.pop("cumulative_spend")
        spend_ahead[:, 0] -= bins.last_values(np.cumsum(target))
        return {**bins.axis(), "target": bins.means(target), **measures, "spend_ahead": spend_ahead}

    def by_hour_of_day(self) -> dict[str, Any] | None:
        """Return the mean of each hour of the day, or None if decisions are daily or there is only one epoch."""
        if self.epoch_hours > 1 or self.epochs == 1:
            return None
        hour_of_day = self._shared_column("hour_of_day")
        hours = np.flatnonzero(np.bincount(hour_of_day))

        def hourly_means(values: np.ndarray) -> np.ndarray:
            return np.stack([values[..., hour_of_day == hour].mean(axis=-1) for hour in hours], axis=-1)

        target = hourly_means(self._shared_column("target"))
        spend = hourly_means(self._with_intervals("spend"))
        results = hourly_means(self._with_intervals("results"))
        cost = np.full_like(spend, np.nan)  # it has no intervals
        np.divide(spend[:, 0], results[:, 0], out=cost[:, 0], where=results[:, 0] > 0)
        return {"x": hours, "target": target, "spend": spend, "results": results, "cost": cost}


def objects_over_time(rows: Columns, algorithms: list[str], bins: Bins) -> dict[str, Any]:
    """Return each media object's budget share and bid, as (algorithms, media objects, points).

    `rows` are one case's rows of objects.parquet.
    """
    by_epoch = locate_algorithms(rows, algorithms).reshape(len(algorithms), bins.epochs, -1)
    by_object = by_epoch.transpose(0, 2, 1)
    return {
        **bins.axis(),
        "names": [shorten_name(name) for name in rows["media_object"][by_epoch[0, 0]]],
        "share_pct": 100 * bins.means(rows["budget_share"][by_object]),
        "bid": bins.means(rows["bid"][by_object]),
    }
