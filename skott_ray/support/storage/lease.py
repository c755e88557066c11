"""A lock on an address, which ends by itself if its holder is killed."""

import itertools
import logging
import secrets
import threading
import time
from contextlib import suppress

from skott_ray.support.storage.store import StorageError, Store, Version

LEASE_SECONDS = 20.0
_RENEWALS_PER_LEASE = 10


class Lease:
    """A file that names its holder, who writes it anew every few seconds. Once that stops, another may take it over.

    Every write is conditional, so of two that try at once only one succeeds.

    Attributes:
        is_lost: Whether another has taken it over, or it was deleted.
        last_error: Why the latest renewal that failed did so.
    """

    def __init__(self, store: Store, name: str) -> None:
        self.is_lost = False
        self.last_error = "the store did not answer"
        self._store = store
        self._name = name
        self._holder = secrets.token_hex(16).encode()
        self._writes = itertools.count()
        self._renewed_at = 0.0
        self._released = threading.Event()
        self._renewer = threading.Thread(target=self._keep_renewing, daemon=True)

    @property
    def is_valid(self) -> bool:
        """Whether it is sure that nobody else holds the lease now."""
        return not self.is_lost and time.time() - self._renewed_at < LEASE_SECONDS  # this clock counts a sleep too

    def acquire(self) -> bool:
        """Take the lease, and return whether that succeeded. One that nobody renews is waited out."""
        first = held = self._store.read(self._name)
        if first:
            ends_at = time.monotonic() + LEASE_SECONDS - first.age
            for poll in itertools.count():
                if not held or time.monotonic() > ends_at:
                    break
                if poll == _RENEWALS_PER_LEASE // 2:
                    logging.getLogger("skott_ray").warning(
                        "Waiting %.0f seconds for the lock on %s, whose holder has fallen silent.",
                        ends_at - time.monotonic(),
                        self._store.address,
                    )
                time.sleep(LEASE_SECONDS / _RENEWALS_PER_LEASE / 2)
                held = self._store.read(self._name)
                if held and held.etag != first.etag:
                    return False
        if not self._write_over(held):
            return False
        self._renewer.start()
        return True

    def _write_over(self, version: Version | None) -> bool:
        """Try to write the file, and return whether it is ours."""
        began = time.time()
        content = b"%b %d" % (self._holder, next(self._writes))
        self._store.write_over(self._name, content, version)
        written = self._store.read(self._name)
        if written and written.content == content:
            self._renewed_at = began
        return self._is_ours(written)

    def _is_ours(self, version: Version | None) -> bool:
        return version is not None and version.content.startswith(self._holder)

    def _keep_renewing(self) -> None:
        while not self.is_lost and not self._released.wait(LEASE_SECONDS / _RENEWALS_PER_LEASE):
            try:
                held = self._store.read(self._name)
                self.is_lost = not (self._is_ours(held) and self._write_over(held))
            except StorageError as error:
                self.last_error = str(error)

    def release(self) -> None:
        """Give the lease back. If the store cannot be reached, it is left to end by itself."""
        self._released.set()
        self._renewer.join(LEASE_SECONDS / _RENEWALS_PER_LEASE)
        if self.is_valid:
            with suppress(StorageError):
                self._store.delete(self._name)
