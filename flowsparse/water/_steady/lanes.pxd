from libc.stdint cimport int64_t

from flowsparse.linalg._numeric.factorization cimport Factorization
from flowsparse.water._steady.newton cimport Steady


cdef extern from "water/_steady/lanes.h" nogil:
    enum:
        LANES "FS_LANES"
    ctypedef struct fs_circuits:
        int n_arcs, n_core, ground
        const int* tails
        const int* heads
        const double* slope[LANES]
        const double* drop[LANES]
        const double* loss[LANES]
        const double* load[LANES]
        double* flow[LANES]
        double* head[LANES]
        double* entries
        double* gaps
        double* sides
    ctypedef struct fs_columns:
        int n, size, n_levels, n_entries
        const int* indptr
        const int* rows
        const int* columns
        const int* level_start
        const int* slots
        const int* schedule
        const int64_t* update_start
        double* unscaled
        double* values
    void fs_lanes_assemble(const fs_circuits* circuits, double least_slope)
    void fs_lanes_factor(const fs_columns* columns, const double* entries)
    void fs_lanes_solve(const fs_columns* columns, double* sides)
    void fs_lanes_move(const fs_circuits* circuits, const double* amounts)

cdef enum:
    # The two right-hand sides: Newton's own, and one that the caller sets.
    STEP, RESPONSE, N_SIDES

cdef struct Transfer:
    int lane, device, held, loose
    double sign
    double moved[N_SIDES]
    double left[N_SIDES]


cdef class Lanes:
    cdef object members, arrays
    cdef fs_circuits circuits
    cdef fs_columns columns
    cdef void* factors[LANES]
    cdef bint by_columns
    cdef double[:, ::1] entries
    cdef double[:, :, ::1] sides, extra
    cdef double[::1] scratch
    cdef Transfer[::1] transfers
    cdef int n_transfers
    cdef double accuracy[N_SIDES]

    cdef void join(self, int lane, Steady steady) noexcept nogil
    cdef void assemble(self) noexcept nogil
    cdef int factor(self) noexcept nogil
    cdef int substitute(self, double* sides) noexcept nogil
    cdef int solve(self) noexcept nogil
    cdef void move(self, const double* amounts) noexcept nogil
