cimport cython

from flowsparse._runtime.buffers cimport Scratch


cdef class Method:
    cdef readonly object name, analysis
    cdef int n
    # The vertices in the method's own numbering.
    cdef object order_array
    cdef const int* order

    cdef Method fork(self, int n_threads)
    cdef void reset(self) noexcept
    cdef int update(self, const double* entries, int n_threads) except -1 nogil
    cdef bint solve(self, double* x, const double* tolerance, Scratch scratch) except -1 nogil


@cython.final
cdef class LaplacianSolver:
    cdef int n, n_threads
    cdef Py_ssize_t n_edges
    cdef object ends, ordering, entry_array
    cdef bint rooted, is_direct
    cdef double* entries
    cdef Method planned, active, spare

    cdef LaplacianSolver fork(self, int n_threads)
    cdef void reset(self, int n_threads) noexcept
    cdef int update(self, const double* weights) except -1 nogil
    cdef int solve(self, double* x, const double* tolerance, Scratch scratch) except -1 nogil
    cdef bint fall_back(self) except -1 with gil
