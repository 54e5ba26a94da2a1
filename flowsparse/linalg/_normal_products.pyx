"""The pattern of A D A' and the products that fill it."""

import numpy as np

cimport cython
from libc.string cimport memset

from flowsparse._runtime.buffers cimport floats, integers

from flowsparse._runtime.memory import require_memory
from flowsparse._utils.validation import MOST_INDICES
from flowsparse.linalg._symbolic.indexing import group_by


@cython.final
cdef class Products:
    """For each entry of the lower triangle of A D A', the list of products ``A[i, k] A[j, k]`` that it sums.

    Attributes
    ----------
    rows, columns
        The entries, column by column. Each column starts with its diagonal entry, even for an empty row of A.
    """

    def __init__(self, int n_rows, const int[::1] indptr, indices_array, const double[::1] data):
        cdef int[::1] column_of = np.empty(data.shape[0], np.int32)
        cdef int i, j, r, p, q, start, size = 0, made = 0
        cdef double count = 0
        for j in range(indptr.shape[0] - 1):
            for p in range(indptr[j], indptr[j + 1]):
                column_of[p] = j
                count += indptr[j + 1] - p
        require_memory(24 * count, "the pattern of A D A'", "take the dense columns out of A")
        if count + n_rows >= MOST_INDICES:
            raise MemoryError(f"A D A' sums {count:,.0f} products, beyond the limit of 32-bit indices")
        cdef Py_ssize_t n = <Py_ssize_t>count
        self.n_products, self.storage = n, (np.empty(n, np.int32), np.empty(n, np.int32), np.empty(n))
        self.targets, self.sources = integers(self.storage[0], n), integers(self.storage[1], n)
        self.coefficients = floats(self.storage[2], n)
        cdef const int[::1] indices = indices_array, by_row, row_start
        by_row, row_start = group_by(indices_array, n_rows)
        all_rows, all_columns = np.empty(n + n_rows, np.int32), np.empty(n + n_rows, np.int32)
        cdef int[::1] rows = all_rows, columns = all_columns, place = np.empty(n_rows, np.int32)
        with nogil:
            for j in range(n_rows):
                place[j] = -1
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
        self.n_entries, self.rows, self.columns = size, all_rows[:size].copy(), all_columns[:size].copy()

    cdef void fill(self, const double* weights, double* out) noexcept nogil:
        cdef Py_ssize_t p
        memset(out, 0, self.n_entries * sizeof(double))
        for p in range(self.n_products):
            out[self.targets[p]] += self.coefficients[p] * weights[self.sources[p]]

    def refill(self, weights, out):
        cdef const double* given = floats(weights, len(weights))
        cdef double* entries = floats(out, self.n_entries)
        with nogil:
            self.fill(given, entries)
