"""The market's files: media objects, price histograms and traffic."""

import hashlib
import os
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path

import numpy as np
import pandas as pd

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.markets.modelled.description import MAX_INVENTORY, KnownObject
from skott_ray.simulator.markets.modelled.model import MarketData
from skott_ray.simulator.markets.modelled.prices import Histograms
from skott_ray.support.settings import LARGEST_NUMBER
from skott_ray.support.tables import Column, read_table

_COLUMNS = {
    "objects": [Column("media_object", "text"), *(Column(key, "number", False) for key in KnownObject.model_fields)],
    "prices": [Column("media_object", "text", False), Column("price", "number"), Column("auctions", "number")],
    "traffic": [Column("weekday", "number", False), Column("hour", "number"), Column("share", "number")],
}
_RANGES = {
    "ctr": (0, 1),
    "conversion_rate": (0, 1),
    "inventory": (0, MAX_INVENTORY),
    "median_price": (1 / LARGEST_NUMBER, LARGEST_NUMBER),
    "weekday": (1, 7),
    "hour": (0, 23),
}


class DataFiles:
    """Reads each file once, however many cases use it."""

    def __init__(self, folder: Path, copies: Mapping[str, Path]) -> None:
        self.folder, self.copies = folder, copies
        self.tables: dict[tuple[str, str], pd.DataFrame] = {}  # by key of `[market]` and file name

    def table(self, key: str, name: str) -> pd.DataFrame:
        if (key, name) not in self.tables:
            path = self.copies.get(name) or self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's version raises)
            if not os.path.isfile(path):  # noqa: PTH113 (Path's version raises on a long name)
                raise InputError(f"{key}: there is no file {path}; a file's name is relative to the spec")
            try:
                table = read_table(path, _COLUMNS[key])
            except InputError as error:
                raise InputError(*(f"{key}: {fault}" for fault in error.faults)) from None
            if faults := _faults(key, table):
                raise InputError(*(f"{key}: {name}{fault}" for fault in faults))
            self.tables[key, name] = table
        return self.tables[key, name]

    def market_data(self, files: dict[str, str], names: tuple[str, ...]) -> MarketData:
        """`names` are the campaign's media objects, which the `objects` file has given if there is one."""
        known, histograms, traffic = {}, None, None
        if "objects" in files:
            objects = self.table("objects", files["objects"]).set_index("media_object").reindex(names)
            known = {key: objects[key].to_numpy(float) for key in objects}
        if "prices" in files:
            histograms = _histograms(self.table("prices", files["prices"]), files["prices"], names)
        if "traffic" in files:
            traffic = _week(self.table("traffic", files["traffic"]))
        return MarketData(known, histograms, traffic)


def digest(table: pd.DataFrame) -> str:
    """Of what a file says, however it was saved."""
    content = hashlib.sha256()
    for column in sorted(table):
        values = table[column]
        is_text = column == "media_object"
        content.update(column.encode() + ("\0".join(values).encode() if is_text else values.fillna(-1).to_numpy().data))
    return content.hexdigest()[:16]


def _faults(key: str, table: pd.DataFrame) -> list[str]:
    if table.empty:
        return [" has no rows"]
    faults = []
    if unused := table.attrs["unused"]:
        # With no column of names or weekdays, rows that differ in another column would be pooled in silence.
        for label in {"prices": ["media_object"], "traffic": ["weekday"]}.get(key, []):
            if label not in table and table.duplicated("price" if key == "prices" else "hour").any():
                return [f" has the unknown column {unused[0]!r} and no {label}; rename it, or remove it"]
        near = [(header, get_close_matches(header.lower(), _absent(key, table), cutoff=0.65)) for header in unused]
        faults += [f" has the unknown column {header!r}; did you mean {close[0]!r}?" for header, close in near if close]

    def refuse(wrong: pd.Series, column: str, problem: str) -> None:
        if wrong.any():
            line, others = wrong.idxmax(), int(wrong.sum()) - 1
            value = table.loc[line, column]
            given = (
                "blank" if pd.isna(value) or value == "" else f"{value:g}" if isinstance(value, float) else repr(value)
            )
            faults.append(f", line {line}: {column} is {given}; {problem}" + f" ({others} more like it)" * bool(others))

    for column, values in table.items():
        if column == "media_object":
            refuse(values.isna() | (values == ""), column, "every row needs a name")
            continue
        low, high = _RANGES.get(column, (0, LARGEST_NUMBER))
        refuse(values.isna(), column, "give a number in every row")
        bounds = "above 0" if 0 < low < 1 else f"from {low:g} to {high:g}"
        refuse((values < low) | (values > high), column, f"it must be {bounds}")
        if column in ("weekday", "hour"):
            refuse(values % 1 > 0, column, "it must be a whole number")
    if key == "objects":
        refuse(table["media_object"].duplicated(), "media_object", "an earlier row has the same name")
    if key == "traffic" and not faults:
        times = [column for column in ("weekday", "hour") if column in table]
        needed = HOURS_A_WEEK if "weekday" in table else 24
        refuse(table.duplicated(times), "hour", f"an earlier row has the same {' and '.join(times)}")
        if not faults and len(table) != needed:
            faults.append(
                f" has {len(table)} rows; give one for each of the {needed} hours, with 0 where there is none"
            )
        if not table["share"].any():
            faults.append(" has no traffic at all; make a share positive")
    return faults


def _absent(key: str, table: pd.DataFrame) -> list[str]:
    return [column.name for column in _COLUMNS[key] if column.name not in table]


def _histograms(table: pd.DataFrame, file: str, names: tuple[str, ...]) -> Histograms:
    """Without a column of media objects, one histogram serves them all."""
    is_shared = "media_object" not in table
    counts = (
        (table.assign(media_object="") if is_shared else table).groupby(["media_object", "price"])["auctions"].sum()
    )
    counts = counts[counts > 0].reset_index()
    prices, auctions = counts["price"].to_numpy(), counts["auctions"].to_numpy()
    rows_of = counts.groupby("media_object").indices
    wanted = ("",) if is_shared else names
    if missing := [name for name in wanted if name not in rows_of]:
        hint = (
            f" for media object {missing[0]!r}; name it in both places ({suggestion(missing[0], list(rows_of)[:1000])})"
        )
        raise InputError(f"prices: {file} has no auctions{'' if is_shared else hint}")
    curve_of = np.zeros(len(names), np.int64) if is_shared else np.arange(len(names))
    return Histograms([(prices[rows_of[name]], auctions[rows_of[name]]) for name in wanted], curve_of)


def _week(table: pd.DataFrame) -> np.ndarray:
    shares = table.sort_values([column for column in ("weekday", "hour") if column in table])["share"].to_numpy()
    return np.resize(shares, HOURS_A_WEEK)
