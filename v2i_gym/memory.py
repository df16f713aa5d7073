"""Refusing a size that the memory cannot hold, before any of it is allocated."""

import contextlib
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from v2i_gym.errors import InputError

PROC, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


def check_memory(what: str, needed_bytes: int) -> None:
    """Refuse `what` if it passes the least of the machine's, the container's and the process's limits."""
    limit_bytes, name = min([*_fixed_limits(), *_process_limits()])
    if needed_bytes > limit_bytes:
        raise InputError(f"{what} would need about {_gib(needed_bytes)}; the limit is {name}, {_gib(limit_bytes)}")


def _gib(size_bytes: int) -> str:
    return f"{size_bytes // 2**30:,} GiB" if size_bytes >= 10 * 2**30 else f"{size_bytes / 2**30:.2f} GiB"


@cache
def _fixed_limits() -> list[tuple[int, str]]:
    # Windows has no sysconf; a workstation's size stands in.
    machine_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**36
    limits = [(machine_bytes, "this machine's memory")]
    for path in _cgroup_files():
        with contextlib.suppress(OSError, ValueError):  # No such controller, or "max".
            limits.append((int(path.read_text()), "this container's memory"))
    return limits


def _cgroup_files() -> Iterator[Path]:
    """Where Linux keeps the limits of our control group and of those above it, in either of its two layouts."""
    with contextlib.suppress(OSError):
        for line in (PROC / "cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for level in (group, *group.parents):
                yield CGROUPS / level / "memory.max"
                yield CGROUPS / "memory" / level / "memory.limit_in_bytes"


def _process_limits() -> Iterator[tuple[int, str]]:
    if sys.platform == "win32":
        return
    import resource

    for kind, flag, field in (resource.RLIMIT_AS, "-v", 0), (resource.RLIMIT_DATA, "-d", 5):
        limit_bytes = resource.getrlimit(kind)[0]
        if limit_bytes != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):  # The libraries' own mappings count against it.
                limit_bytes -= int((PROC / "statm").read_text().split()[field]) * resource.getpagesize()
            yield max(limit_bytes, 0), f"what `ulimit {flag}` leaves"
