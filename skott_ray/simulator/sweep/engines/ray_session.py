"""Starting or joining Ray for one sweep, and leaving the process as it was found."""

import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from skott_ray.errors import InputError
from skott_ray.simulator.sweep.engines import ray_internals
from skott_ray.simulator.sweep.engines.machine import memory_bytes
from skott_ray.simulator.sweep.engines.watchdog import run_watchdog

_SESSION_LOCK = threading.Lock()  # a process has one Ray, so sweeps in threads take turns
_QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}
_CONNECT_SECONDS = 3.0
_JOIN_SECONDS = 15.0
_MIN_OBJECT_STORE_BYTES = 80 << 20  # Ray takes no less than 75 MB
_MAX_OBJECT_STORE_BYTES = 2 << 30
# A socket's path has at most 103 bytes on macOS, and Ray adds up to 71 to that of its temporary folder.
_MAX_TEMPORARY_PATH = 32
_SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")

_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HTTP2_SETTINGS_FRAME = b"\x04"


@contextmanager
def ray_session(address: str | None, cpus: int, shared_bytes: int = 0) -> Iterator[bool]:
    """Provide a Ray for the length of the block, and yield whether it is an embedded one.

    If the user's program has started Ray, that one is used and left running. Otherwise this joins the cluster at
    `address`, or without one starts an embedded Ray with that many CPUs, and with room for `shared_bytes` of data that
    the actors share.
    """
    if is_user_ray_running():
        yield False
        return
    if address:
        _check_reachable(address)
    with _SESSION_LOCK, ExitStack() as stack:
        stack.enter_context(_restoring_environment())
        stack.enter_context(_restoring_handlers())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import ray

            stack.enter_context(ray_internals.disable_uv_hook())
            stack.enter_context(ray_internals.silence_actor_deaths())
            os.environ.update(RAY_ENABLE_UV_RUN_RUNTIME_ENV="0", RAY_USAGE_STATS_ENABLED="0")
            if address:
                _join_cluster(address)
                stack.callback(ray.shutdown)
            else:
                _start_embedded(cpus, shared_bytes, stack)
        yield not address


def is_user_ray_running() -> bool:
    """Return whether the user's program has started Ray. Another sweep's does not count, as it may end at any time."""
    ray = sys.modules.get("ray")
    return not _SESSION_LOCK.locked() and ray is not None and ray.is_initialized()


def find_cluster_on_this_node() -> str | None:
    """Return the address of the cluster that `ray start` has joined this node to, if it still runs."""
    temporary = os.environ.get("RAY_TMPDIR") or (sys.platform == "linux" and os.environ.get("TMPDIR")) or "/tmp"
    try:
        address = Path(temporary, "ray", "ray_current_cluster").read_text().strip()
    except (OSError, UnicodeError):
        return None
    # The file outlives a cluster that was killed.
    commands = (process.info["cmdline"] or [] for process in psutil.process_iter(["cmdline"]))
    return address if any(f"--gcs-address={address}" in command for command in commands) else None


def _start_embedded(cpus: int, shared_bytes: int, stack: ExitStack) -> None:
    """Start a Ray that stays on loopback. Closing `stack` stops it."""
    import ray

    stack.enter_context(ray_internals.bind_to_loopback())
    stack.enter_context(_short_temporary_path())
    closed_port = stack.enter_context(socket.socket())
    os.environ.update(loopback_environment(closed_port))
    _ensure_auth_token()
    stack.enter_context(run_watchdog())
    stack.callback(ray.shutdown)
    store_bytes = min(max(memory_bytes() // 4, _MIN_OBJECT_STORE_BYTES), _MAX_OBJECT_STORE_BYTES)
    store_bytes = max(store_bytes, shared_bytes + _MIN_OBJECT_STORE_BYTES)
    ray.init(address="local", num_cpus=cpus, include_dashboard=False, object_store_memory=store_bytes, **_QUIET)


def loopback_environment(closed_port: socket.socket) -> dict[str, str]:
    """Return the environment variables under which Ray's processes listen on loopback alone, and reach nothing else.

    Ray asks cloud metadata addresses even with usage statistics off. A proxy that refuses every connection stops that.
    `closed_port` is a new socket that becomes that proxy, so the caller must keep it open while Ray runs.
    """
    closed_port.bind(("127.0.0.1", 0))  # held but never listened on
    _, port = closed_port.getsockname()
    proxy = f"http://127.0.0.1:{port}"
    proxies = {"http_proxy": proxy, "https_proxy": proxy, "all_proxy": proxy, "no_proxy": "127.0.0.1,localhost"}
    upper_case = {name.upper(): value for name, value in proxies.items()}
    return proxies | upper_case | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def _ensure_auth_token() -> None:
    """Make the token that Ray would, but without its log line, and also where there is no home to keep it in."""
    if "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ:
        return
    token = secrets.token_hex(32)
    try:
        path = Path.home() / ".ray" / "auth_token"
        if not path.exists():
            path.parent.mkdir(mode=0o700, exist_ok=True)
            with suppress(FileExistsError), open(path, "x", opener=partial(os.open, mode=0o600)) as file:
                file.write(token)
    except (OSError, RuntimeError):
        os.environ["RAY_AUTH_TOKEN"] = token


@contextmanager
def _short_temporary_path() -> Iterator[None]:
    """If the path of RAY_TMPDIR or TMPDIR is too long for Ray's sockets, give Ray a link to it in a short folder."""
    wanted = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or ""
    if sys.platform == "win32" or len(os.fsencode(wanted)) <= _MAX_TEMPORARY_PATH:
        yield
        return
    short_folder = next((folder for folder in _SHORT_FOLDERS if os.access(folder, os.W_OK)), None)
    if short_folder is None:
        raise InputError(
            f"the temporary folder {wanted} has too long a path for Ray's sockets; set RAY_TMPDIR to a folder whose "
            f"path has at most {_MAX_TEMPORARY_PATH} characters, or use --engine inline"
        )
    Path(wanted).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="skott-", dir=short_folder) as folder:
        link = Path(folder, "t")
        link.symlink_to(Path(wanted).absolute())
        os.environ["RAY_TMPDIR"] = str(link)
        yield


@contextmanager
def _restoring_environment() -> Iterator[None]:
    """Undo all changes to the environment variables when the block ends."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _restoring_handlers() -> Iterator[None]:
    """Put back what Ray replaces: the handlers of SIGTERM and of uncaught exceptions, and its logger's level."""
    on_terminate = signal.getsignal(signal.SIGTERM)
    on_exception = sys.excepthook
    logger = logging.getLogger("ray")
    level = logger.level
    try:
        yield
    finally:
        sys.excepthook = on_exception
        logger.setLevel(level or logging.INFO)
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)


def _check_reachable(address: str) -> None:
    """Raise `InputError` unless something like Ray's head answers at the address. Ray itself would try for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise _cannot_join_error(address, "that is not of the form HOST:PORT, or 'auto'")
    uses_tls = os.environ.get("RAY_USE_TLS", "0").lower() not in ("0", "false")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS) as connection:
            if not uses_tls and not _speaks_http2(connection):
                raise _cannot_join_error(address, "what listens there is not Ray's head")
    except (OSError, UnicodeError) as error:
        raise _cannot_join_error(address, getattr(error, "strerror", None) or error) from None


def _speaks_http2(connection: socket.socket) -> bool:
    """Return whether a server answers HTTP/2's greeting with a frame of settings, as Ray's gRPC server does."""
    connection.sendall(_HTTP2_GREETING)
    frame_header = connection.recv(9)
    frame_type = frame_header[3:4]
    return frame_type == _HTTP2_SETTINGS_FRAME


def _join_cluster(address: str) -> None:
    """Connect to a cluster. That runs in a thread, so that it can be given up after some seconds."""
    import ray

    failures: list[Exception] = []

    def connect() -> None:
        try:
            ray.init(address=address, **_QUIET)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=connect, daemon=True)
    thread.start()
    thread.join(_JOIN_SECONDS)
    if thread.is_alive():
        raise _cannot_join_error(address, f"no node of it on this machine answered within {_JOIN_SECONDS:.0f} seconds")
    if failures:
        one_line = " ".join(str(failures[0]).split())
        raise _cannot_join_error(address, one_line.rstrip("."))


def _cannot_join_error(address: str, cause: object) -> InputError:
    return InputError(
        f"cannot join the Ray cluster at {address}: {cause}. Run the sweep on one of the cluster's nodes, with the "
        "head's HOST:PORT; or leave out --address and unset RAY_ADDRESS to run on this machine alone"
    )
