"""A symmetric matrix from one triangle of a permutation of it."""

import numpy as np

from libc.stdint cimport int64_t


def both_triangles(const int64_t[::1] indptr, const int[::1] rows, const double[::1] data, const int[::1] perm):
    """From the lower triangle of ``A[perm][:, perm]``, each column's diagonal first, to A with unsorted rows."""
    cdef int j, i, n = perm.shape[0]
    cdef int64_t p
    cdef int64_t[::1] start = np.zeros(n + 1, np.int64), end = np.diff(indptr)
    cdef int[::1] all_rows = np.empty(2 * indptr[n] - n, np.int32)
    cdef double[::1] all_data = np.empty(2 * indptr[n] - n)
    with nogil:
        for j in range(n):
            for p in range(indptr[j] + 1, indptr[j + 1]):
                end[rows[p]] += 1
            start[perm[j] + 1] = end[j]
        for j in range(n):
            start[j + 1] += start[j]
        for j in range(n):
            end[j] = start[perm[j]]
        for j in range(n):
            for p in range(indptr[j], indptr[j + 1]):
                i = rows[p]
                all_rows[end[j]], all_data[end[j]] = perm[i], data[p]
                end[j] += 1
                if i != j:
                    all_rows[end[i]], all_data[end[i]] = perm[j], data[p]
                    end[i] += 1
    return start.base, all_rows.base, all_data.base
