"""Whether OpenMP threads are safe here. GNU OpenMP waits for ever on a parent's threads, which a forked child lacks.

The package imports this first, before anything of its own loads that library.
"""

import os

# Linux marks a process that was forked and has not run a new program since (PF_FORKNOEXEC).
_FORKED_FLAG = 0x40


def _inherited_openmp() -> bool:
    """Whether a parent may have used GNU OpenMP before it forked us, without ever importing this package."""
    try:
        with open("/proc/self/stat", "rb") as status, open("/proc/self/maps", "rb") as libraries:
            flags = int(status.read().rpartition(b")")[2].split()[6])
            return bool(flags & _FORKED_FLAG) and b"libgomp" in libraries.read()
    except (OSError, ValueError, IndexError):
        return False


_forked = _inherited_openmp()


def _note_fork() -> None:
    global _forked
    _forked = True


def is_forked() -> bool:
    return _forked


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
