from libc.stdint cimport uint64_t

from flowsparse.water._steady.bordered cimport BorderedSystem
from flowsparse.water._steady.checkpoint cimport Checkpoint, Cursor
from flowsparse.water._steady.hydraulic_state cimport HydraulicState
from flowsparse.water._steady.switching cimport ActiveSet
from flowsparse.water._steady.zones cimport Zones


cdef extern from "water/_steady/errors.h" nogil:
    ctypedef struct fs_allowance:
        double head, drift, own_drift, least, rounding

cpdef enum Outcome:
    SOLVED
    UNSETTLED    # the devices found no states that agree
    UNCONVERGED  # the laws or continuity are not met
    NO_MEMORY
    TOO_MANY_STEPS
    UNBALANCED   # what the water carries does not add up
    PENDING      # another steady state has been posed, and must be solved first


cdef class HydraulicSolver:
    cdef readonly HydraulicState state
    cdef Zones zones
    cdef readonly ActiveSet active_set
    cdef BorderedSystem system
    cdef double[::1] surplus, terms, errors
    cdef double tol, head_error, flow_error
    cdef int worst_arc
    cdef int n_iter
    cdef bint warm
    cdef uint64_t random_state

    cdef int keep(self, Cursor* cursor, bint derived) except -1 nogil
    cdef int save(self, Checkpoint checkpoint) except -1 nogil
    cdef int restore(self, Checkpoint checkpoint) except -1 nogil
    cdef void restore_commands(self, Checkpoint checkpoint) noexcept nogil
    cdef double measure(self) noexcept nogil
    cdef void find_surplus(self) noexcept nogil
    cdef fs_allowance allowance(self) noexcept nogil
    cdef double measure_laws(self) noexcept nogil
    cdef double imbalance(self) noexcept nogil
    cdef void start_cold(self) noexcept nogil
    cdef void switch(self, int n_wanted, int n_tries) noexcept nogil
    cdef Outcome iterate(self, bint cold) noexcept nogil
    cdef bint prepare_for_lanes(self) noexcept nogil
    cdef bint is_wild(self) noexcept nogil
    cdef Outcome solve(self) noexcept nogil
    cdef Outcome verify(self) noexcept nogil
    cdef Outcome solve_and_verify(self) noexcept nogil
    cdef bint accept(self, double head_error, double flow_error) noexcept nogil
    cdef double device_misfit(self, int k) noexcept nogil
    cdef bint check_laws(self) noexcept nogil
    cdef bint check_continuity(self) noexcept nogil
