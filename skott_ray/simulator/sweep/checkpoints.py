"""What an unfinished sweep has done so far, as NumPy archives of named arrays.

`done-N.npz` holds finished pieces, under names of the form `kind/shard/array`. `paused-SHARD.npz` holds the state of a
shard that is under way. A block that is written needs no copy of its encoded rows here: they are in the draft of
epochs.parquet.
"""

import time
import zipfile
from collections import defaultdict
from collections.abc import Container
from pathlib import Path

import numpy as np

from skott_ray.simulator.results.aggregation import ROW_GROUP
from skott_ray.simulator.results.row_groups import CONTENT
from skott_ray.simulator.sweep.work import Piece
from skott_ray.support.files import replacing
from skott_ray.support.state import Arrays

FLUSH_SECONDS = 4.0
_FLUSH_BYTES = 256 << 20
_ROWS = f"{ROW_GROUP}.{CONTENT}"

Key = tuple[str, str]  # a piece's kind and its shard's name


class Checkpoints:
    """Pieces wait in memory for a few seconds, so that a short sweep writes nothing and a long one few files."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._unsaved: dict[Key, Arrays] = {}
        self._unsaved_bytes, self._flushed_at = 0, time.monotonic()
        self._passed_over: set[Key] = set()
        self._files: dict[Key, Path] = {}
        self._written: set[Key] = set()  # those that an earlier run left without their rows
        self._next_file = 0
        folder.mkdir(exist_ok=True)
        for path in sorted(folder.glob("*.npz"), key=lambda path: (len(path.name), path)):
            self._index(path)

    def _index(self, path: Path) -> None:
        """An archive that a power cut has spoilt is dropped, and its work is done again."""
        try:
            with zipfile.ZipFile(path) as archive:
                names = archive.namelist() if archive.testzip() is None else []
        except (zipfile.BadZipFile, EOFError):
            names = []
        names = [name for name in names if "/" in name]  # NumPy 2.1 stores `allow_pickle` as if it were an array
        if not names:
            path.unlink()
        held = set(names)
        for kind, shard, _ in (name.split("/") for name in names):
            self._files[kind, shard] = path
        groups = {name.partition(f"/{ROW_GROUP}.")[0] for name in names if f"/{ROW_GROUP}." in name}
        self._written |= {("block", group.partition("/")[2]) for group in groups if f"{group}/{_ROWS}.npy" not in held}
        if path.stem.startswith("done-"):
            self._next_file = max(self._next_file, int(path.stem.removeprefix("done-")) + 1)

    def contents(self) -> dict[int, list[Key]]:
        """The keys of each block's pieces."""
        by_block = defaultdict(list)
        for kind, shard in [*self._files, *self._unsaved]:
            by_block[int(shard.partition("-")[0])].append((kind, shard))
        return by_block

    def __contains__(self, key: Key) -> bool:
        return key in self._unsaved or key in self._files

    def add(self, piece: Piece) -> None:
        key = (piece.kind, piece.shard.name)
        if piece.kind == "paused":
            self._write(self.folder / f"paused-{piece.shard.name}.npz", {key: piece.arrays})
        elif key not in self:
            self._unsaved[key] = piece.arrays
            self._unsaved_bytes += _size(piece.arrays)

    def load(self, key: Key) -> Arrays:
        if key in self._unsaved:
            return self._unsaved[key]
        prefix = "/".join(key) + "/"
        with np.load(self._files[key]) as archive:
            return {name.removeprefix(prefix): archive[name] for name in archive.files if name.startswith(prefix)}

    def discard(self, key: Key) -> None:
        """For a piece that needs no saving, such as one that its block has overtaken."""
        self._unsaved_bytes -= _size(self._unsaved.pop(key, {}))

    def note_written(self, key: Key) -> None:
        self._written.discard(key)
        if _ROWS in (arrays := self._unsaved.get(key, {})):
            self._unsaved_bytes -= arrays[_ROWS].nbytes
            # Copies, since a view would keep the whole message that it came in.
            self._unsaved[key] = {name: array.copy() for name, array in arrays.items() if name != _ROWS}

    def forget_written(self) -> list[Key]:
        """The draft is spoilt from here on. Returns the blocks that relied on the rest of it."""
        lost, self._written = list(self._written), set()
        for key in lost:
            del self._files[key]
        return lost

    def flush_if_due(self) -> None:
        if self._unsaved_bytes > _FLUSH_BYTES:
            self.flush()
        elif time.monotonic() - self._flushed_at > FLUSH_SECONDS:
            # A block that came before its turn is passed over once: it is soon written, and then far smaller.
            early = {key for key, arrays in self._unsaved.items() if _ROWS in arrays}
            self._passed_over = early - self._passed_over
            self.flush(self._passed_over)

    def flush(self, left_out: Container[Key] = ()) -> None:
        if pieces := {key: arrays for key, arrays in self._unsaved.items() if key not in left_out}:
            self._write(self.folder / f"done-{self._next_file}.npz", pieces)
            self._next_file += 1
            for kind, shard in pieces:
                self.discard((kind, shard))
                if paused := self._files.pop(("paused", shard), None):
                    paused.unlink()
        self._flushed_at = time.monotonic()

    def _write(self, path: Path, pieces: dict[Key, Arrays]) -> None:
        named = {"/".join((*key, name)): array for key, arrays in pieces.items() for name, array in arrays.items()}
        with replacing(path, durable=False) as file:
            np.savez(file, allow_pickle=False, **named)
        self._files.update(dict.fromkeys(pieces, path))


def _size(arrays: Arrays) -> int:
    return sum(array.nbytes for array in arrays.values())
