from libc.stdint cimport int64_t

from flowsparse.linalg._factorization cimport Factorization, Layout

cdef struct Update:
    int target, source, multiplier


cdef class ColumnLayout(Layout):
    cdef readonly int n_pivots, n_levels
    cdef readonly const int[::1] indptr, rows, columns
    cdef const int[::1] level_start, slots
    cdef int64_t[::1] update_start
    cdef int[::1] schedule

    cdef void plan(self, const int[::1] by_row, const int[::1] row_start, int[::1] place) noexcept nogil


cdef class ColumnFactorization(Factorization):
    cdef ColumnLayout layout
    cdef readonly double[::1] unscaled

    cdef void cmod(self, int level) noexcept nogil
    cdef void cdiv(self, int level) noexcept nogil
    cdef void forward(self, double* x) noexcept nogil
    cdef void backward(self, double* x) noexcept nogil


cdef inline void sweep_down(Py_ssize_t size, const int* rows, const int* columns, const double* values,
                            double* x) noexcept nogil:
    """Apply the inverse of a unit L whose entries are listed in the order of elimination."""
    cdef Py_ssize_t p
    for p in range(size):
        x[rows[p]] -= values[p] * x[columns[p]]


cdef inline void sweep_up(Py_ssize_t size, const int* rows, const int* columns, const double* values,
                          double* x) noexcept nogil:
    """Apply the inverse of its transpose."""
    cdef Py_ssize_t p
    for p in range(size - 1, -1, -1):
        x[columns[p]] -= values[p] * x[rows[p]]
