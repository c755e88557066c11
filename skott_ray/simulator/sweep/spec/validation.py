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

from skott_ray.algorithms.packing import Snapshot
from skott_ray.algorithms.recipes import RULES, Algorithm, Classes, assemble
from skott_ray.campaign import Campaign
from skott_ray.errors import InputError, suggestion
from skott_ray.simulator.loop.competition import Competitor
from skott_ray.simulator.markets.checks import check_market, market_notes, market_warnings
from skott_ray.simulator.markets.custom import check_market_class
from skott_ray.simulator.markets.settings import FILE_KEYS, MarketClass, MarketData, MarketSettings, has_conversions
from skott_ray.simulator.results.folder import INPUTS, MANIFEST
from skott_ray.simulator.sweep.spec.competitors import build_competitor, check_competitors
from skott_ray.simulator.sweep.spec.data_files import DataFiles
from skott_ray.simulator.sweep.spec.schema import (
    DEFAULT_MEDIA_OBJECTS,
    SECTIONS,
    SPEC_VERSION,
    BacktestNotes,
    Case,
    NamedAlgorithm,
    Sweep,
    TopLevel,
    Variant,
    default_timing,
    with_defaults,
)
from skott_ray.simulator.sweep.spec.tables import Table, read_grid, split_key, with_grid_value
from skott_ray.support.settings import plain

MAX_CAMPAIGNS = 10_000_000
MAX_EPOCH_ROWS = 1_000_000_000
_MAX_ERRORS = 40  # after this many, the remaining cases are not checked
_MAX_REMARKS = 10  # warnings or notes; a grid may word one anew for each of its cases

# Any other table holds the settings of a built-in rule or of a user's class.
_FIXED_TABLES = ("campaign", "market", "competitors", "variants", "scenarios", "grid", "backtest")

Built = TypeVar("Built")


class SpecWarning(UserWarning):
    """A spec is valid, but probably does not say what its user meant."""


@dataclass(frozen=True)
class Spec:
    """A valid spec.

    Attributes:
        resolved: Its tables, with every default filled in.
        sweep: Its cases, ready to run.
        files: The market's files.
        classes: The files of the user's own classes, by the classes' names.
        aliases: The name of each class that was passed from Python, by its name as `module:Class`.
        warnings: About what is valid, but probably not what the user meant.
        notes: What a reader of the results should know about the market.
    """

    resolved: Table
    sweep: Sweep
    files: DataFiles
    classes: dict[str, Snapshot]
    aliases: dict[str, str]
    warnings: list[str]
    notes: list[str]


def check_spec(
    spec: Table, folder: Path, copies: Mapping[str, Path] | None = None, *, is_extension: bool = False
) -> Spec:
    """Validate a spec, read its files and expand its grid.

    Args:
        spec: The spec's tables.
        folder: Where its data files and the user's modules are.
        copies: For names of data files, the paths to read in their place. A resumed sweep reads its own copies,
            and any other file from the working folder.
        is_extension: Whether modules in the working folder come before a result folder's copies. A new class must meet
            today's files, and an edit to an earlier one must be noticed.

    Raises:
        InputError: With every error that was found.
    """
    return _Validator(folder, copies, is_extension).validate(spec)


class _Validator:
    """Builds a spec's cases, and collects errors on the way. A part that has errors is None, and the rest goes on."""

    def __init__(self, folder: Path, copies: Mapping[str, Path] | None, is_extension: bool) -> None:
        module_folders = [folder.resolve(), Path.cwd()]
        if (folder / MANIFEST).exists():  # a result folder has copies of the user's modules
            module_folders.insert(len(module_folders) if is_extension else 0, folder.resolve() / INPUTS)
        self._classes = Classes(module_folders)
        self._files = DataFiles(folder, {}) if copies is None else DataFiles(Path.cwd(), copies)
        self._errors: dict[str, None] = {}  # an ordered set, since many cases may have the same error
        self._cache: dict[Any, Any] = {}

    def validate(self, spec: Table) -> Spec:
        spec = with_defaults(plain(spec))
        self._name_classes(spec)
        grid, grid_errors = self._attempt("", partial(read_grid, spec)) or ({}, [])
        self._report(*grid_errors)

        cases = []
        for values in itertools.product(*grid.values()):
            case = self._build_case(spec, dict(zip(grid, values, strict=True)))
            if case:
                cases.append(case)
            if len(self._errors) >= _MAX_ERRORS:
                break
        self._report(*_check_class_tables(spec, [*self._classes.found, *self._classes.aliases]))
        self._report(*_check_storable(spec))
        snapshots = {name: self._attempt("", packed.snapshot) for name, packed in self._classes.found.items()}
        self._report(*_check_class_files([snapshot for snapshot in snapshots.values() if snapshot]))
        if not self._errors:
            sweep = Sweep(tuple(cases), spec["detail"])
            self._report(*_check_size(sweep))
        if self._errors:
            raise InputError(*self._errors)
        warnings = [*self._files.warnings, *_warn_of_idle_grid_keys(grid, self._classes)]
        notes: list[str] = []
        for case in cases:
            warnings += market_warnings(case.campaign, case.market, case.data)
            notes += market_notes(case.campaign, case.market, case.data, case.repetitions)
        warnings, notes = (list(dict.fromkeys(remarks))[:_MAX_REMARKS] for remarks in (warnings, notes))
        classes = {name: snapshot for name, snapshot in snapshots.items() if snapshot}
        return Spec(spec | {"grid": grid}, sweep, self._files, classes, self._classes.aliases, warnings, notes)

    def _name_classes(self, spec: Table) -> None:
        """Replace each class that was passed from Python with its name."""
        if isinstance(spec.get("algorithms"), list):
            spec["algorithms"] = [self._classes.name(recipe) for recipe in spec["algorithms"]]
        competitors = spec["competitors"].values() if isinstance(spec.get("competitors"), dict) else []
        for table, key in [(spec["market"], "model"), *((table, "algorithm") for table in competitors)]:
            if isinstance(table, dict) and key in table:
                table[key] = self._classes.name(table[key])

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
        settings = {key: table for key, table in tables.items() if key == "variants" or key not in _FIXED_TABLES}
        for alias, name in self._classes.aliases.items():
            if alias in settings:
                settings[name] = settings.get(name, {}) | settings[alias]
        algorithms = self._build_algorithms(spec["algorithms"], settings)

        market_table = tables.get("market", {})
        market = self._cached("market.", _build_section, MarketSettings, market_table)
        files = {key: name for key, name in market_table.items() if key in FILE_KEYS and isinstance(name, str)}
        are_readable = [self._cached("market.", self._read_file, key, name) for key, name in files.items()]
        known = market_table.get("known")
        known_names = list(known) if isinstance(known, dict) else []
        timing = default_timing(self._files.log(files.get("log")), market_table.get("replay"))
        campaign_table = timing | tables.get("campaign", {})
        campaign = self._cached("campaign.", self._build_campaign, campaign_table, files, known_names)
        if campaign is None or market is None or not all(are_readable):
            return None

        # Without files the data does not depend on the media objects, and all cases share it.
        media_objects = campaign.media_objects if files else 0
        model = (market.model, settings.get(market.model, {})) if market.model else None
        data = self._cached("market.", self._build_market_data, files, media_objects, model)
        competitors = self._build_competitors(tables.get("competitors", {}), campaign_table, campaign, settings)
        if top_level is None or data is None or algorithms is None or competitors is None:
            return None
        case = Case(point, top_level.seed, top_level.repetitions, algorithms, campaign, market, data, competitors)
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

    def _build_algorithms(self, listed: Any, settings: dict[str, Table]) -> tuple[NamedAlgorithm, ...] | None:
        """Return the listed algorithms, or None if any is invalid."""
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

    def _build_competitors(
        self, tables: Table, our_table: Table, ours: Campaign, settings: dict[str, Table]
    ) -> tuple[Competitor, ...] | None:
        """Return the competitors that have at least one advertiser, or None if any is invalid."""
        our_table = our_table | {"media_objects": ours.media_objects}
        competitors = [
            self._cached(f"competitors.{name}", self._build_competitor, name, table, our_table, settings)
            for name, table in tables.items()
        ]
        if None in competitors:
            return None
        return tuple(competitor for competitor in competitors if competitor and competitor.entrants.advertisers)

    def _build_competitor(self, name: str, table: Any, our_table: Table, settings: dict[str, Table]) -> Competitor:
        return build_competitor(name, table, our_table, lambda recipe: self._build_algorithm(recipe, settings))

    def _read_file(self, key: str, name: str) -> bool:
        """Read one of the market's files. Returns True, which `_cached` turns into None if the file has errors."""
        self._files.read(key, name)
        return True

    def _build_campaign(self, table: Table, files: dict[str, str], known_names: list[str]) -> Campaign | None:
        """Return the campaign. Unless it names its media objects, they are those that the market names."""
        key = "log" if "log" in files else "objects"
        if key not in files:
            return _build_section(Campaign, {"media_objects": known_names or DEFAULT_MEDIA_OBJECTS} | table)
        names = self._files.media_objects(key, files[key])
        if names is None:  # the file has errors, so the names are unknown, but the other keys can be checked
            _build_section(Campaign, table | {"media_objects": 1, "objects": {}, "dsps": {}})
            return None
        given = table.get("media_objects", len(names))
        if isinstance(given, list) and set(map(str, given)) <= set(names):
            names = given
        elif given != len(names):
            self._report(
                f"campaign.media_objects: {given!r:.40} does not match the {len(names)} that {files[key]} names; "
                "leave it out, or list some of those"
            )
        return _build_section(Campaign, table | {"media_objects": names})

    def _build_market_data(
        self, files: dict[str, str], media_objects: int | tuple[str, ...], model: tuple[str, Table] | None
    ) -> MarketData:
        """Return what the market's files hold, and the class that `model` gives with its settings."""
        if isinstance(media_objects, int):
            media_objects = tuple(str(number) for number in range(1, media_objects + 1))
        data = self._files.build_market_data(files, media_objects)
        return dataclasses.replace(data, market_class=self._load_market_class(*model)) if model else data

    def _load_market_class(self, name: str, settings: Table) -> MarketClass:
        try:
            packed = self._classes.find(name)
            if packed is None:
                raise InputError(f'must name a class as "module:Class" (got {name!r:.60})')
            check_market_class(packed.cls, settings)
        except InputError as error:
            raise InputError(*[f"model: {message}" for message in error.faults]) from None
        return MarketClass(packed, settings)


def _build_section(section: Callable[..., Built], table: Table) -> Built:
    return section(**table)


def _build_top_level(values: Table) -> TopLevel:
    version = values.get("format_version")
    if isinstance(version, int) and version > SPEC_VERSION:
        raise InputError(f"format_version: {version} is newer than this skott-ray's, {SPEC_VERSION}; upgrade skott-ray")
    return TopLevel(**values)


def _check_across_tables(case: Case) -> Iterator[str]:
    """Yield the errors of a case whose tables are each valid, but do not fit together."""
    yield from check_market(case.campaign, case.market, case.data, case.competitor_count)
    yield from check_competitors(case.competitors, has_conversions(case.market, case.data))
    if case.campaign.max_cost_per_result and not any(algorithm.obeys_cost_cap for _, algorithm in case.algorithms):
        yield "campaign.max_cost_per_result: only dual obeys it; add dual to the algorithms, or remove the cap"


def _check_class_tables(spec: Table, used_classes: Iterable[str]) -> Iterator[str]:
    """Yield an error for each `["module:Class"]` table that looks like a misspelling of a class in use."""
    names = list(used_classes)
    for key in spec:
        if ":" in key and key not in names:
            close = get_close_matches(key, names, n=1, cutoff=0.85)
            if close:
                yield f"{key}: is not among the algorithms or the market; did you mean {close[0]!r}?"


def _check_class_files(snapshots: list[Snapshot]) -> Iterator[str]:
    """Yield an error for each name that stands for two different files, since a result folder keeps only one."""
    contents: dict[str, bytes] = {}
    for snapshot in snapshots:
        for name, content in snapshot.files.items():
            if contents.setdefault(name, content) != content:
                yield f"two classes read different files that are both called {name}; rename the newer one"


def _warn_of_idle_grid_keys(grid: Table, classes: Classes) -> Iterator[str]:
    """Yield a warning for each grid key that sets a class which no case runs, since it would only label the rows."""
    used = [*classes.found, *classes.aliases]
    for key in grid:
        table = split_key(key)[0]
        if ":" in table and table not in used:
            yield f"grid.{key}: changes nothing, since {table} is not among the algorithms or the market"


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
