"""A Parquet file's footer, which says where its row groups lie. pyarrow cannot move a row group to another place.

The footer is a Thrift struct in the compact protocol, and field numbers are those of Apache Parquet's parquet.thrift.
Only numbers are replaced here: whatever else pyarrow wrote is passed on as it is.
"""

from typing import NamedTuple

MAGIC = b"PAR1"

_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_LONG_LIST = 15

# Paths of field numbers, from FileMetaData down.
_ROWS, _ROW_GROUPS = (3,), (4,)
_ORDINAL = (4, 7)  # optional, and a row group's last field
_OFFSETS = {(4, 5), (4, 1, 2), (4, 1, 3, 9), (4, 1, 3, 10), (4, 1, 3, 11)}  # of a group, a column and its pages
_WANTED = {_ROWS, _ROW_GROUPS, _ORDINAL, *_OFFSETS}


class Description(NamedTuple):
    """A row group's entry in a footer, with its offsets cut out."""

    text: bytes
    offsets: list[tuple[int, int]]  # where each belongs in the text, and its value from the row group's start

    def placed_at(self, start: int) -> bytes:
        parts, done = [], 0
        for place, offset in self.offsets:
            parts += [self.text[done:place], _integer(start + offset)]
            done = place
        return b"".join([*parts, self.text[done:]])


def take_apart(file: memoryview) -> tuple[memoryview, Description]:
    """The content and the description of a file's only row group."""
    content, footer = _sections(file)
    fields = _spans(footer)
    groups = next(field for field in fields if field.path == _ROW_GROUPS)
    if footer[groups.start] != 1 << 4 | _STRUCT:
        raise ValueError("the file has not exactly one row group")
    text, offsets, done = bytearray(), [], groups.start + 1
    for path, start, stop in fields:
        if path == _ORDINAL:
            text += footer[done : start - 1]
            done = stop
        elif path in _OFFSETS and (offset := _read_varint(footer, start)[0] >> 1):  # 0 stands for none
            text += footer[done:start]
            offsets.append((len(text), offset - len(MAGIC)))
            done = stop
    return content, Description(bytes(text + footer[done : groups.stop]), offsets)


def ending(model: memoryview, entries: list[bytes], rows: int) -> bytes:
    """What follows the row groups with these entries, in a file that is otherwise like `model`."""
    _, footer = _sections(model)
    spans = {field.path: field for field in _spans(footer)}
    count, groups = spans[_ROWS], spans[_ROW_GROUPS]
    header = bytes([min(len(entries), _LONG_LIST) << 4 | _STRUCT])
    if len(entries) >= _LONG_LIST:
        header += _varint(len(entries))
    parts = [footer[: count.start], _integer(rows), footer[count.stop : groups.start], header, *entries]
    footer = b"".join([*parts, footer[groups.stop :]])
    return footer + len(footer).to_bytes(4, "little") + MAGIC


def _sections(file: memoryview) -> tuple[memoryview, bytes]:
    """A file is MAGIC, its row groups, the footer, the footer's length in four bytes, and MAGIC."""
    start = len(file) - 8 - int.from_bytes(file[-8:-4], "little")
    return file[len(MAGIC) : start], bytes(file[start:-8])


def _varint(number: int) -> bytes:
    digits = bytearray()
    while number > 0x7F:
        digits.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*digits, number])


def _integer(number: int) -> bytes:
    """The lowest bit holds the sign."""
    return _varint(number << 1)


class _Span(NamedTuple):
    path: tuple[int, ...]
    start: int
    stop: int


def _spans(footer: bytes) -> list[_Span]:
    """Where the value of each wanted field lies, after those of the fields inside it."""
    spans = []

    def past_struct(place: int, above: tuple[int, ...]) -> int:
        number = 0
        while header := footer[place]:
            number, kind, start = number + (header >> 4), header & 15, place + 1
            if header < 16:  # the field's number is too far from the last one's for a step
                doubled, start = _read_varint(footer, start)
                number = doubled >> 1
            path = (*above, number)
            place = start if kind in (_TRUE, _FALSE) else past_value(start, kind, path)  # their header is their value
            if path in _WANTED:
                spans.append(_Span(path, start, place))
        return place + 1

    def past_value(place: int, kind: int, path: tuple[int, ...]) -> int:
        if _I16 <= kind <= _I64:
            while footer[place] > 0x7F:
                place += 1
            return place + 1
        if kind == _STRUCT:
            return past_struct(place, path)
        if kind in (_LIST, _SET):
            length, item = divmod(footer[place], 16)
            length, place = _read_varint(footer, place + 1) if length == _LONG_LIST else (length, place + 1)
            for _ in range(length):
                place = past_value(place, item, path)
            return place
        if kind == _BINARY:
            return sum(_read_varint(footer, place))
        if kind in (_TRUE, _FALSE, _BYTE, _DOUBLE):
            return place + (8 if kind == _DOUBLE else 1)
        raise ValueError(f"a Parquet footer has no values of Thrift type {kind}")

    past_struct(0, ())
    return spans


def _read_varint(text: bytes, place: int) -> tuple[int, int]:
    """The number, and the place after it."""
    number = shift = 0
    while text[place] > 0x7F:
        number |= (text[place] & 0x7F) << shift
        place, shift = place + 1, shift + 7
    return number | text[place] << shift, place + 1
