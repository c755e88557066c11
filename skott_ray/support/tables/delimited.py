"""CSV, TSV and their kin."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from skott_ray.errors import InputError
from skott_ray.support.tables.containers import check_size
from skott_ray.support.tables.encodings import SAMPLE_BYTES, Decoded, decode
from skott_ray.support.tables.table import (
    HEAD_ROWS,
    TOP_SCORE,
    Candidate,
    HeaderScore,
    Table,
    TableOptions,
    check_width,
    find_header,
    show_row,
)
from skott_ray.support.tables.text import clean

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|"}

_BLOCK_BYTES = 16 * 1024**2
_LONGEST_FIRST_LINE = SAMPLE_BYTES // 2
_OTHER_FORMATS = {
    "a PDF": rb"%PDF",
    "a web page or XML": rb"(?i)\s*<(?:\?xml|!doctype|html|table)",
    "JSON": rb'\s*(?:\[\s*)?\{\s*"',
    "not text": rb"(?s)(?:.{0,200}?[\x01-\x08\x0e-\x19]){4}",
}


@dataclass(frozen=True)
class _Head:
    """The first rows of a text as one separator splits them."""

    separator: str
    rows: list[list[str]]
    last_lines: list[int]
    header: int
    score: int


def text_candidate(data: bytes, name: str, member: str, score: HeaderScore, options: TableOptions) -> Candidate:
    decoded = decode(data, name, options.encoding, lambda text: _best_head(text, score, options).score)
    data = decoded.utf8.removeprefix(codecs.BOM_UTF8).replace(b"\x00", b"").rstrip(b"\x1a")
    head = _best_head(data[:SAMPLE_BYTES].decode(errors="ignore"), score, options)
    return Candidate(member, head.score, lambda: _load(data, name, head, decoded))


def _best_head(text: str, score: HeaderScore, options: TableOptions) -> _Head:
    heads: list[_Head] = []
    for separator in [options.separator] if options.separator else SEPARATORS.values():
        # Separators that the text lacks all split it alike.
        if not heads or separator in text:
            heads.append(_split_head(text, separator, score))
        if heads[-1].score >= TOP_SCORE:
            break
    return max(heads, key=lambda head: (head.score, len(head.rows[head.header])))


def _split_head(text: str, separator: str, score: HeaderScore) -> _Head:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    rows, last_lines = [], []
    # The wrong separator can open a quote that never closes. The rows before it still count.
    with suppress(csv.Error):
        for row in islice(reader, 2 * HEAD_ROWS):
            rows.append(row)
            last_lines.append(reader.line_num)
    if not rows:
        rows, last_lines = [[]], [0]
    return _Head(separator, rows, last_lines, *find_header(rows, score))


def _load(data: bytes, name: str, head: _Head, decoded: Decoded) -> Table:
    for other_format, signature in _OTHER_FORMATS.items():
        if not head.score and re.match(signature, data[:1024]):
            raise InputError(f"{name} is {other_format}. Export the table as CSV or Excel (.xlsx).")
    _check_first_lines(data, name, head)
    if not any(map(show_row, head.rows)):
        raise InputError(f"{name} is empty. Export it again.")
    breaks = data.count(b"\n")
    check_size(name, rows=breaks)

    if (
        any(cell.count("\n") > 1 and head.separator in cell for cell in head.rows[head.header])
        and not head.rows[head.header + 1 :]
    ):
        raise InputError(f"{name} has a quote in or above its header that is never closed. Close or remove it.")

    header_line = head.last_lines[head.header]
    start = sum(map(len, data[:SAMPLE_BYTES].splitlines(keepends=True)[:header_line]))
    headers = [clean(header) for header in head.rows[head.header]]
    width = _usual_width(head.rows[head.header + 1 :], headers)
    headers = (headers + [""] * width)[:width]

    mark = head.separator.encode()
    if mark + b' "' in data[:SAMPLE_BYTES]:
        # Arrow sees a quote only at the very start of a cell.
        data = data[:start] + re.sub(re.escape(mark) + b' +"(?!")', mark + b'"', data[start:])
    columns, ragged = _split_body(pa.py_buffer(data)[start:], name, head.separator, width)
    lines = header_line + 1 + np.arange(len(columns[0]))
    if breaks - data.count(b"\n", 0, start) - data.endswith(b"\n") >= len(lines):
        lines += _lines_within_cells(columns, lines, name, head.separator)

    separator = next((word for word, mark in SEPARATORS.items() if mark == head.separator), head.separator)
    layout = {"format": "text", "encoding": decoded.encoding, "separator": separator}
    titles = {line: show_row(row) for line, row in zip(head.last_lines, head.rows[: head.header], strict=False)}
    table = Table(name, headers, columns, lines, layout, titles, ragged)
    if decoded.guessed:
        table.warnings.append(
            f"The file does not state its encoding, and was read as {decoded.encoding}. "
            "If names look wrong, pass --encoding."
        )
    return table


def _check_first_lines(data: bytes, name: str, head: _Head) -> None:
    """The header is looked for in a sample, which one very long line can fill or keep from being split."""
    lines = data[:SAMPLE_BYTES].splitlines()
    if rest := re.compile(rb"[^\r\n]+").match(data, SAMPLE_BYTES):
        lines[-1] += rest[0]
    longest = max(lines[: head.last_lines[head.header]] if head.score else lines, key=len, default=b"")
    if len(longest) > _LONGEST_FIRST_LINE:
        check_width(name, max(longest.count(mark.encode()) for mark in (head.separator, *SEPARATORS.values())) + 1)
        raise InputError(
            f"{name} has a line of {len(longest):,} bytes in or above its header, and the limit there is "
            f"{_LONGEST_FIRST_LINE:,}. Shorten or delete that line."
        )
    check_width(name, len(head.rows[head.header]))


def _usual_width(rows: list[list[str]], headers: list[str]) -> int:
    """The header's width, unless the header or the rows end in a separator that the other lacks."""
    named = max((position + 1 for position, header in enumerate(headers) if header), default=1)
    widths = Counter(len(row) for row in rows if len(row) >= named)
    if not widths or any(cell.strip() for row in rows for cell in row[len(headers) :]):
        return len(headers)
    return widths.most_common(1)[0][0]


def _split_body(body: pa.Buffer, name: str, separator: str, width: int) -> tuple[list[pa.ChunkedArray], dict[int, int]]:
    """The columns, with ragged rows padded or cut to fit, and the true widths of those rows."""
    names = [str(position) for position in range(width)]
    if not body.size:
        return [pa.chunked_array([], pa.string()) for _ in names], {}
    misfits: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        misfits[row.number - 1] = row.text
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
        rows = [next(csv.reader([text], delimiter=separator), []) for text in misfits.values()]
    except (pa.ArrowInvalid, csv.Error):
        raise InputError(
            f"{name} cannot be split into rows. Look for a quote that is never closed or a row of over "
            f"{_BLOCK_BYTES // 1024**2} MB, or export it again."
        ) from None
    if not rows:
        # Taking even one row from a column in chunks would copy all of it.
        return table.combine_chunks().columns, {}

    padded = {key: [row[position] if position < len(row) else "" for row in rows] for position, key in enumerate(names)}
    is_misfit = np.zeros(len(table) + len(rows), dtype=bool)
    is_misfit[list(misfits)] = True
    order = np.where(is_misfit, len(table) + np.cumsum(is_misfit), np.cumsum(~is_misfit)) - 1
    table = pa.concat_tables([table, pa.table(padded, schema=table.schema)]).take(order)
    return table.columns, dict(zip(misfits, map(len, rows), strict=True))


def _lines_within_cells(columns: list[pa.ChunkedArray], lines: np.ndarray, name: str, separator: str) -> np.ndarray:
    """For each row, the line breaks inside the cells above it. Refuses a cell that has swallowed rows."""
    breaks = sum(pc.count_substring(column, "\n").to_numpy() for column in columns)
    above = np.cumsum(breaks) - breaks
    broken = np.flatnonzero(breaks)
    for column in columns:
        cells = column.take(broken)
        is_rows = pc.and_(
            pc.greater_equal(pc.count_substring(cells, separator), len(columns) - 1),
            pc.match_substring_regex(cells, f'(?s){re.escape(separator)}"?\\d.*\n|\n.*{re.escape(separator)}"?\\d'),
        )
        for row in broken[is_rows.to_numpy()][:1]:
            raise InputError(
                f"{name}, line {lines[row] + above[row]}: a quote opens here and takes in the rows below. "
                "Close or remove it."
            )
    return above
