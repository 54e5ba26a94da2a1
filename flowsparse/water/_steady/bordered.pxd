from flowsparse.linalg._numeric.factorization cimport Factorization
from flowsparse.water._steady.circuit cimport Circuit
from flowsparse.water._steady.zones cimport Zones

cdef double RIGID, LEAST_SLOPE


cdef inline double tie(Zones zones, int node) noexcept nogil:
    """The weight between a node and the ground."""
    cdef int zone = zones.zone[node]
    return RIGID if zones.holder[node] >= 0 or (zone > 0 and zones.pins[zone] == node) else 0


cdef class BorderedSystem:
    cdef Circuit circuit
    cdef Zones zones
    cdef Factorization numeric
    cdef const int[::1] anchors
    cdef readonly double[::1] weights
    cdef double[::1] entries, change, moved, unmoved
    cdef double[:, ::1] responses, transfers, images

    cdef int factor(self) noexcept nogil
    cdef int solve(self, double accuracy) noexcept nogil
    cdef double absorbed(self, const double* change, int valve) noexcept nogil
    cdef int step(self, const double* surplus, double length, double accuracy) noexcept nogil
