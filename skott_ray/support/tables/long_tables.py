"""Reading a table of millions of rows a chunk at a time, so that its text is never all in memory.

A Parquet file, or a comma-separated one as a program writes it, is read by Arrow with its types. Any other file, and a
small one in which that finds fault, goes through `read_table`, which knows the many ways in which people save tables.
"""

import csv
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv
from pyarrow import parquet

from skott_ray.errors import InputError
from skott_ray.support.tables.reading import Column, find_columns, read_table
from skott_ray.support.tables.text import clean

Converted = TypeVar("Converted")

_BLOCK_BYTES = 4 << 20
_BATCH_ROWS = 1 << 18
_HEAD_BYTES = 1 << 16
_MAX_SECOND_TRY_BYTES = 300_000_000
_COMPRESSION_RATIO = 6  # about, of a table's text
_CODECS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}


class Chunk(NamedTuple):
    """Some consecutive rows.

    Attributes:
        lines: The line of the file that each is on. In a Parquet file, that is the row's number.
        numbers: Each column of numbers, by name, with NaN for a blank.
        texts: Each other column, as Arrow has it.
    """

    lines: np.ndarray
    numbers: dict[str, np.ndarray]
    texts: dict[str, pa.Array]


class _NotPlainError(Exception):
    """The file is not one that Arrow can read as it stands."""


def read_long_table(
    path: Path, columns: Sequence[Column], convert: Callable[[Iterator[Chunk]], Converted], max_rows: int
) -> Converted:
    """Return what `convert` makes of a file's chunks. It may be called a second time, with the file read another way.

    Raises InputError if the file cannot be read, or has more than `max_rows` rows.
    """
    with path.open("rb") as file:
        magic = file.read(4)
    codec = next((name for start, name in _CODECS.items() if magic.startswith(start)), None)
    if magic == b"PAR1":
        chunks = _read_parquet(path, columns, max_rows)
    else:
        chunks = _read_plain_text(path, columns, codec, max_rows)
    try:
        with closing(chunks):
            return convert(chunks)
    except _NotPlainError:
        pass
    except (InputError, pa.ArrowException, OSError) as error:
        is_packed = codec or magic == b"PAR1"
        is_large = path.stat().st_size * (_COMPRESSION_RATIO if is_packed else 1) > _MAX_SECOND_TRY_BYTES
        if isinstance(error, InputError) and (is_large or magic == b"PAR1"):
            raise
        if is_large:
            raise InputError(f"{path} cannot be read ({error}). Correct that row, or save the file again.") from None
    return convert(iter([_read_whole(path, columns)]))


def _read_whole(path: Path, columns: Sequence[Column]) -> Chunk:
    table = read_table(path, columns)
    found = [column for column in columns if column.name in table]
    return Chunk(
        lines=table.index.to_numpy(),
        numbers={column.name: table[column.name].to_numpy() for column in found if column.kind == "number"},
        texts={column.name: pa.array(table[column.name], pa.string()) for column in found if column.kind == "text"},
    )


def _too_long(path: Path, rows: str, max_rows: int) -> InputError:
    return InputError(f"{path} has {rows} rows, and the limit is {max_rows:,}. Take a part or a sample of it.")


def _read_parquet(path: Path, columns: Sequence[Column], max_rows: int) -> Generator[Chunk, None, None]:
    metadata = parquet.read_metadata(path)
    if metadata.num_rows > max_rows:
        raise _too_long(path, f"{metadata.num_rows:,}", max_rows)
    schema = metadata.schema.to_arrow_schema()
    positions = find_columns(str(path), [clean(name) for name in schema.names], columns)
    fields = {column: schema.field(position) for column, position in positions.items()}
    is_typed = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    if any(
        column.kind == "number" and not any(test(field.type) for test in is_typed) for column, field in fields.items()
    ):
        raise _NotPlainError
    names = {column: field.name for column, field in fields.items()}
    as_dictionary = [name for column, name in names.items() if column.kind == "text"]
    with parquet.ParquetFile(path, read_dictionary=as_dictionary, pre_buffer=False) as file:
        first_line = 1
        for batch in file.iter_batches(_BATCH_ROWS, columns=list(names.values()), use_threads=False):
            yield from _to_chunk(batch, names, first_line)
            first_line += batch.num_rows


def _read_plain_text(
    path: Path, columns: Sequence[Column], codec: str | None, max_rows: int
) -> Generator[Chunk, None, None]:
    try:
        with pa.input_stream(path, compression=codec) as stream:
            head = stream.read(_HEAD_BYTES).decode("utf-8-sig", errors="replace")
        headers, first_row, *_ = csv.reader(head.splitlines()[:2])
        positions = find_columns(str(path), [clean(header) for header in headers], columns)
        types = {str(position): _type_of(column, first_row[position]) for column, position in positions.items()}
    except (InputError, OSError, ValueError, IndexError, csv.Error):
        raise _NotPlainError from None

    names = {column: str(position) for column, position in positions.items()}
    reading = arrow_csv.ReadOptions(
        column_names=[str(position) for position in range(len(headers))],
        skip_rows=1,
        block_size=_BLOCK_BYTES,
        use_threads=False,  # with threads, Arrow's errors do not name the row
    )
    parsing = arrow_csv.ParseOptions(ignore_empty_lines=False)
    converting = arrow_csv.ConvertOptions(
        column_types=types, include_columns=list(types), null_values=[""], strings_can_be_null=True
    )
    with pa.OSFile(str(path)) as file:
        size = file.size()
        stream = pa.CompressedInputStream(file, codec) if codec else file
        rows = 0
        for batch in arrow_csv.open_csv(stream, reading, parsing, converting):
            yield from _to_chunk(batch, names, rows + 2)
            rows += batch.num_rows
            # Arrow reads ahead, so this is too low rather than too high.
            expected_rows = rows if file.closed else rows * size // file.tell()
            if rows > max_rows or expected_rows > 1.2 * max_rows:
                raise _too_long(path, f"about {expected_rows:,} or more", max_rows)


def _type_of(column: Column, first_cell: str) -> pa.DataType:
    if column.kind == "text":
        return pa.string()
    return pa.bool_() if first_cell.lower() in ("true", "false") else pa.float64()


def _to_chunk(batch: pa.RecordBatch, names: dict[Column, str], first_line: int) -> Iterator[Chunk]:
    """Yield a batch as a chunk, without its empty rows, unless it has no others."""
    lines = np.arange(first_line, first_line + batch.num_rows)
    if all(values.null_count for values in batch.columns):
        is_filled = np.logical_or.reduce([pc.is_valid(values).to_numpy(False) for values in batch.columns])
        batch = batch.filter(is_filled)
        lines = lines[is_filled]
    numbers = {}
    texts = {}
    for column, name in names.items():
        if column.kind == "number":
            numbers[column.name] = _to_floats(batch[name])
        else:
            texts[column.name] = batch[name]
    if len(lines):
        yield Chunk(lines, numbers, texts)


def _to_floats(values: pa.Array) -> np.ndarray:
    """Return a column as floats in NumPy's own memory, with NaN for a null."""
    return np.array(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
