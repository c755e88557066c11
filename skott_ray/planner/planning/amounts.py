"""Amounts that can be typed in: whole units of each object's currency, and within what its platform accepts."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.planner.platforms.currencies import decimals_of
from skott_ray.planner.platforms.facts import platform_named

_FLOAT_NOISE = 1e-6  # of a unit


class Grid(NamedTuple):
    """The amounts that each of some nodes allows, in the plan's currency."""

    per_unit: np.ndarray  # such as 100 for cents
    least: np.ndarray
    most: np.ndarray

    def rounded(self, values: np.ndarray, low: np.ndarray, high: np.ndarray, how: np.ufunc = np.rint) -> np.ndarray:
        """Between `low` and `high` if an amount lies there, and always within the platform's limits."""
        low, high = np.ceil(low * self.per_unit - _FLOAT_NOISE), np.floor(high * self.per_unit + _FLOAT_NOISE)
        units = np.clip(how(values * self.per_unit + _FLOAT_NOISE), np.minimum(low, high), high)
        least = np.maximum(np.ceil(self.least * self.per_unit - _FLOAT_NOISE), 1)
        return np.clip(units, least, np.floor(self.most * self.per_unit + _FLOAT_NOISE)) / self.per_unit


def grid_of(what: str, objects: pd.DataFrame, currency: str | None, finer_for: np.ndarray | None = None) -> Grid:
    """For a "budget" or a "bid". An hour's amounts go to a program, so those `finer_for` get three digits at least."""
    kinds = pd.MultiIndex.from_arrays([objects["platform"], objects["currency"].replace("", currency or "")])
    codes, distinct = kinds.to_flat_index().factorize()  # pandas 2 cannot factorize an empty MultiIndex
    facts = []
    for name, own in distinct:
        platform = platform_named(name)
        least, most = (platform.least_bid, platform.greatest_bid) if what == "bid" else (platform.least_budget, {})
        stated = "USD" if own in ("", "$") else own
        facts.append((10.0 ** decimals_of(own or None), least.get(stated, 0.0), most.get(own, np.inf)))
    per_unit, least, most = np.array(facts).reshape(-1, 3)[codes].T
    if finer_for is not None and (finer_for > 0).any():
        per_unit = np.maximum(per_unit, 10.0 ** (2 - math.floor(math.log10(np.median(finer_for[finer_for > 0])))))
        least = least * (what == "bid")
    rate = objects["rate"].to_numpy()
    return Grid(per_unit / rate, least * rate, most * rate)


def affordable(
    grid: Grid, wanted: np.ndarray, low: np.ndarray, high: np.ndarray, left: float, worst_first: np.ndarray
) -> np.ndarray:
    """Rounded budgets that add up to at most `left`. If even the least ones do not, the worst get 0."""
    budgets = np.where(high > 0, grid.rounded(wanted, low, high), 0.0)
    for floor in (low, np.zeros_like(low)):
        if math.fsum(budgets) > min(left, wanted.sum() * 1.001):
            budgets = np.where(high > 0, grid.rounded(wanted, floor, high, np.floor), 0.0)
        if math.fsum(budgets) <= left:
            return budgets
    # Minimums have raised some. The others make room if they can.
    least = np.where(high > 0, grid.rounded(0 * wanted, 0 * low, high), 0.0)
    dropped = worst_first[: np.searchsorted(np.cumsum(least[worst_first]), least.sum() - left) + (least.sum() > left)]
    least[dropped] = budgets[dropped] = 0.0
    spare = budgets - least
    shrunk = least + spare * min((left - least.sum()) / max(spare.sum(), 1e-300), 1.0) * (1 - 1e-9)
    return np.where(least > 0, grid.rounded(shrunk - _FLOAT_NOISE / grid.per_unit, 0 * low, high, np.floor), 0.0)
