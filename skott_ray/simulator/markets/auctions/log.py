"""A log of auctions in memory, ordered so that an hour's auctions, and an hour of the day's, each lie together."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skott_ray.support.kernels.compiling import in_place


class Pool(NamedTuple):
    """Auctions, with an entry for each. The arrays are read-only, as they are in memory that actors share."""

    price: np.ndarray  # the lowest CPM that wins: the best other bid, or the floor if that is higher
    click: np.ndarray  # the chance of a click, which is 0 or 1 where the log has real clicks
    conversion: np.ndarray  # the chance that a click converts, or the real conversion; empty if there is neither
    value: np.ndarray  # of a conversion; empty if it is not given

    def frozen(self) -> "Pool":
        """Make the arrays read-only, and return the pool."""
        for array in self:
            array.flags.writeable = False
        return self


class LogRows(NamedTuple):
    """Some consecutive rows of a log's file."""

    hour: np.ndarray  # whole hours, since any one moment
    media_object: np.ndarray  # each row's position among the log's names
    auctions: Pool


class LogClock(NamedTuple):
    """When a log begins."""

    weekday: int  # Monday is 1
    hour: int


@dataclass(frozen=True)
class AuctionLog:
    """A whole log.

    Attributes:
        names: Its media objects.
        hours: How long it lasts.
        first_hour: The first hour that has an auction.
        clock: When it begins, if it has real times.
        auctions: Ordered by hour of the day, then by media object, then by day, and then as in the file.
        starts: Where the auctions of each such cell begin, and lastly where they all end.
        has_real_clicks: Whether clicks are outcomes, and not chances.
        has_real_conversions: The same for conversions.
        means: Each media object's mean "clicks", "conversions" and "value" per auction, as far as they are outcomes.
    """

    names: tuple[str, ...]
    hours: int
    first_hour: int
    clock: LogClock | None
    auctions: Pool
    starts: np.ndarray
    has_real_clicks: bool
    has_real_conversions: bool
    means: dict[str, np.ndarray]

    @property
    def size(self) -> int:
        """The number of auctions."""
        return len(self.auctions.price)

    @property
    def days(self) -> int:
        return math.ceil(self.hours / 24)

    def in_hours(self, hours: np.ndarray, objects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first auction and the number of auctions in each hour, as (hours, objects)."""
        day, hour_of_day = np.divmod(hours[:, None], 24)
        cells = _cell(hour_of_day, objects, np.minimum(day, self.days - 1), len(self.names), self.days)
        first = self.starts[cells]
        return first, (self.starts[cells + 1] - first) * (day < self.days)

    def in_hours_of_day(self, objects: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first auction and the number of auctions in each hour of the day, as (24, objects)."""
        cells = _cell(np.arange(24)[:, None], objects, 0, len(self.names), self.days)
        first = self.starts[cells]
        return first, self.starts[cells + self.days] - first


def _cell(
    hour_of_day: np.ndarray, media_object: np.ndarray, day: np.ndarray | int, objects: int, days: int
) -> np.ndarray:
    return (hour_of_day * objects + media_object) * days + day


def build_log(
    chunks: list[LogRows],
    names: tuple[str, ...],
    *,
    clock: LogClock | None,
    has_real_clicks: bool,
    has_real_conversions: bool,
) -> AuctionLog:
    """Return the log of these rows, whose hours count from its start. `chunks` is emptied, to spare memory."""
    hours = max(int(chunk.hour.max()) for chunk in chunks) + 1
    first_hour = min(int(chunk.hour.min()) for chunk in chunks)
    days = math.ceil(hours / 24)
    day, hour_of_day = np.divmod(np.arange(hours), 24)
    hour_cells = _cell(hour_of_day, np.zeros(hours, np.int64), day, len(names), days)

    # A counting sort, which keeps the file's order within a cell.
    starts = np.zeros(24 * len(names) * days + 1, np.int64)
    for chunk in chunks:
        _take_places(np.empty(len(chunk.hour), np.int64), starts[1:], chunk.hour, chunk.media_object, hour_cells, days)
    np.cumsum(starts, out=starts)
    next_places = starts[:-1].copy()
    auctions = Pool(*(np.empty(starts[-1] if column.size else 0, column.dtype) for column in chunks[0].auctions))
    totals = {name: np.zeros(len(names)) for name in ("clicks", "conversions", "value")}
    while chunks:
        chunk = chunks.pop(0)
        places = np.empty(len(chunk.hour), np.int64)
        _take_places(places, next_places, chunk.hour, chunk.media_object, hour_cells, days)
        for column, values in zip(auctions, chunk.auctions, strict=True):
            if values.size:
                column[places] = values
        if has_real_clicks:
            totals["clicks"] += np.bincount(chunk.media_object[chunk.auctions.click > 0], minlength=len(names))
        if has_real_conversions:
            converted = np.flatnonzero(chunk.auctions.conversion)
            totals["conversions"] += np.bincount(chunk.media_object[converted], minlength=len(names))
            if chunk.auctions.value.size:
                np.add.at(totals["value"], chunk.media_object[converted], chunk.auctions.value[converted])

    counts = np.diff(starts).reshape(24, len(names), days).sum(axis=(0, 2))
    means = {name: total / counts for name, total in totals.items()}
    return AuctionLog(
        names, hours, first_hour, clock, auctions.frozen(), starts, has_real_clicks, has_real_conversions, means
    )


@in_place
def _take_places(
    places: np.ndarray,
    next_places: np.ndarray,
    hours: np.ndarray,
    objects: np.ndarray,
    hour_cells: np.ndarray,
    days: int,
) -> None:
    """Give each row the next place of its cell, and count that place as taken."""
    for n in range(len(places)):
        cell = hour_cells[hours[n]] + objects[n] * days
        places[n] = next_places[cell]
        next_places[cell] += 1
