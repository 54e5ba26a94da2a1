from libc.stdint cimport int64_t

cdef struct Span:
    int64_t rows, values  # where the column's row numbers and its values start, below the diagonal
    int count
    int stop              # each column before this one has the next as its first row, and then the rows of that


cdef class Spans:
    cdef int n, longest
    cdef const int[::1] rows, to_layout, to_tree
    cdef object tree, storage
    cdef Span* of
