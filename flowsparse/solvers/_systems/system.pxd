from flowsparse._runtime.buffers cimport Scratch


cdef class NewtonSystem:
    cdef readonly object constraints, weight_array
    cdef readonly int n_updates
    cdef int m, n
    # Written by the caller before `update`.
    cdef double* weights

    cdef bint is_direct(self) noexcept nogil
    cdef bint needs_tolerance(self) noexcept nogil
    cdef int update(self, const double* typical, Scratch scratch) except -1 nogil
    cdef int solve(self, const double* r, const double* g, const double* tolerance, double* dx, double* dy,
                   Scratch scratch) except -1 nogil
