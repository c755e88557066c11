"""A report as it was understood."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.findings import LeftOut
from skott_ray.planner.reports.options import DELIVERY, OUTCOMES, REQUIRED, SETTINGS, SHARES, Step

MAX_DENSE_CELLS = 200_000_000
# Planning holds some fifteen such arrays, so a small file must not make them large.
MAX_SPARSE_CELLS = 15_000_000
_CELLS_PER_ROW = 10
# Enough for micros, and few enough to drop the noise of adding floats.
DECIMALS = 6


def totals_of(rows: pd.DataFrame) -> dict[str, float]:
    return {name: round(float(rows[name].sum()), DECIMALS) for name in (*DELIVERY, *OUTCOMES) if name in rows}


def _no_revisions() -> pd.DataFrame:
    times = dict.fromkeys(("period", "as_of"), "datetime64[s]")
    kinds = {"media_object": "category", **times, "conversions": "float64", "value": "float64"}
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in kinds.items()})


@dataclass(frozen=True, eq=False)
class Report:
    """Delivery by media object and period. Money is in whole currency units. NaN means not known, never zero."""

    source: str
    rows: pd.DataFrame
    """A row for each `period` and `media_object` in the file, in that order, with `clicks`, `spend` and whichever
    other figures, settings and shares the file has. A sum with an unknown part is NaN. `credit` is there if any spend
    is negative: it is the sum of those rows, as a positive number, and `spend` is net of it."""
    objects: pd.DataFrame
    """Indexed by the `media_object` key, in key order, with a unique `name` to show. docs/reports.md lists the rest."""
    step: Step
    utc_offset: timedelta | None
    """The clock that hours are given on, if the file says. Periods themselves carry no time zone."""
    ends_early: bool
    """Whether hours were summed into days, and the last day lacks its last hours."""
    currency: str | None
    money_unit: str
    """What the file counted spend in: units, cents or micros."""
    totals: dict[str, float]
    """The sum of every known value of each figure but the settings."""
    columns: dict[str, str]
    """The header that took each role."""
    unused_columns: list[str]
    layout: dict[str, str]
    rows_read: int
    left_out: list[LeftOut]
    notes: list[str]
    warnings: list[str]
    revisions: pd.DataFrame = field(default_factory=_no_revisions)
    """Where overlapping downloads restate conversions, what each said: `media_object`, `period`, `as_of` (the
    download's last period), `conversions` and `value`. Pairs that did not change are in it too."""

    @property
    def period_length(self) -> timedelta:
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
        """The report cut to the periods that start from `first` to `last`, both included. Every object stays."""
        periods = self.rows["period"]
        start = 0 if first is None else periods.searchsorted(pd.Timestamp(first).ceil("s"))
        stop = len(periods) if last is None else periods.searchsorted(pd.Timestamp(last).floor("s"), side="right")
        if start >= stop:
            raise InputError(
                f"{self.source} has no rows from {first or 'its start'} to {last or 'its end'}; "
                f"it runs from {periods.iloc[0]} to {periods.iloc[-1]}."
            )
        rows = self.rows.iloc[start:stop].reset_index(drop=True)
        span = rows["period"].iloc[0], rows["period"].iloc[-1]
        return replace(
            self,
            rows=rows,
            objects=self.objects.assign(
                first_period=self.objects["first_period"].clip(lower=span[0]),
                last_period=self.objects["last_period"].clip(upper=span[1]),
            ),
            ends_early=self.ends_early and stop == len(periods),
            totals=totals_of(rows),
            revisions=self.revisions[self.revisions["period"].between(*span)].reset_index(drop=True),
        )

    def dense(self, figure: str) -> np.ndarray:
        """A figure as a new array of `periods` by `objects`.

        Where the file has no row, delivery is zero and a setting or a share is NaN. A figure that an object's file
        lacks is NaN throughout. To treat whole periods without rows as unknown instead,
        set `array[~report.has_rows] = np.nan`.
        """
        shape = len(self.periods), len(self.objects)
        limit = min(max(MAX_SPARSE_CELLS, _CELLS_PER_ROW * len(self.rows)), MAX_DENSE_CELLS)
        if shape[0] * shape[1] > limit:
            raise InputError(
                f"{self.source} spans {shape[0]:,} {self.step}s for {shape[1]:,} media objects, from "
                f"{self.periods[0]:%Y-%m-%d} to {self.periods[-1]:%Y-%m-%d}. That is more than the {limit:,} pairs "
                f"that are held for {len(self.rows):,} rows. Look for a stray date, or export a shorter range."
            )
        array = np.full(shape, np.nan if figure in (*SETTINGS, *SHARES) else 0.0)
        codes, values = self.rows["media_object"].cat.codes.to_numpy(), self.rows[figure].to_numpy()
        if figure not in REQUIRED and (is_unknown := np.isnan(values)).any():
            array[:, np.setdiff1d(codes[is_unknown], codes[~is_unknown])] = np.nan
        array[self._period_positions, codes] = values
        return array

    @cached_property
    def _period_positions(self) -> np.ndarray:
        starts = self.rows["period"].to_numpy()
        return (starts - starts[0]) // np.timedelta64(self.period_length)
