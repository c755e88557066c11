"""Validating a spec and expanding its grid into cases. All errors are reported together, before any work starts."""

import dataclasses
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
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
from skott_ray.simulator.markets.settings import FILE_KEYS, MarketData, MarketSettings, check_market
from skott_ray.simulator.results.folder import INPUTS, MANIFEST
from skott_ray.simulator.sweep.spec.data_files import DataFiles
from skott_ray.simulator.sweep.spec.schema import (
    SECTIONS,
    SPEC_VERSION,
    BacktestNotes,
    Case,
    NamedAlgorithm,
    Sweep,
    TopLevel,
    Variant,
    with_defaults,
)
from skott_ray.simulator.sweep.spec.tables import Table, read_grid, with_grid_value
from skott_ray.support.settings import plain

MAX_CAMPAIGNS = 10_000_000
MAX_EPOCH_ROWS = 1_000_000_000
_MAX_ERRORS = 40  # after this many, the remaining cases are not checked

_DEFAULT_MEDIA_OBJECTS = 10
# Any other table holds the settings of a built-in rule or of a user's class.
_FIXED_TABLES = ("campaign", "market", "variants", "scenarios", "grid", "backtest")

Built = TypeVar("Built")


@dataclass(frozen=True)
class Spec:
    """A valid spec.

    Attributes:
        resolved: Its tables, with every default filled in.
        sweep: Its cases, ready to run.
        tables: The content of the market's files, by their key in `[market]` and their name.
        classes: The user's own algorithm classes, by name.
    """

    resolved: Table
    sweep: Sweep
    tables: dict[tuple[str, str], pd.DataFrame]
    classes: dict[str, Packed]


def check_spec(spec: Table, folder: Path, copies: Mapping[str, Path] | None = None) -> Spec:
    """Validate a spec, read its files and expand its grid.

    Args:
        spec: The spec's tables.
        folder: Where its data files and the user's modules are.
        copies: For names of data files, the paths to read in their place. A resumed sweep reads its own copies.

    Raises:
        InputError: With every error that was found.
    """
    return _Validator(folder, copies or {}).validate(spec)


class _Validator:
    """Builds a spec's cases, and collects errors on the way. A part that has errors is None, and the rest goes on."""

    def __init__(self, folder: Path, copies: Mapping[str, Path]) -> None:
        module_folders = [folder.resolve(), Path.cwd()]
        if (folder / MANIFEST).exists():  # a result folder has copies of the user's modules
            module_folders.insert(0, folder.resolve() / INPUTS)
        self._classes = Classes(module_folders)
        self._files = DataFiles(folder, copies)
        self._errors: dict[str, None] = {}  # an ordered set, since many cases may have the same error
        self._cache: dict[Any, Any] = {}

    def validate(self, spec: Table) -> Spec:
        spec = with_defaults(plain(spec))
        if isinstance(spec.get("algorithms"), list):
            spec["algorithms"] = [self._classes.name(recipe) for recipe in spec["algorithms"]]
        grid, grid_errors = self._attempt("", partial(read_grid, spec)) or ({}, [])
        self._report(*grid_errors)

        cases = []
        for values in itertools.product(*grid.values()):
            case = self._build_case(spec, dict(zip(grid, values, strict=True)))
            if case:
                cases.append(case)
            if len(self._errors) >= _MAX_ERRORS:
                break
        self._report(*_check_class_tables(spec, self._classes.found))
        self._report(*_check_storable(spec))
        if not self._errors:
            sweep = Sweep(tuple(cases), spec["detail"])
            self._report(*_check_size(sweep))
        if self._errors:
            raise InputError(*self._errors)
        return Spec(spec | {"grid": grid}, sweep, self._files.tables, self._classes.found)

    def _report(self, *errors: str) -> None:
        self._errors |= dict.fromkeys(errors)

    def _attempt(self, prefix: str, build: Callable[[], Built]) -> Built | None:
        """Return what `build` returns. If it raises `InputError`, report that after `prefix`, and return None."""
        try:
            return build()
        except InputError as error:
            self._report(*[prefix + message for message in error.faults])
            return None

    def _cached(self, prefix: str, build: Callable[..., Built], /, *arguments: Any) -> Built | None:
        """Like `_attempt`, but only once for equal arguments.

        Cases thus share what they have in common, which makes a large grid quick to check and small to send.
        """
        key = (prefix, build.__name__, json.dumps(arguments, default=repr))
        if key not in self._cache:
            self._cache[key] = self._attempt(prefix, partial(build, *arguments))
        return self._cache[key]

    def _build_case(self, spec: Table, point: Table) -> Case | None:
        """Return the case at one point of the grid, or None if a part of it is invalid."""
        for key, value in point.items():
            spec = self._attempt(f"grid.{key}: ", partial(with_grid_value, spec, key, value)) or spec
        spec = with_defaults(spec)  # the grid may have replaced a whole table
        tables = self._select_tables(spec)
        top_level_values = {key: spec[key] for key in TopLevel.model_fields if key in spec}
        top_level = self._cached("", _build_top_level, top_level_values)
        self._cached("backtest.", _build_section, BacktestNotes, tables.get("backtest", {}))
        algorithms = self._build_algorithms(spec["algorithms"], tables)

        market_table = tables.get("market", {})
        market = self._cached("market.", _build_section, MarketSettings, market_table)
        files = {key: name for key, name in market_table.items() if key in FILE_KEYS and isinstance(name, str)}
        are_readable = [self._cached("market.", self._read_file, key, name) for key, name in files.items()]
        known = market_table.get("known")
        known_names = list(known) if isinstance(known, dict) else []
        campaign_table = tables.get("campaign", {})
        campaign = self._cached("campaign.", self._build_campaign, campaign_table, files.get("objects"), known_names)
        if campaign is None or not all(are_readable):
            return None

        # Without files the data does not depend on the media objects, and all cases share it.
        data = self._cached("market.", self._build_market_data, files, campaign.media_objects if files else 0)
        if top_level is None or market is None or data is None or algorithms is None:
            return None
        case = Case(point, top_level.seed, top_level.repetitions, algorithms, campaign, market, data)
        self._report(*_check_across_tables(case))
        return case

    def _select_tables(self, spec: Table) -> dict[str, Table]:
        """Return the spec's tables by name, and report the top-level keys that are unknown or misplaced."""
        known = [*TopLevel.model_fields, *_FIXED_TABLES, *RULES]
        tables = {}
        for key, value in spec.items():
            if key in TopLevel.model_fields:
                continue
            owner = next((name for name in ("campaign", "market") if key in SECTIONS[name].model_fields), None)
            if owner:
                self._report(f"{key}: belongs under [{owner}]; from the command line it is {owner}.{key}")
            elif key not in known and key not in self._classes.found and ":" not in key:
                self._report(f"{key}: unknown key; {suggestion(key, known)}")
            elif not isinstance(value, dict):
                self._report(f"{key}: must be a table (got {value!r:.40})")
            else:
                tables[key] = value
        return tables

    def _build_algorithms(self, listed: Any, tables: dict[str, Table]) -> tuple[NamedAlgorithm, ...] | None:
        """Return the listed algorithms, or None if any is invalid."""
        settings = {key: table for key, table in tables.items() if key == "variants" or key not in _FIXED_TABLES}
        names = [name for name in listed if isinstance(name, str)] if isinstance(listed, list) else []
        algorithms = []
        for name in names:
            algorithm = self._cached("", self._build_algorithm, name, settings)
            if algorithm is not None:
                algorithms.append(NamedAlgorithm(name, algorithm))
        # The settings of rules and variants are checked even if no listed algorithm uses them.
        for name in RULES:
            if name in settings:
                self._cached("", self._build_algorithm, name, {name: settings[name]})
        for name in settings.get("variants", {}):
            self._cached("", self._build_algorithm, name, settings)
        return tuple(algorithms) if len(algorithms) == len(names) else None

    def _build_algorithm(self, name: str, settings: dict[str, Table]) -> Algorithm:
        """Return the algorithm that a recipe or a variant's name stands for."""
        variants = settings.get("variants", {})
        if name not in variants:
            return assemble(name, lambda part: settings.get(part, {}), self._classes, also_known=variants)
        if not isinstance(variants[name], dict):
            raise InputError(f'variants.{name}: must be a table, such as {{recipe = "skott"}}')
        try:
            return self._build_variant(variants[name], settings)
        except InputError as error:
            raise InputError(*[f"variants.{name}: {message}" for message in error.faults]) from None

    def _build_variant(self, table: Table, settings: dict[str, Table]) -> Algorithm:
        """Return a variant's algorithm. The tables inside its own override the spec's settings of its parts."""
        overrides = {part: value for part, value in table.items() if isinstance(value, dict)}
        variant = Variant(**{key: value for key, value in table.items() if key not in overrides})

        def settings_of(part: str) -> Table:
            return settings.get(part, {}) | overrides.get(part, {})

        algorithm = assemble(variant.recipe, settings_of, self._classes)
        parts = {part.name for part in algorithm.parts}
        unused = overrides.keys() - parts
        if unused:
            raise InputError(*[f"{key}: is no part of its recipe; {suggestion(key, parts)}" for key in unused])
        return dataclasses.replace(algorithm, day_parting=variant.day_parting)

    def _read_file(self, key: str, name: str) -> bool:
        """Read one of the market's files. Returns True, which `_cached` turns into None if the file has errors."""
        self._files.read(key, name)
        return True

    def _build_campaign(self, table: Table, objects_file: str | None, known_names: list[str]) -> Campaign | None:
        """Return the campaign. Unless it names its media objects, they are those that the market names."""
        if objects_file is None:
            return _build_section(Campaign, {"media_objects": known_names or _DEFAULT_MEDIA_OBJECTS} | table)
        objects = self._files.tables.get(("objects", objects_file))
        if objects is None:  # the file has errors, so the names are unknown, but the other keys can be checked
            _build_section(Campaign, table | {"media_objects": 1, "objects": {}, "dsps": {}})
            return None
        names = objects["media_object"].tolist()
        given = table.get("media_objects", len(names))
        if isinstance(given, list) and set(map(str, given)) <= set(names):
            names = given
        elif given != len(names):
            self._report(
                f"campaign.media_objects: {given!r:.40} does not match the {len(names)} that {objects_file} names; "
                "leave it out, or list some of those"
            )
        return _build_section(Campaign, table | {"media_objects": names})

    def _build_market_data(self, files: dict[str, str], media_objects: int | tuple[str, ...]) -> MarketData:
        if isinstance(media_objects, int):
            media_objects = tuple(str(number) for number in range(1, media_objects + 1))
        return self._files.build_market_data(files, media_objects)


def _build_section(section: Callable[..., Built], table: Table) -> Built:
    return section(**table)


def _build_top_level(values: Table) -> TopLevel:
    version = values.get("format_version")
    if isinstance(version, int) and version > SPEC_VERSION:
        raise InputError(f"format_version: {version} is newer than this skott-ray's, {SPEC_VERSION}; upgrade skott-ray")
    return TopLevel(**values)


def _check_across_tables(case: Case) -> Iterator[str]:
    """Yield the errors of a case whose tables are each valid, but do not fit together."""
    yield from check_market(case.campaign, case.market, case.data)
    if case.campaign.max_cost_per_result and not any(algorithm.obeys_cost_cap for _, algorithm in case.algorithms):
        yield "campaign.max_cost_per_result: only dual obeys it; add dual to the algorithms, or remove the cap"


def _check_class_tables(spec: Table, used_classes: Iterable[str]) -> Iterator[str]:
    """Yield an error for each `["module:Class"]` table that looks like a misspelling of a class in use."""
    names = list(used_classes)
    for key in spec:
        if ":" in key and key not in names:
            close = get_close_matches(key, names, n=1, cutoff=0.85)
            if close:
                yield f"{key}: is not among the algorithms; did you mean {close[0]!r}?"


def _check_storable(spec: Table) -> Iterator[str]:
    """Yield an error if the spec could not be written into a result folder."""
    try:
        json.dumps(spec, ensure_ascii=False).encode()
    except UnicodeEncodeError as error:
        yield f"{error.object[error.start]!a} is no character; give names as UTF-8 text"
    except TypeError as error:
        yield f"a spec holds only text, numbers, true or false, lists and tables ({error})"


def _check_size(sweep: Sweep) -> Iterator[str]:
    """Yield an error for each limit on size that the sweep passes."""
    campaigns = sum(case.campaign_count for case in sweep.cases)
    if campaigns > MAX_CAMPAIGNS:
        yield f"the sweep has {campaigns:,} campaigns, past the limit of {MAX_CAMPAIGNS:,}; split it"
    if sweep.epoch_rows > MAX_EPOCH_ROWS:
        yield (
            f"detail: epochs.parquet would have {sweep.epoch_rows:,} rows, past the limit of {MAX_EPOCH_ROWS:,}; "
            'set detail to "daily" or "totals"'
        )
