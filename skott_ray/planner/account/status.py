"""Which media objects can spend: by their read_switches, their dates, and what they have delivered."""

import numpy as np
import pandas as pd

from skott_ray.planner.account.grouping import first_stated, mean_where
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.settings import UserSettings
from skott_ray.planner.platforms.jargon import parse_status
from skott_ray.planner.reports.objects import NAMELESS
from skott_ray.planner.reports.settings_table import ASKED_TO_PAUSE

ACTIVE = "active"
NEW = "new"
OFF_TODAY = "off today"  # its schedule leaves this weekday out
SILENT = "silent"  # no delivery for two days
DORMANT = "dormant"  # none for a week
NEVER = "never delivered"
NOT_STARTED = "not started"
NOT_SERVING = "not serving"
PAUSED = "paused"
ENDED = "ended"
REMOVED = "removed"
TO_PAUSE = "pause"

LIVE = (ACTIVE, NEW)  # it can spend in the planned period
RUNNING = (*LIVE, OFF_TODAY)  # it can on some days
IDLE = (SILENT, DORMANT, NEVER)  # switched on, as far as is known
SWITCHED_OFF = (TO_PAUSE, NOT_STARTED, NOT_SERVING, PAUSED, ENDED, REMOVED)
LIVELIEST_FIRST = (*LIVE, OFF_TODAY, *IDLE, *SWITCHED_OFF)

_STATUS_OF_WORD = {"removed": REMOVED, "ended": ENDED, "paused": PAUSED, "pending": NOT_STARTED, "blocked": NOT_SERVING}
_SILENT_DAYS = 2
_DORMANT_DAYS = 7
_DORMANT_ANYWAY_DAYS = 28  # however little it used to deliver
_NOT_BY_CHANCE = 10  # impressions that were to be expected and did not come
_SCHEDULE_DAYS = 28
_REGULAR = 0.8  # of the days on which an object with a schedule runs, it delivers on at least these


def read_switches(settings: UserSettings, warnings: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return each object's status if any source has it switched off, or else "", and whether its budget limits it."""
    objects = settings.objects
    words = [objects[column] for column in ("status", "campaign_status", "serving_status")]
    meanings = [column.map(parse_status) for column in words]
    unknown = [word for column, meant in zip(words, meanings, strict=True) for word in column[meant.isna()][:1]]
    if unknown:
        warnings.append(
            f"The status {unknown[0]!r} is not known, so delivery alone tells whether those media objects are live. "
            "A `paused` column in --settings overrides that."
        )
    on_platform = np.array([*meanings, settings.exported["status"]], object)
    in_table = np.array([settings.own["paused"], settings.parent["paused"]], object)
    said = np.vstack([on_platform, np.where(in_table == ASKED_TO_PAUSE, "paused", in_table)])
    off = first_stated(*(np.where((said == word).any(axis=0), status, "") for word, status in _STATUS_OF_WORD.items()))
    is_on = (on_platform == "active").any(axis=0) & ~np.isin(on_platform, list(_STATUS_OF_WORD)).any(axis=0)
    is_still_on = is_on & (off != "")
    if is_still_on.any():
        warnings.append(
            f"The settings have {objects['name'].iloc[is_still_on.argmax()]!r} as paused, but the platform has it on. "
            "Unless it is paused there, it will spend on top of this plan."
        )
    off[is_still_on & (in_table == ASKED_TO_PAUSE).any(axis=0)] = TO_PAUSE
    has_limited_reason = (
        objects["status_reasons"].map(lambda text: "limited" in map(parse_status, text.split(";"))).to_numpy(bool)
    )
    is_limited = (said == "limited").any(axis=0) | has_limited_reason
    return np.where(objects["own_name"] == NAMELESS, NOT_SERVING, off), is_limited


def find_schedules(panel: Panel) -> np.ndarray:
    """Tell for each weekday from Monday, and each object, whether it runs then.

    It does, unless it regularly has not.
    """
    periods = panel.periods
    is_recent = periods > periods[-1] - pd.Timedelta(days=_SCHEDULE_DAYS)
    days, starts = np.unique(periods[is_recent].normalize(), return_index=True)
    volume = np.add.reduceat(np.where(panel.is_gap, 0.0, panel.volume)[is_recent], starts)
    is_seen = np.logical_or.reduceat(~panel.is_gap[is_recent], starts) & np.logical_or.accumulate(volume > 0)
    of_weekday = (pd.DatetimeIndex(days).day_of_week.to_numpy() == np.arange(7)[:, None]).astype(float)
    seen = of_weekday @ is_seen
    delivered = of_weekday @ (volume > 0)
    runs = (delivered > 0) | (seen < 2)
    is_regular = delivered.sum(axis=0) >= np.maximum(_REGULAR * (seen * runs).sum(axis=0), 2)
    return runs | ~(is_regular & (mean_where(volume, volume > 0) >= _NOT_BY_CHANCE))


def find_statuses(
    panel: Panel, settings: UserSettings, switched_off: np.ndarray, runs: np.ndarray, period: pd.Timestamp
) -> np.ndarray:
    """Return each object's status in a period after the report's last."""
    objects = settings.objects
    periods = panel.periods
    is_missing = np.isnan(panel.reported.spend) & ~(panel.reported.clicks > 0)
    volume = np.where(is_missing, 0.0, panel.volume)
    has_begun = np.logical_or.accumulate(volume > 0)
    has_delivered = has_begun[-1]
    never_delivered = ~has_delivered & (panel.total_spend <= 0)

    # Silence counts only in periods in which the object could have delivered, and others did.
    could_deliver = runs[periods.day_of_week] & ~is_missing & ~panel.is_stopped & volume.any(axis=1, keepdims=True)
    is_after_last = ~np.logical_or.accumulate(volume[::-1] > 0)[::-1]
    silence = (could_deliver & is_after_last).sum(axis=0)
    typical_volume = np.nan_to_num(mean_where(volume, could_deliver & has_begun & ~is_after_last))
    is_no_chance = typical_volume * silence > _NOT_BY_CHANCE
    silent_days = silence / panel.periods_a_day
    few_periods = _SILENT_DAYS if panel.periods_a_day == 1 else panel.periods_a_day

    starts = settings.exported["start_date"].fillna(objects["start_date"]).dt.normalize()
    ends = settings.own["end_date"].fillna(settings.parent["end_date"]).fillna(settings.exported["end_date"])
    ends = ends.fillna(objects["end_date"])
    last_day = periods[len(periods) - 1 - is_after_last.sum(axis=0).clip(max=len(periods) - 1)].normalize()
    ran_past_its_end = has_delivered & (last_day > ends.to_numpy())
    is_due = (starts > periods[-1].normalize() - pd.Timedelta(days=_SILENT_DAYS)).to_numpy()
    row_counts = np.bincount(panel.report.rows["media_object"].cat.codes.to_numpy(), minlength=len(objects))
    is_asked_for = settings.own["media_object"].notna().to_numpy() & (row_counts <= few_periods)
    may_be_new = (is_due | is_asked_for | (len(periods) < few_periods)) & ~settings.own["frozen"].to_numpy()

    age = has_begun.sum(axis=0)
    # Some ads are shown now and then and never cost anything. Budget cannot change that.
    spend = panel.reported.spend
    never_spends = (age > few_periods) & (panel.total_spend == 0) & ~spend.any(axis=0) & (spend > 0).any()

    # The first that holds is the status.
    conditions = {
        NOT_STARTED: never_delivered & (starts > period.normalize()).to_numpy(),
        ENDED: (ends < period.normalize()).to_numpy() & ~ran_past_its_end,
        NEW: never_delivered & may_be_new,
        NEVER: never_delivered | never_spends,
        DORMANT: ~has_delivered | (silent_days >= np.where(is_no_chance, _DORMANT_DAYS, _DORMANT_ANYWAY_DAYS)),
        SILENT: is_no_chance & (silence >= few_periods),
        OFF_TODAY: ~runs[period.day_of_week],
    }
    is_young = (age <= few_periods) & (age < has_begun.any(axis=1).sum())
    by_delivery = np.select(list(conditions.values()), list(conditions), np.where(is_young, NEW, ACTIVE))
    is_starting = (switched_off == NOT_STARTED) & is_due & (by_delivery == NEW)
    return first_stated(np.where(is_starting, "", switched_off), by_delivery)
