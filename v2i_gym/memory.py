"""Refusing a size that the memory cannot hold, before any of it is allocated."""

import psutil

from v2i_gym.errors import InputError

ALWAYS_FITS_BYTES = 2**24  # Asking the system would slow every reset of a randomised environment.


def check_memory(what: str, needed_bytes: int) -> None:
    """Refuse `what` if it needs more than the machine has, or than `ulimit -v` leaves."""
    if needed_bytes <= ALWAYS_FITS_BYTES:
        return
    limit_bytes, name = min(_limits())
    if needed_bytes > limit_bytes:
        raise InputError(f"{what} would need about {_gib(needed_bytes)}; the limit is {name}, {_gib(limit_bytes)}")


def _limits() -> list[tuple[int, str]]:
    limits = [(psutil.virtual_memory().total, "this machine's memory")]
    if psutil.LINUX:
        process = psutil.Process()
        cap_bytes, _ = process.rlimit(psutil.RLIMIT_AS)
        if cap_bytes != psutil.RLIM_INFINITY:
            limits.append((max(cap_bytes - process.memory_info().vms, 0), "what `ulimit -v` leaves"))
    return limits


def _gib(size_bytes: int) -> str:
    return f"{size_bytes // 2**30:,} GiB" if size_bytes >= 10 * 2**30 else f"{size_bytes / 2**30:.2f} GiB"
