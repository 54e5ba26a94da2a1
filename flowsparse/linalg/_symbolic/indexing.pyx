"""Permuting, sorting and gathering by 32-bit indices, which are trusted."""

import numpy as np

from libc.stdint cimport int64_t


cdef int[::1] filled(Py_ssize_t n, int value):
    """`np.full`, whose Python wrapper takes longer than a small matrix's loops. The array is the view's `base`."""
    cdef int[::1] result = np.empty(n, np.int32)
    cdef Py_ssize_t k
    for k in range(n):
        result[k] = value
    return result


cdef int[::1] counting(int n):
    cdef int[::1] result = np.empty(n, np.int32)
    cdef int k
    for k in range(n):
        result[k] = k
    return result


def offsets(const int[::1] counts):
    """Where each of several lists starts, if they follow each other, and where the last one ends."""
    cdef int64_t[::1] result = np.empty(counts.shape[0] + 1, np.int64)
    cdef Py_ssize_t k
    result[0] = 0
    for k in range(counts.shape[0]):
        result[k + 1] = result[k] + counts[k]
    return result.base


def invert(const int[::1] order):
    """The inverse of a permutation."""
    cdef int[::1] position = np.empty(order.shape[0], np.int32)
    cdef int k
    with nogil:
        for k in range(order.shape[0]):
            position[order[k]] = k
    return position.base


def group_by(const int[::1] keys, int n_keys):
    """Sort stably by counting. Return the order, and where each key's group starts in it."""
    cdef int[::1] start = filled(n_keys + 2, 0), order = np.empty(keys.shape[0], np.int32)
    cdef int k
    with nogil:
        for k in range(keys.shape[0]):
            start[keys[k] + 2] += 1
        for k in range(n_keys):
            start[k + 2] += start[k + 1]
        for k in range(keys.shape[0]):
            order[start[keys[k] + 1]] = k
            start[keys[k] + 1] += 1
    return order.base, start.base[:n_keys + 1]


ctypedef fused Value:
    int
    double


cdef object _take(const Value[::1] values, const int[::1] indices):
    cdef Value[::1] result = np.empty(indices.shape[0], np.int32 if Value is int else np.float64)
    cdef Py_ssize_t k
    with nogil:
        for k in range(indices.shape[0]):
            result[k] = values[indices[k]]
    return result.base


def take(values, indices):
    """``values[indices]`` for valid indices, without the widening and checking on which NumPy spends most of it."""
    # Cython's own choice among the types takes longer than a short vector does.
    return _take[int](values, indices) if values.itemsize == sizeof(int) else _take[double](values, indices)
