"""Amounts that can be typed in: whole units of each object's currency, and within what its platform accepts."""

import math
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.planner.platforms.facts import currency_decimals, find_platform

_FLOAT_NOISE = 1e-6  # of a unit
_ROUND_STEPS = 20  # a round amount is a multiple of 1 or 5 times a power of ten, of which it holds at least so many
_WHOLE_FROM = 5  # units of money
_MAX_ROUNDING_GAIN = 1.001  # by which rounding to the nearest may raise a sum of budgets


class AmountGrid(NamedTuple):
    """The amounts that each of some budgets or bids may have. Money is in the plan's currency."""

    per_unit: np.ndarray  # steps in one unit of money, such as 100 for cents
    minimum: np.ndarray  # the platform's
    maximum: np.ndarray
    rate: np.ndarray  # what one unit of the node's own currency is worth

    @classmethod
    def of(cls, kind: Literal["budget", "bid"], objects: pd.DataFrame, currency: str | None) -> "AmountGrid":
        """Return the grid for the budgets or the bids of some rows of `Account.objects`."""
        pairs = pd.MultiIndex.from_arrays([objects["platform"], objects["currency"].replace("", currency or "")])
        codes, distinct = pairs.to_flat_index().factorize()  # pandas 2 cannot factorize an empty MultiIndex
        facts = []
        for name, own_currency in distinct:
            platform = find_platform(name)
            minimums = platform.min_bid if kind == "bid" else platform.min_budget
            maximums = platform.max_bid if kind == "bid" else {}
            minimum = minimums.get("USD" if own_currency in ("", "$") else own_currency, 0.0)
            facts.append((10.0 ** currency_decimals(own_currency or None), minimum, maximums.get(own_currency, np.inf)))
        per_unit, minimum, maximum = np.array(facts).reshape(-1, 3)[codes].T
        rate = objects["rate"].to_numpy()
        return cls(per_unit / rate, minimum * rate, maximum * rate, rate)

    def select(self, nodes: np.ndarray) -> "AmountGrid":
        """Return the grid of these nodes, which are given by position or by flag."""
        return AmountGrid(*(values[nodes] for values in self))

    def with_three_digits_for(self, amounts: np.ndarray) -> "AmountGrid":
        """Return a grid that is fine enough for these amounts. An hour's go to a program, not to a person."""
        if not (amounts > 0).any():
            return self
        per_unit = 10.0 ** (2 - math.floor(math.log10(np.median(amounts[amounts > 0]))))
        return self._replace(per_unit=np.maximum(self.per_unit, per_unit / self.rate))

    @property
    def smallest(self) -> np.ndarray:
        """The smallest amount above 0."""
        return self._smallest_units() / self.per_unit

    def _smallest_units(self) -> np.ndarray:
        return np.maximum(np.ceil(self.minimum * self.per_unit - _FLOAT_NOISE), 1)

    def round(
        self, amounts: np.ndarray, low: np.ndarray | float, high: np.ndarray | float, how: np.ufunc = np.rint
    ) -> np.ndarray:
        """Round amounts to the grid, `how` being `np.rint`, `np.floor` or `np.ceil`.

        The result lies between `low` and `high` if any amount does, and always within the platform's limits.
        """
        low_units = np.ceil(low * self.per_unit - _FLOAT_NOISE)
        high_units = np.floor(high * self.per_unit + _FLOAT_NOISE)
        noise = -_FLOAT_NOISE if how is np.ceil else _FLOAT_NOISE
        units = np.clip(how(amounts * self.per_unit + noise), np.minimum(low_units, high_units), high_units)
        max_units = np.floor(self.maximum * self.per_unit + _FLOAT_NOISE)
        return np.clip(units, self._smallest_units(), max_units) / self.per_unit

    def round_off(self, amounts: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Return amounts that a person would type, such as 37, 165 or 2,400, as far as any lie in the bounds.

        The others stay as they are. Amounts must be above 0.
        """
        own = amounts / self.rate
        power = 10.0 ** np.floor(np.log10(own / _ROUND_STEPS))
        step = np.where(own / _ROUND_STEPS >= 5 * power, 5 * power, power)
        step = np.where(own >= _WHOLE_FROM, np.maximum(step, 1.0), step)
        rounded = amounts
        for fineness in (10, 1):  # the coarser wins where it fits
            grid = self._replace(per_unit=np.minimum(fineness / step / self.rate, self.per_unit))
            candidates = grid.round(amounts, low, high)
            is_within = (candidates >= low * (1 - _FLOAT_NOISE)) & (candidates <= high * (1 + _FLOAT_NOISE))
            rounded = np.where(is_within, candidates, rounded)
        return self.round(rounded, 0.0, np.inf)


class RoundedBudgets(NamedTuple):
    """Budgets that can be typed in."""

    amounts: np.ndarray  # 0 for what must be paused
    is_cut: np.ndarray  # by more than rounding, or below its lower bound, because the money would not do otherwise


def round_budgets(
    grid: AmountGrid, wanted: np.ndarray, low: np.ndarray, high: np.ndarray, money: float, worst_first: np.ndarray
) -> RoundedBudgets:
    """Round budgets to the grid, so that they add up to at most `money`.

    A budget whose `high` is 0 gets 0. If even the platforms' minimums do not fit, so do the first of `worst_first`.
    """
    is_open = high > 0
    nearest = grid.round(wanted, low, high) * is_open
    if math.fsum(nearest) <= min(money, wanted.sum() * _MAX_ROUNDING_GAIN):
        return RoundedBudgets(nearest, np.zeros(len(wanted), bool))
    rounded_down = grid.round(wanted, low, high, np.floor) * is_open
    if math.fsum(rounded_down) <= money:
        return RoundedBudgets(rounded_down, np.zeros(len(wanted), bool))

    amounts = grid.round(wanted, 0.0, high, np.floor) * is_open
    if math.fsum(amounts) > money:
        amounts = _shrink_to_fit(grid, amounts, money, worst_first)
    return RoundedBudgets(amounts, amounts < rounded_down)


def _shrink_to_fit(grid: AmountGrid, amounts: np.ndarray, money: float, worst_first: np.ndarray) -> np.ndarray:
    """Pause the worst until the others' minimums fit into `money`, and share the rest of it among those others."""
    minimums = grid.smallest * (amounts > 0)
    needed_from_here_on = np.cumsum(minimums[worst_first][::-1])[::-1]
    minimums[worst_first[needed_from_here_on > money]] = 0.0
    is_funded = minimums > 0

    above_minimum = (amounts - minimums) * is_funded
    fraction = np.clip((money - minimums.sum()) / max(above_minimum.sum(), 1e-300), 0.0, 1.0) * (1 - 1e-9)
    shrunk = minimums + fraction * above_minimum
    return grid.round(shrunk - _FLOAT_NOISE / grid.per_unit, 0.0, np.inf, np.floor) * is_funded
