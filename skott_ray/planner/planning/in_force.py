"""A budget's or a bid's value over time, from the sources that state it and from the plans issued before."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import counted
from skott_ray.planner.account.plan_history import Issued

REPORT, SETTINGS_FILE, EARLIER_PLAN, ESTIMATE = "report", "settings file", "earlier plan", "estimate"


class Setting(NamedTuple):
    past: np.ndarray  # by period; NaN where it is not known
    current: np.ndarray
    source: np.ndarray


def by_key(values: dict[str, float], keys: pd.Index) -> np.ndarray:
    return pd.Series(values, dtype=float).reindex(keys).to_numpy()


def named_where(values: np.ndarray, source: str) -> np.ndarray:
    return np.where(np.isnan(values), "", source).astype(object)


def preferred(setting: Setting, stated: list[tuple[np.ndarray, str]]) -> Setting:
    """Each of the stated values in turn takes the place of what came before it."""
    past, current, source = setting
    for values, origin in stated:
        current, source = np.where(np.isnan(values), current, values), np.where(np.isnan(values), source, origin)
    return Setting(past, current, source)


def in_force(
    name: str,
    periods: pd.DatetimeIndex,
    keys: pd.Index,
    plans: list[Issued],
    reported: np.ndarray,
    stated: list[tuple[np.ndarray, str]],
    least: np.ndarray,
    warnings: list[str],
) -> Setting:
    """`stated` starts with the settings table. The latest delivery shows that the setting was `least` or more."""

    def put(start: int, stop: int, values: np.ndarray) -> None:
        past[start:stop] = np.where(np.isnan(values), past[start:stop], values)

    past, since = np.full(reported.shape, np.nan), 0
    current = np.full(len(keys), np.nan)
    starts = [int(periods.searchsorted(plan.period)) for plan in plans]
    for position, (plan, at, until) in enumerate(zip(plans, starts, [*starts[1:], len(past)], strict=False)):
        if name == "bid" and position == 0:
            put(0, at, by_key(plan.guessed_bid, keys))
        put(since, at, by_key(getattr(plan, f"known_{name}"), keys))
        current, since = np.where(np.isnan(planned := by_key(getattr(plan, name), keys)), current, planned), at
        put(at, until, current)
    if since < len(past) and (ignored := current < least).any():
        warnings.append(
            f"{counted(ignored.sum(), 'media object')} delivered more than the last plan's {name} allows, "
            "so it is taken not to have been applied to them."
        )
        past[since:, ignored], current[ignored] = np.nan, np.nan

    # A column that never changes holds today's setting. One that does is dated, so a plan for a later day is newer.
    varies = np.fmax.reduce(reported) > np.fmin.reduce(reported)
    if varies.any() and plans and plans[-1].period > periods[-1]:
        stated = [(np.where((origin == REPORT) & (current > 0), np.nan, values), origin) for values, origin in stated]
    setting = preferred(Setting(past, current, named_where(current, EARLIER_PLAN)), stated)
    from_file = setting.source == SETTINGS_FILE
    is_stale = plans and from_file & (setting.current == by_key(getattr(plans[-1], f"known_{name}"), keys))
    if plans and (is_stale & (setting.current != current)).any():
        warnings.append(
            f"The settings file still has the {name}s from before the last plan, and they are taken as current. If you "
            f"applied that plan, update the file or remove its {name} column."
        )
    put(since, len(past), np.where(setting.source == EARLIER_PLAN, np.nan, setting.current))
    if (is_overruled := (setting.source == REPORT) & (np.abs(stated[0][0] / setting.current - 1) > 1e-6)).any():
        warnings.append(
            f"The settings file and the report differ in {counted(is_overruled.sum(), name)}, such as that of "
            f"{keys[is_overruled.argmax()]!r}. The report's count; --column {name}= leaves them unused."
        )
    if varies.any():
        past[:, varies] = pd.DataFrame(reported[:, varies]).where(lambda values: values > 0).ffill().bfill().to_numpy()
    return setting
