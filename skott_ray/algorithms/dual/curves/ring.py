"""The last weeks of delivery, kept in a ring of days."""

import numpy as np

from skott_ray.algorithms.rules import Batch, Feedback
from skott_ray.curves.daybook import KEPT_DAYS, Days

_NEVER = -(2**40)


class Daybook:
    """A ring of `Days`, which reports are entered into in any order."""

    def __init__(self, batch: Batch) -> None:
        shape = (KEPT_DAYS, batch.rows, batch.campaign.size)
        self.kpi = batch.campaign.kpi
        self.ring = Days(np.full(KEPT_DAYS, _NEVER), *(np.zeros(shape, np.float32) for _ in Days._fields[1:]))

    def enter(self, day: int, feedback: Feedback) -> None:
        ring, slot = self.ring, day % KEPT_DAYS
        if ring.number[slot] > day:
            return
        if ring.number[slot] < day:
            ring.number[slot] = day
            for figure in ring[1:]:
                figure[slot] = 0.0
        figures = {"epochs": feedback.measured, "spend": feedback.spend, "clicks": feedback.clicks}
        figures |= {"budget": feedback.budgets, "bid": feedback.bids}
        if self.kpi != "clicks":
            figures |= {"conversions": feedback.conversions, "value": feedback.results}
        for name, values in figures.items():
            getattr(ring, name)[slot] += np.where(feedback.measured, values, 0.0)

    def add_late(self, day: int, conversions: np.ndarray, value: np.ndarray) -> None:
        ring, slot = self.ring, day % KEPT_DAYS
        if ring.number[slot] == day:
            for figure, late in ((ring.conversions, conversions), (ring.value, value)):
                figure[slot] = np.where(ring.epochs[slot] > 0, np.maximum(figure[slot] + late, 0.0), 0.0)

    def until(self, last: int) -> Days:
        """The kept days up to the last. With none, one day of nothing."""
        kept = self.ring.number[self.ring.number > last - KEPT_DAYS]
        number = np.arange(kept.min(initial=last), last + 1)
        slots = number % KEPT_DAYS
        figures = [each[slots] for each in self.ring[1:]]
        for figure in figures:
            figure[self.ring.number[slots] != number] = 0.0
        return Days(number, *figures)

    @property
    def first_day(self) -> int | None:
        entered = self.ring.number[self.ring.number > self.ring.number.max() - KEPT_DAYS]
        return None if entered[0] == _NEVER else int(entered.min())
