"""Encoding rows as Parquet, and writing or reading a file a few rows at a time, in bounded memory."""

from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_ROW_GROUP_ROWS = 250_000


class Rows(NamedTuple):
    """Some rows of a table.

    Attributes:
        size: How many there are.
        columns: For each column, an array of that many values, or one value for them all. A label column has indices
            into its labels. Columns that the table lacks are ignored.
    """

    size: int
    columns: dict[str, Any]


class TableFormat:
    """The columns of a Parquet table, and how they are encoded.

    Args:
        labels: The columns that take a few values, such as an algorithm's name, each with those values.
        columns: The numeric columns, each with its NumPy type.
    """

    def __init__(self, labels: Mapping[str, Sequence[Any]], columns: Mapping[str, type]) -> None:
        self._labels = {name: _LabelColumn(values) for name, values in labels.items()}
        self._types = columns
        self._schema = self.build_table([]).schema

    def open_writer(self, file: Any) -> pq.ParquetWriter:
        """Return a writer of this table to an open file."""
        integers = [name for name, dtype in self._types.items() if dtype is np.int64]
        return pq.ParquetWriter(
            file,
            self._schema,
            use_dictionary=list(self._labels),
            column_encoding=dict.fromkeys(integers, "DELTA_BINARY_PACKED"),  # half the time and size of plain ones
            write_statistics=["case"],
            write_page_index=False,  # it would hold offsets outside the footer, which splicing does not rewrite
            store_schema=False,  # so that labels read back as plain text and numbers
        )

    def build_table(self, chunks: list[Rows]) -> pa.Table:
        """Return the chunks of rows, one after another, as an Arrow table."""
        sizes = [chunk.size for chunk in chunks]
        arrays = []
        for name, labels in self._labels.items():
            arrays.append(labels.build([chunk.columns[name] for chunk in chunks], sizes))
        for name, dtype in self._types.items():
            arrays.append(_to_arrow(_join_column(chunks, name, dtype)))
        return pa.Table.from_arrays(arrays, [*self._labels, *self._types])

    def encode(self, size: int, columns: dict[str, Any]) -> memoryview:
        """Return a whole Parquet file that holds these `Rows` as one row group."""
        table = self.build_table([Rows(size, columns)] if size else [])
        file = pa.BufferOutputStream()
        with self.open_writer(file) as writer:
            writer.write_table(table, row_group_size=max(size, 1))
        return memoryview(file.getvalue()).cast("B")


def _join_column(chunks: list[Rows], name: str, dtype: type) -> np.ndarray:
    """Return one numeric column of all the chunks, with no copy where one chunk has it in the right form."""
    arrays = [np.broadcast_to(chunk.columns[name], chunk.size) for chunk in chunks]
    if not arrays:
        return np.zeros(0, dtype)
    if len(arrays) == 1:
        return np.ascontiguousarray(arrays[0], dtype)
    return np.concatenate(arrays, dtype=dtype, casting="unsafe")


def _to_arrow(numbers: np.ndarray) -> pa.Array:
    """Wrap a NumPy array for Arrow. `pyarrow.array` would import pandas, which a worker has no other use for."""
    content = np.packbits(numbers, bitorder="little") if numbers.dtype == bool else numbers
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, pa.py_buffer(content)])


class _LabelColumn:
    """A column whose rows are given as indices into a list of labels, which are all text or all numbers."""

    def __init__(self, labels: Sequence[Any]) -> None:
        # `_values` has a number for each label: the label itself, or the position of its text in `_texts`.
        if isinstance(labels[0], str):
            codes = {text: code for code, text in enumerate(dict.fromkeys(labels))}
            self._texts = [text.encode() for text in codes]
            self._values = np.array([codes[text] for text in labels], np.int32)
        else:
            self._texts = []
            self._values = np.array(labels)

    def build(self, indices: list[Any], sizes: list[int]) -> pa.Array:
        """Return the column, from each chunk's index or array of indices, and its number of rows."""
        chunks = [np.broadcast_to(self._values[index], size) for index, size in zip(indices, sizes, strict=True)]
        values = np.concatenate([self._values[:0], *chunks])
        if not self._texts:
            return _to_arrow(values)
        # Every row group repeats its dictionary, so that holds only the span of texts in use.
        first = int(values.min()) if len(values) else 0
        last = int(values.max()) if len(values) else 0
        texts = self._texts[first : last + 1]
        ends = np.cumsum([0, *map(len, texts)], dtype=np.int32)
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(texts))]
        dictionary = pa.Array.from_buffers(pa.string(), len(texts), buffers)
        values -= first
        return pa.DictionaryArray.from_arrays(_to_arrow(values), dictionary, safe=False)


class ParquetStream:
    """Writes a Parquet file from rows that come a few at a time. It buffers them until they fill a row group."""

    def __init__(self, file: BinaryIO, table_format: TableFormat) -> None:
        self._format = table_format
        self._writer = table_format.open_writer(file)
        self._buffer: list[Rows] = []
        self._buffered_rows = 0
        self._has_row_group = False

    def add(self, size: int, columns: dict[str, Any]) -> None:
        """Append `Rows`."""
        self._buffer.append(Rows(size, columns))
        self._buffered_rows += size
        if self._buffered_rows >= _ROW_GROUP_ROWS:
            self._flush()

    def _flush(self) -> None:
        if self._buffered_rows or not self._has_row_group:  # some readers fail on a file with no row group at all
            self._writer.write_table(self._format.build_table(self._buffer))
        self._buffer = []
        self._buffered_rows = 0
        self._has_row_group = True

    def finish(self) -> None:
        """Write the remaining rows and the footer."""
        self._flush()
        self._writer.close()

    def abandon(self) -> None:
        abandon_writer(self._writer)


def abandon_writer(writer: pq.ParquetWriter) -> None:
    """Close a writer without raising, even on a full disk."""
    try:
        writer.close()
    except (OSError, pa.ArrowException):
        writer.is_open = False


class RowReader:
    """Reads runs of rows from a Parquet file by their position. It keeps the row group that it read last.

    Args:
        file: The open file.
        columns: Which columns to read, as far as the file has them.
    """

    def __init__(self, file: pq.ParquetFile, columns: Sequence[str]) -> None:
        self._file = file
        self._columns = [name for name in columns if name in file.schema_arrow.names]
        self._starts = np.cumsum([0, *(file.metadata.row_group(i).num_rows for i in range(file.num_row_groups))])
        self._last: tuple[int, pa.Table] | None = None

    def read(self, start: int, stop: int) -> pa.Table:
        """Return the rows from `start` to before `stop`, of which there must be at least one."""
        first, last = self._starts.searchsorted([start, stop - 1], "right") - 1
        groups = []
        for group in range(first, last + 1):
            if not self._last or self._last[0] != group:
                self._last = (group, self._file.read_row_group(group, self._columns))
            groups.append(self._last[1])
        return pa.concat_tables(groups).slice(start - self._starts[first], stop - start)
