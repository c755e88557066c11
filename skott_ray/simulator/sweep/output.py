"""A sweep's output folder: choosing it, locking it, recording the inputs in it, and checking that a resume matches."""

import errno
import itertools
import json
import logging
import platform
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import tomli_w
from filelock import BaseFileLock, FileLock, Timeout

from skott_ray.errors import InputError, RunError
from skott_ray.simulator.markets.settings import FILE_KEYS
from skott_ray.simulator.results.folder import FILES, FORMAT_VERSION, INPUTS, MANIFEST, SPEC, read_manifest
from skott_ray.simulator.sweep.spec.schema import with_defaults
from skott_ray.simulator.sweep.spec.tables import Table, describe_differences
from skott_ray.simulator.sweep.spec.validation import Spec
from skott_ray.support.files import DRAFT_SUFFIX, atomic_write, write_text
from skott_ray.version import __version__

CHECKPOINTS = ".unfinished"  # the subfolder that a sweep has until it is complete
_LOCK = ".lock"
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_MAX_CHANGES_SHOWN = 10

# `ray job submit --working-dir` runs a command in a copy of that folder, deep in Ray's session, and deletes the copy
# when the job ends. Such a job's results go to a folder in the user's home instead.
_RAY_JOB_COPIES = "/runtime_resources/working_dir_files/"
_JOB_RESULTS = "skott-ray-results"


def _is_in_ray_job_copy(folder: Path) -> bool:
    return _RAY_JOB_COPIES in folder.resolve().as_posix()


def _default_parent() -> Path:
    """Return where result folders go if the user names none."""
    return Path.home() / _JOB_RESULTS if _is_in_ray_job_copy(Path()) else Path()


def _create_default_folder() -> Path:
    """Create and return the first of `results`, `results-2`, ... that does not exist."""
    parent = _default_parent()
    for number in itertools.count(1):
        folder = parent / ("results" if number == 1 else f"results-{number}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


def find_latest_unfinished() -> Path:
    """Return the default result folder whose unfinished sweep was worked on last."""
    parent = _default_parent()
    unfinished = [*parent.glob(f"results/{CHECKPOINTS}"), *parent.glob(f"results-*/{CHECKPOINTS}")]
    if not unfinished:
        raise InputError("--resume found no unfinished sweep here; name its folder with --out")
    return max(unfinished, key=lambda folder: folder.stat().st_mtime).parent


def log_location_in_ray_job(folder: Path) -> None:
    """In a Ray job, log where the results go. Its user is at another machine, and sees only the log."""
    log = logging.getLogger("skott_ray")
    if _is_in_ray_job_copy(folder):
        log.warning(
            "%s is in this job's working folder, which Ray deletes when the job ends. To keep the results, give --out "
            "an absolute path, or leave it out.",
            folder.absolute(),
        )
    elif _is_in_ray_job_copy(Path()):
        log.warning("This job writes its results to %s, on the node %s.", folder.absolute(), platform.node())


@contextmanager
def claim_folder(folder: Path | None, spec: Spec, *, resume: bool) -> Iterator[Path]:
    """Lock a result folder for one sweep, record the spec in it, and yield its path.

    If the block ends normally, the checkpoints are deleted. If it raises `InputError` before any work is saved, a new
    folder is left as it was found. After any other exception, the folder can be resumed.

    Args:
        folder: The folder, or None for a new one with a default name.
        spec: What will be run.
        resume: Whether the folder may hold an earlier run of the same spec.

    Raises:
        InputError: If the folder cannot be written, is in use, or holds another sweep.
        RunError: If the disk becomes full.
    """
    existed = folder is not None and folder.exists()
    folder, lock = _lock_folder(folder)
    is_new = False
    try:
        if resume and (folder / MANIFEST).exists():
            _check_same_spec(folder, spec)
        else:
            _check_unused(folder)
            is_new = True
            # The manifest comes first, since a folder that has one can be resumed.
            _write_manifest(folder, _build_manifest(spec))
        _prepare_folder(folder, spec)
        yield folder
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
    except InputError:
        if is_new and not any(folder.glob(f"{CHECKPOINTS}/*.npz")):
            _undo_preparation(folder)
        raise
    except (KeyboardInterrupt, SystemExit) as stop:
        stop.add_note(f"To go on: skott-ray sweep --resume --out {shlex.quote(str(folder))}")
        raise
    except OSError as error:
        if error.errno not in _DISK_FULL:
            raise
        remedy = "go on with --resume" if (folder / MANIFEST).exists() else "run it again"
        raise RunError(f"cannot write to {folder}: {error.strerror}. Make room, then {remedy}") from error
    finally:
        # An unfinished folder keeps its lock file: one that is replaced could be locked twice.
        if not (folder / CHECKPOINTS).exists():
            with suppress(OSError):
                (folder / _LOCK).unlink()
        lock.release()
        if not existed:
            with suppress(OSError):  # only an empty folder is removed
                folder.rmdir()


def _lock_folder(folder: Path | None) -> tuple[Path, BaseFileLock]:
    """Create the folder if need be, and return it with its lock, which is held."""
    try:
        folder = folder or _create_default_folder()
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / _LOCK, timeout=0)
        lock.acquire()
    except Timeout:
        raise InputError(f"another sweep is writing to {folder}; wait for it, or choose another --out") from None
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write results to {folder or Path.cwd()}: {reason}; choose another --out") from None
    return folder, lock


def _check_unused(folder: Path) -> None:
    """Raise `InputError` if a new sweep would overwrite anything in the folder."""
    if (folder / CHECKPOINTS).exists():
        raise InputError(f"{folder} holds an unfinished sweep; go on with --resume, or choose another --out")
    for name in (*FILES, INPUTS):
        if (folder / name).exists():
            raise InputError(f"{folder} already holds results ({name}); choose another --out, or remove them")


def _check_same_spec(folder: Path, spec: Spec) -> None:
    """Raise `InputError`, naming the differences, unless the folder was begun with this spec, data and code."""
    manifest = read_manifest(folder)
    # A later release has more keys, whose defaults change nothing.
    before = _as_stored(with_defaults(manifest["spec"]))
    now = _as_stored(spec.resolved)
    changes = describe_differences(before, now)
    if not changes and list(before["grid"]) != list(now["grid"]):
        changes.append("the grid's keys are in another order")
    fingerprints = _fingerprint_inputs(spec)
    for kind in ("inputs", "classes"):
        for name, stored in manifest[kind].items():
            if fingerprints[kind].get(name, stored) != stored:
                changes.append(f"the {'code' if name in spec.classes else 'content'} of {name} has changed")
    if changes:
        raise InputError(
            f"cannot resume {folder} with another spec: {'; '.join(changes[:_MAX_CHANGES_SHOWN])}. "
            "Leave out the spec to go on with the folder's own, or choose another --out"
        )


def _as_stored(table: Table) -> Table:
    """Return a table as it would be read back from the manifest."""
    return json.loads(json.dumps(table))


def _prepare_folder(folder: Path, spec: Spec) -> None:
    """Remove the drafts that a killed run left. If there is work to do, add the inputs and a place for checkpoints."""
    for draft in [*folder.glob(f".*{DRAFT_SUFFIX}"), *folder.glob(f"{CHECKPOINTS}/.*{DRAFT_SUFFIX}")]:
        draft.unlink()
    manifest = read_manifest(folder)
    if manifest["complete"]:
        return
    if manifest["format_version"] < FORMAT_VERSION:  # the checkpoints to come are of today's format
        _write_manifest(folder, manifest | {"format_version": FORMAT_VERSION})
    (folder / CHECKPOINTS).mkdir(exist_ok=True)
    _copy_inputs(folder, spec)


def _undo_preparation(folder: Path) -> None:
    for name in (CHECKPOINTS, INPUTS):
        shutil.rmtree(folder / name, ignore_errors=True)
    for name in (SPEC, MANIFEST):
        (folder / name).unlink(missing_ok=True)


def _build_manifest(spec: Spec) -> Table:
    """Return the manifest of a sweep that is about to begin."""
    versions = {"skott-ray": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "ray", "pyarrow"):
        with suppress(metadata.PackageNotFoundError):  # an inline sweep needs no Ray
            versions[package] = metadata.version(package)
    return {
        "format_version": FORMAT_VERSION,
        "complete": False,
        "versions": versions,
        **_fingerprint_inputs(spec),
        "warnings": spec.warnings,
        "notes": spec.notes,
        "spec": spec.resolved,
    }


def _write_manifest(folder: Path, manifest: Table) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2))


def mark_complete(folder: Path, execution: Table) -> None:
    """Record in the manifest that the sweep is complete, and how it was run."""
    _write_manifest(folder, read_manifest(folder) | {"complete": True, "execution": execution})


def read_stored_spec(folder: Path) -> tuple[Table, dict[str, Path]]:
    """Return the spec that a folder was begun with, and the path of its copy of each data file."""
    if not (folder / MANIFEST).exists():
        raise InputError(f"no sweep was begun in {folder}, so there is nothing to resume; run it again with its spec")
    manifest = read_manifest(folder)
    copies = {name: folder / copy for name, copy in manifest["inputs"].items()}
    return manifest["spec"], copies


def _fingerprint_inputs(spec: Spec) -> Table:
    """Return the manifest's `inputs` and `classes`, which change if a data file or a user's class does."""
    class_digests = {name: snapshot.code_digest for name, snapshot in spec.classes.items()}
    for snapshot in spec.classes.values():
        class_digests |= snapshot.other_digests
    return {"inputs": _name_copies(spec), "classes": class_digests}


def _name_copies(spec: Spec) -> dict[str, str]:
    """Return the path of each data file's copy in the result folder. It includes a digest of the content."""
    return {name: f"{INPUTS}/{copy}" for name, copy in spec.files.name_copies().items()}


def _copy_inputs(folder: Path, spec: Spec) -> None:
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

    write_text(folder / SPEC, tomli_w.dumps(_point_to_copies(spec.resolved, _name_copies(spec))))


def _point_to_copies(value: Any, copies: dict[str, str], key: str = "") -> Any:
    """Return a spec with each data file's name replaced by that of its copy, also in the grid and the scenarios.

    Keys whose value is None are dropped, since TOML cannot hold it.
    """
    if isinstance(value, dict):
        return {name: _point_to_copies(item, copies, name) for name, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_point_to_copies(item, copies, key) for item in value]
    _, _, last_part = key.rpartition(".")
    if isinstance(value, str) and last_part in FILE_KEYS:
        return copies.get(value, value)
    return value
