"""SKOTT as one would first write it: NumPy, one partition at a time, the median price by bisection.

It is a yardstick for speed, and the benchmark checks that it earns the clicks that the kernels do.
"""

import numpy as np


def cpm(bids: np.ndarray, medians: np.ndarray) -> np.ndarray:
    return medians * ((1 + medians / bids) * np.log1p(bids / medians) - 1)


def medians_from(bids: np.ndarray, paid: np.ndarray) -> np.ndarray:
    low, high = bids * 1e-4, bids * 1e3
    for _ in range(30):
        middle = np.sqrt(low * high)
        is_low = cpm(bids, middle) < paid
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return np.sqrt(low * high)


def partition(
    ctr: np.ndarray, inventory: np.ndarray, medians: np.ndarray, random: np.random.Generator, days: int = 30
) -> float:
    """The clicks of one hour of the day, in the paper's campaign."""
    objects = len(ctr)
    target, spent, total_clicks = 2.0 * objects, 0.0, 0.0
    weights, bids = np.full(objects, 1 / objects), np.full(objects, 3.7)
    past_clicks, past_budgets, mean, square = np.zeros((4, objects))
    for day in range(days):
        total = target + min(1, 3 / (days - day)) * (target * day - spent)
        budgets, price = weights * min(total, target * days - spent), cpm(bids, medians)
        impressions = np.floor(np.minimum(1000 * budgets / price, inventory * bids / (bids + medians)))
        spend, clicks = impressions * price / 1000, random.binomial(impressions.astype(np.int64), ctr)
        spent, total_clicks = spent + spend.sum(), total_clicks + clicks.sum()

        past_clicks, past_budgets = 0.87 * past_clicks + clicks, 0.87 * past_budgets + budgets
        quality = past_clicks / past_budgets
        gradient = -quality / max(quality.max(), 1e-12) + objects * 0.95**day * (weights - 1 / objects)
        weights = weights * np.exp(np.clip(-1.5 * gradient, -10, 10))
        weights /= weights.sum()

        beta = medians_from(bids, price)
        cpm_slope = beta / bids * (1 - beta / bids * np.log1p(bids / beta))
        gradient = -clicks / price * (beta / (bids + beta) * (spend < 0.95 * budgets) - cpm_slope)
        mean, square = 0.9 * mean + 0.1 * gradient, 0.999 * square + 0.001 * gradient**2
        ahead = 0.9 * mean / (1 - 0.9 ** (day + 2)) + 0.1 * gradient / (1 - 0.9 ** (day + 1))
        bids = np.clip(bids - 0.15 * 3.7 * ahead / (np.sqrt(square / (1 - 0.999 ** (day + 1))) + 1e-8), 0.05, 37)
    return total_clicks
