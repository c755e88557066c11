"""What spend shows of the budgets that were in force, where no file dates them.

A report may print today's budget on every past day, and an earlier plan may never have been applied. Spend is by day
and budget owner, and 0 where it does not follow a budget.
"""

import numpy as np

from skott_ray.curves.history import WEEK, ratio

_DAYS = 28  # that are looked back over
_MIN_NOISE = 0.03  # of the log of a day's spend
_MIN_DAYS_BEFORE = 5
_MIN_JUMP = 0.18  # in logs
_JUMP_DEVIATIONS = 4.0
_FITS_BUDGET = 0.17  # in logs
_LOOSE_FOLLOWING = 0.06  # in logs: how far spend under a new budget may lie from it, besides its noise
# The prior log odds that a plan was applied, on a platform that spends this fraction of a budget.
_LOG_ODDS_BY_UTILIZATION = {1.0: 1.0, 0.75: 0.0}
_MAX_DAYS_EVIDENCE = 4.0  # in log odds, so that one odd day of one campaign does not decide


def find_days_before_edit(budgets: np.ndarray, spend: np.ndarray) -> np.ndarray:
    """Flag, by day and owner, the days before spend jumped to today's budget and stayed. They had another budget."""
    is_before = np.zeros(spend.shape, bool)
    logs = _log_spend(spend[-_DAYS - _MIN_DAYS_BEFORE :])
    noise = _noise(logs)
    best = np.full(len(budgets), _JUMP_DEVIATIONS)
    for days in range(1, len(logs) - _MIN_DAYS_BEFORE + 1):
        since = _mean(logs[-days:])
        jump = np.abs(since - _mean(logs[:-days][-2 * WEEK :]))
        deviations = jump / noise / np.sqrt(1 / days + 1 / min(len(logs) - days, 2 * WEEK))
        with np.errstate(divide="ignore"):
            is_edit = (deviations > best) & (jump > _MIN_JUMP) & (np.abs(since - np.log(budgets)) < _FITS_BUDGET)
        best[is_edit] = deviations[is_edit]
        is_before[:, is_edit] = (np.arange(len(spend)) < len(spend) - days)[:, None]
    return is_before


def find_applied_plans(starts: np.ndarray, budgets: np.ndarray, spend: np.ndarray) -> np.ndarray:
    """Tell for each plan whether spend followed it, rather than staying where it was.

    Args:
        starts: The position of each plan's day among the days of `spend`, in rising order.
        budgets: By plan and owner. NaN where a plan set none, or where a file states the budget anyway.
        spend: By day and owner.

    Returns:
        A flag for each plan. One whose day is not in the report, or is long past, counts as applied.
    """
    is_applied = np.ones(len(starts), bool)
    judged = np.flatnonzero((starts < len(spend)) & (starts >= max(len(spend) - _DAYS, _MIN_DAYS_BEFORE)))
    if not len(judged):
        return is_applied
    first = starts[judged[0]]
    logs = _log_spend(spend)
    logs -= _weekday_effects(logs[:first][-_DAYS:], first)[np.arange(len(logs)) % WEEK]
    noise = _noise(logs[-_DAYS:])
    with np.errstate(divide="ignore"):
        planned = np.log(np.where(budgets > 0, budgets, np.nan))
    planned_by_day = planned[np.searchsorted(starts, np.arange(len(spend)), side="right") - 1]

    def misfit(level: np.ndarray, days: slice, looseness: float) -> np.ndarray:
        """Return the negative log likelihood of some days' spend, by day and owner."""
        variance = noise**2 + looseness**2
        return (logs[days] - level) ** 2 / (2 * variance) + np.log(variance) / 2

    in_force = planned[judged[0] - 1] if judged[0] else np.full(spend.shape[1], np.nan)
    level = _mean(logs[:first][-WEEK:])
    for plan in judged:
        is_edited = ~np.isclose(planned[plan], np.where(np.isnan(in_force), level, in_force), atol=_MIN_NOISE)
        days = slice(starts[plan], starts[plan] + WEEK)
        # On later days, a later plan may have been applied instead.
        is_replaced = np.abs(planned_by_day[days] - planned[plan]) > 0
        if_replaced = np.where(is_replaced, misfit(planned_by_day[days], days, 0.0), np.inf)
        if_ignored = np.minimum(misfit(level, days, _MIN_NOISE), if_replaced)
        log_odds = []
        for utilization, prior in _LOG_ODDS_BY_UTILIZATION.items():
            if_applied = np.minimum(misfit(planned[plan] + np.log(utilization), days, _LOOSE_FOLLOWING), if_replaced)
            evidence = np.nan_to_num(if_ignored - if_applied).clip(-_MAX_DAYS_EVIDENCE, _MAX_DAYS_EVIDENCE)
            log_odds.append(prior + (evidence * is_edited).sum())
        is_applied[plan] = max(log_odds) > 0
        if is_applied[plan]:
            since = _mean(np.where(is_replaced, np.nan, logs[days]))
            level = np.where(is_edited & ~np.isnan(since), since, level)
            in_force = np.where(np.isnan(planned[plan]), in_force, planned[plan])
    return is_applied


def _log_spend(spend: np.ndarray) -> np.ndarray:
    return np.log(np.where(spend > 0, spend, np.nan))


def _mean(logs: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(logs, axis=0), (~np.isnan(logs)).sum(axis=0), np.nan)


def _noise(logs: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each owner's days, from its typical change between two. A jump hardly counts."""
    changes = np.abs(np.diff(logs, axis=0))
    typical = _mean(np.minimum(changes, 2.5 * _mean(changes)))
    return np.maximum(typical * np.sqrt(np.pi) / 2, _MIN_NOISE)


def _weekday_effects(logs: np.ndarray, stop: int) -> np.ndarray:
    """Return the account's mean deviation on each day of the week. `logs` are of the days before position `stop`."""
    deviations = _mean((logs - _mean(logs)).T)
    weekdays = np.arange(stop - len(logs), stop) % WEEK
    counts = np.bincount(weekdays, ~np.isnan(deviations), WEEK)
    return (np.bincount(weekdays, np.nan_to_num(deviations), WEEK) / (counts + 0.5))[:, None]
