"""Reading and validating a log of auctions."""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.campaign import MAX_HOURS
from skott_ray.errors import InputError
from skott_ray.simulator.markets.auctions.log import AuctionLog, LogClock, LogRows, Pool, build_log
from skott_ray.simulator.markets.settings import MAX_AUCTION_OBJECTS
from skott_ray.support.settings import LARGEST_NUMBER
from skott_ray.support.tables import Column
from skott_ray.support.tables.dates import HOUR, parse_date, possible_orders, to_date
from skott_ray.support.tables.long_tables import Chunk, read_long_table
from skott_ray.support.tables.table import Cells

MAX_AUCTIONS = 100_000_000
MAX_OBJECT_HOURS = 20_000_000

_OUTCOMES = ("click", "conversion")
_MAXIMUMS = {"hour": MAX_HOURS - 1, "click": 1, "click_chance": 1, "conversion": 1, "conversion_chance": 1}
_MAY_BE_BLANK = ("floor", "value")  # a blank is 0
_COLUMNS = [
    Column("media_object", "text"),
    Column("price", "number"),
    Column("time", "text", required=False, aliases=("timestamp",)),
    Column("click", "number", required=False, aliases=("clicks", "clicked")),
    Column("conversion", "number", required=False, aliases=("conversions", "converted")),
    *(Column(name, "number", required=False) for name in ("hour", "click_chance", "conversion_chance")),
    Column("value", "number", required=False, aliases=("conversion_value",), refuses_missing=True),
    Column("floor", "number", required=False, aliases=("floor_price", "reserve_price"), refuses_missing=True),
]
# A log has at most one of each pair. The flag says whether it must have one.
_ALTERNATIVES = (("hour", "time", True), ("click", "click_chance", True), ("conversion", "conversion_chance", False))


def read_log(path: Path, name: str) -> AuctionLog:
    """Read the log at `path`, which messages call `name`. Raises `InputError`, with the line of the first bad row."""
    return read_long_table(path, _COLUMNS, partial(_assemble, name), MAX_AUCTIONS)


def _assemble(file: str, chunks: Iterator[Chunk]) -> AuctionLog:
    """Check each chunk, keep it in a compact form, and join them all into a log."""
    codes: dict[str, int] = {}
    parts = []
    columns: set[str] = set()
    for chunk in chunks:
        columns = {*chunk.numbers, *chunk.texts}
        _check_columns(file, columns)
        _check_numbers(file, chunk)
        hours = _read_times(file, chunk) if "time" in columns else chunk.numbers["hour"].astype(np.int32)
        parts.append(LogRows(hours, _read_names(file, chunk, codes), _to_pool(chunk.numbers)))
    if not parts:
        raise InputError(f"{file} has a header but no rows. Add a row for each auction.")

    names = sorted(codes, key=_natural_order)
    positions = np.argsort([codes[name] for name in names]).astype(np.int32)
    start = min(int(part.hour.min()) for part in parts) if "time" in columns else 0
    for part in parts:
        part.hour[...] -= start
        part.media_object[...] = positions[part.media_object]
    _check_size(file, max(int(part.hour.max()) for part in parts) + 1, len(names))
    clock = LogClock(to_date(start // 24).isoweekday(), start % 24) if "time" in columns else None
    return build_log(
        parts,
        tuple(names),
        clock=clock,
        has_real_clicks="click" in columns,
        has_real_conversions="conversion" in columns,
    )


def _natural_order(name: str) -> list[tuple[int, str]]:
    """Return a key that sorts "slot-2" before "slot-10"."""
    return [(len(part) if position % 2 else 0, part) for position, part in enumerate(re.split("([0-9]+)", name))]


def _check_columns(file: str, columns: set[str]) -> None:
    errors = []
    for one, other, is_needed in _ALTERNATIVES:
        if {one, other} <= columns:
            errors.append(f"{file} has both {one!r} and {other!r}; keep the one that is to count")
        elif is_needed and not {one, other} & columns:
            errors.append(f"{file} has no column {one!r} or {other!r}; add one")
    if "value" in columns and not {"conversion", "conversion_chance"} & columns:
        errors.append(
            f"{file} has 'value', which is a conversion's, but no 'conversion' or 'conversion_chance'; add one"
        )
    if errors:
        raise InputError(*errors)


def _check_size(file: str, hours: int, objects: int) -> None:
    if hours > MAX_HOURS:
        raise InputError(f"{file} spans {hours:,} hours, past the limit of {MAX_HOURS:,}; look for a stray time")
    if hours * objects > MAX_OBJECT_HOURS:
        raise InputError(
            f"{file} has {objects:,} media objects over {hours:,} hours, past the limit of {MAX_OBJECT_HOURS:,} pairs; "
            "group the objects, or take fewer days"
        )


def _reject(file: str, chunk: Chunk, column: str, is_bad: np.ndarray, remedy: str) -> None:
    """Raise `InputError` for the first of a chunk's rows that `is_bad` marks, if there is one."""
    if not is_bad.any():
        return
    row = int(is_bad.argmax())
    if column in chunk.numbers:
        number = chunk.numbers[column][row]
        shown = "blank" if np.isnan(number) else f"{number:.10g}"
    else:
        text = chunk.texts[column][row].as_py()
        shown = f"{text!r:.60}" if text else "blank"
    raise InputError(f"{file}, line {chunk.lines[row]}: {column} is {shown}; {remedy}")


def _check_numbers(file: str, chunk: Chunk) -> None:
    """Reject a number that is missing or out of range. Blanks that stand for 0 are replaced."""
    for column, values in chunk.numbers.items():
        if column in _MAY_BE_BLANK:
            values = chunk.numbers[column] = np.where(np.isnan(values), 0.0, values)
        high = _MAXIMUMS.get(column, LARGEST_NUMBER)
        if column in _OUTCOMES:
            remedy = f"it must be 0 or 1, and a chance goes under {column}_chance"
            _reject(file, chunk, column, (values != 0) & (values != 1), remedy)
        elif not (values.min() >= 0 and values.max() <= high):  # a NaN fails this too
            remedy = f"it must be a number from 0 to {high:g}"
            if column == "hour":
                remedy += ", counted from the start, and a date goes under time"
            _reject(file, chunk, column, ~((values >= 0) & (values <= high)), remedy)


def _to_pool(numbers: dict[str, np.ndarray]) -> Pool:
    none = np.zeros(0)
    return Pool(
        price=np.maximum(numbers["price"], numbers["floor"]) if "floor" in numbers else numbers["price"],
        click=numbers.get("click", numbers.get("click_chance", none)).astype(np.float32),
        conversion=numbers.get("conversion", numbers.get("conversion_chance", none)).astype(np.float32),
        value=numbers.get("value", none),
    )


def _read_names(file: str, chunk: Chunk, codes: dict[str, int]) -> np.ndarray:
    """Return the code of each row's media object. New names are added to `codes`."""
    column = chunk.texts["media_object"]
    if column.null_count:
        _reject(file, chunk, "media_object", column.is_null().to_numpy(False), "every row needs a name")
    cells = Cells.encode(column).take(slice(None))  # without the names that no row has
    if "" in cells.texts:
        _reject(file, chunk, "media_object", cells.where(lambda text: not text), "every row needs a name")
    own_codes = np.array([codes.setdefault(text, len(codes)) for text in cells.texts], np.int32)
    if len(codes) > MAX_AUCTION_OBJECTS:
        raise InputError(
            f"{file} has over {MAX_AUCTION_OBJECTS:,} media objects, which is the limit; a media object has one "
            "budget and one bid, so group the auctions into fewer"
        )
    return own_codes[cells.codes]


def _read_times(file: str, chunk: Chunk) -> np.ndarray:
    """Return each row's whole hours since 1970. A time with an offset is taken in UTC, and any other as it stands."""
    remedy = "write it like 2026-03-11 07:15:00"
    column = chunk.texts["time"]
    if column.null_count:
        _reject(file, chunk, "time", column.is_null().to_numpy(False), remedy)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    seconds = _cast_to_seconds(column)
    if seconds is None:
        cells = Cells.encode(column)
        dates = [parse_date(text) for text in cells.texts]
        # A spreadsheet drops the time at midnight, but a column of nothing but dates has no hours.
        has_hours = any(date and date.seconds is not None for date in dates)
        _reject(file, chunk, "time", np.array([not (date and has_hours) for date in dates])[cells.codes], remedy)
        parsed = [date for date in dates if date]
        orders = possible_orders(parsed)
        if len(orders) != 1:
            needs_order = np.array([date.needs_order for date in parsed])
            _reject(file, chunk, "time", needs_order[cells.codes], f"day or month could come first, so {remedy}")
        days = np.array([date.day(orders[0]) for date in parsed])
        times = np.array([(date.seconds or 0) - (date.offset or 0) for date in parsed])
        seconds = (days * 24 * HOUR + times)[cells.codes]
    return (seconds // HOUR).astype(np.int32)


def _cast_to_seconds(column: pa.Array) -> np.ndarray | None:
    """Return timestamps, ISO times or Unix times as seconds since 1970, or None if the column holds anything else."""
    if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
        has_hours = pc.max(pc.binary_length(column)).as_py() > len("2026-03-11")
        timestamps = [pa.timestamp("ns"), pa.timestamp("ns", "UTC")] if has_hours else []
        for kind in [*timestamps, pa.float64()]:
            with suppress(pa.ArrowInvalid):
                return _cast_to_seconds(column.cast(kind))
    elif pa.types.is_timestamp(column.type):
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[column.type.unit]
        return column.cast(pa.int64()).to_numpy() // per_second
    elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        numbers = column.to_numpy()
        for per_second in (1, 10**3, 10**6, 10**9):
            if numbers.min() >= 1e9 * per_second and numbers.max() < 2e9 * per_second:
                return numbers // per_second
    return None
