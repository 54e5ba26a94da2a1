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

_MOST_THREADS = 256


class _Process:
    """State shared by all Python threads."""

    forked = False
    lock = threading.Lock()
    n_holders = 0
    limiter: Any = None


def _after_fork() -> None:
    # GNU OpenMP waits for ever on the parent's threads, which a forked child does not have.
    _Process.forked = True
    _Process.lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _cpu_quota() -> int:
    """Cores that a container may use; OpenMP sees all of the host's."""
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, -(-int(quota) // int(period)))
    except (OSError, ValueError):
        return _MOST_THREADS


def resolve_threads(n_threads: int | None, *, openmp: bool = True) -> int:
    """Turn a user's `n_threads` into the number of OpenMP threads, or of Python threads, to start."""
    if n_threads is not None and (not isinstance(n_threads, Integral) or n_threads < 1):
        raise ValueError(f"n_threads must be a positive integer or None, not {n_threads!r}")
    if openmp and (_Process.forked or not machine.has_openmp()):
        return 1
    cores = machine.max_threads() if machine.has_openmp() else os.cpu_count() or 1
    return min(cores, _cpu_quota()) if n_threads is None else min(int(n_threads), _MOST_THREADS)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is global, so the last holder to leave restores it."""
    with _Process.lock:
        if _Process.n_holders == 0:
            _Process.limiter = _blas().limit(limits=1)
        _Process.n_holders += 1
    try:
        yield
    finally:
        with _Process.lock:
            _Process.n_holders -= 1
            if _Process.n_holders == 0:
                _Process.limiter.restore_original_limits()
