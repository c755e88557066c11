"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa
from pyarrow import parquet

from skott_ray.errors import InputError
from skott_ray.support.tables.containers import check_size
from skott_ray.support.tables.frames import typed_table
from skott_ray.support.tables.table import Candidate, HeaderScore, Table, check_width


def parquet_candidate(data: bytes, name: str, member: str, score: HeaderScore) -> Candidate:
    with _refusing_damage(name):
        file = parquet.ParquetFile(pa.BufferReader(data))
        groups = (file.metadata.row_group(group) for group in range(file.num_row_groups))
        check_size(name, size=sum(group.total_byte_size for group in groups), rows=file.metadata.num_rows)
        check_width(name, len(file.schema_arrow))
        return Candidate(member, score(file.schema_arrow.names), lambda: _load(file, name))


def _load(file: parquet.ParquetFile, name: str) -> Table:
    with _refusing_damage(name):
        batches, size = [], 0
        # Repeated values take no room in the file, so its own figure for the unpacked size can be far too low.
        for batch in file.iter_batches():
            batches.append(batch)
            size += batch.nbytes
            check_size(name, size=size)
        return typed_table(pa.Table.from_batches(batches, file.schema_arrow), name, "Parquet")


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name} is not a whole Parquet file ({error}). Export it again.") from None
