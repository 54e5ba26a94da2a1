from libc.stdint cimport int64_t

from flowsparse.linalg._numeric.factorization cimport Layout

cdef struct Panel:
    int first, width, height
    int parent
    int64_t rows, values  # where its row numbers and its values start

cdef struct Contribution:
    int panel
    int start, count  # the rows of that panel that are columns of the target


cdef class SupernodalLayout(Layout):
    cdef int n_panels, tallest
    cdef object storage
    cdef Panel* panels
    cdef Contribution* contributions
    cdef const int[::1] rows, entries, entry_start
    cdef int64_t[::1] slots
    cdef int[::1] owner
    cdef int64_t[::1] contribution_start
    cdef double[::1] work_below
    cdef double work

    cdef void cut(self, const int[::1] first_columns, const int64_t[::1] indptr, const int[::1] n_pieces) noexcept
    cdef void link(self, bint record) noexcept
    cdef void sum_subtrees(self) noexcept
    cdef int place_entries(self, const int[::1] rows, const int[::1] columns) except -1
    cdef int threads_for(self, int n_threads) noexcept nogil
