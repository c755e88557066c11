"""The last weeks of delivery, as the policy remembers them."""

import numpy as np

from skott_ray.algorithms.rules import Batch, Feedback
from skott_ray.curves.history import HISTORY_DAYS, DailyHistory

_NEVER = -(2**40)


class HistoryBuffer:
    """A ring buffer of the last `HISTORY_DAYS` days, which takes reports in any order."""

    def __init__(self, batch: Batch) -> None:
        shape = (HISTORY_DAYS, batch.rows, batch.campaign.size)
        figures = [np.zeros(shape, np.float32) for name in DailyHistory._fields if name != "number"]
        self.ring = DailyHistory(np.full(HISTORY_DAYS, _NEVER), *figures)
        self._kpi = batch.campaign.kpi

    def add(self, day: int, feedback: Feedback) -> None:
        """Add an epoch's measured figures to its day, unless that day has left the ring."""
        ring = self.ring
        slot = day % HISTORY_DAYS
        if ring.number[slot] > day:
            return
        if ring.number[slot] < day:
            ring.number[slot] = day
            for figure in ring.figures:
                figure[slot] = 0.0
        additions = [
            (ring.epochs, feedback.measured),
            (ring.spend, feedback.spend),
            (ring.clicks, feedback.clicks),
            (ring.budget, feedback.budgets),
            (ring.bid, feedback.bids),
        ]
        if self._kpi != "clicks":
            additions += [(ring.conversions, feedback.conversions), (ring.value, feedback.results)]
        for figure, values in additions:
            figure[slot] += np.where(feedback.measured, values, 0.0)

    def add_late(self, day: int, conversions: np.ndarray, value: np.ndarray) -> None:
        """Add conversions that were reported after their day's own report."""
        ring = self.ring
        slot = day % HISTORY_DAYS
        if ring.number[slot] == day:
            for figure, late in ((ring.conversions, conversions), (ring.value, value)):
                figure[slot] = np.where(ring.epochs[slot] > 0, np.maximum(figure[slot] + late, 0.0), 0.0)

    def until(self, last_day: int) -> DailyHistory:
        """Return the days up to `last_day`, in order. With none, that is one day of nothing."""
        kept = self.ring.number[self.ring.number > last_day - HISTORY_DAYS]
        number = np.arange(kept.min(initial=last_day), last_day + 1)
        slots = number % HISTORY_DAYS
        figures = [figure[slots] for figure in self.ring.figures]
        for figure in figures:
            figure[self.ring.number[slots] != number] = 0.0
        return DailyHistory(number, *figures)

    @property
    def first_day(self) -> int | None:
        """The oldest day that is kept, or None before any report."""
        kept = self.ring.number[self.ring.number > self.ring.number.max() - HISTORY_DAYS]
        return None if kept[0] == _NEVER else int(kept.min())
