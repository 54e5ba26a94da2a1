"""The choice of thread count, and BLAS held to one thread inside our own threads."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401 - loads the BLAS that the controller must find
from threadpoolctl import ThreadpoolController

from . import machine
from .fork import is_forked

_MAX_THREADS = 256

# Inside `serial_blas`, `cores` saves OpenMP's thread count, since limiting a BLAS built on OpenMP lowers that too.
_local = threading.local()


@cache
def _cpu_quota() -> int:
    """Cores that a container may use; OpenMP sees all of the host's."""
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, -(-int(quota) // int(period)))
    except (OSError, ValueError):
        return _MAX_THREADS


def _cores() -> int:
    return getattr(_local, "cores", 0) or (machine.max_threads() if machine.has_openmp() else os.cpu_count() or 1)


def resolve_threads(n_threads: int | None, *, openmp: bool = True) -> int:
    """Turn a user's `n_threads` into the number of OpenMP threads, or of Python threads, to start."""
    if n_threads is not None and not (isinstance(n_threads, Integral) and (n_threads >= 1 or n_threads == -1)):
        raise ValueError(f"n_threads must be a positive integer, or -1 or None for all cores, not {n_threads!r}")
    if openmp and (is_forked() or not machine.has_openmp()):
        return 1
    return min(_cores(), _cpu_quota()) if n_threads is None or n_threads == -1 else min(int(n_threads), _MAX_THREADS)


@cache
def _every_blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _blas(per_thread: bool) -> ThreadpoolController:
    """The BLAS libraries whose limit is `per_thread` (those built on OpenMP), or else for the whole process."""
    every = _every_blas()
    chosen = [blas["filepath"] for blas in every.info() if (blas.get("threading_layer") == "openmp") == per_thread]
    return every.select(filepath=chosen)


class _SharedLimit:
    """The limit of the whole process: the first holder sets it, and the last, on whichever thread, lifts it.

    From threadpoolctl 3.8 a thread that sets a limit shuts out all others until it leaves a ``with`` block, so each
    change here ends with one.
    """

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), set[int]()
        self._limiter: Any = None

    def acquire(self) -> None:
        with self._lock:
            if not self._holders:
                self._limiter = _blas(False).limit(limits=1)
                with _blas(False).limit(limits=None):
                    pass
            self._holders.add(threading.get_ident())

    def release(self) -> None:
        with self._lock:
            self._holders.discard(threading.get_ident())
            if not self._holders and self._limiter:
                with self._limiter:
                    self._limiter = None

    def reset_after_fork(self) -> None:
        """Lift the limit in a forked child, where the threads that held it do not exist."""
        self._lock, self._holders, _local.cores = threading.Lock(), set(), 0
        self.release()


_shared = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared.reset_after_fork)


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread."""
    if getattr(_local, "cores", 0):
        yield
        return
    try:
        _local.cores = _cores()
        _shared.acquire()
        with _blas(True).limit(limits=1):
            yield
    finally:
        _local.cores = 0
        _shared.release()
