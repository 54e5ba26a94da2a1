from libc.stdint cimport int64_t

from flowsparse.linalg._numeric.factorization cimport Factorization, Layout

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
