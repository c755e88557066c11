"""Reading and validating the files that `[market]` names: media objects, price histograms and traffic."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.markets.prices import Histograms
from skott_ray.simulator.markets.settings import MAX_INVENTORY, KnownObject, MarketData
from skott_ray.support.settings import LARGEST_NUMBER
from skott_ray.support.tables import Column, read_table

# The columns of each file, by its key in `[market]`. False marks those that may be left out.
_COLUMNS = {
    "objects": [Column("media_object", "text"), *(Column(key, "number", False) for key in KnownObject.model_fields)],
    "prices": [Column("media_object", "text", False), Column("price", "number"), Column("auctions", "number")],
    "traffic": [Column("weekday", "number", False), Column("hour", "number"), Column("share", "number")],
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
# The optional column that divides a file into groups, and the column whose values repeat from group to group.
_GROUPING_COLUMNS = {"prices": ("media_object", "price"), "traffic": ("weekday", "hour")}
_TIME_COLUMNS = ("weekday", "hour")


class DataFiles:
    """Reads a spec's data files, each once however many cases use it.

    Args:
        folder: What the files' names are relative to.
        copies: For some names, the paths to read in their place.

    Attributes:
        tables: The valid files that have been read, by their key in `[market]` and their name.
    """

    def __init__(self, folder: Path, copies: Mapping[str, Path]) -> None:
        self.folder = folder
        self.copies = copies
        self.tables: dict[tuple[str, str], pd.DataFrame] = {}

    def read(self, key: str, name: str) -> pd.DataFrame:
        """Return the file that a key of `[market]` names. Raises `InputError` if it is missing or invalid."""
        if (key, name) in self.tables:
            return self.tables[key, name]
        path = self.copies.get(name) or self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's version raises)
        if not os.path.isfile(path):  # noqa: PTH113 (Path's version raises on a long name)
            raise InputError(f"{key}: there is no file {path}; a file's name is relative to the spec")
        try:
            table = read_table(path, _COLUMNS[key])
        except InputError as error:
            raise InputError(*[f"{key}: {message}" for message in error.faults]) from None
        errors = _find_errors(key, table)
        if errors:
            raise InputError(*[f"{key}: {name}{message}" for message in errors])
        self.tables[key, name] = table
        return table

    def build_market_data(self, files: dict[str, str], media_objects: tuple[str, ...]) -> MarketData:
        """Return the content of the files, which are given by key, as arrays in the order of `media_objects`."""
        known = {}
        histograms = None
        traffic = None
        if "objects" in files:
            objects = self.read("objects", files["objects"]).set_index("media_object").reindex(media_objects)
            known = {column: objects[column].to_numpy(float) for column in objects}
        if "prices" in files:
            histograms = _build_histograms(self.read("prices", files["prices"]), files["prices"], media_objects)
        if "traffic" in files:
            traffic = _build_weekly_traffic(self.read("traffic", files["traffic"]))
        return MarketData(known, histograms, traffic)


def content_digest(table: pd.DataFrame) -> str:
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
    if unknown_columns and key in _GROUPING_COLUMNS:
        # If the grouping column has another header, its groups would be pooled in silence.
        grouping, repeating = _GROUPING_COLUMNS[key]
        if grouping not in table and table.duplicated(repeating).any():
            return [f" has the unknown column {unknown_columns[0]!r} and no {grouping}; rename it, or remove it"]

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
    """Yield errors unless there is one row for each hour of a day or a week, and some traffic."""
    times = [column for column in _TIME_COLUMNS if column in table]
    hours = HOURS_A_WEEK if "weekday" in table else 24
    repeated = table.duplicated(times)
    if repeated.any():
        yield from _describe_bad_cells(table["hour"], repeated, f"an earlier row has the same {' and '.join(times)}")
    elif len(table) != hours:
        yield f" has {len(table)} rows; give one for each of the {hours} hours, with 0 where there is none"
    if not table["share"].any():
        yield " has no traffic at all; make a share positive"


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
            hint = suggestion(name, list(rows_by_name)[:1000])
            raise InputError(
                f"prices: {file} has no auctions for media object {name!r}; name it in both places ({hint})"
            )
        rows = rows_by_name[name]
        histograms.append((prices[rows], auctions[rows]))
    return Histograms(histograms, np.arange(len(media_objects)))


def _build_weekly_traffic(table: pd.DataFrame) -> np.ndarray:
    """Return the share of each hour of the week, from Monday midnight. A file of 24 hours is repeated."""
    times = [column for column in _TIME_COLUMNS if column in table]
    shares = table.sort_values(times)["share"].to_numpy()
    return np.resize(shares, HOURS_A_WEEK)
