"""Aggregating rows into one for each media object and period: a file's own rows, or a report's hours into days."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.planner.reports.objects import Objects
from skott_ray.planner.reports.options import SETTINGS, SHARES, Step
from skott_ray.planner.reports.periods import PERIOD_SECONDS, Periods, stops_early
from skott_ray.planner.reports.report import REVISED, Findings, Report, no_revisions
from skott_ray.support.tables.dates import DAY

_KEY_COLUMNS = ("media_object", "period")
# The notes of an hourly reading that no longer hold once its hours are summed.
_NOTE_ON_HOURS = re.compile(r"one for each media object and hour\.$|Rows finer than an hour were summed")


class _Aggregate(NamedTuple):
    rows: pd.DataFrame
    """A row for each media object and period, laid out like `Report.rows`."""
    groups: np.ndarray
    """The position in `rows` that each original row went into."""
    warnings: list[str]
    """One for each setting that differs among rows that were combined."""


def aggregate_rows(
    rows: np.ndarray, periods: Periods, objects: Objects, figures: dict[str, np.ndarray], findings: Findings
) -> pd.DataFrame:
    """Combine a file's rows of delivery into `Report.rows`.

    `rows` are their positions in the file's table, and `figures` holds their values by role.
    """
    aggregate = _aggregate(periods.starts, periods.step, objects.codes, objects.table.index, figures)
    if len(aggregate.rows) < len(rows):
        findings.notes.append(_summing_note(len(rows), len(aggregate.rows), periods.step))
    findings.warnings += aggregate.warnings
    is_credit = figures["spend"] < 0
    if is_credit.any():
        credits = -figures["spend"][is_credit]
        aggregate.rows["credit"] = np.bincount(aggregate.groups[is_credit], credits, len(aggregate.rows))
    return aggregate.rows


def summed_into_days(report: Report) -> Report:
    """Return an hourly report as reading its source with `period="day"` gives it. A daily report is returned as is.

    Sums may differ in their last bits, since they are added in another order. An hourly report also no longer holds
    all that its files did, so the two can differ in these cases:

    - The UTC offset changes within the file. Days are then cut on the latest clock, and not at local midnight.
    - Rows are finer than an hour and stop within the last day's last hour. That day does not count as ending early.
    - A name or a status changes within an object's last day. The latest hour's is kept, and not the last in the
      alphabet.
    - Several rows make up one hour, and only some of them have an impression share. The whole hour weighs in.
    - Overlapping downloads have different hours of one day. Every hour is kept, and not only the later download's.
      A day is not taken for restated merely because the earlier download stopped partway through it.
    - Several downloads were merged, and an hour's figure is missing. The totals keep the other hours of that day.
    """
    if report.step == "day":
        return report
    hourly = report.rows
    figures = {name: hourly[name].to_numpy() for name in hourly if name not in _KEY_COLUMNS}
    midnights = _period_seconds(report) // DAY * DAY
    codes = hourly["media_object"].cat.codes.to_numpy()
    daily = _aggregate(midnights, "day", codes, report.objects.index, figures)

    notes = [note for note in report.notes if not _NOTE_ON_HOURS.search(note)]
    if len(daily.rows) < report.rows_read:
        notes.append(_summing_note(report.rows_read, len(daily.rows), "day"))
    return replace(
        report,
        rows=daily.rows,
        objects=report.objects.assign(
            first_period=report.objects["first_period"].dt.floor("D"),
            last_period=report.objects["last_period"].dt.floor("D"),
        ),
        step="day",
        utc_offset=None,
        ends_early=last_day_is_partial(report),
        notes=notes,
        warnings=report.warnings + [warning for warning in daily.warnings if warning not in report.warnings],
        revisions=_daily_revisions(report),
        _download_ends_early=None,
        requested_step="day",
    )


def last_day_is_partial(report: Report) -> bool:
    """Return whether an hourly report, or one of the downloads in it, lacks the last hours of its last day."""
    if report._download_ends_early is not None:
        return report._download_ends_early
    days, times = np.divmod(pd.unique(_period_seconds(report)), DAY)
    return stops_early(days, times)


def _period_seconds(report: Report) -> np.ndarray:
    return report.rows["period"].to_numpy().astype("datetime64[s]").astype(np.int64)


def _summing_note(before: int, after: int, step: Step) -> str:
    return f"{before:,} rows were summed into {after:,}, one for each media object and {step}."


def _aggregate(
    starts: np.ndarray, step: Step, codes: np.ndarray, keys: pd.Index, figures: dict[str, np.ndarray]
) -> _Aggregate:
    """Sum the figures, take the highest of each setting and pool the shares, by media object and period.

    `starts` holds the start of each row's period in seconds, and `codes` the position of its object in `keys`.
    """
    first = starts.min()
    length = PERIOD_SECONDS[step]
    pairs, groups = _group((starts - first) // length * len(keys) + codes)
    columns = {
        "media_object": pd.Categorical.from_codes(pairs % len(keys), categories=keys.rename(None)),
        "period": (first + pairs // len(keys) * length).astype("datetime64[s]"),
    }
    warnings = []
    for role, values in figures.items():
        if role in SETTINGS:
            combined = np.full(len(pairs), np.nan)
            np.fmax.at(combined, groups, values)
            if (values < combined[groups]).any():
                warnings.append(f"Rows of one media object and period differ in {role}. The highest is kept.")
        elif role in SHARES:
            combined = _pool_shares(figures, role, groups)
        else:
            combined = np.bincount(groups, weights=values)
        columns[role] = combined
    return _Aggregate(pd.DataFrame(columns, copy=False), groups, warnings)


def _group(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct keys in order, and each row's position among them. Dense keys need no sorting."""
    if keys.max() > 8 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.zeros(keys.max() + 1, dtype=bool)
    is_used[keys] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[keys]


def _pool_shares(figures: dict[str, np.ndarray], role: str, groups: np.ndarray) -> np.ndarray:
    """Return the mean share of each group of rows, weighting a row by the impressions that it was eligible for."""
    shares = figures[role]
    weights = np.fmax(figures.get("impressions", figures["clicks"]), 1e-9)
    if "impression_share" in figures:
        won = figures["impression_share"]
        weights = weights / np.where(won > 0, won, 1)
    weights = np.where(np.isnan(shares), 0, weights)
    with np.errstate(invalid="ignore"):
        return np.round(np.bincount(groups, np.nan_to_num(shares) * weights) / np.bincount(groups, weights), 10)


def _daily_revisions(report: Report) -> pd.DataFrame:
    """Sum what each download said of an hourly report's conversions into what it said of whole days."""
    if report.revisions.empty:
        return report.revisions
    keys = list(_KEY_COLUMNS)
    shared = report.revisions.assign(day=report.revisions["period"].dt.floor("D"))
    downloads = shared[["media_object", "day", "as_of"]].drop_duplicates()
    # An hour that only one download has is not among the revisions, but belongs to that download's day.
    is_shared = pd.MultiIndex.from_frame(report.rows[keys]).isin(pd.MultiIndex.from_frame(shared[keys]))
    unshared = report.rows[~is_shared].reindex(columns=[*keys, *REVISED])
    unshared = unshared.assign(day=unshared["period"].dt.floor("D")).merge(downloads)
    hours = pd.concat([shared, unshared[unshared["period"] <= unshared["as_of"]]])

    by_day = hours.groupby(["day", "media_object", "as_of"], observed=True)[REVISED]
    is_complete = by_day.count().eq(by_day.size(), axis=0)
    days = by_day.sum().where(is_complete).reset_index().rename(columns={"day": "period"})
    days["as_of"] = days["as_of"].dt.floor("D")
    revisions = select_revisions(days[list(report.revisions)], ["period", "media_object"])
    return no_revisions() if revisions is None else revisions


def select_revisions(statements: pd.DataFrame, keys: list[str]) -> pd.DataFrame | None:
    """Keep what downloads said of the rows that several of them have. Returns None if no figure was restated.

    `statements` has `as_of`, the `REVISED` figures, and the columns `keys`, which identify a row of the report. Of two
    statements with one `as_of`, the last counts.
    """
    statements = statements.drop_duplicates([*keys, "as_of"], keep="last")
    statements = statements[statements.duplicated(keys, keep=False)]
    is_restated = statements.groupby(keys, observed=True)[REVISED].nunique() > 1
    return statements.sort_values([*keys, "as_of"], ignore_index=True) if is_restated.any(axis=None) else None
