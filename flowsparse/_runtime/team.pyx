"""How many threads a parallel region gets: fewer than were asked for, while other work holds the cores.

A region ends when its last thread does, so one that has lost its core costs the whole team a time slice. Linux counts
how long each thread has waited for a core. Every `prange` takes its `num_threads` from `team_size`, which reads those
counts now and then. It shrinks a team that has waited, and tries a larger one after a pause. On other systems a team
keeps its size.

No result may depend on the size of a team. Work is divided by the `n_threads` that was asked for.
"""

import os

from cpython.time cimport monotonic
from cython.parallel cimport prange
from libc.math cimport ceil
from libc.stdio cimport FILE, fclose, fopen, fscanf


cdef extern from * nogil:
    """
    #ifdef _MSC_VER
    #define _Thread_local __declspec(thread)
    #endif
    typedef struct {
        int limit, n_regions;
        double reviewed_at, grow_at, pause, waited;
    } fs_team;
    static _Thread_local fs_team fs_own_team;
    """
    # Each thread that starts regions has a team of its own. Of a helper's copy, only `waited` is used.
    ctypedef struct Team "fs_team":
        int limit, n_regions
        double reviewed_at, grow_at, pause, waited
    Team own "fs_own_team"

cdef enum:
    NO_LIMIT = 1024

# Seconds between reviews: several time slices, so that one interruption does not pass for a busy machine.
cdef double WINDOW = 0.02
# With so many seconds of running for each region, a few time slices of waiting matter little, and threads still pay.
cdef double LONG_REGION = 0.05
# A team shrinks if it waited for this share of the time. A thread that shares its core with one other loses half.
cdef double CROWDED = 0.3
# The pause before a larger team is tried is this multiple of the time that was lost, or of the last pause, up to a
# number of seconds. It starts again, but grows no longer, while a thread waits even alone.
cdef double PAUSE_GROWTH = 4, LONGEST_PAUSE = 1

cdef const char* SCHEDSTAT = b"/proc/thread-self/schedstat"
cdef bint has_counts = os.path.exists(SCHEDSTAT), is_adaptive = has_counts


cdef double _new_wait() noexcept nogil:
    """The seconds that this thread has waited for a core since it last asked."""
    cdef double nanoseconds, before = own.waited
    cdef FILE* counts = fopen(SCHEDSTAT, "r")
    if counts != NULL:
        if fscanf(counts, "%*s %lf", &nanoseconds) == 1:
            own.waited = 1e-9 * nanoseconds
        fclose(counts)
    return max(own.waited - before, 0)


cdef double _team_wait(int size) noexcept nogil:
    cdef double total = 0
    cdef int _thread
    for _thread in prange(size, num_threads=size, schedule="static"):
        total += _new_wait()
    return total


cdef void _review(Team* team, int n_threads) noexcept nogil:
    cdef int size = min(n_threads, team.limit)
    cdef double before = team.waited, waited = _team_wait(size), now = monotonic(), elapsed = now - team.reviewed_at
    cdef double ran = elapsed - (team.waited - before)
    if waited > CROWDED * elapsed and ran < team.n_regions * LONG_REGION:
        # Each core that is shared makes a thread wait for half of the time.
        team.limit = <int>max(size - ceil(2 * waited / elapsed), 1)
        if size > 1:
            team.pause = min(PAUSE_GROWTH * max(team.pause, waited), LONGEST_PAUSE)
        team.grow_at = now + team.pause
    elif size == n_threads:
        team.pause /= 2
    elif now >= team.grow_at:
        team.limit = 2 * size if 2 * size < n_threads else NO_LIMIT
        # What the returning threads waited before their pause must not count against them.
        _team_wait(min(n_threads, team.limit))
    team.reviewed_at, team.n_regions = now, 0


cdef int team_size(int n_threads) noexcept nogil:
    """The threads for a region that is about to start: from 1 to `n_threads`."""
    if n_threads == 1 or not is_adaptive:
        return n_threads
    cdef Team* team = &own
    if not team.limit:
        team.limit = NO_LIMIT
    if monotonic() >= team.reviewed_at + WINDOW:
        _review(team, n_threads)
    team.n_regions += 1
    return min(n_threads, team.limit)


def limit():
    """Return the most threads that a region of the calling thread gets at present."""
    return own.limit if is_adaptive and own.limit else NO_LIMIT


def set_adaptive(bint on):
    """Let teams shrink, or not: a test for races needs all its threads, however busy the machine is."""
    global is_adaptive
    is_adaptive = on and has_counts
