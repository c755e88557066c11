"""How much money the days of an event draw."""

import math

import numpy as np

_SHARE_OF_STEP = 0.75  # of the largest step, which leaves room to move money between campaigns too


def event_weights(factors: np.ndarray, days: np.ndarray, max_change: float) -> np.ndarray:
    """Return each step's weight in the pace, from its factor on results. `days` numbers each step's day.

    A day with twice the results is to get twice the money. The curves would give it more, but nothing shows that there
    is that much to buy. Budgets move by steps, so the weights rise before an event and fall after it, by no more than a
    step a day. They are the mean of the lowest such ramp above the factors and the highest below them.
    """
    if (factors == factors[0]).all():
        return np.ones(len(factors))
    numbers, first_steps, day_of_step = np.unique(days, return_index=True, return_inverse=True)
    logs = np.log(factors[first_steps])
    reach = _SHARE_OF_STEP * math.log1p(max_change) * np.abs(numbers - numbers[:, None])
    ramp = ((logs - reach).max(axis=1) + (logs + reach).min(axis=1)) / 2
    return np.exp(ramp - ramp.max())[day_of_step]
