"""The cores and memory that this process can still use, within any container's limits."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# For cgroups version 2 and version 1: the limit, the usage, and the files that it caches.
_MEMORY_NAMES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def available_cores() -> int:
    has_affinity = hasattr(os, "sched_getaffinity")
    limits = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        quota = _words(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if len(quota) == 2 and quota[0].isdigit():  # "max" and -1 mean none
            limits.append(math.ceil(int(quota[0]) / int(quota[1])))
    return min(limits)


def available_memory() -> float:
    """Bytes that are free, beyond what the process holds already, or what the user says."""
    if given := os.environ.get("VRNNGP_MEMORY_GB", "").strip():
        return 1e9 * _gigabytes(given)
    limits = [psutil.virtual_memory().available]
    for group in _control_groups("memory"):
        for limit, usage, cached in _MEMORY_NAMES:
            most, statistics = _words(group / limit), _words(group / "memory.stat")
            if most and most[0].isdigit():
                sizes = dict(zip(statistics[::2], statistics[1::2], strict=False))
                freeable = sum(int(sizes.get(name, 0)) for name in cached)
                used = max(0, sum(map(int, _words(group / usage))) - freeable)
                limits.append(max(0, int(most[0]) - used))
    return min(limits)


def _gigabytes(given: str) -> float:
    with suppress(ValueError):
        if float(given) > 0:
            return float(given)
    raise ValueError(f"VRNNGP_MEMORY_GB must be a number above 0, or inf, not {given!r}.")


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, each of which may set a limit."""
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, own = _GROUPS / (controllers and controller), Path(path.lstrip("/"))
            yield from (root / part for part in (own, *own.parents))


def _words(*paths: Path) -> list[str]:
    return [word for path in paths for word in _text(path).split()]


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
