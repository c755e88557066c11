"""What the gaps between a report's dates show: rows that are weeks or months, and dates that stray."""

import numpy as np

from skott_ray.support.tables.dates import DAY, to_date

_MONDAY_OR_SUNDAY = (0, 6)
# So many gaps of whole weeks are no chance, even if no two dates are a single week apart.
_TELLING_GAPS = 4
_STRAY_SHARE = 0.01
_SHORTEST_STRAY_GAP = 90 * DAY


def coarse_step(days: np.ndarray) -> str | None:
    """Whether dates are "weekly", "monthly" or "quarterly". A few scattered days are none of them."""
    days = np.unique(days)
    if len(days) < 2:
        return None
    # The first week or month of a report is often partial, and dated by its first day in the report.
    whole = days[1:] if len(days) > 3 and days[1] - days[0] < days[2] - days[1] else days
    gaps, dates = np.diff(whole), [to_date(day) for day in whole]
    is_same_day = len({date.day for date in dates}) == 1
    is_month_edge = all(date.day == 1 for date in dates) or all(to_date(day + 1).day == 1 for day in whole)
    is_month = (gaps >= 28) & (gaps <= 31)
    if is_month_edge or (is_month.all() and (is_same_day or len(gaps) > 1)) or (is_same_day and len(gaps) > 2):
        return "quarterly" if gaps.min() > 88 else "monthly"
    if (gaps % 7).any():
        return None
    weeks = int((gaps == 7).sum())
    is_unbroken = weeks == len(gaps) and (weeks > 1 or dates[0].weekday() in _MONDAY_OR_SUNDAY)
    return "weekly" if is_unbroken or weeks > 2 or len(gaps) >= _TELLING_GAPS else None


def strays(starts: np.ndarray) -> np.ndarray | None:
    """The few rows, if any, that lie further from the rest than the rest is long."""
    first = starts.min()
    if starts.max() - first <= _SHORTEST_STRAY_GAP:
        return None
    days = (starts - first) // DAY
    counts = np.bincount(days)
    used = np.flatnonzero(counts)
    before = np.cumsum(counts[used])
    few = max(_STRAY_SHARE * len(starts), min(1, len(starts) // 10))
    low, high = np.searchsorted(before, few, side="right"), np.searchsorted(before, len(starts) - few)
    is_break = np.diff(used) > max(used[high] - used[low], _SHORTEST_STRAY_GAP // DAY)
    runs = np.concatenate([[0], np.cumsum(is_break)])
    kept = used[runs == runs[low]]
    return (days < kept[0]) | (days > kept[-1]) if is_break.any() else None
