"""Connected components."""

import numpy as np


def first_vertices(int n, const int[::1] tails, const int[::1] heads):
    """Label each vertex with the lowest vertex of its component."""
    cdef int[::1] link = np.arange(n, dtype=np.int32)
    cdef Py_ssize_t k
    with nogil:
        for k in range(tails.shape[0]):
            unite(&link[0], tails[k], heads[k])
        for k in range(n):
            link[k] = link[link[k]]
    return np.asarray(link)
