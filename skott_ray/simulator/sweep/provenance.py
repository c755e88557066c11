"""What a result folder records of its origin: its manifest, spec and inputs, and whether a spec matches them."""

import json
import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w

from skott_ray.algorithms.packing import UNKNOWN_CODE, Snapshot
from skott_ray.simulator.markets.settings import FILE_KEYS
from skott_ray.simulator.results.folder import FORMAT_VERSION, INPUTS, MANIFEST, SPEC, read_manifest
from skott_ray.simulator.sweep.spec.schema import with_defaults
from skott_ray.simulator.sweep.spec.tables import Table, describe_differences
from skott_ray.simulator.sweep.spec.validation import Spec
from skott_ray.support.files import atomic_write, write_text
from skott_ray.version import __version__, source_digest

_MAX_CHANGES_SHOWN = 10


def build_manifest(spec: Spec) -> Table:
    """Return the manifest of a sweep that is about to begin."""
    versions = {"skott-ray": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "ray", "pyarrow"):
        with suppress(metadata.PackageNotFoundError):  # an inline sweep needs no Ray
            versions[package] = metadata.version(package)
    return {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "versions": versions,
        "source": source_digest(),
        "inputs": name_copies(spec),
        "classes": _digest_classes(spec.classes),
        "class_values": {name: each.values_digest for name, each in spec.classes.items() if each.values_digest},
        "warnings": spec.warnings,
        "notes": spec.notes,
        "spec": spec.resolved,
    }


def write_manifest(folder: Path, manifest: Table) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2))


def update_manifest(folder: Path, **entries: Any) -> None:
    """Set some of the manifest's entries."""
    write_manifest(folder, read_manifest(folder) | entries)


def read_stored_spec(folder: Path, name: str) -> tuple[Table, dict[str, Path]]:
    """Return the spec that a folder was begun with, and the path of its copy of each data file."""
    manifest = read_manifest(folder, name)
    copies = {name: folder / copy for name, copy in manifest["inputs"].items()}
    return manifest["spec"], copies


def list_changes(manifest: Table, spec: Spec) -> list[str]:
    """Return a phrase for each way in which a spec, its data or its code differs from what a manifest records."""
    # A later release has more keys, whose defaults change nothing.
    before = as_stored(with_defaults(manifest["spec"]))
    now = as_stored(spec.resolved)
    changes = describe_differences(before, now)
    if not changes and list(before["grid"]) != list(now["grid"]):
        changes.append("the grid's keys are in another order")
    return changes + list_changed_files(manifest, name_copies(spec), spec.classes)


def list_changed_files(manifest: Table, copies: Mapping[str, str], classes: Mapping[str, Snapshot]) -> list[str]:
    """Return a phrase for each of these data files and classes that is not what a manifest records under its name."""
    changes = []
    for kind, digests in {"inputs": copies, "classes": _digest_classes(classes)}.items():
        for name, stored in manifest[kind].items():
            if stored not in (digests.get(name, stored), UNKNOWN_CODE):
                changes.append(f"the {'code' if name in classes else 'content'} of {name} has changed")
    return changes


def join_changes(changes: list[str]) -> str:
    """Return the first few distinct changes, for an error message."""
    return "; ".join(list(dict.fromkeys(changes))[:_MAX_CHANGES_SHOWN])


def as_stored(table: Table) -> Table:
    """Return a table as it would be read back from the manifest."""
    return json.loads(json.dumps(table))


def _digest_classes(classes: Mapping[str, Snapshot]) -> dict[str, str]:
    """Return the manifest's `classes`, which changes if a user's class or one of its files does."""
    digests = {name: snapshot.code_digest for name, snapshot in classes.items()}
    for snapshot in classes.values():
        digests |= snapshot.other_digests
    return digests


def name_copies(spec: Spec) -> dict[str, str]:
    """Return the path of each data file's copy in the result folder. It includes a digest of the content."""
    return {name: f"{INPUTS}/{copy}" for name, copy in spec.files.name_copies().items()}


def copy_inputs(folder: Path, spec: Spec) -> None:
    """Copy in the data files, the classes' files and the spec, so that the folder can be resumed or rerun alone."""
    spec.files.write_copies(folder / INPUTS)

    files: dict[str, bytes] = {}
    for snapshot in spec.classes.values():
        files |= snapshot.files
    for name, content in files.items():
        copy = folder / INPUTS / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        if not copy.exists():
            with atomic_write(copy) as file:
                file.write(content)

    write_text(folder / SPEC, tomli_w.dumps(point_to_copies(spec.resolved, name_copies(spec))))


def point_to_copies(value: Any, copies: dict[str, str], key: str = "") -> Any:
    """Return a spec with each data file's name replaced by that of its copy, also in the grid and the scenarios.

    Keys whose value is None are dropped, since TOML cannot hold it.
    """
    if isinstance(value, dict):
        return {name: point_to_copies(item, copies, name) for name, item in value.items() if item is not None}
    if isinstance(value, list):
        return [point_to_copies(item, copies, key) for item in value]
    _, _, last_part = key.rpartition(".")
    if isinstance(value, str) and last_part in FILE_KEYS:
        return copies.get(value, value)
    return value
