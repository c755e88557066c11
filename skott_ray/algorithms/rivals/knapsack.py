"""The multiple-choice knapsack: one budget for each media object, with the most value for the total.

It is solved in its linear relaxation, by searching the price of money. That takes time in proportion to the number of
objects, and leaves at most one of them (ties apart) between two of its choices.
"""

import numpy as np

from skott_ray.support.kernels.compiling import inlined, kernel
from skott_ray.support.kernels.elementary import exp

_LOG_PRICE_RANGE = 60.0
_HALVINGS = 26


@inlined
def _best_choice(costs: np.ndarray, values: np.ndarray, row: int, i: int, price: float) -> int:
    best, best_profit = 0, -np.inf
    for choice in range(costs.shape[2]):
        profit = values[row, i, choice] - price * costs[row, i, choice]
        if profit > best_profit:
            best, best_profit = choice, profit
    return best


@inlined
def _cost_at(costs: np.ndarray, values: np.ndarray, row: int, price: float) -> float:
    cost = 0.0
    for i in range(costs.shape[1]):
        cost += costs[row, i, _best_choice(costs, values, row, i, price)]
    return cost


@kernel
def pack(costs: np.ndarray, values: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each object's budget, and its choice: the dearer, if it is between two. Choices lie along the last axis."""
    budgets, choices = np.empty(costs.shape[:2]), np.empty(costs.shape[:2], np.int64)
    for row in range(len(totals)):
        low, high = exp(-_LOG_PRICE_RANGE), exp(_LOG_PRICE_RANGE)
        for _ in range(_HALVINGS):
            price = np.sqrt(low * high)
            low, high = (price, high) if _cost_at(costs, values, row, price) > totals[row] else (low, price)
        too_much, too_little = _cost_at(costs, values, row, low), _cost_at(costs, values, row, high)
        part = (
            min(max((totals[row] - too_little) / (too_much - too_little), 0.0), 1.0) if too_much > too_little else 1.0
        )
        for i in range(costs.shape[1]):
            cheaper, dearer = _best_choice(costs, values, row, i, high), _best_choice(costs, values, row, i, low)
            budgets[row, i] = costs[row, i, cheaper] + part * (costs[row, i, dearer] - costs[row, i, cheaper])
            choices[row, i] = dearer
    return budgets, choices
