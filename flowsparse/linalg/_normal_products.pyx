"""The pattern of A D A' and the products that fill it."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from flowsparse.linalg._symbolic.indexing import group_by


cdef class Products:
    """For each entry of the lower triangle of A D A', the list of products ``A[i, k] A[j, k]`` that it sums.

    Attributes
    ----------
    rows, columns
        The entries, column by column. Each column starts with its diagonal entry, even for an empty row of A.
    """

    cdef readonly object rows, columns
    cdef int[::1] targets, sources
    cdef double[::1] coefficients

    def __init__(self, int n_rows, const int[::1] indptr, const int[::1] indices, const double[::1] data):
        counts = np.diff(indptr).astype(np.int64)
        cdef int64_t n_products = np.sum(counts * (counts + 1)) // 2, made = 0
        cdef const int[::1] column_of = np.repeat(np.arange(len(counts), dtype=np.int32), counts), by_row, row_start
        by_row, row_start = group_by(indices, n_rows)
        self.targets = np.empty(n_products, np.int32)
        self.sources = np.empty(n_products, np.int32)
        self.coefficients = np.empty(n_products)
        cdef int[::1] rows = np.empty(n_products + n_rows, np.int32), columns = np.empty(n_products + n_rows, np.int32)
        cdef int[::1] place = np.full(n_rows, -1, np.int32)
        cdef int i, j, r, p, q, start, size = 0
        with nogil:
            # Column j is the union of the columns of A that touch row j.
            for j in range(n_rows):
                start = place[j] = size
                rows[size] = columns[size] = j
                size += 1
                for r in range(row_start[j], row_start[j + 1]):
                    p = by_row[r]
                    for q in range(p, indptr[column_of[p] + 1]):
                        i = indices[q]
                        if place[i] < start:
                            place[i], rows[size], columns[size] = size, i, j
                            size += 1
                        self.targets[made], self.sources[made] = place[i], column_of[p]
                        self.coefficients[made] = data[p] * data[q]
                        made += 1
        self.rows, self.columns = np.array(rows[:size]), np.array(columns[:size])

    def refill(self, const double[::1] weights, double[::1] out):
        cdef Py_ssize_t p
        with nogil:
            if out.shape[0]:
                memset(&out[0], 0, out.shape[0] * sizeof(double))
            for p in range(self.targets.shape[0]):
                out[self.targets[p]] += self.coefficients[p] * weights[self.sources[p]]
