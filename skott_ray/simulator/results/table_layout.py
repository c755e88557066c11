"""The columns of a sweep's Parquet tables, on which the driver and the workers agree."""

import json
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skott_ray.campaign import Campaign
from skott_ray.simulator.loop.measures import CURVE_MEASURES, EPOCH_MEASURES, FOLLOWED_OBJECTS, OBJECT_MEASURES
from skott_ray.simulator.results.parquet_writer import TableFormat
from skott_ray.simulator.results.row_groups import row_group_of
from skott_ray.support.state import Arrays

_COUNTS = ("impressions", "clicks", "conversions")


class CaseFacts(NamedTuple):
    grid: dict[str, Any]
    algorithms: list[str]
    repetitions: int
    campaign: Campaign
    has_conversions: bool


class TableLayout:
    def __init__(self, cases: Sequence[CaseFacts], detail: str) -> None:
        self.cases, self.detail = cases, detail
        self.grid = {key: _grid_column([case.grid[key] for case in cases]) for key in cases[0].grid}
        self._algorithms = _numbered(name for case in cases for name in case.algorithms)
        self._left_out = () if any(case.has_conversions for case in cases) else ("conversions", "value")

    @cached_property
    def objects(self) -> dict[str, int]:
        return _numbered(name for case in self.cases for name in case.campaign.names(FOLLOWED_OBJECTS))

    @cached_property
    def epochs(self) -> TableFormat:
        return self._format(["repetition", "hour"], EPOCH_MEASURES)

    def formats(self) -> dict[str, TableFormat]:
        curves = [name + end for name in (*CURVE_MEASURES, "cumulative_cost") for end in ("", "_ci")]
        objects = [*OBJECT_MEASURES, "budget_share"]
        return {
            "runs": self._format(["repetition"], [*EPOCH_MEASURES[1:], "ceiling"]),
            "epochs": self.epochs,
            "objects": self._format(["repetition", "hour"], objects, media_object=list(self.objects)),
            "curves": self._format(["hour", "hour_of_day", "campaigns"], ["target", *curves]),
        }

    def _format(self, whole: Sequence[str], measures: Sequence[str], **own: list[str]) -> TableFormat:
        labels = {"algorithm": list(self._algorithms), **self.grid, "case": list(range(len(self.cases))), **own}
        kept = [name for name in (*whole, *measures) if name not in self._left_out]
        return TableFormat(labels, {name: np.int64 if name in (*whole, *_COUNTS) else np.float64 for name in kept})

    def labels(self, case: int, algorithm: int) -> dict[str, int]:
        name = self.cases[case].algorithms[algorithm]
        return {"algorithm": self._algorithms[name], **dict.fromkeys([*self.grid, "case"], case)}

    def epoch_rows(self, case: int, algorithm: int, repetitions: range, epochs: np.ndarray) -> dict[str, Any]:
        periods, numbers = epochs.shape[2], np.arange(repetitions.start, repetitions.stop)
        hours = np.arange(periods) * (24 if self.detail == "daily" else self.cases[case].campaign.epoch_hours)
        place = {"repetition": np.repeat(numbers, periods), "hour": np.tile(hours, len(numbers))}
        measures = {name: values.ravel() for name, values in zip(EPOCH_MEASURES, epochs, strict=True)}
        return self.labels(case, algorithm) | place | measures

    def encode_epochs(self, case: int, algorithm: int, repetitions: range, epochs: np.ndarray) -> Arrays:
        """As one row group of epochs.parquet."""
        rows = epochs[0].size
        return row_group_of(self.epochs.encode(rows, self.epoch_rows(case, algorithm, repetitions, epochs)), rows)


def _grid_column(values: Sequence[Any]) -> list[Any]:
    """A grid key's values as one type: as they are if they have one, or else as text."""
    kinds = {type(value) for value in values}
    if kinds <= {int, float} and kinds != {int}:
        return [float(value) for value in values]
    if kinds in ({int}, {bool}):
        return list(values)
    return [value if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in values]


def _numbered(names: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(dict.fromkeys(names))}
