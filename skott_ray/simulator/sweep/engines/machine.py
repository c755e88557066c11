"""How much of this machine a sweep may use. A container or a batch scheduler sets limits through control groups."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

ACTOR_BYTES = 150 << 20
_HEAD_BYTES = 700 << 20  # the driver, the coordinator and Ray's own processes

_MEMBERSHIP = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def usable_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _own_groups("cpu"):
        match _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period] if quota > 0 < period:
                cpus = min(cpus, math.ceil(quota / period))
    return cpus


def memory_bytes() -> int:
    files = [group / name for group in _own_groups("memory") for name in ("memory.max", "memory.limit_in_bytes")]
    return min([psutil.virtual_memory().total, *(limit for file in files for limit in _numbers(file))])


def default_actors() -> int:
    """One for each CPU, if that leaves each as much memory again for its work."""
    return max(1, min(usable_cpus(), (memory_bytes() - _HEAD_BYTES) // (2 * ACTOR_BYTES)))


def _own_groups(controller: str) -> Iterator[Path]:
    """This process's group and those above it, all of whose limits hold. Version 2 names no controllers."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text(errors="replace").splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                top, group = _GROUPS / controller if controllers else _GROUPS, PurePosixPath(name.lstrip("/"))
                yield from (top / each for each in (group, *group.parents))


def _numbers(*files: Path) -> list[int]:
    """None if a file is missing, or says "max"."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
