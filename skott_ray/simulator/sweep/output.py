"""A sweep's hold on its output folder: choosing it, locking it, and checking that a resume is of the same sweep."""

import errno
import json
import platform
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w
from filelock import FileLock, Timeout

from skott_ray.errors import InputError, RunError
from skott_ray.simulator.markets.modelled.description import FILE_KEYS
from skott_ray.simulator.results.folder import FILES, FORMAT_VERSION, INPUTS, MANIFEST, SPEC, read_manifest
from skott_ray.simulator.sweep.places import CHECKPOINTS, new_folder
from skott_ray.simulator.sweep.spec.checking import Spec
from skott_ray.simulator.sweep.spec.data_files import digest
from skott_ray.simulator.sweep.spec.schema import with_defaults
from skott_ray.simulator.sweep.spec.spec_text import Table, differences
from skott_ray.support.files import DRAFT_SUFFIX, replacing, write_csv, write_text
from skott_ray.version import __version__

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LOCK = ".lock"


@contextmanager
def claim(folder: Path | None, spec: Spec, *, resume: bool) -> Iterator[Path]:
    """Yield a locked folder that holds this spec's manifest. If nothing gets done there, it is left as it was."""
    existed = folder is not None and folder.exists()
    try:
        folder = folder or new_folder()
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK, timeout=0)
        lock.acquire()
    except Timeout:
        raise InputError(f"another sweep is writing to {folder}; wait for it, or choose another --out") from None
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write results to {folder or Path.cwd()}: {reason}; choose another --out") from None
    is_new = False
    try:
        if resume and (folder / MANIFEST).exists():
            _check_same(folder, spec)
        else:
            _check_unused(folder)
            is_new = True
            _begin(folder, spec)
        for draft in [*folder.glob(f".*{DRAFT_SUFFIX}"), *folder.glob(f"{CHECKPOINTS}/.*{DRAFT_SUFFIX}")]:
            draft.unlink()
        if not (manifest := read_manifest(folder))["complete"]:
            if manifest["format_version"] < FORMAT_VERSION:  # the checkpoints to come are of today's format
                _write_manifest(folder, manifest | {"format_version": FORMAT_VERSION})
            (folder / CHECKPOINTS).mkdir(exist_ok=True)
            _copy_inputs(folder, spec)
        yield folder
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
    except InputError:
        if is_new and not any(folder.glob(f"{CHECKPOINTS}/*.npz")):
            _remove_beginnings(folder)
        raise
    except (KeyboardInterrupt, SystemExit) as stop:
        stop.add_note(f"To go on: skott-ray sweep --resume --out {shlex.quote(str(folder))}")
        raise
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        way_on = "go on with --resume" if (folder / MANIFEST).exists() else "run it again"
        raise RunError(f"cannot write to {folder}: {error.strerror}. Make room, then {way_on}") from error
    finally:
        # An unfinished folder keeps its lock file: one that is replaced could be locked twice.
        if not (folder / CHECKPOINTS).exists():
            with suppress(OSError):
                (folder / _LOCK).unlink()
        lock.release()
        if not existed:
            with suppress(OSError):
                folder.rmdir()


def _check_unused(folder: Path) -> None:
    if (folder / CHECKPOINTS).exists():
        raise InputError(f"{folder} holds an unfinished sweep; go on with --resume, or choose another --out")
    if taken := [name for name in (*FILES, INPUTS) if (folder / name).exists()]:
        raise InputError(f"{folder} already holds results ({taken[0]}); choose another --out, or remove them")


def _check_same(folder: Path, spec: Spec) -> None:
    manifest = read_manifest(folder)
    now = json.loads(json.dumps({"spec": spec.resolved, **_fingerprints(spec)}))
    # A later release has more keys, whose defaults change nothing.
    changes = differences(json.loads(json.dumps(with_defaults(manifest["spec"]))), now["spec"])
    if not changes and list(manifest["spec"]["grid"]) != list(now["spec"]["grid"]):
        changes.append("the grid's keys are in another order")
    for kind, what in (("inputs", "the content of"), ("classes", "the code of")):
        changes += [
            f"{what} {name} has changed" for name, was in manifest[kind].items() if now[kind].get(name, was) != was
        ]
    if changes:
        raise InputError(
            f"cannot resume {folder} with another spec: {'; '.join(changes[:10])}. "
            "Leave out the spec to go on with the folder's own, or choose another --out"
        )


def _fingerprints(spec: Spec) -> Table:
    """The copy of each data file, named after its content, and a digest of each user's class."""
    return {"inputs": _copy_names(spec), "classes": {name: packed.digest() for name, packed in spec.classes.items()}}


def _copy_names(spec: Spec) -> dict[str, str]:
    return {name: f"{INPUTS}/{key}-{_stem(name)}-{digest(table)}.csv" for (key, name), table in spec.tables.items()}


def _stem(name: str) -> str:
    return re.sub(r"\W+", "_", name.rpartition(".")[0])[-40:]


def stored_spec(folder: Path) -> tuple[Table, dict[str, Path]]:
    """The spec that a folder was begun with, and the copies of its data files."""
    if not (folder / MANIFEST).exists():
        raise InputError(f"no sweep was begun in {folder}, so there is nothing to resume; run it again with its spec")
    manifest = read_manifest(folder)
    return manifest["spec"], {name: folder / copy for name, copy in manifest["inputs"].items()}


def _with_copies(value: Any, copies: dict[str, str], key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _with_copies(item, copies, name) for name, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_with_copies(item, copies, key) for item in value]
    return copies.get(value, value) if isinstance(value, str) and key.rpartition(".")[2] in FILE_KEYS else value


def _begin(folder: Path, spec: Spec) -> None:
    """The manifest comes first: a folder that has one can be resumed."""
    versions = {}
    for name in ("numpy", "numba", "ray", "pyarrow"):
        with suppress(metadata.PackageNotFoundError):  # an inline sweep needs no Ray
            versions[name] = metadata.version(name)
    manifest = {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "versions": {"skott-ray": __version__, "python": platform.python_version(), **versions},
        **_fingerprints(spec),
        "spec": spec.resolved,
    }
    _write_manifest(folder, manifest)


def _write_manifest(folder: Path, manifest: Table) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2))


def _copy_inputs(folder: Path, spec: Spec) -> None:
    """With these, the folder can be resumed or run again on its own."""
    copies = _copy_names(spec)
    for (_, name), table in spec.tables.items():
        (folder / INPUTS).mkdir(exist_ok=True)
        write_csv(folder / copies[name], table)
    for name, file in {name: file for packed in spec.classes.values() for name, file in packed.files().items()}.items():
        copy = folder / INPUTS / name
        copy.parent.mkdir(parents=True, exist_ok=True)
        if not copy.exists():
            with replacing(copy) as draft:
                draft.write(file.read_bytes())
    write_text(folder / SPEC, tomli_w.dumps(_with_copies(spec.resolved, copies)))


def _remove_beginnings(folder: Path) -> None:
    for name in (CHECKPOINTS, INPUTS):
        shutil.rmtree(folder / name, ignore_errors=True)
    for name in (SPEC, MANIFEST):
        (folder / name).unlink(missing_ok=True)


def finish(folder: Path, execution: Table) -> None:
    _write_manifest(folder, read_manifest(folder) | {"complete": True, "execution": execution})
