"""Where a sweep's results go: a folder, or an address in object storage.

A sweep always works in a local folder. For an address that is a temporary one, and the store is kept the same as it.
"""

import logging
import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from skott_ray.errors import InputError, RunError
from skott_ray.simulator.results.folder import (
    CHECKPOINTS,
    EXTENSION,
    FILES,
    INPUTS,
    MANIFEST,
    PARTIAL,
    TABLES,
    is_complete,
    local_folder,
)
from skott_ray.support.files import DRAFT_SUFFIX
from skott_ray.support.storage.lease import Lease
from skott_ray.support.storage.store import STORAGE_ADVICE, StorageError, Store, storage_address

LOCK = ".lock"
OUTAGE_SECONDS = 30.0  # how long a store may fail before the sweep stops
UPLOAD_SECONDS = 1.0  # between two looks for new checkpoints


class Destination:
    """A folder on this machine.

    Attributes:
        folder: Where the sweep works. It is None until a default folder has been chosen.
        address: The address in object storage, if that is where the results go.
    """

    address: str | None = None

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    @property
    def name(self) -> str:
        """What the user calls it."""
        return self.address or str(self.folder)

    def publish(self) -> None:
        """Return once all that the folder holds is in its lasting place. Raises `RunError` if that fails."""

    def check(self) -> None:
        """Raise `RunError` if checkpoints no longer reach their lasting place."""


@contextmanager
def open_destination(out: str | os.PathLike[str] | None, *, may_hold_results: bool) -> Iterator[Destination]:
    """Yield the destination that the user named. An address is locked, and its sweep is fetched if it may hold one."""
    address = None if out is None else storage_address(out)
    if not address:
        yield Destination(None if out is None else local_folder(out))
        return
    try:
        store = Store(address)
        lease = Lease(store, LOCK)
        if not lease.acquire():
            raise in_use_error(address)
    except StorageError as error:
        raise InputError(f"cannot write results to {address}: {error}. {STORAGE_ADVICE}") from None
    mirror = _Mirror(store, lease)
    try:
        mirror.start(may_hold_results)
        yield mirror
        mirror.publish()
    except BaseException:
        mirror.rescue()
        raise
    finally:
        mirror.close()


def in_use_error(name: str) -> InputError:
    return InputError(f"another sweep is writing to {name}; wait for it, or choose another --out")


def check_unused(name: str, entries: Iterable[str], *, is_unfinished: bool) -> None:
    """Raise `InputError` if a new sweep would overwrite any of these files and subfolders."""
    if is_unfinished:
        raise InputError(f"{name} holds an unfinished sweep; go on with --resume, or choose another --out")
    present = set(entries)
    for entry in (*FILES, INPUTS):
        if entry in present:
            raise InputError(
                f"{name} already holds results ({entry}); choose another --out, --extend them, or remove them"
            )


class _Mirror(Destination):
    """An address in object storage, with the temporary folder that stands for it. A thread uploads the checkpoints."""

    folder: Path

    def __init__(self, store: Store, lease: Lease) -> None:
        super().__init__(Path(tempfile.mkdtemp(prefix="skott-ray-")))
        self.address = store.address
        self._store = store
        self._lease = lease
        self._stored: dict[str, tuple[int, ...]] = {}  # the `_stamp` of each file as the store has it
        self._syncing = threading.Lock()
        self._closed = threading.Event()
        self._failing_since: float | None = None
        self._last_error = ""
        self._has_given_up = False

    def start(self, may_hold_results: bool) -> None:
        """Fetch what the address holds of a sweep, and begin to upload."""
        try:
            names = [name for name in self._store.list_files() if name in FILES]
            for subfolder in (INPUTS, CHECKPOINTS, EXTENSION, PARTIAL):
                names += self._store.list_files(f"{subfolder}/", is_recursive=True)
            for name in names:
                if may_hold_results or name == MANIFEST:
                    self._store.download(name, self.folder / name)
                    self._stored[name] = _stamp(self.folder / name)
        except StorageError as error:
            raise InputError(f"cannot read {self.name}: {error}. {STORAGE_ADVICE}") from None
        if not may_hold_results:
            is_unfinished = MANIFEST in names and not is_complete(self.folder)
            check_unused(self.name, (name.partition("/")[0] for name in names), is_unfinished=is_unfinished)
        threading.Thread(target=self._keep_uploading, daemon=True).start()

    def _keep_uploading(self) -> None:
        while not self._closed.wait(UPLOAD_SECONDS):
            if self._try_to_sync(only_checkpoints=True):
                self._failing_since = None
            else:
                self._failing_since = self._failing_since or time.monotonic()

    def publish(self) -> None:
        failing_since = None
        while not self._try_to_sync():
            failing_since = failing_since or time.monotonic()
            self._check_patience(failing_since)
            time.sleep(UPLOAD_SECONDS)

    def check(self) -> None:
        self._check_patience(self._failing_since)

    def _check_patience(self, failing_since: float | None) -> None:
        if self._lease.is_lost:
            raise self._give_up("another sweep has taken it over, or its lock was deleted")
        if failing_since and time.monotonic() - failing_since > OUTAGE_SECONDS:
            raise self._give_up(self._last_error)

    def _give_up(self, cause: str) -> RunError:
        self._has_given_up = True
        kept = f"All the work so far is on this machine, in {self.folder}, which --resume takes as --out too"
        if is_complete(self.folder):
            kept = f"The finished results are on this machine, in {self.folder}: copy them to a lasting place"
        return RunError(
            f"cannot write to {self.name}: {cause}. {kept}. Or, once the store works, --resume goes on there from "
            "what had reached it"
        )

    def rescue(self) -> None:
        """Try once to upload what a sweep that has stopped leaves behind. If that fails, say where it is."""
        if not self._has_given_up and not self._try_to_sync():
            logging.getLogger("skott_ray").warning("%s.", self._give_up(self._last_error))

    def close(self) -> None:
        self._closed.set()
        self._lease.release()
        if not self._has_given_up:
            shutil.rmtree(self.folder, ignore_errors=True)

    def _try_to_sync(self, *, only_checkpoints: bool = False) -> bool:
        """Make the store the same as the folder, and return whether that succeeded."""
        with self._syncing:
            try:
                self._sync(only_checkpoints)
            except StorageError as error:
                self._last_error = str(error)
                return False
            return True

    def _sync(self, only_checkpoints: bool) -> None:
        """Upload and then delete, in an order that leaves a folder which can be resumed after any step."""
        stamps = {}
        for parent, _, files in os.walk(self.folder):
            for path in (Path(parent, file) for file in files):
                name = path.relative_to(self.folder).as_posix()
                if _is_checkpoint(name) or (not only_checkpoints and _is_result(name)):
                    with suppress(FileNotFoundError):  # a checkpoint that has just been superseded
                        stamps[name] = _stamp(path)
        changed = [name for name, stamp in stamps.items() if self._stored.get(name) != stamp]
        for name in sorted(changed, key=self._upload_order):
            self._check_lease()
            with suppress(FileNotFoundError):
                self._store.upload(name, self.folder / name)
                self._stored[name] = stamps[name]

        gone = [name for name in self._stored if name not in stamps]
        if only_checkpoints:
            # When a sweep ends, it deletes all its checkpoints. The store needs them until it has the tables.
            gone = [name for name in gone if _is_checkpoint(name) and self._is_running(name)]
        for name in sorted(gone, key=lambda name: not name.endswith(MANIFEST)):
            self._check_lease()
            self._store.delete(name)
            del self._stored[name]

    def _is_running(self, checkpoint: str) -> bool:
        folder = (self.folder / checkpoint).parent
        return folder.exists() and not (folder.parent / TABLES["summary"]).exists()

    def _check_lease(self) -> None:
        if self._closed.is_set() or not self._lease.is_valid:
            raise StorageError(self._lease.last_error)

    def _upload_order(self, name: str) -> int:
        """A manifest comes first if it only lets a sweep be resumed, and last if it says that all is there."""
        path = self.folder / name
        if path.name == MANIFEST:
            return 3 if is_complete(path.parent) else 0
        return 2 if path.name == TABLES["summary"] else 1


def _stamp(path: Path) -> tuple[int, ...]:
    """Return numbers that change whenever a file is written anew."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _is_checkpoint(name: str) -> bool:
    path = PurePosixPath(name)
    return path.parent.name == CHECKPOINTS and path.suffix == ".npz"


def _is_result(name: str) -> bool:
    path = PurePosixPath(name)
    return CHECKPOINTS not in path.parts and path.name != LOCK and path.suffix != DRAFT_SUFFIX
