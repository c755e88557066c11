"""How many CPUs and how much memory a sweep may use on this machine.

A container or a batch scheduler sets limits through Linux's control groups, of version 1 or 2.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

ACTOR_BYTES = 150 << 20
_HEAD_BYTES = 700 << 20  # the driver, the coordinator and Ray's own processes

_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def usable_cpus() -> int:
    """Return the number of CPUs that this process may run on, or its CPU quota, rounded up, if that is less."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _control_groups("cpu"):
        version_2 = _read_numbers(group / "cpu.max")
        match version_2 or _read_numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period] if quota > 0 and period > 0:
                cpus = min(cpus, math.ceil(quota / period))
    return cpus


def memory_bytes() -> int:
    """Return the machine's memory, or this process's limit if that is less."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        limits += _read_numbers(group / "memory.max")
        limits += _read_numbers(group / "memory.limit_in_bytes")
    return min(limits)


def default_actors(cpus_per_actor: int = 1) -> int:
    """Return as many actors as the CPUs allow, or fewer if each would not have as much memory again for its work."""
    fit_in_memory = (memory_bytes() - _HEAD_BYTES) // (2 * ACTOR_BYTES)
    return max(1, min(usable_cpus() // cpus_per_actor, fit_in_memory))


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of those above it, all of whose limits hold."""
    with suppress(OSError):
        for line in _CGROUP_MEMBERSHIP.read_text(errors="replace").splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers:  # version 2 names none
                root = _CGROUP_ROOT
            elif controller in controllers.split(","):
                root = _CGROUP_ROOT / controller
            else:
                continue
            group = PurePosixPath(name.lstrip("/"))
            for level in (group, *group.parents):
                yield root / level


def _read_numbers(*files: Path) -> list[int]:
    """Return the integers in these files. The list is empty if a file is missing, or says "max"."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []
