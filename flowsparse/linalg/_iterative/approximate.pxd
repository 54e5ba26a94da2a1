from libc.stdint cimport uint64_t

from flowsparse.linalg._symbolic.graph cimport Graph

cdef struct Edge:
    int end
    float weight

cdef struct Vertex:
    int start, length, capacity  # its list in the pool, which may still hold edges to eliminated vertices
    int degree               # edges to vertices that are left, parallel ones included
    float total, heaviest    # of their weights; the total is negative if the edges have changed since

cdef struct Column:
    int vertex, heaviest, length  # the heaviest neighbour takes what the `length` others leave of the column

cdef struct Neighbour:
    double weight, rest  # `rest` sums the weights that follow it
    int vertex


cdef class ApproximateCholesky:
    cdef Graph graph
    cdef uint64_t random_state
    cdef Vertex* vertices
    cdef Edge* pool
    cdef Neighbour* star
    cdef int* place
    cdef Edge* entries
    cdef Column* columns
    cdef readonly int n_eliminated
    cdef Py_ssize_t used, pool_capacity, capacity
    cdef readonly Py_ssize_t size
    cdef readonly double[::1] inverse_pivots
    cdef int[::1] waiting
    cdef double unit

    cdef int factor(self, const double* weights, int max_degree) noexcept nogil
    cdef int load(self, const double* weights) noexcept nogil
    cdef const Vertex* weigh(self, int v) noexcept nogil
    cdef int gather(self, int v) noexcept nogil
    cdef int eliminate(self, int v) noexcept nogil
    cdef int grow_list(self, int v) noexcept nogil
    cdef int add_edge(self, int v, int u, float weight) noexcept nogil
    cdef void forward(self, double* x) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
