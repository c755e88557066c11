"""Tables whose columns have types: DataFrames, and what Parquet files hold."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.support.tables.table import HeaderScore, Table, check_width
from skott_ray.support.tables.text import clean


def frame_table(frame: pd.DataFrame, name: str, score: HeaderScore) -> Table:
    """Levels of the index that have a name or hold dates count as columns. A line is a position, counted from 1."""
    check_width(name, frame.shape[1])
    headers = [" ".join(map(str, header)) if isinstance(header, tuple) else str(header) for header in frame.columns]
    columns = [frame.iloc[:, at] for at in range(len(headers))]
    for at in reversed(range(frame.index.nlevels)):
        level = frame.index.get_level_values(at)
        holds_dates = level.inferred_type in ("datetime64", "datetime", "date", "period")
        header = str(level.name or "")
        if holds_dates and not score([header]):
            header = "Date"
        if header and header.casefold() not in map(str.casefold, headers):
            headers.insert(0, header)
            columns.insert(0, pd.Series(level))
    return typed_table(pa.Table.from_arrays([_array(column) for column in columns], headers), name, "DataFrame")


def typed_table(table: pa.Table, name: str, form: str) -> Table:
    check_width(name, table.num_columns)
    flat = [position for position, field in enumerate(table.schema) if not pa.types.is_nested(field.type)]
    table = table.select(flat).combine_chunks()
    return Table(
        name,
        headers=[clean(header) for header in table.column_names],
        columns=[_plain(column) for column in table.columns],
        lines=np.arange(1, len(table) + 1),
        layout={"format": form},
        typed=frozenset(
            position
            for position, field in enumerate(table.schema)
            if pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
        ),
    )


def _array(column: pd.Series) -> pa.Array:
    if not isinstance(column.dtype, pd.PeriodDtype):
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            pass  # Values of several types are read as the text that they print.
    return pa.array(column.astype(object).map(str).mask(column.isna(), None), pa.string(), from_pandas=True)


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The column in a type whose values print as a person would write them."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type))
    if pa.types.is_floating(kind):
        # Arrow would print a whole 12345678901.0, which may be an id, with an exponent.
        exact = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column).cast(pa.float64()), 2.0**53))
        return column.cast(pa.int64()) if pc.all(exact).as_py() else column
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return column
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.chunked_array([pa.array(map(str, column.to_pylist()), pa.string())])
