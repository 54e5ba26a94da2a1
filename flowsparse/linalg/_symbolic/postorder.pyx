"""Postorder of a forest."""

import numpy as np

from flowsparse.linalg._symbolic.indexing cimport filled


def postorder(const int[::1] parent):
    """List each subtree contiguously, its root last and siblings by number. Needs ``parent[j] > j`` or -1."""
    cdef int j, above, n = parent.shape[0], roots_end = n
    cdef int[::1] size = filled(n, 1), free_end = np.empty(n, np.int32), order = np.empty(n, np.int32)
    with nogil:
        for j in range(n):
            if parent[j] >= 0:
                size[parent[j]] += size[j]
        # From the top down, each subtree takes the last free stretch of its parent's range.
        for j in range(n - 1, -1, -1):
            above = parent[j]
            if above < 0:
                free_end[j] = roots_end - 1
                roots_end -= size[j]
            else:
                free_end[j] = free_end[above] - 1
                free_end[above] -= size[j]
            order[free_end[j]] = j
    return order.base


def subtrees(const int[::1] parent):
    """Return, for each node, the first and the last place of its subtree in the postorder. The last is its own."""
    cdef const int[::1] order = postorder(parent)
    cdef int k, j, n = parent.shape[0]
    cdef int[::1] first = filled(n, n), last = np.empty(n, np.int32)
    with nogil:
        for k in range(n):
            j = order[k]
            first[j], last[j] = min(first[j], k), k
            if parent[j] >= 0:
                first[parent[j]] = min(first[parent[j]], first[j])
    return first.base, last.base
