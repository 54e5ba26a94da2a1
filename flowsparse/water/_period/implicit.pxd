from libc.stdint cimport int64_t

from flowsparse.water._period.operations cimport Operations
from flowsparse.water._period.rules cimport Rules
from flowsparse.water._period.tank_limits cimport TankLimits
from flowsparse.water._period.tape cimport Tape
from flowsparse.water._period.totals cimport PeriodTotals
from flowsparse.water._steady.checkpoint cimport Cursor
from flowsparse.water._steady.hydraulic_state cimport HydraulicState
from flowsparse.water._steady.newton cimport Outcome

# What the step in hand has found of one tank.
cdef struct Progress:
    double start, first  # its inflow at the start, and in the first stage
    double spilled       # the volume that overflowed in the first stage

# How far the substeps of a single second have come.
cdef struct Substeps:
    int count, n_failures
    double length, left  # of the one that is posed, and of the second
    double first_error


cdef class ImplicitTanks:
    cdef Operations operations
    cdef Rules rules
    cdef PeriodTotals totals
    cdef TankLimits limits
    cdef HydraulicState state
    cdef Tape tape
    cdef Progress[::1] progress
    cdef double level_tol
    # The step that the error would allow; and a time by which a control on a pressure is known to act.
    cdef int64_t wanted, crossed_by
    # The step in hand: its start, the most that it may last, and the length that is being tried.
    cdef int64_t time, longest, step
    cdef bint in_first_stage
    cdef Substeps substeps

    cdef int keep(self, Cursor* cursor) except -1 nogil
    cdef void reset(self) noexcept nogil
    cdef double inflow(self, int k) noexcept nogil
    cdef void pose(self, int64_t time, int64_t longest) noexcept nogil
    cdef Outcome attempt(self) noexcept nogil
    cdef int review(self, Outcome outcome) except -1 nogil
    cdef int review_first_stage(self) except -1 nogil
    cdef int review_second_stage(self) except -1 nogil
    cdef void adapt(self, double error) noexcept nogil
    cdef int64_t until_limit(self, int64_t step, bint first_stage) noexcept nogil
    cdef int64_t until_crossing(self, int64_t time, int64_t step) noexcept nogil
    cdef Outcome pose_from_present(self, double length, double reach) noexcept nogil
    cdef int review_substep(self, Outcome outcome) except -1 nogil
    cdef int sample(self, double share, int64_t step) except -1 nogil
    cdef void commit(self, double length, int64_t time) noexcept nogil
