"""The checkpoints of an unfinished sweep: NumPy archives whose arrays have names of the form `kind/shard/array`.

`done-N.npz` holds finished pieces. `paused-SHARD.npz` holds the state of a shard that is under way. A block that has
been written is saved without its encoded rows, since those are in the draft of epochs.parquet.
"""

import time
import zipfile
from collections import defaultdict
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

import numpy as np

from skott_ray.simulator.results.aggregation import ROW_GROUP
from skott_ray.simulator.results.splicing import CONTENT
from skott_ray.simulator.sweep.work import Piece, block_number
from skott_ray.support.files import atomic_write
from skott_ray.support.state import Arrays

FLUSH_SECONDS = 4.0
_FLUSH_BYTES = 256 << 20
_ENCODED_ROWS = f"{ROW_GROUP}.{CONTENT}"


class PieceKey(NamedTuple):
    """Identifies a `Piece` by its kind and its shard's name."""

    kind: str
    shard: str


class Checkpoints:
    """The pieces that a sweep has produced, on disk or about to be.

    Finished pieces wait in memory for a few seconds, so that a short sweep writes nothing and a long one few files.

    Args:
        folder: Where the archives are kept. Those that an earlier run left there are taken up.
        keeps_rows: Whether written blocks are saved with their rows, since the draft will not outlast this machine.
    """

    def __init__(self, folder: Path, *, keeps_rows: bool = False) -> None:
        self.folder = folder
        self._keeps_rows = keeps_rows
        self._saved: dict[PieceKey, Path] = {}
        self._unsaved: dict[PieceKey, Arrays] = {}
        self._unsaved_bytes = 0
        self._flushed_at = time.monotonic()
        self._deferred: set[PieceKey] = set()  # left out of the last flush
        self._unverified: set[PieceKey] = set()  # blocks whose rows should be in an earlier run's draft
        self._next_archive = 0
        folder.mkdir(exist_ok=True)
        # In the order of their numbers, so that a piece that was saved again is read from the later archive.
        for path in sorted(folder.glob("*.npz"), key=lambda path: (len(path.name), path)):
            self._index_archive(path)

    def _index_archive(self, path: Path) -> None:
        """Note which pieces an archive holds. One that a power cut has damaged is deleted, and its work is redone."""
        contents = _list_archive(path)
        if not contents:
            path.unlink()
        for key, names in contents.items():
            self._saved[key] = path
            is_row_group = any(name.startswith(f"{ROW_GROUP}.") for name in names)
            if is_row_group and _ENCODED_ROWS not in names:
                self._unverified.add(key)
        if path.stem.startswith("done-"):
            self._next_archive = max(self._next_archive, int(path.stem.removeprefix("done-")) + 1)

    def keys_by_block(self) -> dict[int, list[PieceKey]]:
        """Return the keys of all pieces, by their block's number."""
        by_block = defaultdict(list)
        for key in [*self._saved, *self._unsaved]:
            by_block[block_number(key.shard)].append(key)
        return by_block

    def __contains__(self, key: PieceKey) -> bool:
        return key in self._unsaved or key in self._saved

    def add(self, piece: Piece) -> None:
        """Keep a piece. A paused one is saved at once, over its last state; a finished one at the next flush."""
        key = PieceKey(piece.kind, piece.shard.name)
        if piece.kind == "paused":
            self._write_archive(self.folder / f"paused-{key.shard}.npz", {key: piece.arrays})
        elif key not in self:
            self._unsaved[key] = piece.arrays
            self._unsaved_bytes += _count_bytes(piece.arrays)

    def load(self, key: PieceKey) -> Arrays:
        """Return a piece's arrays."""
        if key in self._unsaved:
            return self._unsaved[key]
        prefix = _array_prefix(key)
        with np.load(self._saved[key]) as archive:
            names = [name for name in archive.files if name.startswith(prefix)]
            return {unquote(name.removeprefix(prefix)): archive[name] for name in names}

    def discard(self, key: PieceKey) -> None:
        """Drop a piece from memory, such as a shard whose whole block has arrived. A saved piece stays on disk."""
        self._unsaved_bytes -= _count_bytes(self._unsaved.pop(key, {}))

    def mark_written(self, key: PieceKey) -> None:
        """Note that a block's rows are in the draft of epochs.parquet, so that they need not be saved here."""
        self._unverified.discard(key)
        arrays = self._unsaved.get(key, {})
        if _ENCODED_ROWS in arrays and not self._keeps_rows:
            self._unsaved_bytes -= arrays[_ENCODED_ROWS].nbytes
            # Copies, since a view would keep the whole message that it came in.
            self._unsaved[key] = {name: array.copy() for name, array in arrays.items() if name != _ENCODED_ROWS}

    def drop_unverified(self) -> list[PieceKey]:
        """Forget the blocks that rely on the rest of the draft, which has proved damaged, and return their keys."""
        lost = list(self._unverified)
        self._unverified.clear()
        for key in lost:
            del self._saved[key]
        return lost

    def flush_if_due(self) -> None:
        """Save the waiting pieces if they take too much memory, or if the last flush was some seconds ago."""
        if self._unsaved_bytes > _FLUSH_BYTES:
            self.flush()
        elif time.monotonic() - self._flushed_at > FLUSH_SECONDS:
            # A block that came before its turn is deferred once: it will soon be written, and then be far smaller.
            early = {key for key, arrays in self._unsaved.items() if _ENCODED_ROWS in arrays}
            self._deferred = set() if self._keeps_rows else early - self._deferred
            self.flush(skip=self._deferred)

    def flush(self, skip: Container[PieceKey] = ()) -> None:
        """Save the waiting pieces in one archive, and delete the paused states that they supersede."""
        pieces = {key: arrays for key, arrays in self._unsaved.items() if key not in skip}
        if pieces:
            self._write_archive(self.folder / f"done-{self._next_archive}.npz", pieces)
            self._next_archive += 1
            for key in pieces:
                self.discard(key)
                paused_file = self._saved.pop(PieceKey("paused", key.shard), None)
                if paused_file:
                    paused_file.unlink()
        self._flushed_at = time.monotonic()

    def _write_archive(self, path: Path, pieces: dict[PieceKey, Arrays]) -> None:
        named: Arrays = {}
        for key, arrays in pieces.items():
            # A user's metric may have a slash in its name.
            named |= {_array_prefix(key) + quote(name, safe=""): array for name, array in arrays.items()}
        with atomic_write(path, durable=False) as file:
            np.savez(file, allow_pickle=False, **named)
        self._saved.update(dict.fromkeys(pieces, path))


def _array_prefix(key: PieceKey) -> str:
    return f"{key.kind}/{key.shard}/"


def _list_archive(path: Path) -> dict[PieceKey, set[str]]:
    """Return the names of each piece's arrays in an archive. A damaged archive has none."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist() if archive.testzip() is None else []
    except (zipfile.BadZipFile, EOFError):
        members = []
    contents = defaultdict(set)
    for member in members:
        if "/" in member:  # NumPy 2.1 stores `allow_pickle` as if it were an array
            kind, shard, name = member.removesuffix(".npy").split("/")
            contents[PieceKey(kind, shard)].add(name)
    return contents


def _count_bytes(arrays: Arrays) -> int:
    return sum(array.nbytes for array in arrays.values())
