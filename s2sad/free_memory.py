"""How much more memory this process can take before Linux ends it. Elsewhere the system pages or refuses."""

from __future__ import annotations

import contextlib
import functools
import math
import mmap
from pathlib import Path

RESERVE = 64 * 2**20
"""Left for the rest of the program, and for what is taken between one look and the next."""
ROOT = Path("/")
_VERSIONS = {
    "": ("", "memory.max", "memory.current", "inactive_file"),
    "memory": ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
"""By the controller's name: the folder of the control groups, their two files, and the cache that can go."""


def _table(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}


@functools.cache
def _limits(root: Path) -> list[tuple[int, Path, str]]:
    """Of the process's control group and those above it. A container may see its own as the top one."""
    found = []
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controller, group = line.split(":", 2)
            for each in [Path(group), *Path(group).parents] if controller in _VERSIONS else ():
                top, limit, usage, cache = _VERSIONS[controller]
                folder = root / "sys/fs/cgroup" / top / each.relative_to("/")
                with contextlib.suppress(OSError, ValueError):  # No limit is written "max", or as a vast one.
                    if (size := int((folder / limit).read_text())) < 2**60:
                        found.append((size, folder / usage, cache))
    return found


def free_bytes() -> float:
    free = math.inf
    with contextlib.suppress(OSError, ValueError, KeyError):
        machine = _table(ROOT / "proc/meminfo")
        free = 1024 * (machine["MemAvailable:"] + machine["SwapFree:"])
    for limit, usage, cache in _limits(ROOT):
        with contextlib.suppress(OSError, ValueError, KeyError):
            left = limit - int(usage.read_text())
            if left < free:
                stat = _table(usage.with_name("memory.stat"))
                free = min(free, left + stat[cache] + stat.get(cache.replace("inactive", "active"), 0))
    return free


def has_room_for(size: int) -> bool:
    return size + RESERVE < free_bytes()


def resident_bytes() -> int:
    try:
        with open("/proc/self/statm", "rb", buffering=0) as file:
            return int(file.read().split()[1]) * mmap.PAGESIZE
    except OSError:
        return 0
