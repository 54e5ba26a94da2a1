"""The structure of L by row reach."""

import numpy as np

from libc.stdint cimport int64_t

from flowsparse.linalg._symbolic.graph cimport Graph
from flowsparse.linalg._symbolic.indexing cimport filled


def row_reach(Graph graph, const int[::1] order, const int[::1] owner, const int[::1] parent, indptr, bint with_own):
    """The sorted rows of each node of the tree, whether the nodes are single columns or supernodes.

    Row k of L is what is reached by climbing from the entries of row k of the matrix. That is vertex ``order[k]`` of
    the graph, whose own numbering gives the same L. ``owner[v]`` is the node that holds vertex v. `indptr` has room
    for the rows below each node, and if `with_own` for its columns before them.
    """
    cdef int row, v, p, node, n_nodes = parent.shape[0]
    cdef int64_t[::1] end = indptr.copy()
    cdef int[::1] rows = np.empty(end[n_nodes], np.int32), reached = filled(n_nodes, -1)
    with nogil:
        for row in range(graph.n):
            v = order[row]
            node = owner[v]
            reached[node] = row
            if with_own:
                rows[end[node]] = row
                end[node] += 1
            for p in range(graph.indptr[v], graph.indptr[v + 1]):
                if graph.indices[p] < v:
                    node = owner[graph.indices[p]]
                    while reached[node] != row:
                        reached[node] = row
                        rows[end[node]] = row
                        end[node] += 1
                        node = parent[node]
    return rows.base


def holds_cliques(Graph graph, const int[::1] first, const int[::1] last, const int[::1] indptr,
                  const int[::1] members):
    """Whether L joins all the members of each list. `first` and `last` are as from `subtrees`.

    It does if the column of the lowest member has all the others, and it has a row that meets its subtree.
    """
    cdef int c, p, q, lowest
    for c in range(indptr.shape[0] - 1):
        lowest = graph.n
        for p in range(indptr[c], indptr[c + 1]):
            lowest = min(lowest, members[p])
        for p in range(indptr[c], indptr[c + 1]):
            if members[p] == lowest:
                continue
            for q in range(graph.indptr[members[p]], graph.indptr[members[p] + 1]):
                if first[lowest] <= last[graph.indices[q]] <= last[lowest]:
                    break
            else:
                return False
    return True
