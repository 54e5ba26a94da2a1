"""The structure of L by row reach."""

import numpy as np

from libc.stdint cimport int64_t

from flowsparse.linalg._symbolic.graph cimport Graph


def row_reach(Graph graph, const int[::1] owner, const int[::1] parent, const int64_t[::1] indptr):
    """The sorted rows of each node of the tree, whether the nodes are single columns or supernodes.

    Row k of L is what is reached by climbing from the entries of row k of the matrix. ``owner[j]`` is the node
    that holds column j, and `indptr` has room for each node's own columns and the rows below them.
    """
    cdef int row, p, node, n_nodes = parent.shape[0]
    cdef int[::1] rows = np.empty(indptr[n_nodes], np.int32), reached = np.full(n_nodes, -1, np.int32)
    cdef int64_t[::1] end = np.array(indptr)
    with nogil:
        for row in range(graph.n):
            node = owner[row]
            reached[node] = row
            rows[end[node]] = row
            end[node] += 1
            for p in range(graph.indptr[row], graph.indptr[row + 1]):
                if graph.indices[p] < row:
                    node = owner[graph.indices[p]]
                    while reached[node] != row:
                        reached[node] = row
                        rows[end[node]] = row
                        end[node] += 1
                        node = parent[node]
    return np.asarray(rows)
