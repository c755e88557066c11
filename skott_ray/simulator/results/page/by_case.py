"""Reading a Parquet table case by case, without holding all of it in memory."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skott_ray.simulator.results.folder import read_parquet

_ROWS_PER_READ = 1_000_000
_TEXT_COLUMNS = ("algorithm", "media_object")

# Some rows of a table, as an array for each column. Slicing these is far quicker than slicing a DataFrame.
Columns = dict[str, Any]


def read_by_case(folder: Path, table: str, sizes: dict[int, int], columns: list[str]) -> Iterator[tuple[int, Columns]]:
    """Yield the number and the rows of each wanted case. A case that has no rows is skipped.

    `sizes` maps each wanted case, in order, to about how many rows it has. Small cases are read together.
    """
    wanted = np.array(list(sizes))
    batch_of_case = np.cumsum(list(sizes.values())) // _ROWS_PER_READ
    for batch in dict.fromkeys(batch_of_case):
        numbers = wanted[batch_of_case == batch].tolist()
        frame = read_parquet(folder, table, cases=numbers, columns=columns)
        arrays = {name: _to_array(frame[name]) for name in columns}
        case_of_row = frame["case"].to_numpy()
        starts = case_of_row.searchsorted(numbers, "left")
        stops = case_of_row.searchsorted(numbers, "right")
        for number, start, stop in zip(numbers, starts, stops, strict=True):
            if start < stop:
                yield number, {name: values[start:stop] for name, values in arrays.items()}


def _to_array(column: pd.Series) -> Any:
    if column.name in _TEXT_COLUMNS:
        codes, categories = column.factorize()
        return pd.Categorical.from_codes(codes, categories)
    return column.to_numpy()


def locate_algorithms(rows: Columns, algorithms: list[str]) -> np.ndarray:
    """Return the positions of each algorithm's rows, as (algorithms, rows of each), to index any column with."""
    positions = np.array([np.flatnonzero(rows["algorithm"] == name) for name in algorithms])
    if not positions.size:
        raise ValueError(f"a table has no rows for {algorithms[0]!r}")
    return positions
