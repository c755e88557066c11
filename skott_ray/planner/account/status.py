"""Which media objects can spend: by their switches, their dates, and what they have delivered."""

import numpy as np
import pandas as pd

from skott_ray.planner.account.given import Given
from skott_ray.planner.account.grouping import first_of, mean_over
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.platforms.jargon import status_of
from skott_ray.planner.reports.objects import NAMELESS
from skott_ray.planner.reports.settings_table import ASKED_TO_PAUSE

ACTIVE, NEW, OFF_TODAY, SILENT, DORMANT, NEVER = "active", "new", "off today", "silent", "dormant", "never delivered"
NOT_STARTED, NOT_SERVING, PAUSED, ENDED, REMOVED = "not started", "not serving", "paused", "ended", "removed"
TO_PAUSE = "pause"

LIVE = (ACTIVE, NEW)
IDLE = (SILENT, DORMANT, NEVER)  # switched on, as far as is known
SWITCHED_OFF = (TO_PAUSE, NOT_STARTED, NOT_SERVING, PAUSED, ENDED, REMOVED)
LIVELIEST_FIRST = (*LIVE, OFF_TODAY, *IDLE, *SWITCHED_OFF)

_OF_WORD = {"removed": REMOVED, "ended": ENDED, "paused": PAUSED, "pending": NOT_STARTED, "blocked": NOT_SERVING}
_SILENT_DAYS, _DORMANT_DAYS = 2, 7
_DORMANT_ANYWAY_DAYS = 28  # however little it used to deliver
_NOT_BY_CHANCE = 10  # impressions that were to be expected and did not come
_SCHEDULE_DAYS = 28
_REGULAR = 0.8  # of the days on which an object with a schedule runs, it delivers on at least these


def switches(given: Given, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Each object's status if any source has it switched off, else ""; and whether its budget is said to limit it."""
    objects = given.objects
    words = [objects[column] for column in ("status", "campaign_status", "serving_status")]
    meanings = [column.map(status_of) for column in words]
    if unknown := [word for column, meant in zip(words, meanings, strict=True) for word in column[meant.isna()][:1]]:
        warnings.append(
            f"The status {unknown[0]!r} is not known, so delivery alone tells whether those media objects are live. "
            "A `paused` column in --settings overrules that."
        )
    on_platform = np.array([*meanings, given.exported["status"]], object)
    in_table = np.array([given.own["paused"], given.above["paused"]], object)
    said = np.vstack([on_platform, np.where(in_table == ASKED_TO_PAUSE, "paused", in_table)])
    off = first_of(*(np.where((said == word).any(axis=0), status, "") for word, status in _OF_WORD.items()))
    is_on = (on_platform == "active").any(axis=0) & ~np.isin(on_platform, list(_OF_WORD)).any(axis=0)
    if (is_still_on := is_on & (off != "")).any():
        warnings.append(
            f"The settings have {objects['name'].iloc[is_still_on.argmax()]!r} as paused, but the platform has it on. "
            "Unless it is paused there, it will spend on top of this plan."
        )
    off[is_still_on & (in_table == ASKED_TO_PAUSE).any(axis=0)] = TO_PAUSE
    reasons = objects["status_reasons"].map(lambda text: "limited" in map(status_of, text.split(";"))).to_numpy(bool)
    return np.where(objects["own_name"] == NAMELESS, NOT_SERVING, off), (said == "limited").any(axis=0) | reasons


def weekdays_run(panel: Panel) -> np.ndarray:
    """For each weekday from Monday and each object, whether it runs then. It does, unless it regularly has not."""
    periods = panel.periods
    is_recent = periods > periods[-1] - pd.Timedelta(days=_SCHEDULE_DAYS)
    days, starts = np.unique(periods[is_recent].normalize(), return_index=True)
    volume = np.add.reduceat(np.where(panel.is_gap, 0.0, panel.volume)[is_recent], starts)
    is_seen = np.logical_or.reduceat(~panel.is_gap[is_recent], starts) & np.logical_or.accumulate(volume > 0)
    of_weekday = (pd.DatetimeIndex(days).day_of_week.to_numpy() == np.arange(7)[:, None]).astype(float)
    seen, delivered = of_weekday @ is_seen, of_weekday @ (volume > 0)
    runs = (delivered > 0) | (seen < 2)
    is_regular = delivered.sum(axis=0) >= np.maximum(_REGULAR * (seen * runs).sum(axis=0), 2)
    return runs | ~(is_regular & (mean_over(volume, volume > 0) >= _NOT_BY_CHANCE))


def statuses(panel: Panel, given: Given, off: np.ndarray, runs: np.ndarray, period: pd.Timestamp) -> np.ndarray:
    """Each object's status in a period after the report's last."""
    objects, periods, a_day = given.objects, panel.periods, 24 // panel.epoch_hours
    is_missing = np.isnan(panel.reported.spend) & ~(panel.reported.clicks > 0)
    volume = np.where(is_missing, 0.0, panel.volume)
    has_begun = np.logical_or.accumulate(volume > 0)
    counts = runs[periods.day_of_week] & ~is_missing & ~panel.is_stopped & volume.any(axis=1, keepdims=True)
    is_after_last = ~np.logical_or.accumulate(volume[::-1] > 0)[::-1]
    silence = (counts & is_after_last).sum(axis=0)
    is_no_chance = np.nan_to_num(mean_over(volume, counts & has_begun & ~is_after_last)) * silence > _NOT_BY_CHANCE
    short = _SILENT_DAYS if a_day == 1 else a_day

    starts = given.exported["start_date"].fillna(objects["start_date"])
    ends = given.own["end_date"].fillna(given.above["end_date"]).fillna(given.exported["end_date"])
    ends = ends.fillna(objects["end_date"])
    last_day = periods[len(periods) - 1 - is_after_last.sum(axis=0).clip(max=len(periods) - 1)].normalize()
    is_over = (ends < period.normalize()).to_numpy() & ~(has_begun[-1] & (last_day > ends.to_numpy()))
    is_due = (starts.dt.normalize() > periods[-1].normalize() - pd.Timedelta(days=_SILENT_DAYS)).to_numpy()
    rows = panel.report.rows["media_object"].cat.codes.to_numpy()
    is_asked_for = given.own["media_object"].notna().to_numpy() & (np.bincount(rows, minlength=len(objects)) <= short)
    never = ~has_begun[-1] & (panel.total_spend <= 0)
    choices = {
        NOT_STARTED: never & (starts.dt.normalize() > period.normalize()).to_numpy(),
        ENDED: is_over,
        NEW: never & (is_due | is_asked_for | (len(periods) < short)) & ~given.own["frozen"].to_numpy(),
        NEVER: never,
        DORMANT: ~has_begun[-1]
        | (silence >= _DORMANT_ANYWAY_DAYS * a_day)
        | (is_no_chance & (silence >= _DORMANT_DAYS * a_day)),
        SILENT: is_no_chance & (silence >= short),
        OFF_TODAY: ~runs[period.day_of_week],
    }
    is_new = (has_begun.sum(axis=0) <= short) & (has_begun.sum(axis=0) < has_begun.any(axis=1).sum())
    by_delivery = np.select(list(choices.values()), list(choices), np.where(is_new, NEW, ACTIVE))
    return first_of(np.where((off == NOT_STARTED) & is_due & (by_delivery == NEW), "", off), by_delivery)
