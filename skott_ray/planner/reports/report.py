"""The result of reading a delivery report, and the notes and warnings that are gathered on the way."""

from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.options import DELIVERY, OUTCOMES, REQUIRED, SETTINGS, SHARES, Step
from skott_ray.support.tables.table import Table, format_row

MAX_DENSE_CELLS = 200_000_000
# Planning holds some fifteen dense arrays, so a small file must not make them large.
MAX_SPARSE_CELLS = 15_000_000
_MAX_CELLS_PER_ROW = 10
# Totals are rounded to this many decimals: enough for micros, and few enough to drop the noise of adding floats.
DECIMALS = 6
# The figures that platforms restate as late conversions come in.
REVISED = ["conversions", "value"]
MAX_EXAMPLES = 10


@dataclass(frozen=True)
class LeftOut:
    """The lines of a file that were left out for one reason.

    Attributes:
        reason: Why, such as "a total of other rows".
        lines: Their line numbers.
        examples: The text of the first ten.
    """

    reason: str
    lines: list[int]
    examples: list[str]


@dataclass
class Findings:
    """Collects what the reader of one table has to tell the user. The lists become those of its `Report`."""

    table: Table
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        """Record that some rows of the table are not read."""
        if len(rows):
            examples = [format_row(self.table.row(row)) for row in rows[:MAX_EXAMPLES]]
            self.left_out.append(LeftOut(reason, self.table.lines[rows].tolist(), examples))

    def describe_rows(self, rows: np.ndarray) -> str:
        """Return a phrase for some rows of the table, such as "3 rows (first on line 8)"."""
        line = self.table.lines[rows[0]]
        return f"1 row (line {line})" if len(rows) == 1 else f"{len(rows):,} rows (first on line {line})"


def sum_totals(rows: pd.DataFrame) -> dict[str, float]:
    """Return the sum of the known values of each delivery and outcome column that the rows have."""
    return {name: round(float(rows[name].sum()), DECIMALS) for name in (*DELIVERY, *OUTCOMES) if name in rows}


def no_revisions() -> pd.DataFrame:
    """Return an empty table with the columns of `Report.revisions`."""
    dtypes = {
        "media_object": "category",
        "period": "datetime64[s]",
        "as_of": "datetime64[s]",
        "conversions": "float64",
        "value": "float64",
    }
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in dtypes.items()})


@dataclass(frozen=True, eq=False)
class Report:
    """Delivery by media object and period, as `read_report` returns it.

    Money is in whole units of `currency`. NaN means not known, and never zero.

    Attributes:
        source: The names of the files that were read, for messages.
        rows: A row for each period and media object that the file has, sorted by period and then by object.

            - `media_object`: the object's key, as a category in the order of `objects`.
            - `period`: the start of the hour or day, without a time zone.
            - `clicks` and `spend`, and those of `impressions`, `conversions`, `value` and `view_through` that the file
              has. They are sums, and a sum with an unknown part is NaN.
            - The settings that the file has, each the highest of its period: `budget` and `lifetime_budget`,
              `parent_budget` and `parent_lifetime_budget` (of the campaign or insertion order), `bid` and `cpc_bid`.
            - The impression shares that it has, as fractions: `impression_share`, `lost_to_budget`, `lost_to_rank`.
            - `credit`, only if some spend is negative: the sum of that spend, as a positive number. `spend` is net of
              it.
        objects: A row for each media object, indexed and sorted by its key. A text is the latest that the file has
            for the object, or `""` if it has none.

            - `name`: a unique name to show. `campaign`: the names of its parents, joined by `" / "`.
            - `local_key`: the key without the platform.
            - `platform`: a key such as `"google-ads"`, or the file's own word for a platform that is not known.
              `platform_name`: the name to show for it.
            - `level`: what the object is, such as `"ad group"` (also for ad sets and line items) or `"campaign"`.
            - `own_id`, `own_name`, `campaign_id`, `campaign_name`, `order_id`, `order_name`, `account_id`,
              `account_name`: the id and name of the object, its campaign, its insertion order and its account.
            - `status`: its own on/off switch. `campaign_status`: that of its campaign or insertion order, whichever
              stops delivery. `serving_status`, `status_reasons`: whether it can serve, and why not.
            - `bid_strategy`, `bid_type`, `optimization_goal`, `budget_type`, `budget_name`, `budget_id`, `pacing`: the
              cells of those columns. Like the statuses, they are in the platform's words.
            - `target_cpa`, `target_roas`, `campaign_type`, `experiment_type`, `base_campaign`: likewise.
            - `budget_text`: words in place of a budget, such as "Using campaign budget".
            - `budget_level`: `"own"` if the budget's header names the object's own level.
            - `parent_level`: the level that the header of the parent's budget names.
            - `bid_unit`: `"cpm"` if the bid's header says so.
            - `start_date`, `end_date`: its flight, or NaT.
            - `first_period`, `last_period`: the span of its file, or of its platform's rows in a file with several.
            - `currency`: what its money was stated in. `rate`: the factor that converted that money.
        step: The length of a period, `"hour"` or `"day"`.
        utc_offset: The clock that hours are given on, if the file says.
        ends_early: Whether hours were summed into days, and the last day lacks its last hours.
        currency: The currency of all money, if the file or the caller states it.
        money_unit: What the file counted spend in: `"units"`, `"cents"` or `"micros"`.
        totals: The sum of every known value of each figure, without the settings and shares.
        columns: The header that took each role.
        unused_columns: The headers that took none.
        layout: How the file was read: its format, and its encoding, separator or sheet.
        rows_read: The number of the file's rows that count as delivery, before any were summed.
        left_out: The other lines, grouped by the reason for leaving them out.
        notes: What the reader did.
        warnings: What the reader guessed, and what looks wrong.
        revisions: What each of several overlapping downloads said of the same conversions. The columns are
            `media_object`, `period`, `as_of` (the download's last period), `conversions` and `value`. It is empty
            unless some figure was restated, and then it also has the overlapping rows that did not change.
        requested_step: The `period` that the caller asked for, or None if `step` was detected.
        covered_until: The last day of the range in the file's title, which may lie past its last row. It is None if
            there is no such title.
    """

    source: str
    rows: pd.DataFrame
    objects: pd.DataFrame
    step: Step
    utc_offset: timedelta | None
    ends_early: bool
    currency: str | None
    money_unit: str
    totals: dict[str, float]
    columns: dict[str, str]
    unused_columns: list[str]
    layout: dict[str, str]
    rows_read: int
    left_out: list[LeftOut]
    notes: list[str]
    warnings: list[str]
    revisions: pd.DataFrame = field(default_factory=no_revisions)
    # For hourly downloads that were merged: whether one of them stops partway through the last day, which the merged
    # rows no longer show. None for any other report.
    _download_ends_early: bool | None = field(default=None, repr=False, kw_only=True)
    requested_step: Step | None = None
    covered_until: date | None = None

    @property
    def period_length(self) -> timedelta:
        """An hour or a day."""
        return timedelta(hours=1 if self.step == "hour" else 24)

    @cached_property
    def periods(self) -> pd.DatetimeIndex:
        """The start of every period from the first to the last, whether or not it has rows."""
        first, last = self.rows["period"].iloc[[0, -1]]
        return pd.date_range(first, last, freq=self.period_length, name="period")

    @cached_property
    def has_rows(self) -> np.ndarray:
        """For each of `periods`, whether the file has any row. One without may be a pause or a hole in the data."""
        return np.bincount(self._period_positions, minlength=len(self.periods)) > 0

    def between(self, first: datetime | str | None = None, last: datetime | str | None = None) -> "Report":
        """Cut the report to a range of periods.

        Args:
            first: The earliest start of a period to keep. None keeps the report's beginning.
            last: The latest start of a period to keep. None keeps the report's end.

        Returns:
            A report with those rows and their totals. It has every media object, even one with no row left.

        Raises:
            InputError: If the range holds no rows.
        """
        periods = self.rows["period"]
        start = 0 if first is None else periods.searchsorted(pd.Timestamp(first).ceil("s"))
        stop = len(periods) if last is None else periods.searchsorted(pd.Timestamp(last).floor("s"), side="right")
        if start >= stop:
            raise InputError(
                f"{self.source} has no rows from {first or 'its start'} to {last or 'its end'}; "
                f"it runs from {periods.iloc[0]} to {periods.iloc[-1]}."
            )
        rows = self.rows.iloc[start:stop].reset_index(drop=True)
        first_kept = rows["period"].iloc[0]
        last_kept = rows["period"].iloc[-1]
        keeps_end = stop == len(periods)
        return replace(
            self,
            rows=rows,
            objects=self.objects.assign(
                first_period=self.objects["first_period"].clip(lower=first_kept),
                last_period=self.objects["last_period"].clip(upper=last_kept),
            ),
            ends_early=self.ends_early and keeps_end,
            covered_until=self.covered_until if keeps_end else None,
            totals=sum_totals(rows),
            revisions=self.revisions[self.revisions["period"].between(first_kept, last_kept)].reset_index(drop=True),
            _download_ends_early=self._download_ends_early if keeps_end else None,
        )

    def dense(self, figure: str) -> np.ndarray:
        """Return one column of `rows` as a new array of `periods` by `objects`.

        Where the file has no row, delivery is zero and a setting or a share is NaN. To treat whole periods without
        rows as unknown instead, set `array[~report.has_rows] = np.nan`.

        Args:
            figure: The name of the column, such as `"spend"`.

        Returns:
            An array of floats. An object whose own file lacks the figure is NaN throughout.

        Raises:
            InputError: If the array would be too large, or far larger than the rows that fill it.
        """
        period_count = len(self.periods)
        object_count = len(self.objects)
        limit = min(max(MAX_SPARSE_CELLS, _MAX_CELLS_PER_ROW * len(self.rows)), MAX_DENSE_CELLS)
        if period_count * object_count > limit:
            raise InputError(
                f"{self.source} spans {period_count:,} {self.step}s for {object_count:,} media objects, from "
                f"{self.periods[0]:%Y-%m-%d} to {self.periods[-1]:%Y-%m-%d}. That is more than the {limit:,} pairs "
                f"that are held for {len(self.rows):,} rows. Look for a stray date, or export a shorter range."
            )
        array = np.full((period_count, object_count), np.nan if figure in (*SETTINGS, *SHARES) else 0.0)
        codes = self.rows["media_object"].cat.codes.to_numpy()
        values = self.rows[figure].to_numpy()
        if figure not in REQUIRED:
            is_unknown = np.isnan(values)
            if is_unknown.any():
                never_known = np.setdiff1d(codes[is_unknown], codes[~is_unknown])
                array[:, never_known] = np.nan
        array[self._period_positions, codes] = values
        return array

    @cached_property
    def _period_positions(self) -> np.ndarray:
        """The position in `periods` of each row."""
        starts = self.rows["period"].to_numpy()
        return (starts - starts[0]) // np.timedelta64(self.period_length)
