"""Reading and validating the files that `[market]` names: media objects, price histograms, traffic and a log."""

import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.markets.auctions.log import AuctionLog
from skott_ray.simulator.markets.prices import Histograms
from skott_ray.simulator.markets.settings import MAX_INVENTORY, KnownObject, MarketData
from skott_ray.simulator.sweep.spec.log_file import read_log
from skott_ray.simulator.sweep.spec.presets import EXAMPLE_LOG, EXAMPLE_LOG_NAME
from skott_ray.support.files import atomic_write, write_csv
from skott_ray.support.settings import LARGEST_NUMBER
from skott_ray.support.tables import Column, read_table

# The columns of each file, by its key in `[market]`. False marks those that may be left out.
_COLUMNS = {
    "objects": [Column("media_object", "text"), *(Column(key, "number", False) for key in KnownObject.model_fields)],
    "prices": [Column("media_object", "text", False), Column("price", "number"), Column("auctions", "number")],
    "traffic": [
        Column("media_object", "text", False),
        Column("weekday", "number", False),
        Column("hour", "number"),
        Column("share", "number"),
    ],
}
# The minimum and maximum of each numeric column.
_DEFAULT_RANGE = (0, LARGEST_NUMBER)
_RANGES = {
    "ctr": (0, 1),
    "conversion_rate": (0, 1),
    "inventory": (0, MAX_INVENTORY),
    "median_price": (1 / LARGEST_NUMBER, LARGEST_NUMBER),
    "weekday": (1, 7),
    "hour": (0, 23),
}
# The columns that tell a file's rows apart. All but the last may be left out.
_KEY_COLUMNS = {"prices": ("media_object", "price"), "traffic": ("media_object", "weekday", "hour")}
_TIME_COLUMNS = ("weekday", "hour")
_USE_LOG = "To replay single auctions with their hours and clicks, name the file as market.log"
_LOG_HEADERS = re.compile("hour|time|click|conversion", re.IGNORECASE)


class _LogFile(NamedTuple):
    path: Path
    digest: str
    log: AuctionLog


class DataFiles:
    """Reads a spec's data files, each once however many cases use it.

    Args:
        folder: What the files' names are relative to.
        copies: For some names, the paths to read in their place.

    Attributes:
        warnings: About the files that have been read.
    """

    def __init__(self, folder: Path, copies: Mapping[str, Path]) -> None:
        self.folder = folder
        self.copies = copies
        self.warnings: list[str] = []
        self._tables: dict[tuple[str, str], pd.DataFrame] = {}  # by their key in `[market]` and their name
        self._logs: dict[str, _LogFile] = {}

    def read(self, key: str, name: str) -> None:
        """Read the file that a key of `[market]` names. Raises `InputError` if it is missing or invalid."""
        path = self.copies.get(name) or self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's version raises)
        if not os.path.isfile(path):  # noqa: PTH113 (Path's version raises on a long name)
            if (key, name) != ("log", EXAMPLE_LOG_NAME):
                raise InputError(f"{key}: there is no file {path}; a file's name is relative to the spec")
            path = EXAMPLE_LOG
        try:
            if key == "log":
                self._logs[name] = _read_log_file(path, name)
            else:
                self._read_table(key, name, path)
        except InputError as error:
            raise InputError(*[f"{key}: {message}" for message in error.faults]) from None

    def _read_table(self, key: str, name: str, path: Path) -> None:
        try:
            table = read_table(path, _COLUMNS[key])
        except InputError as error:
            if key == "prices" and "'auctions'" in str(error):  # a log has no such column
                raise InputError(*error.faults, _USE_LOG) from None
            raise
        errors = _find_errors(key, table)
        if errors:
            raise InputError(*[f"{name}{message}" for message in errors])
        self._tables[key, name] = table
        ignored = [repr(header) for header in table.attrs["unused"] if _LOG_HEADERS.search(header)]
        if key == "prices" and ignored:
            headers = " and ".join(ignored)
            self.warnings.append(f"market.prices is a histogram, so it ignores {headers} in {name}. {_USE_LOG}.")

    def log(self, name: str | None) -> AuctionLog | None:
        """Return the log of this name, if it has been read and is valid."""
        return self._logs[name].log if name in self._logs else None

    def media_objects(self, key: str, name: str) -> list[str] | None:
        """Return the media objects that a log or a file of objects names, if it has been read and is valid."""
        if key == "log":
            log = self.log(name)
            return list(log.names) if log else None
        table = self._tables.get((key, name))
        return None if table is None else table["media_object"].tolist()

    def build_market_data(self, files: dict[str, str], media_objects: tuple[str, ...]) -> MarketData:
        """Return the content of the files, which are given by key, as arrays in the order of `media_objects`."""
        known = {}
        histograms = None
        traffic = None
        if "objects" in files:
            objects = self._tables["objects", files["objects"]].set_index("media_object").reindex(media_objects)
            known = {column: objects[column].to_numpy(float) for column in objects}
        if "prices" in files:
            histograms = _build_histograms(self._tables["prices", files["prices"]], files["prices"], media_objects)
        if "traffic" in files:
            traffic = _build_weekly_traffic(self._tables["traffic", files["traffic"]], files["traffic"], media_objects)
        return MarketData(known, histograms, traffic, self.log(files.get("log")))

    def name_copies(self) -> dict[str, str]:
        """Return, for each file's name, that of its copy in a result folder. It includes a digest of the content."""
        copies = {}
        for (key, name), table in self._tables.items():
            copies[name] = f"{key}-{_safe_stem(name)}-{_content_digest(table)}.csv"
        for name, (path, digest, _) in self._logs.items():
            endings = "".join(ending for ending in path.suffixes[-2:] if re.fullmatch(r"\.\w{2,7}", ending, re.ASCII))
            copies[name] = f"log-{digest}{endings}"
        return copies

    def write_copies(self, folder: Path) -> None:
        """Copy the files into a folder: a table as it was understood, and a log byte for byte."""
        copies = self.name_copies()
        if copies:
            folder.mkdir(exist_ok=True)
        for (_, name), table in self._tables.items():
            write_csv(folder / copies[name], table)
        for name, log_file in self._logs.items():
            if not (folder / copies[name]).exists():
                with log_file.path.open("rb") as source, atomic_write(folder / copies[name]) as copy:
                    shutil.copyfileobj(source, copy)


def _read_log_file(path: Path, name: str) -> _LogFile:
    try:
        log = read_log(path, name)
        with path.open("rb") as file:
            return _LogFile(path, hashlib.file_digest(file, "sha256").hexdigest()[:16], log)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _safe_stem(name: str) -> str:
    stem, _, _ = name.rpartition(".")
    return re.sub(r"\W+", "_", stem)[-40:]


def _content_digest(table: pd.DataFrame) -> str:
    """Return a digest of a data file's values, which is the same in whatever format it was saved."""
    digest = hashlib.sha256()
    for column in sorted(table):
        digest.update(column.encode())
        if column == "media_object":
            digest.update("\0".join(table[column]).encode())
        else:
            digest.update(table[column].fillna(-1).to_numpy().tobytes())
    return digest.hexdigest()[:16]


def _find_errors(key: str, table: pd.DataFrame) -> list[str]:
    """Return what is wrong with a file. Each message is worded to follow the file's name."""
    if table.empty:
        return [" has no rows"]
    unknown_columns = table.attrs["unused"]
    if unknown_columns and key in _KEY_COLUMNS:
        # If a key column has another header, its groups would be pooled in silence.
        absent = [column for column in _KEY_COLUMNS[key] if column not in table]
        if absent and table.duplicated([column for column in _KEY_COLUMNS[key] if column in table]).any():
            lacking = " or ".join(reversed(absent))
            return [f" has the unknown column {unknown_columns[0]!r} and no {lacking}; rename it, or remove it"]

    errors = []
    absent_columns = [column.name for column in _COLUMNS[key] if column.name not in table]
    for header in unknown_columns:
        close = get_close_matches(header.lower(), absent_columns, cutoff=0.65)
        if close:
            errors.append(f" has the unknown column {header!r}; did you mean {close[0]!r}?")
    for _, values in table.items():
        errors += _check_column(values)
    if key == "objects":
        names = table["media_object"]
        errors += _describe_bad_cells(names, names.duplicated(), "an earlier row has the same name")
    if key == "traffic" and not errors:
        errors += _check_traffic(table)
    return errors


def _check_column(values: pd.Series) -> Iterator[str]:
    """Yield an error for a column's blank cells, and for those that are out of range."""
    if values.name == "media_object":
        yield from _describe_bad_cells(values, values.isna() | (values == ""), "every row needs a name")
        return
    yield from _describe_bad_cells(values, values.isna(), "give a number in every row")
    low, high = _RANGES.get(values.name, _DEFAULT_RANGE)
    bounds = "above 0" if 0 < low < 1 else f"from {low:g} to {high:g}"
    yield from _describe_bad_cells(values, (values < low) | (values > high), f"it must be {bounds}")
    if values.name in _TIME_COLUMNS:
        yield from _describe_bad_cells(values, values % 1 > 0, "it must be a whole number")


def _check_traffic(table: pd.DataFrame) -> Iterator[str]:
    """Yield errors unless each media object has one row for each hour of a day or a week, and some traffic."""
    keys = [column for column in _KEY_COLUMNS["traffic"] if column in table]
    hours = HOURS_A_WEEK if "weekday" in table else 24
    repeated = table.duplicated(keys)
    if repeated.any():
        yield from _describe_bad_cells(table["hour"], repeated, f"an earlier row has the same {' and '.join(keys)}")
        return
    owners = table["media_object"].map(" for {!r}".format) if "media_object" in table else [""] * len(table)
    shares = table["share"].groupby(np.asarray(owners), sort=False).agg(["size", "max"])
    for whose, rows in shares.loc[shares["size"] != hours, "size"].head(3).items():
        yield f" has {rows} rows{whose}; give one for each of the {hours} hours, with 0 where there is none"
    for whose in shares.index[shares["max"] == 0][:3]:
        yield f" has no traffic at all{whose}; make a share positive"


def _describe_bad_cells(values: pd.Series, is_bad: pd.Series, problem: str) -> Iterator[str]:
    """Yield one error if any cells are bad. It names the first one's line, and counts the others."""
    if not is_bad.any():
        return
    line = is_bad.idxmax()  # the table's index holds the file's line numbers
    value = values.loc[line]
    if pd.isna(value) or value == "":
        shown = "blank"
    elif isinstance(value, float):
        shown = f"{value:g}"
    else:
        shown = repr(value)
    message = f", line {line}: {values.name} is {shown}; {problem}"
    others = int(is_bad.sum()) - 1
    yield f"{message} ({others} more like it)" if others else message


def _build_histograms(table: pd.DataFrame, file: str, media_objects: tuple[str, ...]) -> Histograms:
    """Return each media object's histogram of prices. Without a column of media objects, all share one."""
    is_shared = "media_object" not in table
    if is_shared:
        table = table.assign(media_object="")
    counts = table.groupby(["media_object", "price"])["auctions"].sum()
    counts = counts[counts > 0].reset_index()
    prices = counts["price"].to_numpy()
    auctions = counts["auctions"].to_numpy()
    rows_by_name = counts.groupby("media_object").indices

    if is_shared:
        if counts.empty:
            raise InputError(f"prices: {file} has no auctions")
        rows = rows_by_name[""]
        return Histograms([(prices[rows], auctions[rows])], np.zeros(len(media_objects), np.int64))
    histograms = []
    for name in media_objects:
        if name not in rows_by_name:
            raise _unnamed_object_error(f"prices: {file} has no auctions", name, list(rows_by_name))
        rows = rows_by_name[name]
        histograms.append((prices[rows], auctions[rows]))
    return Histograms(histograms, np.arange(len(media_objects)))


def _unnamed_object_error(problem: str, name: str, named: list[str]) -> InputError:
    return InputError(f"{problem} for media object {name!r}; name it in both places ({suggestion(name, named[:1000])})")


def _build_weekly_traffic(table: pd.DataFrame, file: str, media_objects: tuple[str, ...]) -> np.ndarray:
    """Return the share of each hour of the week, from Monday midnight, in a column for each media object or for all.

    A file of 24 hours is repeated.
    """
    times = [column for column in _TIME_COLUMNS if column in table]
    if "media_object" in table:
        shares = table.pivot(index=times, columns="media_object", values="share").sort_index()
        for name in media_objects:
            if name not in shares:
                raise _unnamed_object_error(f"traffic: {file} has no rows", name, list(shares))
        shares = shares[list(media_objects)]
    else:
        shares = table.sort_values(times)[["share"]]
    return np.ascontiguousarray(np.tile(shares.to_numpy(float), (HOURS_A_WEEK // len(shares), 1)))
