"""The CPUs and memory that this process may use, which in a container or a batch job are not the host's.

A limit may be set on the process's control group or on any above it, in version 1 or 2 of cgroups.
"""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def cpus() -> int:
    """How many processes can work at once. It is at least one, even with a quota of half a CPU."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, int(min([cores, *map(_cpu_quota, _groups("cpu"))])))


def memory() -> int:
    """The most bytes that this process and its children may ever hold."""
    return int(min([psutil.virtual_memory().total, *map(_memory_limit, _groups("memory"))]))


def free_memory() -> int:
    """How many more bytes they can take now."""
    left = [_memory_limit(group) - _memory_used(group) for group in _groups("memory")]
    return max(0, int(min([psutil.virtual_memory().available, *left])))


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of those above. A container sees its own as the top one."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        top = _MOUNT / controller if controllers else _MOUNT
        group = PurePosixPath(name.lstrip("/"))
        for level in group, *group.parents:
            yield top / level


def _cpu_quota(group: Path) -> float:
    quota, _, period = _text(group / "cpu.max").partition(" ")
    if not quota:
        quota = _text(group / "cpu.cfs_quota_us")
        period = _text(group / "cpu.cfs_period_us")
    return int(quota) / int(period) if quota.isdigit() and period.isdigit() else math.inf


def _memory_limit(group: Path) -> float:
    limit = _text(group / "memory.max") or _text(group / "memory.limit_in_bytes")
    return int(limit) if limit.isdigit() else math.inf


def _memory_used(group: Path) -> int:
    """What a group holds, less the cached files that the kernel would drop to make room."""
    used = int(_text(group / "memory.current") or _text(group / "memory.usage_in_bytes") or 0)
    lines = map(str.split, _text(group / "memory.stat").splitlines())
    counts = {name: int(count) for name, count in lines}
    for name in "active_file", "inactive_file":
        used -= counts.get(f"total_{name}", counts.get(name, 0))
    return max(0, used)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
