"""Relaxed supernodes: columns merged where the zeros that they gain cost less than handling them apart."""

import numpy as np

# Costs in processor cycles.
cdef double NODE_COST = 350, SCATTER_COST = 1.2, ZERO_COST = 6, MULTIPLY_COST = 0.1


cdef inline bint _pays(double width, double below, double new_below) noexcept nogil:
    """Whether to merge a child of `width` columns, whose rows below them grow from `below` to `new_below`."""
    cdef double zeros = width * (new_below - below)
    return (zeros * (ZERO_COST + MULTIPLY_COST * (new_below + below) / 2)
            <= NODE_COST + SCATTER_COST * below * below / 2)


def amalgamate(const int[::1] parent, const int[::1] counts):
    """Return, for each column, the last column of its supernode."""
    cdef int j, child, n = parent.shape[0]
    cdef int[::1] width = np.ones(n, np.int32), top = np.arange(n, dtype=np.int32)
    cdef int[::1] first_child = np.full(n, -1, np.int32), sibling = np.full(n, -1, np.int32)
    with nogil:
        for j in range(n):
            child = first_child[j]
            while child >= 0:
                if _pays(width[child], counts[child] - 1, width[j] + counts[j] - 1):
                    width[j] += width[child]
                    top[child] = j
                child = sibling[child]
            if parent[j] >= 0:
                # The child with the most rows goes first, while merging it is cheapest.
                child = first_child[parent[j]]
                if child < 0 or counts[j] >= counts[child]:
                    sibling[j], first_child[parent[j]] = child, j
                else:
                    sibling[j], sibling[child] = sibling[child], j
        for j in range(n - 1, -1, -1):
            top[j] = top[top[j]]
    return np.asarray(top)
