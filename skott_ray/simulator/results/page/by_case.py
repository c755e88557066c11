"""Going through a Parquet table case by case, without holding all of it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skott_ray.simulator.results.folder import read_parquet

_ROWS_AT_ONCE = 1_000_000
_TEXT = ("algorithm", "media_object")

Columns = dict[str, Any]


def rows_by_case(folder: Path, table: str, sizes: dict[int, int], columns: list[str]) -> Iterator[tuple[int, Columns]]:
    """`sizes` maps each wanted case, in order, to about how many rows it has. Cases without rows are skipped."""
    wanted = np.array(list(sizes))
    batches = np.cumsum(list(sizes.values())) // _ROWS_AT_ONCE
    for batch in dict.fromkeys(batches):
        numbers = wanted[batches == batch].tolist()
        frame = read_parquet(folder, table, cases=numbers, columns=columns)
        arrays = {
            name: pd.Categorical.from_codes(*frame[name].factorize()) if name in _TEXT else frame[name].to_numpy()
            for name in columns
        }
        cases = frame["case"].to_numpy()
        starts, stops = cases.searchsorted(numbers, "left"), cases.searchsorted(numbers, "right")
        for number, start, stop in zip(numbers, starts, stops, strict=True):
            if start < stop:
                yield number, {name: values[start:stop] for name, values in arrays.items()}


def by_algorithm(rows: Columns, algorithms: list[str]) -> np.ndarray:
    """The positions of each algorithm's rows, as (algorithms, rows of each), to index any column with."""
    positions = np.array([np.flatnonzero(rows["algorithm"] == name) for name in algorithms])
    if not positions.size:
        raise ValueError(f"a table has no rows for {algorithms[0]!r}")
    return positions
