"""Which vertices can be eliminated exactly without adding to the number of edges.

A vertex of degree up to three leaves no more edges than it had. Each round takes an independent set of them, so
trees and chains vanish in a logarithmic number of rounds, and each round is one level for the column code.
"""

import numpy as np

from flowsparse.linalg._symbolic.graph cimport Graph

from flowsparse.linalg._symbolic.indexing import group_by, invert, take

cdef enum:
    MAX_DEGREE = 3
    ELIMINATED = -1
    BLOCKED = -2
    # So many vertices of the core at a time are sorted into so many degrees.
    STRETCH = 2048
    N_DEGREES = 32

# A round that removes a smaller share of the vertices is the last.
cdef double MIN_ELIMINATED_SHARE = 0.04


cdef int _independent_set(Graph graph, int[::1] number) noexcept nogil:
    """Mark an independent set ELIMINATED, lowest degrees first, and number the other vertices. Return how many stay."""
    cdef int v, p, degree, n_kept = 0
    for degree in range(1, MAX_DEGREE + 1):
        for v in range(graph.n):
            if number[v] == 0 and graph.indptr[v + 1] - graph.indptr[v] <= degree:
                number[v] = ELIMINATED
                for p in range(graph.indptr[v], graph.indptr[v + 1]):
                    number[graph.indices[p]] = BLOCKED
    for v in range(graph.n):
        if number[v] != ELIMINATED:
            number[v] = n_kept
            n_kept += 1
    return n_kept


cdef Graph _eliminate(Graph graph, const int[::1] number, int n_kept):
    """The graph that is left, with the neighbours of each vertex that went joined to each other."""
    cdef int[::1] indptr = np.zeros(n_kept + 1, np.int32), seen = np.full(n_kept, -1, np.int32)
    cdef int[::1] indices = np.empty(2 * graph.n_edges + 1, np.int32)
    cdef int v, u, p, q, start, stop, size = 0
    with nogil:
        for v in range(graph.n):
            if number[v] == ELIMINATED:
                continue
            seen[number[v]] = v
            for p in range(graph.indptr[v], graph.indptr[v + 1]):
                u, start, stop = graph.indices[p], p, p + 1
                if number[u] == ELIMINATED:
                    start, stop = graph.indptr[u], graph.indptr[u + 1]
                for q in range(start, stop):
                    u = number[graph.indices[q]]
                    indices[size] = u
                    size += seen[u] != v
                    seen[u] = v
            indptr[number[v] + 1] = size
    return Graph(indptr, indices[:size])


cdef int _append_columns(Graph graph, const int[::1] vertices, const int[::1] position, int[::1] indptr,
                         int[::1] rows) except -1:
    """Write the columns of `vertices`: the sorted positions of their neighbours that come later."""
    cdef int k, p, q, row, column, size
    with nogil:
        for k in range(vertices.shape[0]):
            column = position[vertices[k]]
            size = indptr[column]
            for p in range(graph.indptr[vertices[k]], graph.indptr[vertices[k] + 1]):
                row = position[graph.indices[p]]
                if row > column:
                    q = size
                    while q > indptr[column] and rows[q - 1] > row:
                        rows[q] = rows[q - 1]
                        q -= 1
                    rows[q] = row
                    size += 1
            indptr[column + 1] = size
    return 0


cdef int _append_core(Graph core, int first, int[::1] indptr, int[::1] rows) except -1:
    """Write the lower triangle of the core row by row, which sorts columns of any length in linear time."""
    cdef int v, u, p
    cdef int[::1] end = np.empty(core.n + 1, np.int32)
    with nogil:
        for v in range(core.n):
            end[v] = indptr[first + v + 1] = indptr[first + v]
            for p in range(core.indptr[v], core.indptr[v + 1]):
                u = core.indices[p]
                if u > v:
                    indptr[first + v + 1] += 1
                else:
                    rows[end[u]] = first + v
                    end[u] += 1
    return 0


cdef _by_degree_within_stretches(Graph graph, const int[::1] order):
    cdef int[::1] keys = np.empty(graph.n, np.int32)
    cdef int k
    for k in range(graph.n):
        keys[k] = k // STRETCH * N_DEGREES + min(graph.indptr[order[k] + 1] - graph.indptr[order[k]], N_DEGREES - 1)
    return take(order.base, group_by(keys, (graph.n // STRETCH + 1) * N_DEGREES)[0])


cdef class Reduction:
    """The rounds of exact elimination, and the core that they leave.

    Attributes
    ----------
    core : Graph
        Numbered breadth first, which keeps neighbours close in memory; and within stretches of that order by degree,
        so that the processor foresees the loops over their edges.
    max_level_size : int
        The size of the largest level of that search: an estimate of the core's largest separator.
    """

    cdef readonly Graph core
    cdef readonly int max_level_size
    cdef list rounds
    cdef object core_vertices

    def __init__(self, Graph graph):
        cdef int n_kept
        self.rounds = []
        vertices = np.arange(graph.n, dtype=np.int32)
        while graph.n:
            number = np.zeros(graph.n, np.int32)
            n_kept = _independent_set(graph, number)
            if graph.n - n_kept < MIN_ELIMINATED_SHARE * graph.n:
                break
            chosen = np.flatnonzero(number == ELIMINATED).astype(np.int32)
            by_degree, _ = group_by(np.diff(graph.indptr).take(chosen), MAX_DEGREE + 1)
            self.rounds.append((graph, vertices, chosen.take(by_degree)))
            graph, vertices = _eliminate(graph, number, n_kept), vertices[number != ELIMINATED]
        order, level = graph.breadth_first()
        order = _by_degree_within_stretches(graph, order)
        self.core, self.core_vertices = graph.induced(order), vertices.take(order)
        self.max_level_size = np.bincount(level).max(initial=0)

    def pattern(self):
        """Return the order of the vertices, and the first three arguments of a `ColumnLayout` in that order."""
        gone = [vertices.take(chosen) for _, vertices, chosen in self.rounds]
        order = np.concatenate([*gone, self.core_vertices])
        level_start = np.cumsum([0, *map(len, gone)], dtype=np.int32)
        position, n_gone = invert(order), len(order) - self.core.n
        indptr = np.zeros(len(order) + 1, np.int32)
        rows = np.empty(MAX_DEGREE * n_gone + self.core.n_edges, np.int32)
        for graph, vertices, chosen in self.rounds:
            _append_columns(graph, chosen, position.take(vertices), indptr, rows)
        _append_core(self.core, n_gone, indptr, rows)
        return order, indptr, rows[:indptr[len(order)]], level_start
