"""Delimited text such as CSV and TSV: detecting its encoding, separator and header, and splitting it into columns."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from charset_normalizer import from_bytes
from pyarrow import csv as arrow_csv

from skott_ray.errors import InputError
from skott_ray.support.tables.containers import check_size
from skott_ray.support.tables.table import (
    HEAD_ROWS,
    TOP_SCORE,
    Candidate,
    HeaderScore,
    Table,
    TableOptions,
    check_column_count,
    find_header,
    format_row,
)
from skott_ray.support.tables.text import clean

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}
SAMPLE_BYTES = 256 * 1024
"""The encoding, the separator and the header are detected from this much of a file."""

_BLOCK_BYTES = 16 * 1024**2
_MAX_HEAD_LINE_BYTES = SAMPLE_BYTES // 2
# How files that are no table begin, by what a message calls them.
_OTHER_FORMATS = {
    "a PDF": rb"%PDF",
    "a web page or XML": rb"(?i)\s*<(?:\?xml|!doctype|html|table)",
    "JSON": rb'\s*(?:\[\s*)?\{\s*"',
    "not text": rb"(?s)(?:.{0,200}?[\x01-\x08\x0e-\x19]){4}",
}

# UTF-32 comes first because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1252", "cp932", "euc_jp", "gb18030", "cp949", "big5", "cp1251", "cp1250", "mac_roman"]
_UNLIKE_WESTERN = re.compile(r"[^\x00-\x7f\xa0À-ÿŒœ€£¥©®™–—‘’‚“”„«»°ºª¿¡…•·´µ²]|[^\x00-\x7f]{4}")
# What the error handler "surrogateescape" makes of a byte that is not UTF-8.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Decoded:
    """A file's text as UTF-8, with the encoding that it was in and whether that is only a guess."""

    utf8: bytes
    encoding: str
    guessed: bool = False


@dataclass(frozen=True)
class _Head:
    """The first rows of a text, as one separator splits them."""

    separator: str
    rows: list[list[str]]
    last_lines: list[int]
    """The line on which each row ends. A quoted cell can span several."""
    header: int
    """The position of the header among `rows`."""
    score: int

    @property
    def header_cells(self) -> list[str]:
        return self.rows[self.header]

    @property
    def header_line(self) -> int:
        return self.last_lines[self.header]

    @property
    def body_rows(self) -> list[list[str]]:
        return self.rows[self.header + 1 :]


def text_candidate(data: bytes, name: str, member: str, score: HeaderScore, options: TableOptions) -> Candidate:
    """Decode a text file and find its separator and header. Its body is split only when the candidate is loaded."""
    decoded = decode(data, name, options.encoding, lambda text: _best_head(text, score, options).score)
    data = decoded.utf8.removeprefix(codecs.BOM_UTF8).replace(b"\x00", b"").rstrip(b"\x1a")
    head = _best_head(data[:SAMPLE_BYTES].decode(errors="ignore"), score, options)
    return Candidate(member, head.score, lambda: _load(data, name, head, decoded))


# Encodings


def decode(data: bytes, name: str, encoding: str | None, score_text: Callable[[str], int]) -> Decoded:
    """Convert a file to UTF-8, detecting its encoding unless `encoding` states it.

    `score_text` rates the headers in a decoded text, which tells code pages apart where it can.
    """
    encoding = encoding or _detect_wide_encoding(data)
    if encoding:
        try:
            return Decoded(data.decode(encoding).encode(), encoding)
        except LookupError:
            raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16, cp1252 or cp932.") from None
        except UnicodeError as error:
            raise InputError(f"{name} is not valid {encoding} ({error}). Save it again as UTF-8.") from None
    if data.isascii() or _can_decode(data, "utf-8"):
        return Decoded(data, "utf-8")
    if _is_mostly_utf8(data):
        text = _STRAY_BYTE.sub(_decode_stray_byte, data.decode(errors="surrogateescape"))
        return Decoded(text.encode(), "utf-8 with some cp1252", guessed=True)
    encoding = _guess_code_page(data, score_text)
    return Decoded(data.decode(encoding, "replace").encode(), encoding, guessed=True)


def _detect_wide_encoding(data: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if the file shows that it is in one of them."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero byte beside each digit and separator.
    even = data[:4096:2]
    odd = data[1:4096:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 3 > 5 * low.count(0):
            return encoding
    return None


def _can_decode(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _decode_stray_byte(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace")


def _sample_non_ascii_lines(data: bytes) -> bytes:
    """Return some whole lines that are not plain ASCII, starting with the first."""
    first = re.search(rb"[\x80-\xff]", data)
    start = data.rfind(b"\n", 0, first.start()) + 1 if first else 0
    lines = data[start : start + SAMPLE_BYTES].splitlines()
    if start + SAMPLE_BYTES < len(data):
        lines = lines[:-1]
    return b"\n".join(line for line in lines if not line.isascii())


def _is_mostly_utf8(data: bytes) -> bool:
    """Return whether the file has UTF-8's mark, or at least half of its non-ASCII characters are valid UTF-8."""
    text = _sample_non_ascii_lines(data).decode(errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(text))
    return data.startswith(codecs.BOM_UTF8) or len(re.findall(r"[^\x00-\x7f]", text)) >= 2 * strays


def _guess_code_page(data: bytes, score_text: Callable[[str], int]) -> str:
    """Return the code page under which most headers are known. Letter statistics break a tie."""
    sample = _sample_non_ascii_lines(data)
    scores = {
        page: score_text(data[: SAMPLE_BYTES // 16].decode(page, "replace"))
        for page in _CODE_PAGES
        if _can_decode(sample, page)
    }
    pages = [page for page, score in scores.items() if score == max(scores.values())]
    # Statistics go wrong on a few accented letters, and those are the usual case.
    if len(pages) == 1 or (pages[0] == "cp1252" and not _UNLIKE_WESTERN.search(sample.decode("cp1252"))):
        return pages[0]
    words = b" ".join(dict.fromkeys(word for word in re.split(rb'[,;\t"\n]', sample) if not word.isascii()))
    best = from_bytes(words, cp_isolation=pages).best()
    return best.encoding if best else pages[0]


# The separator and the header


def _best_head(text: str, score: HeaderScore, options: TableOptions) -> _Head:
    """Split the first rows by the separator that gives the best header, or on a tie the widest."""
    separators = [options.separator] if options.separator else SEPARATORS.values()
    heads: list[_Head] = []
    for separator in separators:
        # Separators that the text lacks all split it alike.
        if not heads or separator in text:
            heads.append(_split_head(text, separator, score))
        if heads[-1].score >= TOP_SCORE:
            break
    return max(heads, key=lambda head: (head.score, len(head.header_cells)))


def _split_head(text: str, separator: str, score: HeaderScore) -> _Head:
    """Split the first rows by one separator, and find the header among them."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows = []
    last_lines = []
    # The wrong separator can open a quote that never closes. The rows before it still count.
    with suppress(csv.Error):
        for row in islice(reader, 2 * HEAD_ROWS):
            rows.append(row)
            last_lines.append(reader.line_num)
    if not rows:
        rows.append([])
        last_lines.append(0)
    header = find_header(rows, score)
    return _Head(separator, rows, last_lines, header.position, header.score)


def _check_head(data: bytes, name: str, head: _Head) -> None:
    """Raise InputError if the first rows show that the file is no table."""
    for other_format, signature in _OTHER_FORMATS.items():
        if not head.score and re.match(signature, data[:1024]):
            raise InputError(f"{name} is {other_format}. Export the table as CSV or Excel (.xlsx).")
    _check_line_lengths(data, name, head)
    check_column_count(name, len(head.header_cells))
    if not any(map(format_row, head.rows)):
        raise InputError(f"{name} is empty. Export it again.")


def _check_line_lengths(data: bytes, name: str, head: _Head) -> None:
    """Raise InputError for a very long line in or above the header, which can fill the sample or defeat splitting."""
    lines = data[:SAMPLE_BYTES].splitlines()
    rest_of_last_line = re.compile(rb"[^\r\n]+").match(data, SAMPLE_BYTES)
    if rest_of_last_line:
        lines[-1] += rest_of_last_line[0]
    longest = max(lines[: head.header_line] if head.score else lines, key=len, default=b"")
    if len(longest) > _MAX_HEAD_LINE_BYTES:
        separator_count = max(longest.count(mark.encode()) for mark in (head.separator, *SEPARATORS.values()))
        check_column_count(name, separator_count + 1)
        raise InputError(
            f"{name} has a line of {len(longest):,} bytes in or above its header, and the limit there is "
            f"{_MAX_HEAD_LINE_BYTES:,}. Shorten or delete that line."
        )


def _fit_headers(head: _Head) -> list[str]:
    """Return the tidied headers, padded or cut if they or the rows end in a separator that the other lacks."""
    headers = [clean(header) for header in head.header_cells]
    named_width = max((position + 1 for position, header in enumerate(headers) if header), default=1)
    widths = Counter(len(row) for row in head.body_rows if len(row) >= named_width)
    has_extra_cells = any(cell.strip() for row in head.body_rows for cell in row[len(headers) :])
    if not widths or has_extra_cells:
        return headers
    width, _ = widths.most_common(1)[0]
    return headers[:width] + [""] * (width - len(headers))


# The body


def _load(data: bytes, name: str, head: _Head, decoded: Decoded) -> Table:
    """Split a whole file, whose first rows are `head`, into a table."""
    _check_head(data, name, head)
    line_breaks = data.count(b"\n")
    check_size(name, rows=line_breaks)
    header_holds_rows = any(cell.count("\n") > 1 and head.separator in cell for cell in head.header_cells)
    if header_holds_rows and not head.body_rows:
        raise InputError(f"{name} has a quote in or above its header that is never closed. Close or remove it.")

    headers = _fit_headers(head)
    body_start = sum(map(len, data[:SAMPLE_BYTES].splitlines(keepends=True)[: head.header_line]))
    separator = head.separator.encode()
    if separator + b' "' in data[:SAMPLE_BYTES]:
        # Arrow sees a quote only at the very start of a cell.
        data = data[:body_start] + re.sub(re.escape(separator) + b' +"(?!")', separator + b'"', data[body_start:])
    columns, ragged = _split_body(pa.py_buffer(data)[body_start:], name, head.separator, len(headers))

    lines = head.header_line + 1 + np.arange(len(columns[0]))
    body_breaks = line_breaks - data.count(b"\n", 0, body_start) - data.endswith(b"\n")
    if body_breaks >= len(lines):
        lines += _count_breaks_in_cells(columns, lines, name, head.separator)

    separator_name = next((word for word, mark in SEPARATORS.items() if mark == head.separator), head.separator)
    layout = {"format": "text", "encoding": decoded.encoding, "separator": separator_name}
    titles = {line: format_row(row) for line, row in zip(head.last_lines, head.rows[: head.header], strict=False)}
    table = Table(name, headers, columns, lines, layout, titles, ragged)
    if decoded.guessed:
        table.warnings.append(
            f"The file does not state its encoding, and was read as {decoded.encoding}. "
            "If names look wrong, pass --encoding."
        )
    return table


def _split_body(body: pa.Buffer, name: str, separator: str, width: int) -> tuple[list[pa.ChunkedArray], dict[int, int]]:
    """Return the columns, with ragged rows padded or cut to fit, and the true width of each ragged row."""
    names = [str(position) for position in range(width)]
    if not body.size:
        return [pa.chunked_array([], pa.string()) for _ in names], {}
    ragged_texts: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged_texts[row.number - 1] = row.text
        return "skip"

    try:
        table = arrow_csv.read_csv(
            body,
            # With threads, Arrow does not number the rows that it sets aside.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
        ragged = {row: next(csv.reader([text], delimiter=separator), []) for row, text in ragged_texts.items()}
    except (pa.ArrowInvalid, csv.Error):
        raise InputError(
            f"{name} cannot be split into rows. Look for a quote that is never closed or a row of over "
            f"{_BLOCK_BYTES // 1024**2} MB, or export it again."
        ) from None
    if not ragged:
        # Taking even one row from a column in chunks would copy all of it.
        return table.combine_chunks().columns, {}
    return _insert_rows(table, ragged).columns, {row: len(cells) for row, cells in ragged.items()}


def _insert_rows(table: pa.Table, rows: dict[int, list[str]]) -> pa.Table:
    """Put rows back at their positions, each padded or cut to the table's width."""
    padded = {
        name: [cells[column] if column < len(cells) else "" for cells in rows.values()]
        for column, name in enumerate(table.column_names)
    }
    is_inserted = np.zeros(len(table) + len(rows), dtype=bool)
    is_inserted[list(rows)] = True
    order = np.where(is_inserted, len(table) + np.cumsum(is_inserted), np.cumsum(~is_inserted)) - 1
    return pa.concat_tables([table, pa.table(padded, schema=table.schema)]).take(order)


def _count_breaks_in_cells(columns: list[pa.ChunkedArray], lines: np.ndarray, name: str, separator: str) -> np.ndarray:
    """Return, for each row, the number of line breaks inside the cells above it.

    Raises InputError for a cell that looks as if a stray quote had made it swallow the rows below.
    """
    breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in columns)
    breaks_above = np.cumsum(breaks) - breaks
    multiline_rows = np.flatnonzero(breaks)
    number_cell = f'{re.escape(separator)}"?\\d'
    for column in columns:
        cells = column.take(multiline_rows)
        holds_rows = pc.and_(
            pc.greater_equal(pc.count_substring(cells, separator), len(columns) - 1),
            pc.match_substring_regex(cells, f"(?s){number_cell}.*\n|\n.*{number_cell}"),
        )
        wrong = multiline_rows[holds_rows.to_numpy()]
        if len(wrong):
            line = lines[wrong[0]] + breaks_above[wrong[0]]
            raise InputError(
                f"{name}, line {line}: a quote opens here and takes in the rows below. Close or remove it."
            )
    return breaks_above
