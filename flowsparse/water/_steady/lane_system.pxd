cimport cython

from flowsparse.linalg._numeric.columns cimport fs_columns, fs_sweep
from flowsparse.water._steady.bordered cimport BorderedSystem
from flowsparse.water._steady.newton cimport HydraulicSolver


cdef extern from "water/_steady/lane_system.h" nogil:
    enum:
        MOST_LANES "FS_MOST_LANES"
    ctypedef struct fs_system:
        int n_arcs, n_anchors, n_core, ground, n_sides
        const int* tails
        const int* heads
        const double* weight
        const double* misfit
        const double* load
        const double* ties
        double* flow
        double* head
        double* sides
        const int* slots
        fs_columns factor

cdef enum:
    # The right-hand sides: Newton's own, and one that the caller may set.
    STEP, RESPONSE, MOST_SIDES

cdef struct Transfer:
    int lane, device, held, loose
    double sign
    double moved[MOST_SIDES]
    double left[MOST_SIDES]


@cython.final
cdef class LaneSystem:
    cdef int width, n_transfers
    cdef list owned
    cdef fs_system arrays
    cdef fs_sweep every, upper
    cdef void* factors[MOST_LANES]
    cdef bint by_columns
    cdef double[:, ::1] ties
    cdef double[:, :, ::1] sides, extra
    cdef double[::1] scratch
    cdef Transfer[::1] transfers
    cdef double accuracy[MOST_SIDES]
    cdef double moves[MOST_LANES]

    cdef share_columns(self, BorderedSystem system)
    cdef void take_ties(self, int lane, HydraulicSolver solver) noexcept nogil
    cdef void enlist(self, int lane, HydraulicSolver solver) noexcept nogil
    cdef void assemble(self) noexcept nogil
    cdef int factor_each(self) noexcept nogil
    cdef int solve_each(self, double* sides) noexcept nogil
    cdef bint absorb(self, const double* change) noexcept nogil
    cdef int solve(self) noexcept nogil
    cdef void move(self, const double* amounts) noexcept nogil
