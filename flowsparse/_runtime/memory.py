"""Large allocations. One that cannot fit is refused, since the system would grant it and then kill the process."""

import ctypes
import mmap
import os
import sys
import weakref
from contextlib import suppress
from functools import cache
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

# In bytes. NumPy asks the system for such pages for any array of two or more.
_HUGE_PAGE = 2**21
# Fewer bytes are cleared in less time than it takes to map them.
_WORTH_MAPPING = 2**18
# So much of the memory of dropped results is kept for the next. The system would take it back and clear it again, which
# in a virtual machine can take longer than a batch of solves.
_MOST_SPARE_BYTES = 2**27

_spare_blocks = dict[int, Any]()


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


def untouched_zeros(shape: tuple[int, ...]) -> Any:
    """Zeros that take no time or memory until they are written. `np.zeros` clears whatever memory it uses again."""
    if (n_bytes := 8 * prod(shape)) < _WORTH_MAPPING:
        return np.zeros(shape)
    return np.frombuffer(mmap.mmap(-1, n_bytes, access=mmap.ACCESS_COPY)).reshape(shape)


def _in_huge_pages(n_bytes: int) -> Any:
    """Only whole huge pages are granted, so there is room to spare at both ends. It is never touched."""
    size = (max(-(-n_bytes // _HUGE_PAGE), 1) + 1) * _HUGE_PAGE
    # The list keeps its blocks alive, so that no other can take over the id of one that a thread has since claimed.
    fitting = sorted((spare for spare in _spare_blocks.copy().values() if size <= spare.size <= 2 * size), key=len)
    spares = (_spare_blocks.pop(id(spare), None) for spare in fitting)
    if (block := next((spare for spare in spares if spare is not None), None)) is None:
        # Spares of other sizes go back to the system first, which can then hand out the same pages.
        _keep_newest(sum(spare.size for spare in _spare_blocks.copy().values()) - size)
        block = np.empty(size, np.uint8)
    # NumPy traces a view back to the first array whose own base is no array, so this one lives as long as any view.
    lent = np.frombuffer(block.data, np.uint8, offset=-block.ctypes.data % _HUGE_PAGE)
    if block.size <= _MOST_SPARE_BYTES:
        # At exit it may still be in use, by a handler that goes on to ask for another.
        weakref.finalize(lent, _keep_spare, block).atexit = False
    return lent


def _keep_spare(block: Any) -> None:
    _spare_blocks[id(block)] = block
    _keep_newest(_MOST_SPARE_BYTES)


def _keep_newest(n_bytes: int) -> None:
    """Any thread may call this at any point, so it takes no lock."""
    for key, spare in reversed(_spare_blocks.copy().items()):
        if (n_bytes := n_bytes - spare.size) < 0:
            _spare_blocks.pop(key, None)


def empty_floats(n: int) -> Any:
    """As `np.empty`, but a large array takes the memory of one that was dropped."""
    return np.empty(n) if 8 * n < 2 * _HUGE_PAGE else np.ndarray(n, float, _in_huge_pages(8 * n))


def empty_together(layouts: dict[str, tuple[tuple[int, ...], Any]]) -> dict[str, Any]:
    """An empty array of each shape and dtype, in huge pages if they fill any. Small ones take four times as long to
    touch for the first time. Arrays under two huge pages share a block, so keeping one of those keeps them all.
    """
    sizes = {name: -(-prod(shape) * np.dtype(dtype).itemsize // 64) * 64 for name, (shape, dtype) in layouts.items()}
    if sum(sizes.values()) < _HUGE_PAGE:
        return {name: np.empty(*layout) for name, layout in layouts.items()}
    arrays, start = dict[str, Any](), 0
    shared = _in_huge_pages(sum(size for size in sizes.values() if size < 2 * _HUGE_PAGE))
    for name, size in sizes.items():
        if size < 2 * _HUGE_PAGE:
            arrays[name], start = np.ndarray(*layouts[name], shared, start), start + size
        else:
            arrays[name] = np.ndarray(*layouts[name], _in_huge_pages(size))
    return arrays
