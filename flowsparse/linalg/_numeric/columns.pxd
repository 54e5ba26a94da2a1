from libc.stdint cimport int64_t

from flowsparse.linalg._numeric.factorization cimport Factorization, Layout


cdef extern from "linalg/_numeric/columns.h" nogil:
    ctypedef struct fs_columns:
        int n_pivots
        const int* indptr
        const int* rows
        const int* targets
        double* values
        double* inverse_pivots
    ctypedef struct fs_sweep:
        int n
        const int* columns

cdef struct Update:
    int target, source, multiplier


cdef class ColumnLayout(Layout):
    cdef readonly int n_pivots, n_levels
    cdef readonly const int[::1] indptr, rows, columns
    cdef const int[::1] level_start, slots
    cdef int64_t[::1] update_start
    cdef int64_t n_updates
    cdef int[::1] schedule, targets

    cdef plan(self, bint laplacian)
    cdef void list_updates(self, const int[::1] by_row, const int[::1] row_start, int[::1] place) noexcept nogil
    cdef void list_targets(self) noexcept nogil
    cdef fs_columns view(self, double* values, double* inverse_pivots) noexcept
    cdef int[::1] ancestors(self, const int[::1] columns)


cdef class ColumnFactorization(Factorization):
    cdef ColumnLayout layout
    cdef double[::1] unscaled
    cdef fs_columns columns
    cdef fs_sweep every

    cdef void assemble(self, const double* entries) noexcept nogil
    cdef void eliminate(self, const double* entries, double* side) noexcept nogil
    cdef void cmod(self, int level) noexcept nogil
    cdef void cdiv(self, int level) noexcept nogil
    cdef void forward(self, fs_sweep sweep, double* x) noexcept nogil
    cdef void backward(self, fs_sweep sweep, const double* source, double* x) noexcept nogil
