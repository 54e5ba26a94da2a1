from libc.stdint cimport int64_t

# The choice of a pair that is in no pool.
cdef enum:
    ON_TREE = -1   # all its trips follow the tree
    NO_ROUTE = -2

cdef struct Walk:
    int pair
    double flow
    int length
    int* arcs  # from the origin to the destination; valid until the next step
    # The rest is the walker's own.
    int* via
    int source, last_pair
    int64_t path, stop


cdef class Walker:
    cdef readonly int n_bundles
    cdef int n_vertices
    cdef const int[::1] tails, heads, link, sources, sinks
    cdef const int[::1] origins, first, destinations, branches, choices, detours
    cdef const int64_t[::1] first_branch, first_path, first_detour
    cdef const double[::1] trips, shares

    cdef int open(self, Walk* walk) noexcept nogil
    cdef void start(self, Walk* walk, int bundle) noexcept nogil
    cdef bint advance(self, Walk* walk) noexcept nogil
    cdef void close(self, Walk* walk) noexcept nogil
    cdef void trace(self, Walk* walk, int64_t detour, int64_t stop) noexcept nogil
