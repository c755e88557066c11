"""The factors of the hour and of the weekday, which all objects' spend shares."""

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.lines import innovation
from skott_ray.algorithms.dual.cpm.supply import News, Supply
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp


@inlined
def learn_seasons(supply: Supply, hours: np.ndarray, news: News, step_hours: int) -> None:
    """Move the seasons by the error that all objects share, and take that off the news' errors.

    The shared error is the mean of the objects' errors, weighted by their precisions. Each of the two factors takes
    Kalman's part of it:   log factor += error (its variance) / (both variances + the variance of that mean)
    """
    precisions, pulls = news.precision, news.pull
    for c in range(precisions.size):
        variance = supply.level_variance.flat[c] + supply.noise.flat[c] + news.scatter.flat[c] + tuned.SHAPE_NOISE
        inverse = 1.0 / variance
        error, information = innovation(news.error.flat[c], variance, inverse, news.is_bound.flat[c])
        weight = news.weight.flat[c] * inverse
        precisions.flat[c], pulls.flat[c] = weight * information, weight * error
    for row in range(len(hours)):
        precision = pull = doubt = 0.0
        for i in range(precisions.shape[1]):
            precision += precisions[row, i]
            pull += pulls[row, i]
            doubt += precisions[row, i] * supply.level_variance[row, i]
        if precision <= 0.0:
            continue
        hour, day = hours[row] % 24, hours[row] // 24 % 7
        hourly, daily = supply.season_variance[row, hour], supply.weekday_variance[row, day]
        # The levels may all be off together, so their doubt does not average out.
        variance = hourly + daily + (1.0 + doubt) / precision + tuned.COMMON_NOISE
        error = min(max(pull / precision, -tuned.MOST_SEASON_ERROR), tuned.MOST_SEASON_ERROR)
        supply.weekday[row, day] *= exp(error * daily / variance)
        supply.weekday_variance[row, day] = daily * (1.0 - daily / variance) + tuned.WEEKDAY_WANDER * step_hours
        if step_hours == 1:
            _learn_hour_of_day(supply, row, hour, error, variance)
        explained = error * (hourly + daily) / variance
        for i in range(precisions.shape[1]):
            news.error[row, i] -= explained
            news.scatter[row, i] += tuned.SEASON_DOUBT_PASSED_ON * (hourly + daily)


@inlined
def _learn_hour_of_day(supply: Supply, row: int, hour: int, error: float, variance: float) -> None:
    own = supply.season_variance[row, hour]
    supply.season[row, hour] *= exp(error * own / variance)
    kept = max(1.0 - own / variance, tuned.LEAST_HOUR_VARIANCE_KEPT)
    supply.season_variance[row, hour] = kept * own + tuned.HOUR_WANDER
    for later in range(hour + 1, hour + 24):  # hours not yet seen are taken to be like the latest
        if supply.season_variance[row, later % 24] != tuned.HOUR_VARIANCE:
            break
        supply.season[row, later % 24] = supply.season[row, hour]
