"""The elimination tree (Liu's algorithm)."""

import numpy as np

from flowsparse.linalg._symbolic.graph cimport Graph


def elimination_tree(Graph graph):
    """``parent[j]`` is the first row below the diagonal in column ``j`` of L, or -1."""
    cdef int[::1] parent = np.full(graph.n, -1, np.int32)
    # A shortcut towards the root of the tree built so far, which keeps the climbs short.
    cdef int[::1] shortcut = np.full(graph.n, graph.n, np.int32)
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
    return np.asarray(parent)


def heights(const int[::1] parent):
    """The length of the longest path down from each node. Columns of one height are independent."""
    cdef int[::1] height = np.zeros(parent.shape[0], np.int32)
    cdef int j
    with nogil:
        for j in range(parent.shape[0]):
            if parent[j] >= 0:
                height[parent[j]] = max(height[parent[j]], height[j] + 1)
    return np.asarray(height)
