"""Daily budgets that a busy day may overspend, and that the platform evens out over its period.

    allowance = budget x days left in the period,  whenever the budget is edited or a period begins
    today     = min(allowance, day_multiple x budget, allowance / days left x traffic / usual traffic)

A period's last day may spend all of the allowance. Periods count from the campaign's start, and end with it.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.simulator.markets.modelled.conditions import Truth
from skott_ray.simulator.markets.modelled.epoch_supply import epoch_length
from skott_ray.support.kernels.compiling import kernel
from skott_ray.support.state import Stateful

_PERIOD_HOURS = {"week": 7 * 24, "month": 30 * 24}
_LEAST_EDIT = 1e-9  # a smaller change of a budget is rounding
_TRAFFIC_MEMORY = 7.0  # in days


class _Allowances(NamedTuple):
    budgets: np.ndarray  # as last set
    allowance: np.ndarray
    usual_traffic: np.ndarray  # an hour's


class Overspending(Stateful):
    def __init__(self, truth: Truth) -> None:
        self.model, inventory = truth.model, truth.base.inventory
        self.state = _Allowances(np.zeros_like(inventory), np.zeros_like(inventory), inventory.copy())

    def open_day(self, hour: int, budgets: np.ndarray, inventory: np.ndarray) -> np.ndarray:
        """What the platform will try to spend today."""
        settings, length = self.model.settings, epoch_length(self.model, hour)
        period = _PERIOD_HOURS[settings.evened_over]
        days_left = min(period - hour % period, self.model.campaign.hours - hour) / length
        return _pace(self.state, budgets, inventory / length, days_left, hour % period == 0, settings.day_multiple)

    def close_day(self, spend: np.ndarray) -> None:
        np.maximum(self.state.allowance - spend, 0.0, out=self.state.allowance)


@kernel
def _pace(
    state: _Allowances, budgets: np.ndarray, traffic: np.ndarray, days_left: float, begins: bool, day_multiple: float
) -> np.ndarray:
    today = np.empty_like(budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            budget, usual = budgets[row, i], state.usual_traffic[row, i]
            if begins or abs(budget - state.budgets[row, i]) > _LEAST_EDIT * budget:
                state.budgets[row, i], state.allowance[row, i] = budget, budget * days_left
            part = min(traffic[row, i] / max(usual * days_left, 1e-300), 1.0) if days_left > 1.0 else 1.0
            today[row, i] = min(part * state.allowance[row, i], day_multiple * budget)
            state.usual_traffic[row, i] += (traffic[row, i] - usual) / _TRAFFIC_MEMORY
    return today
