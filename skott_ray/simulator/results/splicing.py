"""Splicing row groups that were encoded in other processes into one Parquet file.

Each worker encodes its rows as a small Parquet file of one row group. The driver appends the group's bytes to the
result without decoding them, and at the end writes one footer for all groups. pyarrow cannot move a row group, so the
offsets in the footer are rewritten here.

A Parquet file is `MAGIC`, its row groups, the footer, the footer's length in four bytes, and `MAGIC` again. The footer
is a Thrift struct in the compact protocol, and field numbers are those of Apache Parquet's parquet.thrift. Only numbers
are replaced: whatever else pyarrow wrote is passed on as it is.
"""

import os
import sys
import zlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skott_ray.support.state import Arrays

MAGIC = b"PAR1"
CONTENT = "content"  # the key of a packed row group's bytes

_TRAILER_BYTES = 4 + len(MAGIC)
_LARGE_WRITE_BYTES = 1 << 20  # for less, advising the system costs more than it saves

# The type codes of Thrift's compact protocol.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_LONG_LIST = 15  # a list's first byte holds its length if that is less; otherwise a varint follows

# Paths of field numbers, from FileMetaData down.
_ROW_COUNT = (3,)
_ROW_GROUPS = (4,)
_ORDINAL = (4, 7)  # optional, and a row group's last field
_OFFSETS = {(4, 5), (4, 1, 2), (4, 1, 3, 9), (4, 1, 3, 10), (4, 1, 3, 11)}  # of a group, a column and its pages
_WANTED = {_ROW_COUNT, _ROW_GROUPS, _ORDINAL, *_OFFSETS}


def pack_row_group(file: memoryview, rows: int) -> Arrays:
    """Return a file's only row group as plain arrays, so that it is sent and checkpointed like any other result.

    The keys are part of the checkpoint format:

        content   the group's bytes
        entry     the `template` of its `FooterEntry`
        offsets   the `offsets` of its `FooterEntry`
        measured  its number of rows, its length in bytes, and the CRC-32 of those bytes
    """
    content, entry = extract_row_group(file)
    return {
        CONTENT: np.frombuffer(content, np.uint8),
        "entry": np.frombuffer(entry.template, np.uint8),
        "offsets": np.array(entry.offsets),
        "measured": np.array([rows, len(content), zlib.crc32(content)]),
    }


class SplicedFile:
    """A Parquet file that grows by packed row groups.

    It grows at `draft`, and moves to `path` when it is finished. The draft outlasts the process, so the rows that it
    holds need no second copy in a checkpoint.
    """

    def __init__(self, path: Path, draft: Path) -> None:
        self.path = path
        self.draft = draft
        if path.exists() and not draft.exists():  # the sweep was stopped at its very end
            path.replace(draft)
        draft.touch()
        self._file = draft.open("r+b")
        self._file.write(MAGIC)
        self._entries: list[bytes] = []
        self._sizes: list[int] = []

    def add(self, group: Arrays) -> bool:
        """Append a packed row group, and return whether that succeeded.

        A group without its `CONTENT` was written by an earlier run, and is only verified. If the draft does not hold it
        intact, nothing is added and the result is False.
        """
        start = self._file.tell()
        rows, length, checksum = group["measured"].tolist()
        if CONTENT in group:
            self._write(group[CONTENT], start)
        else:
            content = self._file.read(length)
            if len(content) != length or zlib.crc32(content) != checksum:
                self._file.seek(start)
                return False
        entry = FooterEntry(group["entry"].tobytes(), group["offsets"].tolist())
        self._entries.append(entry.encode(start))
        self._sizes.append(rows)
        return True

    def withdraw(self, count: int) -> None:
        """Leave the last row groups out of the footer. Their bytes stay, so that a resume finds the later ones."""
        for _ in range(count):
            self._entries.pop()
            self._sizes.pop()

    def _write(self, content: np.ndarray, start: int) -> None:
        if sys.platform == "linux" and len(content) >= _LARGE_WRITE_BYTES:
            # Allocating the space at once, and letting the system reuse its cache, each save about half the CPU time.
            with suppress(OSError):  # the write says what is wrong
                os.posix_fallocate(self._file.fileno(), start, len(content))
                os.posix_fadvise(self._file.fileno(), 0, start, os.POSIX_FADV_DONTNEED)
        self._file.write(content.data)
        self._file.flush()

    def finish(self, template_file: memoryview) -> None:
        """Write the footer, and move the file into place. `template_file` is any Parquet file with the same columns."""
        with self._file:
            self._file.write(build_footer(template_file, self._entries, sum(self._sizes)))
            self._file.truncate()
            os.fsync(self._file.fileno())
        self.draft.replace(self.path)

    def abandon(self) -> None:
        """Close the draft without raising, even on a full disk."""
        with suppress(OSError):
            self._file.close()


class FooterEntry(NamedTuple):
    """A row group's entry in a footer, in a form that does not depend on where the group lies.

    Attributes:
        template: The entry's bytes, with its file offsets cut out.
        offsets: For each of those, its position in `template` and its value counted from the row group's start.
    """

    template: bytes
    offsets: list[tuple[int, int]]

    def encode(self, start: int) -> bytes:
        """Return the entry of a row group that begins `start` bytes into its file."""
        chunks = []
        copied = 0
        for position, offset in self.offsets:
            chunks.append(self.template[copied:position])
            chunks.append(_encode_integer(start + offset))
            copied = position
        chunks.append(self.template[copied:])
        return b"".join(chunks)


def extract_row_group(file: memoryview) -> tuple[memoryview, FooterEntry]:
    """Return the bytes and the footer entry of a file's only row group."""
    content, footer = _split_file(file)
    fields = _locate_fields(footer)
    groups = next(field for field in fields if field.path == _ROW_GROUPS)
    if footer[groups.start] != 1 << 4 | _STRUCT:
        raise ValueError("the file has not exactly one row group")
    template = bytearray()
    offsets = []
    copied = groups.start + 1
    for field in fields:
        if field.path == _ORDINAL:  # dropped with its header, since it would be wrong in the spliced file
            template += footer[copied : field.start - 1]
            copied = field.stop
        elif field.path in _OFFSETS:
            offset, _ = _read_integer(footer, field.start)
            if offset:  # 0 stands for none
                template += footer[copied : field.start]
                offsets.append((len(template), offset - len(MAGIC)))
                copied = field.stop
    template += footer[copied : groups.stop]
    return content, FooterEntry(bytes(template), offsets)


def build_footer(template_file: memoryview, entries: list[bytes], rows: int) -> bytes:
    """Return all that follows the row groups with these entries, in a file that is otherwise like `template_file`."""
    _, template = _split_file(template_file)
    fields = {field.path: field for field in _locate_fields(template)}
    row_count = fields[_ROW_COUNT]
    groups = fields[_ROW_GROUPS]
    list_header = bytes([min(len(entries), _LONG_LIST) << 4 | _STRUCT])
    if len(entries) >= _LONG_LIST:
        list_header += _encode_varint(len(entries))
    footer = b"".join(
        [
            template[: row_count.start],
            _encode_integer(rows),
            template[row_count.stop : groups.start],
            list_header,
            *entries,
            template[groups.stop :],
        ]
    )
    return footer + len(footer).to_bytes(4, "little") + MAGIC


def _split_file(file: memoryview) -> tuple[memoryview, bytes]:
    """Return a Parquet file's row groups and its footer."""
    footer_stop = len(file) - _TRAILER_BYTES
    footer_start = footer_stop - int.from_bytes(file[footer_stop : -len(MAGIC)], "little")
    return file[len(MAGIC) : footer_start], bytes(file[footer_start:footer_stop])


class _Field(NamedTuple):
    """A field's path of numbers, and where its value starts and stops in a footer."""

    path: tuple[int, ...]
    start: int
    stop: int


def _locate_fields(footer: bytes) -> list[_Field]:
    """Walk a footer, and return the fields whose paths are in `_WANTED`. Each comes after the fields inside it."""
    fields = []

    def skip_struct(position: int, parent: tuple[int, ...]) -> int:
        number = 0
        while header := footer[position]:  # a zero ends the struct
            step, kind = divmod(header, 16)
            start = position + 1
            if step:
                number += step
            else:  # the field's number is too far from the last one's for a step, so it follows in full
                number, start = _read_integer(footer, start)
            path = (*parent, number)
            # A boolean field's header is its value.
            position = start if kind in (_TRUE, _FALSE) else skip_value(start, kind, path)
            if path in _WANTED:
                fields.append(_Field(path, start, position))
        return position + 1

    def skip_value(position: int, kind: int, path: tuple[int, ...]) -> int:
        if _I16 <= kind <= _I64:
            while footer[position] > 0x7F:
                position += 1
            return position + 1
        if kind == _STRUCT:
            return skip_struct(position, path)
        if kind in (_LIST, _SET):
            length, item_kind = divmod(footer[position], 16)
            position += 1
            if length == _LONG_LIST:
                length, position = _read_varint(footer, position)
            for _ in range(length):
                position = skip_value(position, item_kind, path)
            return position
        if kind == _BINARY:
            length, position = _read_varint(footer, position)
            return position + length
        if kind in (_TRUE, _FALSE, _BYTE):
            return position + 1
        if kind == _DOUBLE:
            return position + 8
        raise ValueError(f"a Parquet footer has no values of Thrift type {kind}")

    skip_struct(0, ())
    return fields


def _encode_varint(number: int) -> bytes:
    """Encode a number seven bits to a byte, lowest first. A byte's top bit says that another follows."""
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*digits, number])


def _read_varint(data: bytes, position: int) -> tuple[int, int]:
    """Return the varint at a position, and the position after it."""
    number = 0
    shift = 0
    while data[position] > 0x7F:
        number |= (data[position] & 0x7F) << shift
        position += 1
        shift += 7
    return number | data[position] << shift, position + 1


def _encode_integer(number: int) -> bytes:
    """Encode a non-negative number as a Thrift integer: a varint whose lowest bit holds the sign."""
    return _encode_varint(number << 1)


def _read_integer(data: bytes, position: int) -> tuple[int, int]:
    """Return the non-negative Thrift integer at a position, and the position after it."""
    doubled, position = _read_varint(data, position)
    return doubled >> 1, position
