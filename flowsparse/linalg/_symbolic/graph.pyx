"""The undirected graph of a symmetric pattern."""

import numpy as np

from libc.stdint cimport INT32_MAX, int64_t

from flowsparse.linalg._symbolic.indexing cimport filled


cdef class Graph:
    """Adjacency lists that hold each edge from both ends, with no loops and no repeats, in no set order."""

    def __init__(self, indptr, indices):
        self.indptr, self.indices = indptr, indices
        self.n = len(indptr) - 1
        self.n_edges = self.indptr[self.n] // 2

    @staticmethod
    def from_pairs(int n, const int[::1] rows, const int[::1] columns):
        """The graph with an edge for each off-diagonal pair. The indices must lie in ``range(n)``."""
        cdef Py_ssize_t p, n_pairs = rows.shape[0]
        if 2 * <int64_t>n_pairs + n > INT32_MAX:
            raise MemoryError(f"a pattern of {n_pairs:,} entries is beyond the limit of 32-bit indices")
        cdef int[::1] indptr = filled(n + 2, 0), seen = filled(n, -1)
        cdef int[::1] indices = np.empty(2 * n_pairs + 1, np.int32)
        cdef int i, j, q, start = 0, size = 0
        with nogil:
            for p in range(n_pairs):
                if rows[p] != columns[p]:
                    indptr[rows[p] + 2] += 1
                    indptr[columns[p] + 2] += 1
            for i in range(n):
                indptr[i + 2] += indptr[i + 1]
            for p in range(n_pairs):
                i, j = rows[p], columns[p]
                if i != j:
                    indices[indptr[i + 1]] = j
                    indptr[i + 1] += 1
                    indices[indptr[j + 1]] = i
                    indptr[j + 1] += 1
            for i in range(n):
                for q in range(start, indptr[i + 1]):
                    j = indices[q]
                    indices[size] = j
                    size += seen[j] != i
                    seen[j] = i
                start = indptr[i + 1]
                indptr[i + 1] = size
        return Graph(indptr.base[:n + 1], indices.base[:size])

    @staticmethod
    def from_symmetric(const int[::1] starts, const int[::1] rows):
        """The graph of a symmetric pattern in compressed columns without repeats, which needs no scattering."""
        cdef int j, p, size = 0, n = starts.shape[0] - 1
        cdef int[::1] indptr = filled(n + 1, 0), indices = np.empty(rows.shape[0], np.int32)
        with nogil:
            for j in range(n):
                for p in range(starts[j], starts[j + 1]):
                    indices[size] = rows[p]
                    size += rows[p] != j
                indptr[j + 1] = size
        return Graph(indptr.base, indices.base[:size])

    def induced(self, const int[::1] order):
        """The graph among the distinct vertices `order`, in which ``order[k]`` becomes vertex ``k``."""
        cdef int k, p, j, size = 0, n = order.shape[0]
        cdef int[::1] position = filled(self.n, -1), indptr = filled(n + 1, 0)
        cdef int[::1] indices = np.empty(2 * self.n_edges + 1, np.int32)
        with nogil:
            for k in range(n):
                position[order[k]] = k
            for k in range(n):
                for p in range(self.indptr[order[k]], self.indptr[order[k] + 1]):
                    j = position[self.indices[p]]
                    indices[size] = j
                    size += j >= 0
                indptr[k + 1] = size
        return Graph(indptr.base, indices.base[:size])

    cdef int search(self, int root, int* level, int* queue) noexcept nogil:
        return search_from(&self.indptr[0], first_of(self.indices), root, level, queue)

    def breadth_first(self):
        """Return the vertices component by component in search order, and the level of each vertex."""
        cdef int[::1] level = filled(self.n, UNSEEN), order = np.empty(self.n, np.int32)
        cdef int v, size = 0
        with nogil:
            for v in range(self.n):
                if level[v] == UNSEEN:
                    size += self.search(v, &level[0], &order[size])
        return order.base, level.base
