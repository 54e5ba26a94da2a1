from libc.stdint cimport int64_t

from flowsparse.traffic._equilibrium.roads cimport Roads
from flowsparse.traffic._equilibrium.shortest_paths cimport Tree

cdef struct Path:
    double flow
    double fixed      # the fixed cost of its own links
    int pair          # counted within the bundle
    int start, length
    int n_own         # its first links are those that not every path of the pair takes

cdef struct Buffer:
    Path* paths
    int* links
    int n_paths, n_links, path_room, link_room

cdef struct Bundle:
    # The paths of one class from one origin, those of a pair side by side.
    Buffer store
    int origin, vehicle, first_pair, n_pairs
    double least_cost  # of all its trips, each on its shortest path

cdef struct Workspace:
    Tree tree
    Buffer buffer
    int* takers


cdef class Bundles:
    cdef Roads roads
    cdef Bundle* bundles
    cdef readonly int n_bundles
    cdef const int[::1] destinations
    cdef const double[::1] trips
    cdef readonly double[::1] distances
    cdef double[:, ::1] costs

    cdef int renew_some(self, int* ticket, int first, int stride) noexcept nogil
    cdef int renew_one(self, Bundle* bundle, Workspace* space) noexcept nogil
    cdef void sort_links(self, Buffer* buffer, int first, const double* fixed, int* takers) noexcept nogil
    cdef int64_t count(self, bint links) noexcept nogil
