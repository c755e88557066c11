"""The columns of a sweep's Parquet tables, on which the driver and the workers agree."""

import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skott_ray.campaign import Campaign
from skott_ray.simulator.loop.measures import (
    CURVE_MEASURES,
    EPOCH_MEASURES,
    FOLLOWED_OBJECTS,
    OBJECT_MEASURES,
    advertiser_names,
)
from skott_ray.simulator.results.parquet import TableFormat
from skott_ray.simulator.results.splicing import pack_row_group
from skott_ray.support.state import Arrays

OBJECT_COLUMNS = (*OBJECT_MEASURES, "budget_share")  # the last axis of an aggregate's `objects`

_INTEGER_MEASURES = ("impressions", "clicks", "conversions")


class AdvertiserGroup(NamedTuple):
    """Advertisers who are alike: those of one table of a spec's `[competitors]`, or ours alone."""

    name: str
    algorithm: str
    size: int
    campaign: Campaign

    def names(self) -> list[str]:
        """Return what the tables call each of them."""
        return advertiser_names(self.name, self.size)


class CaseInfo(NamedTuple):
    """What the tables need to know of one case.

    Attributes:
        grid: The case's value of each grid key.
        algorithms: The algorithms' names. The first is the baseline.
        repetitions: How many campaigns each algorithm runs.
        campaign: The campaign's settings.
        has_conversions: Whether the market has conversions. If no case's has, their columns are left out.
        has_whole_counts: Whether impressions, clicks and conversions are whole. A user's market may give means.
        has_own_classes: Whether an algorithm or the market is a user's, which may have metrics.
        has_same_clicks: Whether all repetitions meet the same auctions with the same real clicks.
        competitors: Who else bids.
    """

    grid: dict[str, Any]
    algorithms: list[str]
    repetitions: int
    campaign: Campaign
    has_conversions: bool
    has_whole_counts: bool = True
    has_own_classes: bool = False
    has_same_clicks: bool = False
    competitors: Sequence[AdvertiserGroup] = ()


class TableLayout:
    """The formats of one sweep's tables, and the labels of their rows.

    Attributes:
        cases: The sweep's cases, in order.
        detail: The spec's `detail`.
        grid: For each grid key, its value in each case, as the tables show it.
    """

    def __init__(self, cases: Sequence[CaseInfo], detail: str) -> None:
        self.cases = cases
        self.detail = detail
        self.grid = {key: _to_one_type([case.grid[key] for case in cases]) for key in cases[0].grid}
        self._algorithm_indices = _index_names(name for case in cases for name in case.algorithms)
        self._omitted = () if any(case.has_conversions for case in cases) else ("conversions", "value")
        self._integers = _INTEGER_MEASURES if all(case.has_whole_counts for case in cases) else ()

    @cached_property
    def object_indices(self) -> dict[str, int]:
        """The index of each followed media object's name among the labels of objects.parquet."""
        return _index_names(name for case in self.cases for name in case.campaign.names(FOLLOWED_OBJECTS))

    @cached_property
    def epochs_format(self) -> TableFormat:
        return self._build_format(["repetition", "hour"], EPOCH_MEASURES)

    def runs_format(self, metrics: Iterable[str]) -> TableFormat:
        """Return the format of runs.parquet, which ends with these columns of the user's own."""
        measures = [name for name in EPOCH_MEASURES if name != "budget"]
        return self._build_format(["repetition"], [*measures, "ceiling", *metrics])

    def formats(self) -> dict[str, TableFormat]:
        """Return the format of each other Parquet table, by its name in `folder.TABLES`."""
        curve_measures = with_interval_columns([*CURVE_MEASURES, "cumulative_cost"])
        object_names = list(self.object_indices)
        return {
            "epochs": self.epochs_format,
            "objects": self._build_format(["repetition", "hour"], OBJECT_COLUMNS, media_object=object_names),
            "curves": self._build_format(["hour", "hour_of_day", "campaigns"], ["target", *curve_measures]),
        }

    def _build_format(self, integers: Sequence[str], measures: Sequence[str], **more_labels: list[str]) -> TableFormat:
        """Return the format of a table with the labels that all tables have, and then these columns."""
        labels = {
            "algorithm": list(self._algorithm_indices),
            **self.grid,
            "case": list(range(len(self.cases))),
            **more_labels,
        }
        types: dict[str, type] = dict.fromkeys(integers, np.int64)
        for name in measures:
            if name not in self._omitted:
                types[name] = np.int64 if name in self._integers else np.float64
        return TableFormat(labels, types)

    def label_indices(self, case: int, algorithm: int) -> dict[str, int]:
        """Return the label columns of one algorithm's rows in one case."""
        name = self.cases[case].algorithms[algorithm]
        return {"algorithm": self._algorithm_indices[name], **dict.fromkeys(self.grid, case), "case": case}

    def epoch_columns(self, case: int, algorithm: int, repetitions: range, epochs: np.ndarray) -> dict[str, Any]:
        """Return an aggregate's `epochs` as the columns of epochs.parquet."""
        periods = epochs.shape[2]
        period_hours = 24 if self.detail == "daily" else self.cases[case].campaign.epoch_hours
        keys = {
            "repetition": np.repeat(np.arange(repetitions.start, repetitions.stop), periods),
            "hour": np.tile(np.arange(periods) * period_hours, len(repetitions)),
        }
        measures = {name: values.ravel() for name, values in zip(EPOCH_MEASURES, epochs, strict=True)}
        return self.label_indices(case, algorithm) | keys | measures

    def encode_epochs(self, case: int, algorithm: int, repetitions: range, epochs: np.ndarray) -> Arrays:
        """Return an aggregate's `epochs` as one packed row group of epochs.parquet."""
        rows = epochs[0].size
        file = self.epochs_format.encode(rows, self.epoch_columns(case, algorithm, repetitions, epochs))
        return pack_row_group(file, rows)


def with_interval_columns(measures: Iterable[str]) -> list[str]:
    """Return the names of these measures, each followed by that of its interval's half-width."""
    return [column for measure in measures for column in (measure, f"{measure}_ci")]


def _to_one_type(values: Sequence[Any]) -> list[Any]:
    """Return a grid key's values as one type: integers, booleans or floats if they all are, or else text."""
    types = {type(value) for value in values}
    if types in ({int}, {bool}):
        return list(values)
    if types <= {int, float}:
        return [float(value) for value in values]
    return [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in values]


def _index_names(names: Iterable[str]) -> dict[str, int]:
    """Number the distinct names, in the order in which they first come."""
    return {name: index for index, name in enumerate(dict.fromkeys(names))}
