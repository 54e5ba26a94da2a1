"""The loops of `_symmetric_values`."""

import numpy as np

from libc.float cimport DBL_MAX
from libc.math cimport fabs
from libc.stdint cimport int64_t

from flowsparse.linalg._symbolic.indexing cimport filled

ctypedef fused Index:
    int
    int64_t


cdef bint _is_canonical(Py_ssize_t n, const Index[::1] indptr, const Index[::1] indices) noexcept nogil:
    cdef Py_ssize_t j, p, start, stop
    cdef bint falls = False
    if indptr.shape[0] != n + 1 or indptr[0] != 0 or indptr[n] != indices.shape[0]:
        return False
    for j in range(n):
        start, stop = indptr[j], indptr[j + 1]
        if not start <= stop <= indices.shape[0] or (start < stop and (indices[start] < 0 or indices[stop - 1] >= n)):
            return False
        for p in range(start + 1, stop):
            falls |= indices[p] <= indices[p - 1]
    return not falls


def is_canonical(Py_ssize_t n, indptr, indices):
    """Whether these are the contiguous index arrays of a square matrix, sound, sorted and without repeats."""
    try:
        if indices.itemsize == sizeof(int):
            return _is_canonical[int](n, indptr, indices)
        return _is_canonical[int64_t](n, indptr, indices)
    except (AttributeError, TypeError, ValueError):
        return False


def select(const int[::1] indptr, const int[::1] indices, str triangle):
    """List one triangle of a canonical pattern, with the whole diagonal.

    Return the rows, the columns, where the diagonal is among them, their places in `indices` (-1 for a diagonal entry
    that is not stored) and, for "both", those of their mirror images. Return None if one of those is missing.
    """
    cdef bint upper = triangle == "upper", both = triangle == "both"
    cdef int j, p, i, start, stop, n = indptr.shape[0] - 1, size = 0
    cdef Py_ssize_t most = <Py_ssize_t>n + indptr[n] // (2 if both else 1)
    cdef int[::1] rows = np.empty(most, np.int32), columns = np.empty(most, np.int32), diagonal = np.empty(n, np.int32)
    cdef int[::1] places = np.empty(most, np.int32), mirror = np.empty(most if both else 0, np.int32)
    # In each column, how many entries above the diagonal have been met as mirror images.
    cdef int[::1] met = filled(n, 0)
    for j in range(n):
        stop = indptr[j] + met[j]
        while not both and stop < indptr[j + 1] and indices[stop] < j:
            stop += 1
        start = stop + (stop < indptr[j + 1] and indices[stop] == j)
        rows[size], columns[size], places[size], diagonal[j] = j, j, stop if start > stop else -1, size
        if both:
            mirror[size] = places[size]
        size += 1
        for p in range(indptr[j] if upper else start, stop if upper else indptr[j + 1]):
            i = indices[p]
            if both:
                if i <= j or indptr[i] + met[i] == indptr[i + 1] or indices[indptr[i] + met[i]] != j:
                    return None
                mirror[size] = indptr[i] + met[i]
                met[i] += 1
            rows[size], columns[size], places[size] = i, j, p
            size += 1
    images = mirror.base[:size] if both else None
    return rows.base[:size], columns.base[:size], diagonal.base, places.base[:size], images


def gather(const double[::1] data, const int[::1] places, const int[::1] mirror):
    """Return `data` at `places`, or zero at -1; and whether all `data` is finite, and the same at any `mirror`."""
    cdef double[::1] values = np.empty(places.shape[0])
    cdef Py_ssize_t k
    cdef bint plain = True
    with nogil:
        for k in range(places.shape[0]):
            values[k] = data[places[k]] if places[k] >= 0 else 0
            plain &= fabs(values[k]) <= DBL_MAX
        if mirror is None:
            for k in range(data.shape[0]):
                plain &= fabs(data[k]) <= DBL_MAX
        else:
            for k in range(places.shape[0]):
                plain &= mirror[k] < 0 or data[mirror[k]] == values[k]
    return values.base, plain
