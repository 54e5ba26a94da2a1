"""Column counts of L without forming it (Gilbert, Ng and Peyton)."""

from libc.stdint cimport int64_t

from flowsparse.linalg._symbolic.components cimport representative
from flowsparse.linalg._symbolic.graph cimport Graph
from flowsparse.linalg._symbolic.indexing cimport counting, filled


def column_counts(Graph graph, const int[::1] parent, const int[::1] post):
    """Entries in each column of L, the diagonal included.

    Column j has an entry in every row whose row subtree holds j. Each row subtree puts +1 on its leaves, -1 on
    the least common ancestor of consecutive leaves and -1 above its root, so that the weights below any node sum
    to 1 inside the subtree and to 0 outside it.
    """
    cdef int k, j, p, row, n = graph.n
    cdef int[::1] weight = filled(n, 0), first_below = filled(n, -1)
    cdef int[::1] last_visit = filled(n, -1), last_leaf = filled(n, -1)
    cdef int[::1] link = counting(n)
    with nogil:
        for k in range(n):
            j = post[k]
            if first_below[j] < 0:
                first_below[j] = k
                weight[j] += 1
            for p in range(graph.indptr[j], graph.indptr[j + 1]):
                row = graph.indices[p]
                if row < j:
                    continue
                # The entry is in the skeleton, and j a leaf of the row subtree, if no descendant of j met this row.
                if last_visit[row] < first_below[j]:
                    weight[j] += 1
                    if last_leaf[row] >= 0:
                        weight[representative(&link[0], last_leaf[row])] -= 1
                    last_leaf[row] = j
                last_visit[row] = k
            if parent[j] >= 0:
                link[j] = parent[j]
                weight[parent[j]] += weight[j] - 1
                if first_below[parent[j]] < 0:
                    first_below[parent[j]] = first_below[j]
    return weight.base


def totals(const int[::1] counts):
    """The sum of the counts, and that of their squares."""
    cdef int64_t nnz = 0
    cdef double flops = 0
    cdef int j
    for j in range(counts.shape[0]):
        nnz += counts[j]
        flops += <double>counts[j] * counts[j]
    return nnz, flops
