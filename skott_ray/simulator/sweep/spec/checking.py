"""Checking a spec, and expanding its grid into cases. Every fault is named at once, before any work starts."""

import dataclasses
import itertools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from skott_ray.algorithms.packing import Packed
from skott_ray.algorithms.recipes import RULES, Algorithm, Classes, assemble
from skott_ray.campaign import Campaign
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.markets.modelled.description import FILE_KEYS, MarketSettings
from skott_ray.simulator.results.folder import INPUTS, MANIFEST
from skott_ray.simulator.sweep.spec.cases import Case, Sweep
from skott_ray.simulator.sweep.spec.cross_checks import case_faults, size_faults
from skott_ray.simulator.sweep.spec.data_files import DataFiles
from skott_ray.simulator.sweep.spec.grid import grid_of, varied
from skott_ray.simulator.sweep.spec.schema import (
    SECTIONS,
    SPEC_VERSION,
    BacktestNotes,
    TopLevel,
    Variant,
    with_defaults,
)
from skott_ray.simulator.sweep.spec.spec_text import Table
from skott_ray.support.settings import plain

_MOST_FAULTS = 40

_DEFAULT_OBJECTS = 10
_TABLES = ("campaign", "market", "variants", "scenarios", "grid", "backtest")

Built = TypeVar("Built")


@dataclass(frozen=True)
class Spec:
    resolved: Table  # with every default filled in
    sweep: Sweep
    tables: dict[tuple[str, str], pd.DataFrame]  # the market's files, by key and name
    classes: dict[str, Packed]


def check_spec(spec: Table, folder: Path, copies: Mapping[str, Path] | None = None) -> Spec:
    """`folder` holds the user's modules, and those of the spec's data files that `copies` has no path for."""
    return _Checker(folder, copies or {}).check(spec)


class _Checker:
    def __init__(self, folder: Path, copies: Mapping[str, Path]) -> None:
        self.files, self.classes = DataFiles(folder, copies), Classes([folder.resolve(), Path.cwd()])
        if (folder / MANIFEST).exists():  # a result folder has copies of the user's modules
            self.classes.folders = [folder.resolve() / INPUTS, *self.classes.folders]
        self.faults: dict[str, None] = {}
        self._built: dict[Any, Any] = {}

    def check(self, spec: Table) -> Spec:
        spec = with_defaults(plain(spec))
        if isinstance(spec.get("algorithms"), list):
            spec["algorithms"] = [self.classes.name(recipe) for recipe in spec["algorithms"]]
        grid, faults = self._try("", lambda: grid_of(spec)) or ({}, [])
        self.faults |= dict.fromkeys(faults)
        cases = []
        for values in itertools.product(*grid.values()):
            cases.append(self._case(spec, dict(zip(grid, values, strict=True))))
            if len(self.faults) >= _MOST_FAULTS:
                break
        for key in [key for key in spec if ":" in key and key not in self.classes.found]:
            if close := get_close_matches(key, self.classes.found, n=1, cutoff=0.85):
                self.faults[f"{key}: is not among the algorithms; did you mean {close[0]!r}?"] = None
        try:
            json.dumps(spec, ensure_ascii=False).encode()
        except UnicodeEncodeError as error:
            self.faults.setdefault(f"{error.object[error.start]!a} is no character; give names as UTF-8 text")
        except TypeError as error:
            self.faults.setdefault(f"a spec holds only text, numbers, true or false, lists and tables ({error})")
        if not self.faults:
            sweep = Sweep(tuple(filter(None, cases)), spec["detail"])
            self.faults = dict.fromkeys(size_faults(sweep))
        if self.faults:
            raise InputError(*self.faults)
        return Spec(spec | {"grid": grid}, sweep, self.files.tables, self.classes.found)

    def _try(self, prefix: str, build: Callable[[], Built]) -> Built | None:
        try:
            return build()
        except InputError as error:
            self.faults |= dict.fromkeys(prefix + fault for fault in error.faults)
            return None

    def _once(self, prefix: str, build: Callable[..., Built], *arguments: Any) -> Built | None:
        """Cases share what they have in common, which makes a large grid quick to check and small to send."""
        key = (prefix, build.__name__, json.dumps(arguments, default=repr))
        if key not in self._built:
            self._built[key] = self._try(prefix, lambda: build(*arguments))
        return self._built[key]

    def _case(self, spec: Table, point: Table) -> Case | None:
        for key, value in point.items():
            spec = self._try(f"grid.{key}: ", partial(varied, spec, key, value)) or spec
        spec = with_defaults(spec)  # a grid may have replaced a whole table
        tables = self._tables(spec)
        keys = {key: spec[key] for key in spec.keys() & TopLevel.model_fields.keys()}
        header = self._once("", _header, keys)
        listed = keys["algorithms"] if isinstance(keys["algorithms"], list) else []
        names = [name for name in listed if isinstance(name, str)]
        settings = {key: table for key, table in tables.items() if key == "variants" or key not in _TABLES}
        self._once("backtest.", _backtest, tables.get("backtest", {}))
        algorithms = [self._once("", self._algorithm, name, settings) for name in names]
        for name in filter(settings.__contains__, RULES):
            self._once("", self._algorithm, name, {name: settings[name]})
        for name in settings.get("variants", {}):
            self._once("", self._algorithm, name, settings)

        market_table = tables.get("market", {})
        market = self._once("market.", _market, market_table)
        files = {key: name for key, name in market_table.items() if key in FILE_KEYS and isinstance(name, str)}
        readable = [self._once("market.", self._read, key, name) for key, name in files.items()]
        known = market_table.get("known")
        known_names = list(known) if isinstance(known, dict) else []
        objects_file = files.get("objects")
        campaign = self._once("campaign.", self._campaign, tables.get("campaign", {}), objects_file, known_names)
        if not (campaign and all(readable)):
            return None
        objects = campaign.media_objects
        data = self._once("market.", self._data, files, objects) if files else self._once("", self._data, {}, 0)
        if not (header and market and data and all(algorithms)):
            return None
        named = tuple((name, algorithm) for name, algorithm in zip(names, algorithms, strict=True) if algorithm)
        case = Case(point, header.seed, header.repetitions, named, campaign, market, data)
        self.faults |= dict.fromkeys(case_faults(case))
        return case

    def _tables(self, spec: Table) -> dict[str, Table]:
        known, tables = [*TopLevel.model_fields, *_TABLES, *RULES], {}
        for key in [key for key in spec if key not in TopLevel.model_fields]:
            homes = [name for name in ("campaign", "market") if key in SECTIONS[name].model_fields]
            if homes:
                self.faults[f"{key}: belongs under [{homes[0]}]; from the command line it is {homes[0]}.{key}"] = None
            elif key not in known and key not in self.classes.found and ":" not in key:
                self.faults[f"{key}: unknown key; {suggestion(key, known)}"] = None
            elif not isinstance(spec[key], dict):
                self.faults[f"{key}: must be a table (got {spec[key]!r:.40})"] = None
            else:
                tables[key] = spec[key]
        return tables

    def _algorithm(self, name: str, settings: dict[str, Table]) -> Algorithm:
        variants = settings.get("variants", {})
        if name not in variants:
            return assemble(name, lambda part: settings.get(part, {}), self.classes, also_known=variants)
        if not isinstance(variants[name], dict):
            raise InputError(f'variants.{name}: must be a table, such as {{recipe = "skott"}}')
        own = {part: table for part, table in variants[name].items() if isinstance(table, dict)}
        try:
            variant = Variant(**{key: value for key, value in variants[name].items() if key not in own})
            algorithm = assemble(variant.recipe, lambda part: settings.get(part, {}) | own.get(part, {}), self.classes)
            if unused := own.keys() - (parts := {part.name for part in algorithm.parts}):
                raise InputError(*(f"{key}: is no part of its recipe; {suggestion(key, parts)}" for key in unused))
        except InputError as error:
            raise InputError(*(f"variants.{name}: {fault}" for fault in error.faults)) from None
        return dataclasses.replace(algorithm, day_parting=variant.day_parting)

    def _read(self, key: str, name: str) -> bool:
        return not self.files.table(key, name).empty

    def _campaign(self, table: Table, objects_file: str | None, known_names: list[str]) -> Campaign | None:
        if objects_file is None:
            return _campaign({"media_objects": known_names or _DEFAULT_OBJECTS} | table)
        if ("objects", objects_file) not in self.files.tables:  # the names are unknown; the rest can be checked
            _campaign(table | {"media_objects": 1, "objects": {}, "dsps": {}})
            return None
        names = self.files.tables["objects", objects_file]["media_object"].tolist()
        given = table.get("media_objects", len(names))
        if given != len(names) and not (isinstance(given, list) and set(map(str, given)) <= set(names)):
            self.faults[
                f"campaign.media_objects: {given!r:.40} does not match the {len(names)} that {objects_file} names; "
                "leave it out, or list some of those"
            ] = None
            given = len(names)
        return _campaign(table | {"media_objects": given if isinstance(given, list) else names})

    def _data(self, files: dict[str, str], objects: Any) -> Any:
        return self.files.market_data(
            files, objects if isinstance(objects, tuple) else tuple(map(str, range(1, objects + 1)))
        )


def _header(keys: Table) -> TopLevel:
    if isinstance(version := keys.get("format_version"), int) and version > SPEC_VERSION:
        raise InputError(f"format_version: {version} is newer than this skott-ray's, {SPEC_VERSION}; upgrade skott-ray")
    return TopLevel(**keys)


def _backtest(table: Table) -> BacktestNotes:
    return BacktestNotes(**table)


def _campaign(table: Table) -> Campaign:
    return Campaign(**table)


def _market(table: Table) -> MarketSettings:
    return MarketSettings(**table)
