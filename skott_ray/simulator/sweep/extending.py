"""Extending a finished folder: which of its results a larger spec can keep, and reading those back.

An algorithm's results in a case are kept if every setting that it reads there is as it was. So it does not matter where
in a list a new value stands, or whether a key has only now joined the grid.
"""

import itertools
import json
from collections import defaultdict
from collections.abc import Callable, Container, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from skott_ray.errors import InputError
from skott_ray.simulator.results import aggregation
from skott_ray.simulator.results.folder import TABLES, read_manifest
from skott_ray.simulator.results.records import Record, RecordReader
from skott_ray.simulator.sweep.provenance import (
    as_stored,
    build_manifest,
    join_changes,
    list_changed_files,
    name_copies,
    point_to_copies,
)
from skott_ray.simulator.sweep.spec.competitors import CompetitorSettings
from skott_ray.simulator.sweep.spec.schema import DEFAULT_MEDIA_OBJECTS, Case, default_values, with_defaults
from skott_ray.simulator.sweep.spec.tables import Table, describe_differences, flatten, join_key, with_grid_value
from skott_ray.simulator.sweep.spec.validation import Spec
from skott_ray.simulator.sweep.work import Block
from skott_ray.support.state import Arrays

_READ_BY_ALL = ("seed", "detail", "campaign", "market", "competitors")
_DOUBT = "These results were extended after"
_MAX_EXPLAINED = 10  # of the results that would be lost; each is compared with every case


class _Entry(NamedTuple):
    """One algorithm in one case of the larger sweep, by their indices."""

    case: int
    algorithm: int


class EarlierResults:
    """The results of a finished folder, matched to the cases and algorithms of a larger spec.

    Args:
        folder: The finished folder.
        name: What the user calls it.
        spec: The larger spec.
        files: Closes the folder's tables.

    Attributes:
        warnings: Why the kept results may yet differ from a fresh sweep's. They stay with the folder.

    Raises:
        InputError: If the spec would not give all that the folder has. The message names the changes.
    """

    def __init__(self, folder: Path, name: str, spec: Spec, files: ExitStack) -> None:
        if not (folder / TABLES["records"]).exists():
            raise InputError(
                f"cannot extend {name}: it has no {TABLES['records']}, which earlier releases did not write, and their "
                "algorithms may differ from today's. Run the whole spec with another --out"
            )
        manifest = read_manifest(folder, name)
        self._spec = spec
        self._reader = RecordReader(folder, files)
        self._cases_before = _expand(with_defaults(manifest["spec"]), manifest["inputs"], spec)
        self._cases_now = _expand(spec.resolved, name_copies(spec), spec)
        self._tables_read = _list_tables_read(spec)
        self._records: dict[_Entry, list[Record]] = {}
        self._heirs: list[list[_Entry]] = []  # for each earlier result, the entries that keep all of it

        kept_algorithms = {algorithm for _, algorithm in self._reader.records}
        in_use = {table for algorithm in kept_algorithms for table in self._tables_read.get(algorithm, [])}
        classes = {name: snapshot for name, snapshot in spec.classes.items() if name in in_use}
        changes = list_changed_files(manifest, name_copies(spec), classes) or self._match()
        if changes:
            raise InputError(
                f"cannot extend {name}: {join_changes(changes)}. --extend only adds repetitions, algorithms and grid "
                "values; for a change, choose another --out"
            )
        self.warnings = _list_doubts(manifest, build_manifest(spec), in_use)

    def _match(self) -> list[str]:
        """Find the entries that keep each earlier result. Returns the changes that leave some result without one."""
        entries = defaultdict(list)
        for number, case in enumerate(self._spec.sweep.cases):
            for index, (algorithm, _) in enumerate(case.algorithms):
                entries[algorithm, self._identify(self._cases_now[number], algorithm)].append(_Entry(number, index))

        lost = []
        for (number, algorithm), records in self._reader.records.items():
            count = _count_repetitions(records)
            alike = entries[algorithm, self._identify(self._cases_before[number], algorithm)]
            heirs = [entry for entry in alike if self._spec.sweep.cases[entry.case].repetitions >= count]
            if not heirs:
                lost.append((self._cases_before[number], algorithm, count))
            self._heirs.append(heirs)
            for entry in heirs:
                self._records[entry] = max(self._records.get(entry, records), records, key=_rank)
        return [change for result in lost[:_MAX_EXPLAINED] for change in self._explain(*result)]

    def _select(self, settings: Table, algorithm: str) -> Table:
        """Return the settings of a case that decide one algorithm's results there."""
        tables = self._tables_read.get(algorithm, [])
        variants = settings.get("variants", {})
        selected = {name: settings.get(name, {}) for name in (*_READ_BY_ALL, *tables)}
        return selected | {"variants": {name: variants[name] for name in tables if name in variants}}

    def _identify(self, settings: Table, algorithm: str) -> str:
        """Return a text that is the same for two cases in which an algorithm gets the same results."""
        selected = self._select(settings, algorithm)
        values = {join_key(key): value for key, value in flatten(selected) if value != {}}
        # Order matters only in the tables that list things by name.
        orders = [list(table or []) for table in (selected["competitors"], selected["campaign"].get("dsps"))]
        orders.append(list(selected["market"].get("known") or []))
        return json.dumps([_without_integral_floats(values), orders], sort_keys=True)

    def _explain(self, settings: Table, algorithm: str, repetitions: int) -> list[str]:
        """Return how the nearest of the new cases differs from an earlier one."""
        before = self._select(settings, algorithm)
        candidates = []
        for case, now in zip(self._spec.sweep.cases, self._cases_now, strict=True):
            if any(algorithm == name for name, _ in case.algorithms):
                changes = describe_differences(before, self._select(now, algorithm))
                if case.repetitions < repetitions:
                    changes.append(f"repetitions was {repetitions} and is now {case.repetitions}")
                candidates.append(changes or ["the entries of a table are in another order"])
        return min(candidates, key=len, default=[f"algorithms no longer lists {algorithm!r}"])

    def trim(self, block: Block) -> Block:
        """Return a block of the larger sweep, with only the repetitions that are still to run."""
        records = self._records.get(_Entry(block.case, block.algorithm))
        if not records or (block.has_curves and not records[0].has_curves):
            return block
        return block.keeping(_count_repetitions(records))

    def complete(self, block: Block, aggregate: Arrays) -> Arrays:
        """Return the aggregate of all of a trimmed block, from that of the repetitions which it ran, if any."""
        records = self._records[_Entry(block.case, block.algorithm)]
        kept = self._reader.read(records, block.kept, with_curves=block.has_curves)
        return aggregation.continue_block(kept, aggregate) if aggregate else kept

    def would_be_lost(self, error_of: Callable[[int, int], str | None]) -> bool:
        """Return whether some earlier result is kept only by entries that have an error."""
        return any(all(error_of(*entry) for entry in heirs) for heirs in self._heirs)


def _without_integral_floats(value: Any) -> Any:
    """Return settings with 2 in place of 2.0, since the two are the same setting."""
    if isinstance(value, dict):
        return {key: _without_integral_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_integral_floats(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _list_doubts(before: Table, now: Table, classes_in_use: Container[str]) -> list[str]:
    """Return a warning for each change between two manifests that may or may not change results."""

    def programs(manifest: Table) -> list[str | None]:
        return [manifest.get("source"), *map(manifest["versions"].get, ("numpy", "numba"))]

    changes = ["the version of skott-ray, NumPy or Numba"] * (programs(before) != programs(now))
    for name, digest in before.get("class_values", {}).items():
        if name in classes_in_use and now["class_values"].get(name, digest) != digest:
            changes.append(f"a value that the class {name} uses")
    doubts = [warning for warning in before["warnings"] if warning.startswith(_DOUBT)]
    doubts += [f"{_DOUBT} {change} had changed, so they may differ from a fresh sweep's." for change in changes]
    return list(dict.fromkeys(doubts))


def _count_repetitions(records: list[Record]) -> int:
    return records[-1].repetitions.stop


def _rank(records: list[Record]) -> tuple[bool, int]:
    return records[0].has_curves, _count_repetitions(records)


def _expand(spec: Table, copies: Mapping[str, str], larger: Spec) -> list[Table]:
    """Return the settings of each of a resolved spec's cases. A data file is named by the digest of its content."""
    digests = {name: f"a file with the digest {Path(copy).name.rpartition('-')[2]}" for name, copy in copies.items()}
    spec = point_to_copies(as_stored(spec), digests)
    cases = []
    for values in itertools.product(*spec["grid"].values()):
        case = spec
        for key, value in zip(spec["grid"], values, strict=True):
            case = with_grid_value(case, key, value)
        cases.append(_with_implied_defaults(with_defaults(case), larger))
    return cases


def _with_implied_defaults(case: Table, larger: Spec) -> Table:
    """Return a case's settings with the defaults that a resolved spec leaves out, so that stating one is no change."""
    for alias, name in larger.aliases.items():
        case = case | {name: case.get(name, {}) | case.get(alias, {})}
    classes = {name: snapshot.default_settings | case.get(name, {}) for name, snapshot in larger.classes.items()}
    competitors = {
        name: default_values(CompetitorSettings) | table for name, table in case.get("competitors", {}).items()
    }
    campaign = case["campaign"]
    if not any(map(case["market"].get, ("log", "objects", "known"))):
        campaign = {"media_objects": DEFAULT_MEDIA_OBJECTS} | campaign
    return case | classes | {"competitors": competitors, "campaign": campaign}


def _list_tables_read(spec: Spec) -> dict[str, list[str]]:
    """Return, for each algorithm's name, the names of the variants, rules and classes that its results depend on."""
    tables: dict[str, set[str]] = defaultdict(set)
    for case in spec.sweep.cases:
        shared = _list_shared_tables(case)
        for name, algorithm in case.algorithms:
            tables[name] |= {name, *shared, *(part.name for part in algorithm.parts)}
    return {name: sorted(names) for name, names in tables.items()}


def _list_shared_tables(case: Case) -> list[str]:
    names = [case.market.model] if case.market.model else []
    for competitor in case.competitors:
        names += [competitor.algorithm_name, *(part.name for part in competitor.algorithm.parts)]
    return names
