"""Encoding rows as Parquet, and writing a file a few rows at a time, in bounded memory."""

from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_ROW_GROUP = 250_000

Rows = tuple[int, dict[str, Any]]  # how many, and for each column an array of that many values or one for them all


class TableFormat:
    """`labels` are columns given by index into a few values. `columns` are plain ones, with their types."""

    def __init__(self, labels: Mapping[str, Sequence[Any]], columns: Mapping[str, type]) -> None:
        self._labels = {name: _Labels(values) for name, values in labels.items()}
        self._types = columns
        self._schema = self.table([]).schema

    def writer(self, file: Any) -> pq.ParquetWriter:
        counts = [name for name, kind in self._types.items() if kind is np.int64]
        return pq.ParquetWriter(
            file,
            self._schema,
            use_dictionary=list(self._labels),
            column_encoding=dict.fromkeys(counts, "DELTA_BINARY_PACKED"),  # half the time and size of plain ones
            write_statistics=["case"],
            write_page_index=False,  # which would hold offsets outside the footer
            store_schema=False,  # so that labels read back as plain text and numbers
        )

    def table(self, parts: list[Rows]) -> pa.Table:
        def column(name: str, kind: type) -> np.ndarray:
            arrays = [np.broadcast_to(values[name], rows) for rows, values in parts] or [np.zeros(0)]
            if len(arrays) == 1:
                return np.ascontiguousarray(arrays[0], kind)
            return np.concatenate(arrays, dtype=kind, casting="unsafe")

        sizes = [rows for rows, _ in parts]
        arrays = [labels.column([values[name] for _, values in parts], sizes) for name, labels in self._labels.items()]
        arrays += [_arrow(column(name, kind)) for name, kind in self._types.items()]
        return pa.Table.from_arrays(arrays, [*self._labels, *self._types])

    def encode(self, rows: int, values: dict[str, Any]) -> memoryview:
        """A whole file, of one row group."""
        file = pa.BufferOutputStream()
        with self.writer(file) as writer:
            writer.write_table(self.table([(rows, values)] if rows else []), row_group_size=max(rows, 1))
        return memoryview(file.getvalue()).cast("B")


def _arrow(numbers: np.ndarray) -> pa.Array:
    """`pyarrow.array` would import pandas, which a worker has no other use for."""
    content = np.packbits(numbers, bitorder="little") if numbers.dtype == bool else numbers
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [None, pa.py_buffer(content)])


class _Labels:
    def __init__(self, values: Sequence[Any]) -> None:
        self._texts = [text.encode() for text in dict.fromkeys(values)] if isinstance(values[0], str) else []
        codes = {text: code for code, text in enumerate(self._texts)}
        self._numbers = np.array([codes[text.encode()] for text in values], np.int32) if codes else np.array(values)

    def column(self, indices: list[Any], sizes: list[int]) -> pa.Array:
        runs = [np.broadcast_to(self._numbers[index], size) for index, size in zip(indices, sizes, strict=True)]
        numbers = np.concatenate([self._numbers[:0], *runs])
        if not self._texts:
            return _arrow(numbers)
        # A row group repeats its dictionary, so that holds only the span of texts in use.
        first, last = (int(numbers.min()), int(numbers.max())) if len(numbers) else (0, 0)
        texts = self._texts[first : last + 1]
        ends = np.cumsum([0, *map(len, texts)], dtype=np.int32)
        buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(texts))]
        numbers -= first
        dictionary = pa.Array.from_buffers(pa.string(), len(texts), buffers)
        return pa.DictionaryArray.from_arrays(_arrow(numbers), dictionary, safe=False)


class ParquetStream:
    def __init__(self, file: BinaryIO, table_format: TableFormat) -> None:
        self._format, self._writer = table_format, table_format.writer(file)
        self._waiting: list[Rows] = []
        self._rows, self._is_empty = 0, True

    def add(self, rows: int, values: dict[str, Any]) -> None:
        self._waiting.append((rows, values))
        self._rows += rows
        if self._rows >= _ROW_GROUP:
            self._flush()

    def _flush(self) -> None:
        if self._rows or self._is_empty:  # some readers fail on a file with no row group at all
            self._writer.write_table(self._format.table(self._waiting))
        self._waiting, self._rows, self._is_empty = [], 0, False

    def finish(self) -> None:
        self._flush()
        self._writer.close()

    def abandon(self) -> None:
        """Let go of the file, which may be on a full disk."""
        try:
            self._writer.close()
        except (OSError, pa.ArrowException):
            self._writer.is_open = False
