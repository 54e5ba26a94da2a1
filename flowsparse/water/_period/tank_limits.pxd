from libc.stdint cimport int64_t

from flowsparse.water._output.warning_log cimport WarningLog
from flowsparse.water._period.operations cimport Operations, Source
from flowsparse.water._steady.checkpoint cimport Cursor
from flowsparse.water._steady.hydraulic_state cimport HydraulicState
from flowsparse.water._steady.newton cimport HydraulicSolver, Outcome

cdef struct TankValves:
    int source
    int top, bottom            # its PRV and its PSV
    int first_port, last_port
    int side                   # 1 or -1 while the valve at its top or its bottom is in use
    int held                   # that valve had it at its limit in the last solution
    int released               # the side whose valve this solve has already found needless once
    double base                # the volume that the next solve starts from

cdef struct Port:
    int link, direct, throttled
    int toward                 # its flow ran towards the limit when the valve was put to use
    int refuses                # 1 or -1 if it is shut towards the top or the bottom, and until when
    int64_t until


cdef class TankLimits:
    cdef Operations operations
    cdef HydraulicSolver solver
    cdef HydraulicState state
    cdef TankValves[::1] tanks
    cdef Port[::1] ports
    cdef double nearness, slack
    cdef int64_t hydraulic_step
    cdef int[::1] queue
    cdef unsigned char[::1] seen
    # The stage or the instant that is posed, and how often it has been solved.
    cdef double length
    cdef int64_t time
    cdef int n_rounds

    cdef int keep(self, Cursor* cursor) except -1 nogil
    cdef void reset(self) noexcept nogil
    cdef Source* source(self, int k) noexcept nogil
    cdef double area(self, int k) noexcept nogil
    cdef double room(self, int k, int side) noexcept nogil
    cdef bint is_at_limit(self, int k, int side) noexcept nogil
    cdef bint cannot_throttle(self, int k, int p) noexcept nogil
    cdef bint must_shut(self, int k) noexcept nogil
    cdef void shut_ports(self, int64_t time) noexcept nogil
    cdef void pose_instant(self, int64_t time) noexcept nogil
    cdef void pose_stage(self, double length, double reach) noexcept nogil
    cdef void pose(self, double length, int64_t time) noexcept nogil
    cdef Outcome review(self, Outcome outcome) noexcept nogil
    cdef void set_targets(self, int k, double reach) noexcept nogil
    cdef void set_devices(self, int k, double length) noexcept nogil
    cdef int required_side(self, int k, double length) noexcept nogil
    cdef void change_side(self, int k, int side) noexcept nogil
    cdef double target(self, int k, int side) noexcept nogil
    cdef void mark_throttled_links(self) noexcept nogil
    cdef void log_throttled_pumps(self, WarningLog log, int64_t time) noexcept nogil
