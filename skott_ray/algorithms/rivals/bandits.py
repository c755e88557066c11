"""What the two bandits share: the budgets that they choose among, Gaussian-process regression, and a knapsack.

Arrays are of shape (rows, media objects, n), where the last axis holds the choices (arms) or the observations.

The kernels here also run as plain Python in small jobs. So they never divide by zero or take the root of a negative
number, and they square by multiplying, which Python and Numba round alike.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from skott_ray.algorithms.rivals.history import TINY, Rounds
from skott_ray.algorithms.rules import Bounds
from skott_ray.support.kernels.compiling import inlined, kernel
from skott_ray.support.kernels.elementary import exp
from skott_ray.support.settings import Positive

ARMS = 13
_PRIOR_DEVIATION = 2.0  # of results against budget, over an object's mean result
_JITTER = 1e-8  # added to each observation's variance, so that none is 0
_LOG_PRICE_RANGE = 60.0  # the knapsack's shadow price is searched from e^-60 to e^60
_BISECTIONS = 26

# Types for the bandits' settings.
StepFactor = Annotated[Positive, Field(gt=1, le=100)]
Scale = Annotated[Positive, Field(ge=0.01, le=100)]


class Posterior(NamedTuple):
    """A Gaussian process's belief at each point that was asked for."""

    mean: np.ndarray
    deviation: np.ndarray  # the standard deviation


def budget_arms(centre: np.ndarray, reach: float, bounds: Bounds) -> np.ndarray:
    """Return `ARMS` evenly spaced budgets for each object, within a factor `reach` of `centre` and within bounds."""
    low = np.clip(centre * (1 / reach), bounds.min_budget, bounds.max_budget)
    high = np.clip(centre * reach, bounds.min_budget, bounds.max_budget)
    return low[..., None] + (high - low)[..., None] * np.linspace(0, 1, ARMS)


def predict_results(budgets: np.ndarray, rounds: Rounds, length_scale: float, noise: float) -> Posterior:
    """Return the results that an epoch is expected to bring at each of `budgets`, by regression on past rounds.

    Budgets and results are measured against the object's own means, so that one `length_scale` and one relative
    `noise` serve objects of all sizes. An object without data is measured against its last budget in `budgets`.
    """
    epochs = rounds.epochs.sum(axis=2, keepdims=True)
    total_budget = rounds.budgets.sum(axis=2, keepdims=True)
    total_results = rounds.results.sum(axis=2, keepdims=True)
    one_event = rounds.result_per_event[..., None]
    mean_budget = np.where(epochs > 0, total_budget / np.maximum(epochs, 1.0), np.maximum(budgets[..., -1:], TINY))

    # Each object counts one more event, at the account's cost, so that one without any stays in the running.
    account_budget = np.maximum(total_budget.sum(axis=1, keepdims=True), TINY)
    account_yield = (total_results.sum(axis=1, keepdims=True) + one_event) / account_budget
    mean_results = mean_budget * (total_results + one_event) / (total_budget + one_event / account_yield)

    x = rounds.per_epoch(rounds.budgets) / mean_budget
    y = rounds.per_epoch(rounds.results) / mean_results
    poisson_variance = np.maximum(x, TINY) * one_event / (mean_results * np.maximum(rounds.epochs, 1.0))
    variance = np.where(rounds.has_data, (noise * x) ** 2 + poisson_variance, np.inf)

    def with_origin(values: np.ndarray) -> np.ndarray:
        """Add an exact observation at (0, 0): no money buys nothing."""
        return np.concatenate([np.zeros_like(mean_budget), values], axis=2)

    posterior = gp_posterior(
        x=with_origin(x),
        y=with_origin(y) / _PRIOR_DEVIATION,
        noise_variance=with_origin(variance) / _PRIOR_DEVIATION**2,
        at=budgets / mean_budget,
        length_scale=length_scale,
    )
    unit = _PRIOR_DEVIATION * mean_results
    return Posterior(unit * posterior.mean, unit * posterior.deviation)


def gp_posterior(
    x: np.ndarray, y: np.ndarray, noise_variance: np.ndarray, at: np.ndarray, length_scale: float
) -> Posterior:
    """Return the posterior at the points `at` of a one-dimensional Gaussian process (Rasmussen and Williams, 2006).

        k(x, x') = exp(-(x - x')^2 / (2 length_scale^2)),    with a prior mean of 0
        mean = k*' (K + noise)^-1 y,    variance = 1 - k*' (K + noise)^-1 k*

    Points lie along the last axis, and each index of the other axes is a process of its own. An observation whose
    noise is infinite is left out.
    """

    def flatten(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])

    mean, deviation = _regress(flatten(x), flatten(y), flatten(noise_variance), flatten(at), float(length_scale))
    return Posterior(mean.reshape(at.shape), deviation.reshape(at.shape))


@inlined
def _covariance(one: float, other: float, length_scale: float) -> float:
    distance = (one - other) / length_scale
    return exp(-0.5 * (distance * distance))


@kernel
def _regress(
    x: np.ndarray, y: np.ndarray, noise_variance: np.ndarray, at: np.ndarray, length_scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean and deviation of each process, a row of each argument.

    This is Cholesky's method on the joint covariance of the asked and the observed points, one observation at a time.
    The observed points lie last and in reverse, so the points that are still needed are always the first ones.
    """
    observed = x.shape[1]
    asked = at.shape[1]
    size = asked + observed
    mean = np.empty_like(at)
    deviation = np.empty_like(at)
    points = np.empty(size)
    means = np.empty(size)
    variances = np.empty(size)
    cholesky = np.empty((observed, size))
    for process in range(len(x)):
        for p in range(size):
            points[p] = at[process, p] if p < asked else x[process, size - 1 - p]
            means[p] = 0.0
            variances[p] = 1.0
        used = 0
        for n in range(observed):
            if not noise_variance[process, n] < np.inf:
                continue
            pivot = size - 1 - n
            for p in range(pivot):
                cholesky[used, p] = _covariance(points[p], points[pivot], length_scale)
            for earlier in range(used):
                weight = cholesky[earlier, pivot]
                for p in range(pivot):
                    cholesky[used, p] -= weight * cholesky[earlier, p]
            scale = 1.0 / math.sqrt(max(variances[pivot], 0.0) + noise_variance[process, n] + _JITTER)
            innovation = (y[process, n] - means[pivot]) * scale
            for p in range(pivot):
                gain = cholesky[used, p] * scale
                cholesky[used, p] = gain
                means[p] += gain * innovation
                variances[p] -= gain * gain
            used += 1
        for p in range(asked):
            mean[process, p] = means[p]
            deviation[process, p] = math.sqrt(max(variances[p], 0.0))
    return mean, deviation


@kernel
def solve_knapsack(costs: np.ndarray, values: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose one arm for each object so that each row gets the most value for its total: a multiple-choice knapsack.

    Returns each object's budget and the index of its arm, both as (rows, media objects).

    It is solved in its linear relaxation, by bisecting the shadow price of money, which takes time in proportion to
    the number of objects. Ties apart, at most one object ends between two arms. Its index is the more expensive one's.
    """
    budgets = np.empty(costs.shape[:2])
    arms = np.empty(costs.shape[:2], np.int64)
    for row in range(len(totals)):
        low_price = exp(-_LOG_PRICE_RANGE)
        high_price = exp(_LOG_PRICE_RANGE)
        for _ in range(_BISECTIONS):
            price = np.sqrt(low_price * high_price)
            if _total_cost(costs, values, row, price) > totals[row]:
                low_price = price
            else:
                high_price = price

        # Mix the choices at the two prices so that they cost the total.
        too_much = _total_cost(costs, values, row, low_price)
        too_little = _total_cost(costs, values, row, high_price)
        fraction = 1.0
        if too_much > too_little:
            fraction = min(max((totals[row] - too_little) / (too_much - too_little), 0.0), 1.0)
        for i in range(costs.shape[1]):
            cheap = _best_arm(costs, values, row, i, high_price)
            expensive = _best_arm(costs, values, row, i, low_price)
            budgets[row, i] = costs[row, i, cheap] + fraction * (costs[row, i, expensive] - costs[row, i, cheap])
            arms[row, i] = expensive
    return budgets, arms


@inlined
def _best_arm(costs: np.ndarray, values: np.ndarray, row: int, i: int, price: float) -> int:
    """Return the arm of object `i` whose value most exceeds its cost, at this shadow price of money."""
    best = 0
    best_profit = -np.inf
    for arm in range(costs.shape[2]):
        profit = values[row, i, arm] - price * costs[row, i, arm]
        if profit > best_profit:
            best = arm
            best_profit = profit
    return best


@inlined
def _total_cost(costs: np.ndarray, values: np.ndarray, row: int, price: float) -> float:
    """Return what a row's best arms cost together, at this shadow price of money."""
    total = 0.0
    for i in range(costs.shape[1]):
        total += costs[row, i, _best_arm(costs, values, row, i, price)]
    return total
