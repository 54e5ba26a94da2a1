cimport cython

from flowsparse.water._quality.parcels cimport Queue

# A node's links are `links[first:last]`: those that flow in, from `outward` those that flow out, from `still` the rest.
cdef struct Fork:
    int first, outward, still, last


@cython.final
cdef class Routes:
    cdef int n_nodes, n_links
    cdef const int[:, ::1] ends
    cdef const int[::1] incident
    cdef Fork[::1] forks
    cdef int[::1] links, order, position, direction, waiting, peeled
    cdef double[::1] rate  # the size of each flow
    cdef const double* volume
    # `order[loop_first:loop_last]` takes each step in `rounds` parts, and `borrowers` run against that order.
    cdef int loop_first, loop_last, rounds, n_borrowers
    cdef int[::1] borrowers

    cdef void reset(self) noexcept nogil
    cdef void follow(self, const double* flow, Queue* queues, double span) noexcept nogil
    cdef double arriving(self, int node) noexcept nogil
    cdef double leaving(self, int node) noexcept nogil
    cdef double sum_rates(self, int first, int last) noexcept nogil
    cdef void sort_links(self, int node) noexcept nogil
    cdef void sort_nodes(self, double span) noexcept nogil
    cdef int peel(self, int first, int last, double span, bint backward, bint force) noexcept nogil

    cdef inline int upstream(self, int link) noexcept nogil:
        return self.ends[link, <int>(self.direction[link] < 0)]

    cdef inline int downstream(self, int link) noexcept nogil:
        return self.ends[link, <int>(self.direction[link] >= 0)]

    cdef inline bint is_short(self, int link, double span) noexcept nogil:
        return self.volume[link] < self.rate[link] * span
