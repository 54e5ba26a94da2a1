"""The elimination tree (Liu's algorithm)."""

import numpy as np

from flowsparse.linalg._symbolic.graph cimport Graph
from flowsparse.linalg._symbolic.indexing cimport filled


def elimination_tree(Graph graph):
    """``parent[j]`` is the first row below the diagonal in column ``j`` of L, or -1."""
    cdef int[::1] parent = filled(graph.n, -1)
    # A shortcut towards the root of the tree built so far, which keeps the climbs short.
    cdef int[::1] shortcut = filled(graph.n, graph.n)
    cdef int row, p, j, above
    with nogil:
        for row in range(graph.n):
            for p in range(graph.indptr[row], graph.indptr[row + 1]):
                j = graph.indices[p]
                while j < row:
                    above = shortcut[j]
                    shortcut[j] = row
                    if above > row:
                        parent[j] = row
                    j = above
    return parent.base


def levels(const int[::1] parent):
    """Return the length of the longest path down from each node, and how many such lengths there are.

    Columns of one height are independent.
    """
    cdef int[::1] height = filled(parent.shape[0], 0)
    cdef int j, n_levels = 0
    with nogil:
        for j in range(parent.shape[0]):
            n_levels = max(n_levels, height[j] + 1)
            if parent[j] >= 0:
                height[parent[j]] = max(height[parent[j]], height[j] + 1)
    return height.base, n_levels


def relabel(const int[::1] parent, const int[::1] position):
    """The same forest, with each node `j` numbered ``position[j]``."""
    cdef int[::1] result = np.empty(parent.shape[0], np.int32)
    cdef int j
    with nogil:
        for j in range(parent.shape[0]):
            result[position[j]] = position[parent[j]] if parent[j] >= 0 else -1
    return result.base
