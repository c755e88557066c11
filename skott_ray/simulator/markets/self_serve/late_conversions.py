"""Conversions that are reported days after their click, under the click's date, so that past days grow.

Each one that is still out arrives on a given day with the chance 1 / (1 + mean delay), starting with the click's own.
The window's last day brings all the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import CONVERSION_WINDOW
from skott_ray.simulator.markets.modelled.binomial import binomials
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.support.kernels.randomness import Purpose, object_keys
from skott_ray.support.state import Stateful

_NEGLIGIBLE = 1e-3  # the window closes early, once no more than this share is still out


class _Days(NamedTuple):
    """The latest days, as (day modulo their number, rows, media objects)."""

    outstanding: np.ndarray
    reported: np.ndarray  # NaN where the day's report was lost


class LateConversions(Stateful):
    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        settings, self.keys = model.settings, keys
        self.chance = 1.0 / (1.0 + settings.conversion_delay)
        days_needed = math.log(_NEGLIGIBLE) / math.log(max(1.0 - self.chance, _NEGLIGIBLE))
        self.window = min(math.ceil(days_needed), CONVERSION_WINDOW)
        self._kept = self.window + math.ceil(settings.report_delay / 24) + 1
        shape = (self._kept, len(keys), model.campaign.size)
        self.state = _Days(np.zeros(shape), np.zeros(shape))

    def enter(self, hours: np.ndarray, conversions: np.ndarray) -> np.ndarray:
        """Take a day's true conversions, and give those of its first report. NaN stays NaN."""
        slot = int(hours[0]) // 24 % self._kept
        self.state.outstanding[slot], self.state.reported[slot] = np.nan_to_num(conversions), 0.0 * conversions
        return self._arrive(hours, 0)

    def grow(self, hours: np.ndarray) -> dict[int, np.ndarray]:
        """By how many days earlier they are: the totals of earlier days, in the report on the day at `hours`."""
        ages = range(min(self.window, int(hours[0]) // 24), 0, -1)
        return {age: self._arrive(hours - 24 * age, age) for age in ages}

    def _arrive(self, click_hours: np.ndarray, age: int) -> np.ndarray:
        outstanding, reported = (days[int(click_hours[0]) // 24 % self._kept] for days in self.state)
        keys = object_keys(self.keys, click_hours, Purpose.ARRIVAL.value + age, outstanding.shape[1])
        chances = np.full(outstanding.size, self.chance if age < self.window else 1.0)
        arrived = binomials(outstanding.ravel(), chances, keys.ravel()).reshape(outstanding.shape)
        outstanding -= arrived
        reported += arrived
        return reported.copy()
