"""Curves for any way of gathering an account's media objects, such as by the budget that they spend."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.algorithms.dual import KEPT_DAYS, Days, ResponseCurves, fit_curves
from skott_ray.campaign import Delivery
from skott_ray.planner.reports import Report
from skott_ray.planner.response.evidence import day_numbers, hints_of


class Tracks(NamedTuple):
    """What each of some things delivered and was set to, by period."""

    delivery: Delivery  # NaN where it did not run
    is_gap: np.ndarray
    budgets: np.ndarray  # NaN where they are not known, as are the bids
    bids: np.ndarray
    of_objects: np.ndarray  # for each of the report's objects, its place among them, or -1


def curves_of(
    report: Report, tracks: Tracks, kpi: str, by_bid: np.ndarray, stop: int, lag: float | None = None
) -> tuple[ResponseCurves, int]:
    """From the whole days among the first `stop` periods, as one row; and the number of the last of those days."""
    periods, part_of_day = report.periods[:stop], 1.0 if report.step == "day" else 1 / 24
    numbers = day_numbers(periods)
    last = numbers[-1] - (part_of_day < 1 and periods[-1].hour < 23 and numbers[0] < numbers[-1])
    kept = slice(*np.searchsorted(numbers, [last - KEPT_DAYS + 1, last + 1]))
    starts = np.flatnonzero(np.diff(numbers[kept], prepend=numbers[kept][0] - 1))
    is_measured = ~(tracks.is_gap[kept] | np.isnan(tracks.delivery.spend[kept] + getattr(tracks.delivery, kpi)[kept]))

    def summed(values: np.ndarray | float) -> np.ndarray:
        return np.add.reduceat(np.where(is_measured, values, 0.0), starts, dtype=np.float32)[:, None, :]

    figures = [summed(np.nan_to_num(getattr(tracks.delivery, name)[kept])) for name in Days._fields[2:6]]
    bids = tracks.bids[kept]
    if np.isnan(bids[:, by_bid]).any():
        bids = pd.DataFrame(bids).ffill().bfill().to_numpy()
    figures += [summed(tracks.budgets[kept]), summed(bids * part_of_day)]
    days = Days(numbers[kept][starts], summed(part_of_day), *figures)
    seen = report if stop == len(report.periods) else report.between(None, periods[-1])
    hints = hints_of(seen, lag, tracks.of_objects[: len(report.objects)], len(by_bid))
    return fit_curves(days, kpi, by_bid, hints), int(last)
