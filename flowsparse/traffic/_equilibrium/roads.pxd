from flowsparse.costs._laws cimport Tangent

cdef struct Delay:
    double offset, coefficient, exponent, capacity
    int conical

cdef struct Link:
    double flow, cost, slope


cdef class Roads:
    cdef readonly int n_nodes, n_links
    cdef const int[::1] first_out, tails, heads
    cdef const unsigned char[::1] closed
    cdef const Delay[::1] delays
    cdef const double[:, ::1] fixed
    cdef const double[::1] equivalents
    cdef bint marginal
    cdef double[:, ::1] state
    cdef Link* links

    cdef Tangent price(self, int link, double flow) noexcept nogil
    cdef void refresh(self, int link) noexcept nogil
    cdef void refresh_all(self) noexcept nogil
