from flowsparse.water._steady.hydraulic_state cimport HydraulicState
from flowsparse.water._steady.newton cimport HydraulicSolver


cdef class DemandCurve:
    cdef double[::1] demands
    cdef double square
    cdef double[:, ::1] changes

    cdef int measure(self, HydraulicSolver solver) except -1
    cdef void set_level(self, HydraulicState state, double level) noexcept nogil
    cdef void follow(self, HydraulicState state) noexcept nogil
