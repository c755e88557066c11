"""Where results go when the user names no folder.

`ray job submit --working-dir` runs a command in a copy of that folder, deep in Ray's session, and deletes the copy when
the job ends.
"""

import itertools
import logging
import platform
from contextlib import suppress
from pathlib import Path

from skott_ray.errors import InputError

CHECKPOINTS = ".unfinished"
_RAYS_COPIES = "/runtime_resources/working_dir_files/"
_FOR_JOBS = "skott-ray-results"


def _is_fleeting(folder: Path) -> bool:
    return _RAYS_COPIES in folder.resolve().as_posix()


def _default_parent() -> Path:
    return Path.home() / _FOR_JOBS if _is_fleeting(Path()) else Path()


def new_folder() -> Path:
    parent = _default_parent()
    for number in itertools.count(1):
        folder = parent / ("results" if number == 1 else f"results-{number}")
        with suppress(FileExistsError):
            folder.mkdir(parents=True)
            break
    return folder


def latest_unfinished() -> Path:
    parent = _default_parent()
    unfinished = [*parent.glob(f"results/{CHECKPOINTS}"), *parent.glob(f"results-*/{CHECKPOINTS}")]
    if not unfinished:
        raise InputError("--resume found no unfinished sweep here; name its folder with --out")
    return max(unfinished, key=lambda folder: folder.stat().st_mtime).parent


def tell_a_job(folder: Path) -> None:
    """Its user sees only the log, and is at another machine."""
    log = logging.getLogger("skott_ray")
    if _is_fleeting(folder):
        log.warning(
            "%s is in this job's working folder, which Ray deletes when the job ends. To keep the results, give --out "
            "an absolute path, or leave it out.",
            folder.absolute(),
        )
    elif _is_fleeting(Path()):
        log.warning("This job writes its results to %s, on the node %s.", folder.absolute(), platform.node())
