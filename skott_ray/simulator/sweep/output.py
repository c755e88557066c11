"""A sweep's result folder: choosing it, locking it, and readying it for a new, a resumed or a larger sweep."""

import errno
import itertools
import logging
import platform
import shlex
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from filelock import BaseFileLock, FileLock, Timeout

from skott_ray.errors import InputError, RunError
from skott_ray.simulator.results.folder import (
    CHECKPOINTS,
    EXTENSION,
    FILES,
    FORMAT_VERSION,
    INPUTS,
    MANIFEST,
    PARTIAL,
    SPEC,
    TABLES,
    Results,
    is_complete,
    read_manifest,
)
from skott_ray.simulator.sweep.destination import LOCK, Destination, check_unused, in_use_error
from skott_ray.simulator.sweep.extending import EarlierResults
from skott_ray.simulator.sweep.provenance import (
    build_manifest,
    copy_inputs,
    join_changes,
    list_changes,
    update_manifest,
    write_manifest,
)
from skott_ray.simulator.sweep.spec.validation import Spec
from skott_ray.support.files import DRAFT_SUFFIX, replace_with

_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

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


def _log_location_in_ray_job(folder: Path) -> None:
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


class Work(NamedTuple):
    """What a sweep has to do.

    Attributes:
        folder: Where it writes. An extension writes to a subfolder, so that the earlier results stay whole meanwhile.
        earlier: The results that it extends, if it does.
    """

    folder: Path
    earlier: EarlierResults | None = None


@contextmanager
def claim_folder(destination: Destination, spec: Spec, *, resume: bool, extend: bool) -> Iterator[Work | None]:
    """Lock a result folder for one sweep, record the spec in it, and yield the work, or None if it has all already.

    If the block ends normally, the checkpoints are deleted, and an extension replaces the folder's files. If it raises
    `InputError` before any work is saved, a new folder is left as it was found. After any other exception, the folder
    can be resumed.

    Args:
        destination: Where the results go. If it has no folder, it gets a new one with a default name.
        spec: What will be run.
        resume: Whether the folder may hold an earlier run of the same spec.
        extend: Whether it holds the results of a smaller spec.

    Raises:
        InputError: If the folder cannot be written, is in use, or holds another sweep.
        RunError: If the disk becomes full.
    """
    existed = destination.folder is not None and destination.folder.exists()
    folder, lock = _lock_folder(destination.folder)
    destination.folder = folder
    name = destination.name
    is_new = False
    try:
        with ExitStack() as files:
            _adopt_extension(destination, folder)
            work: Work | None = Work(folder)
            if is_complete(folder) and (extend or (resume and _is_begun_with(folder / EXTENSION, spec))):
                work = _begin_extension(folder, name, spec, files)
            elif resume and (folder / MANIFEST).exists():
                _check_same_spec(folder, name, spec)
                work = None if is_complete(folder) else work
            elif extend:
                raise _nothing_to_extend_error(folder, name)
            else:
                check_unused(
                    name, (path.name for path in folder.iterdir()), is_unfinished=(folder / CHECKPOINTS).exists()
                )
                is_new = True
                # The manifest comes first, since a folder that has one can be resumed.
                write_manifest(folder, build_manifest(spec))
            _remove_drafts(folder)
            if work:
                _prepare_folder(work.folder, spec)
                destination.publish()
            if not destination.address:
                _log_location_in_ray_job(folder)
            yield work
        shutil.rmtree(folder / CHECKPOINTS, ignore_errors=True)
        _adopt_extension(destination, folder)
    except InputError:
        if is_new and not any(folder.glob(f"{CHECKPOINTS}/*.npz")):
            _undo_preparation(folder)
        raise
    except (KeyboardInterrupt, SystemExit) as stop:
        stop.add_note(f"To go on: skott-ray sweep --resume --out {shlex.quote(name)}")
        raise
    except OSError as error:
        if error.errno not in _DISK_FULL:
            raise
        remedy = "go on with --resume" if (folder / MANIFEST).exists() else "run it again"
        raise RunError(f"cannot write to {folder}: {error.strerror}. Make room, then {remedy}") from error
    finally:
        # An unfinished folder keeps its lock file: one that is replaced could be locked twice.
        if not (folder / CHECKPOINTS).exists() and not (folder / EXTENSION).exists():
            with suppress(OSError):
                (folder / LOCK).unlink()
        lock.release()
        if not existed:
            with suppress(OSError):  # only an empty folder is removed
                folder.rmdir()


def _lock_folder(folder: Path | None) -> tuple[Path, BaseFileLock]:
    """Create the folder if need be, and return it with its lock, which is held."""
    try:
        folder = folder or _create_default_folder()
        folder.mkdir(parents=True, exist_ok=True)
        lock = FileLock(folder / LOCK, timeout=0)
        lock.acquire()
    except Timeout:
        raise in_use_error(str(folder)) from None
    except OSError as error:
        reason = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write results to {folder or Path.cwd()}: {reason}; choose another --out") from None
    return folder, lock


def _is_begun_with(folder: Path, spec: Spec) -> bool:
    return (folder / MANIFEST).exists() and not list_changes(read_manifest(folder), spec)


def _check_same_spec(folder: Path, name: str, spec: Spec) -> None:
    """Raise `InputError`, naming the differences, unless the folder was begun with this spec, data and code."""
    if changes := list_changes(read_manifest(folder, name), spec):
        add = ", add to its results with --extend" if is_complete(folder) else ""
        raise InputError(
            f"cannot resume {name} with another spec: {join_changes(changes)}. "
            f"Leave out the spec to go on with the folder's own{add}, or choose another --out"
        )


def _nothing_to_extend_error(folder: Path, name: str) -> InputError:
    if (folder / MANIFEST).exists():
        return InputError(f"the sweep in {name} is unfinished; finish it with --resume, and then extend it")
    return InputError(f"there are no results in {name} to extend; check --out, or leave out --extend")


def _begin_extension(folder: Path, name: str, spec: Spec, files: ExitStack) -> Work | None:
    """Return the work that makes a finished folder that of a larger spec, or None if it lacks nothing."""
    if _is_begun_with(folder, spec) and Results(folder).failures.empty:
        return None
    earlier = EarlierResults(folder, name, spec, files)
    extension = folder / EXTENSION
    if not _is_begun_with(extension, spec):
        if any(extension.glob(f"{CHECKPOINTS}/*.npz")):
            logging.getLogger("skott_ray").warning("An unfinished extension to another spec is dropped.")
        _remove_result_folder(extension)
        extension.mkdir()
        write_manifest(extension, build_manifest(spec) | {"warnings": spec.warnings + earlier.warnings})
    return Work(extension, earlier)


def _adopt_extension(destination: Destination, folder: Path) -> None:
    """If the folder has a complete extension, replace its files with that one's. After a kill it is done again."""
    extension = folder / EXTENSION
    if not is_complete(extension):
        return
    destination.publish()
    inputs = [path.relative_to(extension) for path in extension.glob(f"{INPUTS}/**/*") if path.is_file()]
    for name in [*inputs, *map(Path, reversed(FILES))]:  # the manifest is the last
        if (extension / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            replace_with(folder / name, extension / name)
        else:
            (folder / name).unlink(missing_ok=True)
    _remove_result_folder(extension)


def _remove_result_folder(folder: Path) -> None:
    """Delete a subfolder, beginning with what makes it count as a result folder."""
    (folder / MANIFEST).unlink(missing_ok=True)
    shutil.rmtree(folder, ignore_errors=True)


def _remove_drafts(folder: Path) -> None:
    """Remove the drafts that a killed run left."""
    for place in (folder, folder / CHECKPOINTS, folder / EXTENSION / CHECKPOINTS):
        for draft in list(place.glob(f".*{DRAFT_SUFFIX}")):
            draft.unlink()


def _prepare_folder(folder: Path, spec: Spec) -> None:
    """Add the inputs and a place for checkpoints, and remove what a run that stopped wrote to be read meanwhile."""
    if read_manifest(folder)["format_version"] < FORMAT_VERSION:  # the checkpoints to come are of today's format
        update_manifest(folder, format_version=FORMAT_VERSION)
    (folder / TABLES["summary"]).unlink(missing_ok=True)
    with suppress(InputError):  # a folder of that name may be the user's own
        if read_manifest(folder / PARTIAL).get("partial"):
            _remove_result_folder(folder / PARTIAL)
    (folder / CHECKPOINTS).mkdir(exist_ok=True)
    copy_inputs(folder, spec)


def _undo_preparation(folder: Path) -> None:
    for name in (CHECKPOINTS, INPUTS):
        shutil.rmtree(folder / name, ignore_errors=True)
    for name in (SPEC, MANIFEST):
        (folder / name).unlink(missing_ok=True)
