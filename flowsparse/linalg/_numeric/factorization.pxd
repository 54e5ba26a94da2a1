from libc.math cimport fabs
from libc.stdint cimport int64_t

cpdef enum Pivoting:
    # Take each pivot as it comes.
    PLAIN
    # The rows sum to zero, so a pivot is minus the sum of its column: no subtraction, hence no cancellation,
    # however far apart the weights are. The last vertex of each component gets a zero pivot and a zero solution.
    LAPLACIAN
    # Each pivot has a known sign; one that falls short of its floor is replaced.
    SIGNED


cdef inline double floored(double pivot, double floor) noexcept nogil:
    """A pivot lost in rounding becomes much larger than its floor, so that its noise is not amplified."""
    return pivot if pivot / floor >= 1 else floor * max(1e6, fabs(pivot / floor))


cdef inline double reciprocal(double pivot) noexcept nogil:
    return 1 / pivot if pivot != 0 else 0


cdef class Layout:
    cdef readonly int n
    cdef readonly int64_t size


cdef class Factorization:
    cdef readonly int n
    cdef readonly Pivoting pivoting
    cdef public int n_threads
    cdef readonly double[::1] values, pivots, inverse_pivots, floors

    cdef int factor(self, const double* entries) noexcept nogil
    cdef int solve(self, double* x, int n_sides) noexcept nogil


cdef inline int64_t find_row(const int* rows, int64_t start, int64_t stop, int row) noexcept nogil:
    """The place of `row`, which must be there, among the sorted ``rows[start:stop]``."""
    cdef int64_t half, size = stop - start
    while size > 1:
        half = size >> 1
        start += half if rows[start + half] <= row else 0
        size -= half
    return start
