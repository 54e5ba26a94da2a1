"""Refusal of allocations that cannot fit, since the system would grant them and then kill the process."""

import ctypes
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path


def _physical_memory() -> float:
    if sys.platform == "win32":
        # A MEMORYSTATUSEX is eight words. The first starts with its own size, and the second is the memory.
        status = (ctypes.c_uint64 * 8)(64)
        return status[1] if ctypes.windll.kernel32.GlobalMemoryStatusEx(status) else float("inf")
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@cache
def memory_limit() -> float:
    """Bytes of physical memory, or the container's limit if that is lower."""
    limit = float("inf")
    with suppress(OSError, ValueError):
        limit = _physical_memory()
    with suppress(OSError, ValueError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    if n_bytes > memory_limit():
        raise MemoryError(
            f"{what} needs {n_bytes / 2**30:,.1f} GiB, and this machine has {memory_limit() / 2**30:,.1f} GiB; {advice}"
        )
