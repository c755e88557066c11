"""What a report tells the curves beside its delivery: how conversions grew, and impression share."""

import numpy as np
import pandas as pd

from skott_ray.algorithms.dual import SHAPES, Hints, Reach, growth_evidence
from skott_ray.planner.reports import Report

_REACH_DAYS = 14
_DAY = pd.Timedelta(days=1)
_A_MONDAY = pd.Timestamp("2001-01-01")


def day_numbers(dates: pd.DatetimeIndex) -> np.ndarray:
    """Counted from a Monday."""
    return ((dates - _A_MONDAY) // _DAY).to_numpy()


def hints_of(report: Report, lag: float | None = None, holders: np.ndarray | None = None, size: int = 0) -> Hints:
    """`holders` gives each of the report's objects its place among the `size` that get a curve, or -1 for none."""
    if holders is None:
        holders, size = np.arange(len(report.objects)), len(report.objects)
    return Hints(_growth(report, holders, size), lag, _reach(report, holders, size))


def _growth(report: Report, holders: np.ndarray, size: int) -> np.ndarray | float:
    told = report.revisions.dropna(subset="conversions").sort_values("as_of", kind="stable")
    if told.empty:
        return 0.0
    told = told.assign(age=(told["as_of"].dt.normalize() - told["period"].dt.normalize()) // _DAY)
    earlier = told.groupby(["media_object", "period"], observed=True)[["age", "conversions"]].shift()
    pairs = told.assign(
        holder=holders[report.objects.index.get_indexer(told["media_object"])],
        earlier_age=earlier["age"],
        before=earlier["conversions"],
    )
    evidence = np.zeros((SHAPES, 1, size))
    for ages, same in pairs[(pairs["age"] > pairs["earlier_age"]) & (pairs["holder"] >= 0)].groupby(
        ["earlier_age", "age"]
    ):
        before, after = (np.bincount(same["holder"], same[name], size)[None] for name in ("before", "conversions"))
        evidence += growth_evidence(ages, before, after)
    return evidence


def _reach(report: Report, holders: np.ndarray, size: int) -> Reach:
    """Means over the last days, weighted by spend."""
    periods = report.rows["period"]
    rows = report.rows.iloc[periods.searchsorted(periods.iloc[-1] - _REACH_DAYS * _DAY, side="right") :]
    places = holders[rows["media_object"].cat.codes.to_numpy()]

    def mean(name: str) -> np.ndarray:
        if name not in rows:
            return np.full(size, np.nan)
        counts = (rows[name].notna() & (rows["spend"] > 0)).to_numpy() & (places >= 0)
        spend, shares = rows["spend"].to_numpy()[counts], rows[name].to_numpy()[counts]
        weighted, total = (np.bincount(places[counts], values, size) for values in (spend * shares, spend))
        return weighted / np.where(total > 0, total, np.nan)

    return Reach.unknown(size)._replace(share=mean("impression_share"), lost_to_budget=mean("lost_to_budget"))
