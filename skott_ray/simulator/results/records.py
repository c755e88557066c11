"""records.parquet: what the other tables were summed from, so that a finished folder can be extended.

A row is one block. `shapes` names the arrays of its aggregate, as JSON, and `values` holds their numbers one after
another, as little-endian doubles. Its epochs and its objects are left out, since they have tables of their own:
`epoch_rows` and `object_rows` say how many rows it has in those, which are in the same order.
"""

import json
import math
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from skott_ray.simulator.loop.measures import EPOCH_MEASURES
from skott_ray.simulator.results import aggregation
from skott_ray.simulator.results.folder import TABLES, reporting_damage
from skott_ray.simulator.results.layout import OBJECT_COLUMNS
from skott_ray.simulator.results.parquet import RowReader, abandon_writer
from skott_ray.support.state import Arrays

_COUNTS = ("case", "start", "stop", "epoch_rows", "object_rows")
_SCHEMA = pa.schema(
    {"algorithm": pa.string(), **dict.fromkeys(_COUNTS, pa.int64()), "shapes": pa.string(), "values": pa.binary()}
)
_ROW_GROUP_BYTES = 4 << 20
_DOUBLE = np.dtype("<f8")


class RecordWriter:
    """Writes records.parquet to an open file."""

    def __init__(self, file: BinaryIO) -> None:
        self._writer = pq.ParquetWriter(file, _SCHEMA, use_dictionary=["shapes"], write_statistics=False)
        self._rows: list[dict[str, Any]] = []
        self._bytes = 0

    def add(self, case: int, algorithm: str, repetitions: range, aggregate: Arrays, epoch_rows: int) -> None:
        """Append a block."""
        arrays = {name: aggregate[name] for name in sorted(aggregate) if name not in ("epochs", "objects")}
        shapes = {name: array.shape for name, array in arrays.items()} | {"objects": aggregate["objects"].shape}
        values = b"".join(np.asarray(array, _DOUBLE).tobytes() for array in arrays.values())
        counts = (case, repetitions.start, repetitions.stop, epoch_rows, math.prod(shapes["objects"][:2]))
        row = dict(zip(_COUNTS, counts, strict=True))
        self._rows.append(row | {"algorithm": algorithm, "shapes": json.dumps(shapes), "values": values})
        self._bytes += len(values)
        if self._bytes >= _ROW_GROUP_BYTES:
            self._flush()

    def _flush(self) -> None:
        self._writer.write_table(pa.Table.from_pylist(self._rows, _SCHEMA))
        self._rows = []
        self._bytes = 0

    def finish(self) -> None:
        """Write the remaining rows and the footer."""
        if self._rows:
            self._flush()
        self._writer.close()

    def abandon(self) -> None:
        abandon_writer(self._writer)


class Record(NamedTuple):
    """Where one block lies in a result folder.

    Attributes:
        repetitions: Which it covers.
        has_curves: Whether it counts toward curves.parquet.
        row: Its row of records.parquet.
        epoch_rows: Its rows of epochs.parquet.
        object_rows: Its rows of objects.parquet.
    """

    repetitions: range
    has_curves: bool
    row: int
    epoch_rows: range
    object_rows: range


class RecordReader:
    """Reads a finished folder's blocks back as aggregates. Raises `InputError` if a file is damaged.

    Attributes:
        records: The blocks of each case and algorithm that has results, by the case's number and the algorithm's name.
    """

    def __init__(self, folder: Path, files: ExitStack) -> None:
        self._folder = folder
        self._readers = {}
        columns = {"records": ["shapes", "values"], "epochs": EPOCH_MEASURES, "objects": OBJECT_COLUMNS}
        with reporting_damage(folder / TABLES["records"]):
            index = pq.read_table(folder / TABLES["records"], columns=["algorithm", *_COUNTS, "shapes"]).to_pylist()
        self.records: dict[tuple[int, str], list[Record]] = defaultdict(list)
        epochs = objects = range(0)
        for number, row in enumerate(index):
            epochs = range(epochs.stop, epochs.stop + row["epoch_rows"])
            objects = range(objects.stop, objects.stop + row["object_rows"])
            has_curves = math.prod(json.loads(row["shapes"])["curves"]) > 0
            record = Record(range(row["start"], row["stop"]), has_curves, number, epochs, objects)
            self.records[row["case"], row["algorithm"]].append(record)

        for table, rows in {"records": len(index), "epochs": epochs.stop, "objects": objects.stop}.items():
            with reporting_damage(folder / TABLES[table]):
                file = files.enter_context(pq.ParquetFile(folder / TABLES[table]))
                if file.metadata.num_rows != rows:
                    raise ValueError(f"it has {file.metadata.num_rows:,} rows, and the sweep wrote {rows:,}")
                self._readers[table] = RowReader(file, columns[table])

    def read(self, records: list[Record], repetitions: range, *, with_curves: bool) -> Arrays:
        """Return the aggregate of some repetitions in one algorithm's `records`. With curves, they are one block."""
        parts = []
        for record in records:
            start = max(repetitions.start, record.repetitions.start) - record.repetitions.start
            stop = min(repetitions.stop, record.repetitions.stop) - record.repetitions.start
            if start < stop:
                block = self._read_block(record)
                curves = block.pop("curves")
                parts.append(aggregation.select_campaigns(block, slice(start, stop)))
        aggregate = aggregation.concatenate(parts)
        if with_curves:
            return aggregate | {"curves": curves}
        return aggregate | {"curves": np.zeros(0), "objects": aggregate["objects"][:, :0]}

    def _read_block(self, record: Record) -> Arrays:
        with reporting_damage(self._folder / TABLES["records"]):
            row = self._readers["records"].read(record.row, record.row + 1).to_pylist()[0]
            shapes = json.loads(row["shapes"])
            objects_shape = shapes.pop("objects")
            ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
            parts = np.split(np.frombuffer(row["values"], _DOUBLE), ends[:-1])
            block = {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=True)}
        epochs = self._read_measures("epochs", record.epoch_rows, EPOCH_MEASURES)
        objects = self._read_measures("objects", record.object_rows, OBJECT_COLUMNS)
        campaigns = len(record.repetitions)
        block["epochs"] = epochs.reshape(len(epochs), campaigns, len(record.epoch_rows) // campaigns)
        block["objects"] = objects.T.reshape(objects_shape)
        return block

    def _read_measures(self, table: str, rows: range, measures: tuple[str, ...]) -> np.ndarray:
        """Return some rows of a table, as (measures, rows). A measure that the table leaves out is 0."""
        values = np.zeros((len(measures), len(rows)))
        if rows:
            with reporting_damage(self._folder / TABLES[table]):
                found = self._readers[table].read(rows.start, rows.stop)
            for name in found.column_names:
                values[measures.index(name)] = found[name].to_numpy()
        return values
