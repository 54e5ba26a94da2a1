from flowsparse.water._steady.circuit cimport Circuit
from flowsparse.water._steady.zones cimport Zones

cdef struct Tolerance:
    double head, flow

cdef struct Way:
    int device
    double distance  # how far the island's heads must move before that device gives way

cdef enum:
    # What a tank at one of its limits refuses.
    NO_INFLOW = 1
    NO_OUTFLOW = 2


cdef class Switches:
    cdef Circuit circuit
    cdef Zones zones
    cdef Tolerance tolerance
    cdef readonly unsigned char[::1] refuses, dead, starved
    cdef double[:, ::1] throttles
    cdef int[::1] wanted
    cdef Way[:, ::1] ways
    cdef int iteration
    cdef bint stale, has_outlets

    cdef void set_bounds(self, int k) noexcept nogil
    cdef void configure(self, bint cold) noexcept nogil
    cdef void enter(self, int k, int state) noexcept nogil
    cdef void hold(self, int k) noexcept nogil
    cdef void settle(self) noexcept nogil
    cdef int objection(self, int k) noexcept nogil
    cdef void offer(self, int node, int way, int k, double distance) noexcept nogil
    cdef void find_ways(self) noexcept nogil
    cdef int review(self, const double* surplus) noexcept nogil
    cdef int spill(self, int island) noexcept nogil
    cdef int concede(self, const double* surplus) noexcept nogil
    cdef bint misses_setting(self, int k) noexcept nogil
