"""Tables whose columns have types: DataFrames and Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from skott_ray.errors import InputError
from skott_ray.support.tables.containers import check_size
from skott_ray.support.tables.table import Candidate, HeaderScore, Table, check_column_count
from skott_ray.support.tables.text import clean


def table_from_frame(frame: pd.DataFrame, name: str, score: HeaderScore) -> Table:
    """Convert a DataFrame to a table, whose lines are the positions of its rows, counted from 1.

    Levels of the index count as columns if they have a name or hold dates.
    """
    check_column_count(name, frame.shape[1])
    headers = [" ".join(map(str, header)) if isinstance(header, tuple) else str(header) for header in frame.columns]
    columns = [frame.iloc[:, position] for position in range(len(headers))]
    for position in reversed(range(frame.index.nlevels)):
        level = frame.index.get_level_values(position)
        holds_dates = level.inferred_type in ("datetime64", "datetime", "date", "period")
        header = str(level.name or "")
        if holds_dates and not score([header]):
            header = "Date"
        if header and header.casefold() not in map(str.casefold, headers):
            headers.insert(0, header)
            columns.insert(0, pd.Series(level))
    arrays = [_to_arrow(column) for column in columns]
    return _table_from_arrow(pa.Table.from_arrays(arrays, headers), name, "DataFrame")


def parquet_candidate(data: bytes, name: str, member: str, score: HeaderScore) -> Candidate:
    """Check a Parquet file's size and score its column names. Its rows are read only when the candidate is loaded."""
    with _reporting_damage(name):
        file = parquet.ParquetFile(pa.BufferReader(data))
        groups = (file.metadata.row_group(group) for group in range(file.num_row_groups))
        check_size(name, size=sum(group.total_byte_size for group in groups), rows=file.metadata.num_rows)
        check_column_count(name, len(file.schema_arrow))
        return Candidate(member, score(file.schema_arrow.names), lambda: _load_parquet(file, name))


def _load_parquet(file: parquet.ParquetFile, name: str) -> Table:
    with _reporting_damage(name):
        batches = []
        size = 0
        # Repeated values take no room in the file, so its own figure for the unpacked size can be far too low.
        for batch in file.iter_batches():
            batches.append(batch)
            size += batch.nbytes
            check_size(name, size=size)
        return _table_from_arrow(pa.Table.from_batches(batches, file.schema_arrow), name, "Parquet")


@contextmanager
def _reporting_damage(name: str) -> Iterator[None]:
    """Turn what Arrow raises for a damaged Parquet file into InputError."""
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name} is not a whole Parquet file ({error}). Export it again.") from None


def _table_from_arrow(table: pa.Table, name: str, file_format: str) -> Table:
    """Convert an Arrow table, leaving out nested columns such as lists."""
    check_column_count(name, table.num_columns)
    flat = [position for position, field in enumerate(table.schema) if not pa.types.is_nested(field.type)]
    table = table.select(flat).combine_chunks()
    return Table(
        name,
        headers=[clean(header) for header in table.column_names],
        columns=[_to_printable_type(column) for column in table.columns],
        lines=np.arange(1, len(table) + 1),
        layout={"format": file_format},
        float_columns=frozenset(
            position
            for position, field in enumerate(table.schema)
            if pa.types.is_floating(field.type) or pa.types.is_decimal(field.type)
        ),
    )


def _to_arrow(column: pd.Series) -> pa.Array:
    """Convert a column to Arrow. Periods, and values of several types, become the text that they print as."""
    if not isinstance(column.dtype, pd.PeriodDtype):
        with suppress(pa.ArrowException, OverflowError, TypeError):
            return pa.array(column, from_pandas=True)
    texts = column.astype(object).map(str).mask(column.isna(), None)
    return pa.array(texts, pa.string(), from_pandas=True)


def _to_printable_type(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Cast a column to a type whose values print as a person would write them."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _to_printable_type(column.cast(kind.value_type))
    if pa.types.is_floating(kind):
        # Arrow would print a whole 12345678901.0, which may be an id, with an exponent.
        is_whole = pc.equal(pc.floor(column), column)
        is_exact = pc.less(pc.abs(column).cast(pa.float64()), 2.0**53)
        return column.cast(pa.int64()) if pc.all(pc.and_(is_whole, is_exact)).as_py() else column
    if pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return column
    try:
        return column.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.chunked_array([pa.array(map(str, column.to_pylist()), pa.string())])
