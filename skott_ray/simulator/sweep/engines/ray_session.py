"""Starting or joining Ray, and leaving the process as it was found."""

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

from skott_ray.errors import InputError
from skott_ray.simulator.sweep.engines import ray_internals
from skott_ray.simulator.sweep.engines.machine import memory_bytes
from skott_ray.simulator.sweep.engines.watchdog import watching

_OWN_SESSION = threading.Lock()  # a process has one Ray, so sweeps in threads take turns
_CONNECT_SECONDS = 3.0
_JOIN_SECONDS = 15.0
_OBJECT_STORE_BYTES = (80 << 20, 2 << 30)  # Ray takes no less than 75 MB
# A socket's path has at most 103 bytes on macOS, and Ray adds up to 71 to that of its temporary folder.
_LONGEST_TEMPORARY_PATH = 32
_SHORT_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")


@contextmanager
def ray_session(address: str | None, cpus: int) -> Iterator[bool]:
    """Use the program's own Ray, join the cluster at `address`, or embed one. Yields whether it is embedded."""
    if is_running():
        yield False
        return
    if address:
        _check_reachable(address)
    with _OWN_SESSION, ExitStack() as stack:
        stack.enter_context(_keeping_environment())
        stack.enter_context(_keeping_handlers())
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import ray

            stack.enter_context(ray_internals.without_uv())
            stack.enter_context(ray_internals.without_obituaries())
            os.environ.update(RAY_ENABLE_UV_RUN_RUNTIME_ENV="0", RAY_USAGE_STATS_ENABLED="0")
            quiet: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.CRITICAL}
            if address:
                _join(address, quiet)
                stack.callback(ray.shutdown)
            else:
                stack.enter_context(ray_internals.on_loopback())
                stack.enter_context(_short_temporary_path())
                os.environ.update(loopback_only(stack.enter_context(socket.socket())))
                _ensure_token()
                stack.enter_context(watching())
                stack.callback(ray.shutdown)
                store = sorted([*_OBJECT_STORE_BYTES, memory_bytes() // 4])[1]
                ray.init(address="local", num_cpus=cpus, include_dashboard=False, object_store_memory=store, **quiet)
        yield not address


def is_running() -> bool:
    """Whether the program has a Ray of its own. One that another sweep started may end at any moment."""
    ray = sys.modules.get("ray")
    return not _OWN_SESSION.locked() and ray is not None and ray.is_initialized()


def loopback_only(closed_port: socket.socket) -> dict[str, str]:
    """The environment in which Ray's processes listen on loopback alone, and reach nothing else.

    Ray asks cloud metadata addresses even with usage statistics off. A proxy that refuses every call stops that.
    """
    closed_port.bind(("127.0.0.1", 0))  # held but never listened on
    proxy = f"http://127.0.0.1:{closed_port.getsockname()[1]}"
    proxies = {"http_proxy": proxy, "https_proxy": proxy, "all_proxy": proxy, "no_proxy": "127.0.0.1,localhost"}
    environment = {**proxies, **{name.upper(): value for name, value in proxies.items()}}
    return environment | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def _ensure_token() -> None:
    """Make the token that Ray would, but without its log line, and also where there is no home to keep it in."""
    if {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & os.environ.keys():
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
    """Ray keeps sockets under RAY_TMPDIR or TMPDIR. If that is too long, it gets there by a link in a short folder."""
    wanted = os.environ.get("RAY_TMPDIR") or os.environ.get("TMPDIR") or ""
    if sys.platform == "win32" or len(os.fsencode(wanted)) <= _LONGEST_TEMPORARY_PATH:
        yield
        return
    if not (short := next((folder for folder in _SHORT_FOLDERS if os.access(folder, os.W_OK)), None)):
        raise InputError(
            f"the temporary folder {wanted} has too long a path for Ray's sockets; set RAY_TMPDIR to a folder whose "
            f"path has at most {_LONGEST_TEMPORARY_PATH} characters, or use --engine inline"
        )
    Path(wanted).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="skott-", dir=short) as folder:
        link = Path(folder, "t")
        link.symlink_to(Path(wanted).absolute())
        os.environ["RAY_TMPDIR"] = str(link)
        yield


@contextmanager
def _keeping_environment() -> Iterator[None]:
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _keeping_handlers() -> Iterator[None]:
    """Ray replaces the handlers of SIGTERM and of uncaught exceptions, and sets its logger's level."""
    on_terminate, on_exception, logger = signal.getsignal(signal.SIGTERM), sys.excepthook, logging.getLogger("ray")
    level = logger.level
    try:
        yield
    finally:
        sys.excepthook = on_exception
        logger.setLevel(level or logging.INFO)
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)


def _unreachable(address: str, cause: object) -> InputError:
    return InputError(
        f"cannot join the Ray cluster at {address}: {cause}. Run the sweep on one of the cluster's nodes, with the "
        "head's HOST:PORT; or leave out --address and unset RAY_ADDRESS to run on this machine alone"
    )


def _check_reachable(address: str) -> None:
    """Ray itself would go on trying for minutes."""
    if address == "auto":
        return
    host, _, port = address.rpartition(":")
    if "://" in address or not host or not port.isdecimal() or int(port) > 65535:
        raise _unreachable(address, "that is not of the form HOST:PORT, or 'auto'")
    try:
        with socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("0", "false"):
                # Ray speaks gRPC, so it answers HTTP/2's greeting with a frame of settings, type 4.
                connection.sendall(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")
                if connection.recv(9)[3:4] != b"\x04":
                    raise _unreachable(address, "what listens there is not Ray's head")
    except (OSError, UnicodeError) as error:
        raise _unreachable(address, getattr(error, "strerror", None) or error) from None


def _join(address: str, options: dict[str, Any]) -> None:
    import ray

    failures: list[Exception] = []

    def connect() -> None:
        try:
            ray.init(address=address, **options)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=connect, daemon=True)
    thread.start()
    thread.join(_JOIN_SECONDS)
    if thread.is_alive():
        raise _unreachable(address, f"no node of it on this machine answered within {_JOIN_SECONDS:.0f} seconds")
    if failures:
        raise _unreachable(address, " ".join(str(failures[0]).split()).rstrip("."))
