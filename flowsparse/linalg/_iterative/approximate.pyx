"""Randomised approximate Cholesky factorisation of a graph Laplacian (Kyng and Sachdeva; Gao, Kyng and Spielman).

Eliminating a vertex would join all its neighbours to each other. A random tree on them stands in for that clique,
weighted so that its expectation is the clique.
"""

import numpy as np

cimport cython
from libc.stdint cimport INT32_MAX
from libc.stdlib cimport free, malloc, qsort, realloc
from libc.string cimport memcpy, memset

from flowsparse._runtime.machine cimport fs_prefetch
from flowsparse._runtime.random cimport random_bits
from flowsparse.linalg._numeric.vectors cimport fs_largest

cdef enum:
    # Values of `place` for a vertex that is not in the star being gathered.
    ABSENT = -1
    ELIMINATED = -2
    N_DEGREES = 256

# Weights are kept in single precision, which halves the memory traffic, scaled into this range.
cdef double HEAVIEST = 1e28, LIGHTEST = 1e-35


@cython.final
cdef class ApproximateCholesky:
    def __cinit__(self, Graph graph):
        self.graph = graph
        self.vertices = <Vertex*>malloc((graph.n + 1) * sizeof(Vertex))
        self.star = <Neighbour*>malloc((graph.n + 1) * sizeof(Neighbour))
        self.place = <int*>malloc((graph.n + 1) * sizeof(int))
        self.columns = <Column*>malloc((graph.n + 1) * sizeof(Column))
        if self.columns == NULL or self.vertices == NULL or self.star == NULL or self.place == NULL:
            raise MemoryError("no memory is left for the preconditioner")
        self.inverse_pivots = np.zeros(graph.n)
        self.waiting = np.empty(graph.n, np.int32)

    def __dealloc__(self):
        free(self.vertices)
        free(self.star)
        free(self.place)
        free(self.pool)
        free(self.columns)
        free(self.entries)

    cdef int factor(self, const double* weights, int max_degree) noexcept nogil:
        """Factor the Laplacian with these weights, one for each entry of the graph's lists; -1 if out of memory.

        It sweeps the vertices in memory order, each time taking about the third that have the lowest degrees. Once
        degrees pass `max_degree` the rest of the graph is replaced by its diagonal, which serves well if it is an
        expander. Vertices with half their weight on one edge are eliminated even then.
        """
        cdef int[N_DEGREES] with_degree
        cdef int k, v, limit, count, n_waiting = self.graph.n
        cdef bint last
        cdef double total
        if self.load(weights):
            return -1
        while n_waiting:
            memset(with_degree, 0, sizeof(with_degree))
            for k in range(n_waiting):
                with_degree[min(self.vertices[self.waiting[k]].degree, N_DEGREES - 1)] += 1
            limit, count = 0, with_degree[0]
            while count <= n_waiting // 3:
                limit += 1
                count += with_degree[limit]
            if limit == N_DEGREES - 1:
                limit = INT32_MAX
            last = limit > max_degree
            limit = min(limit, max_degree)
            count = 0
            for k in range(n_waiting):
                v = self.waiting[k]
                if k + 4 < n_waiting:
                    fs_prefetch(self.pool + self.vertices[self.waiting[k + 4]].start)
                if self.vertices[v].degree > limit and not (last and _has_dominant_edge(self.weigh(v))):
                    self.waiting[count] = v
                    count += 1
                elif self.eliminate(v):
                    return -1
            last &= 10 * (n_waiting - count) <= n_waiting
            n_waiting = count
            if last:
                break
        for k in range(n_waiting):
            total = self.weigh(self.waiting[k]).total
            self.inverse_pivots[self.waiting[k]] = 1 / (total * self.unit) if total else 0
        return 0

    cdef inline const Vertex* weigh(self, int v) noexcept nogil:
        """The vertex, with the present weights of its edges."""
        cdef Vertex* vertex = self.vertices + v
        cdef const Edge* edges = self.pool + vertex.start
        cdef int p
        cdef float weight, total = 0, heaviest = 0
        if vertex.total < 0:
            for p in range(vertex.length):
                weight = edges[p].weight * (self.place[edges[p].end] != ELIMINATED)
                total, heaviest = total + weight, max(heaviest, weight)
            vertex.total, vertex.heaviest = total, heaviest
        return vertex

    cdef int load(self, const double* weights) noexcept nogil:
        cdef int v, p, length
        cdef float weight, total, most
        cdef double scale, heaviest = fs_largest(2 * self.graph.n_edges, weights)
        self.unit = heaviest / HEAVIEST if heaviest > 0 else 1
        scale = 1 / self.unit
        if self.pool == NULL:
            self.pool_capacity = 8 * <Py_ssize_t>self.graph.n_edges + 8 * <Py_ssize_t>self.graph.n + 1
            if self.pool_capacity > INT32_MAX or _resize(<void**>&self.pool, self.pool_capacity * sizeof(Edge)):
                return -1
        self.used = self.size = self.n_eliminated = 0
        for v in range(self.graph.n):
            length, total, most = 0, 0, 0
            for p in range(self.graph.indptr[v], self.graph.indptr[v + 1]):
                weight = max(weights[p] * scale, LIGHTEST) * (weights[p] > 0)
                self.pool[self.used + length] = Edge(self.graph.indices[p], weight)
                length, total, most = length + (weights[p] > 0), total + weight, max(most, weight)
            self.vertices[v] = Vertex(self.used, length, 2 * length + 2, length, total, most)
            self.used += self.vertices[v].capacity
            self.place[v], self.waiting[v] = ABSENT, v
        return 0

    cdef inline int gather(self, int v) noexcept nogil:
        """Put the neighbours of `v` in `star`, parallel edges summed and the lightest first; return how many."""
        cdef const Edge* edges = self.pool + self.vertices[v].start
        cdef Neighbour* star = self.star
        cdef int p, u, size = 0
        for p in range(self.vertices[v].length):
            u = edges[p].end
            if self.place[u] == ELIMINATED:
                continue
            self.vertices[u].degree, self.vertices[u].total = self.vertices[u].degree - 1, -1
            if self.place[u] == ABSENT:
                fs_prefetch(self.pool + self.vertices[u].start + self.vertices[u].length)
                self.place[u] = size
                star[size].weight, star[size].vertex = edges[p].weight, u
                size += 1
            else:
                star[self.place[u]].weight += edges[p].weight
        for p in range(size):
            self.place[star[p].vertex] = ABSENT
        self.place[v] = ELIMINATED
        _sort(star, size)
        return size

    cdef inline int eliminate(self, int v) noexcept nogil:
        cdef Neighbour* star = self.star
        cdef int i, j, half, span, size = self.gather(v)
        cdef double total = 0, inverse, level
        cdef float weight
        if self.size + size > self.capacity:
            self.capacity = max(3 * (self.size + size) // 2, 3 * <Py_ssize_t>self.graph.n_edges)
            if _resize(<void**>&self.entries, self.capacity * sizeof(Edge)):
                self.capacity = 0
                return -1
        for i in range(size - 1, -1, -1):
            star[i].rest = total
            total += star[i].weight
        inverse = 1 / total if size else 0
        self.inverse_pivots[v] = inverse / self.unit
        if size:
            self.columns[self.n_eliminated] = Column(v, star[size - 1].vertex, size - 1)
            self.n_eliminated += 1
        for i in range(size - 1):
            self.entries[self.size] = Edge(star[i].vertex, star[i].weight * inverse)
            self.size += 1
            # Join it to one of the heavier neighbours, drawn in proportion to weight.
            level = random_bits(&self.random_state) * (1.0 / 2147483648.0) * star[i].rest
            j, span = i, size - 1 - i
            while span > 1:
                half = span >> 1
                j += half if star[j + half].rest > level else 0
                span -= half
            j += 1
            weight = max(star[i].weight * star[i].rest * inverse, LIGHTEST)
            if (self.add_edge(star[i].vertex, star[j].vertex, weight)
                    or self.add_edge(star[j].vertex, star[i].vertex, weight)):
                return -1
        return 0

    cdef inline int add_edge(self, int v, int u, float weight) noexcept nogil:
        cdef Vertex* vertex = self.vertices + v
        if vertex.length == vertex.capacity and self.grow_list(v):
            return -1
        self.pool[vertex.start + vertex.length] = Edge(u, weight)
        vertex.length += 1
        vertex.degree += 1
        return 0

    cdef int grow_list(self, int v) noexcept nogil:
        """Drop the dead edges of a full list, and move it to the end of the pool if that frees too little."""
        cdef Vertex* vertex = self.vertices + v
        cdef Edge* edges = self.pool + vertex.start
        cdef int p, length = 0
        for p in range(vertex.length):
            edges[length] = edges[p]
            length += self.place[edges[p].end] != ELIMINATED
        vertex.length = length
        if 3 * length < 2 * vertex.capacity:
            return 0
        vertex.capacity *= 2
        if self.used + vertex.capacity > self.pool_capacity:
            self.pool_capacity = 3 * (self.used + vertex.capacity) // 2
            if self.pool_capacity > INT32_MAX or _resize(<void**>&self.pool, self.pool_capacity * sizeof(Edge)):
                free(self.pool)
                self.pool = NULL
                return -1
        memcpy(self.pool + self.used, self.pool + vertex.start, length * sizeof(Edge))
        vertex.start = self.used
        self.used += vertex.capacity
        return 0

    cdef void forward(self, double* x) noexcept nogil:
        """Forward substitution. The heaviest neighbour gets the remainder, so rounded multipliers still keep sums."""
        cdef const Edge* entry = self.entries
        cdef int k, p
        cdef double whole, part, rest
        for k in range(self.n_eliminated):
            whole = rest = x[self.columns[k].vertex]
            for p in range(self.columns[k].length):
                part = entry[p].weight * whole
                x[entry[p].end] += part
                rest -= part
            x[self.columns[k].heaviest] += rest
            entry += self.columns[k].length

    cdef void solve(self, double* x) noexcept nogil:
        """The last vertex of each component has no pivot, and gets a zero."""
        cdef const double* inverse = &self.inverse_pivots[0]
        cdef const Edge* entry = self.entries + self.size
        cdef int k, p
        cdef double base, total
        self.forward(x)
        for k in range(self.graph.n):
            x[k] *= inverse[k]
        for k in range(self.n_eliminated - 1, -1, -1):
            entry -= self.columns[k].length
            base, total = x[self.columns[k].heaviest], x[self.columns[k].vertex]
            for p in range(self.columns[k].length):
                total += entry[p].weight * (x[entry[p].end] - base)
            x[self.columns[k].vertex] = total + base


cdef inline bint _has_dominant_edge(const Vertex* vertex) noexcept nogil:
    return 2 * vertex.heaviest >= vertex.total


cdef int _resize(void** block, size_t n_bytes) noexcept nogil:
    cdef void* moved = realloc(block[0], n_bytes)
    if moved == NULL:
        return -1
    block[0] = moved
    return 0


cdef int _lighter(const void* a, const void* b) noexcept nogil:
    cdef double difference = (<Neighbour*>a).weight - (<Neighbour*>b).weight
    return (difference > 0) - (difference < 0) if difference else (<Neighbour*>a).vertex - (<Neighbour*>b).vertex


cdef inline void _sort(Neighbour* star, int size) noexcept nogil:
    cdef int i, j, vertex
    cdef double weight
    if size > 64:
        qsort(star, size, sizeof(Neighbour), _lighter)
        return
    for i in range(1, size):
        weight, vertex, j = star[i].weight, star[i].vertex, i
        while j and star[j - 1].weight > weight:
            star[j].weight, star[j].vertex = star[j - 1].weight, star[j - 1].vertex
            j -= 1
        star[j].weight, star[j].vertex = weight, vertex
