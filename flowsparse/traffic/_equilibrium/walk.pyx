"""Reading the paths of a `Routes` one at a time. Threads share the walker, and each has a `Walk` of its own."""

import numpy as np

cimport cython
from libc.stdlib cimport free, malloc


@cython.final
cdef class Walker:
    def __init__(self, routes):
        graph, pairs = routes.graph, routes.pairs
        self.n_bundles, self.n_vertices = len(pairs.origins), len(graph.closed)
        self.tails, self.heads, self.link = graph.tails, graph.heads, graph.link
        self.sources, self.sinks = graph.sources, graph.sinks
        self.origins, self.first = pairs.origins, pairs.first
        self.destinations, self.trips = pairs.destinations, pairs.trips
        self.first_branch, self.branches, self.choices = routes.first_branch, routes.branches, routes.choices
        self.first_path, self.shares = routes.first_path, routes.shares
        self.first_detour, self.detours = routes.first_detour, routes.detours

    cdef int open(self, Walk* walk) noexcept nogil:
        """Returns 0 unless memory has run out. Close the walk either way."""
        walk.via = <int*>malloc(2 * sizeof(int) * self.n_vertices)
        return walk.via == NULL

    cdef void close(self, Walk* walk) noexcept nogil:
        free(walk.via)

    cdef void start(self, Walk* walk, int bundle) noexcept nogil:
        cdef int64_t k
        for k in range(self.first_branch[bundle], self.first_branch[bundle + 1]):
            walk.via[self.heads[self.branches[k]]] = self.branches[k]
        walk.source = self.sources[self.origins[bundle]]
        walk.pair, walk.last_pair = self.first[bundle] - 1, self.first[bundle + 1] - 1
        walk.path = walk.stop = 0

    cdef bint advance(self, Walk* walk) noexcept nogil:
        """Go to the bundle's next path, if there is one."""
        cdef int choice
        while walk.path == walk.stop:
            if walk.pair == walk.last_pair:
                return False
            walk.pair += 1
            choice = self.choices[walk.pair]
            if choice == ON_TREE:
                walk.flow = self.trips[walk.pair]
                self.trace(walk, 0, 0)
                return True
            if choice != NO_ROUTE:
                walk.path, walk.stop = self.first_path[choice], self.first_path[choice + 1]
        walk.flow = self.trips[walk.pair] * self.shares[walk.path]
        self.trace(walk, self.first_detour[walk.path], self.first_detour[walk.path + 1])
        walk.path += 1
        return True

    cdef void trace(self, Walk* walk, int64_t detour, int64_t stop) noexcept nogil:
        cdef int* end = walk.via + 2 * <size_t>self.n_vertices
        cdef int* arcs = end
        cdef int vertex = self.sinks[self.destinations[walk.pair]]
        while vertex != walk.source:
            arcs -= 1
            if detour < stop and self.heads[self.detours[detour]] == vertex:
                arcs[0], detour = self.detours[detour], detour + 1
            else:
                arcs[0] = walk.via[vertex]
            vertex = self.tails[arcs[0]]
        walk.arcs, walk.length = arcs, end - arcs

    def count(self):
        """Return the number of paths, and of the links on all of them."""
        cdef Walk walk
        cdef int64_t n_paths = 0, n_links = 0
        cdef int bundle, k
        if self.open(&walk):
            raise MemoryError("no memory is left to read the paths")
        with nogil:
            for bundle in range(self.n_bundles):
                self.start(&walk, bundle)
                while self.advance(&walk):
                    n_paths += 1
                    for k in range(walk.length):
                        n_links += self.link[walk.arcs[k]] >= 0
        self.close(&walk)
        return n_paths, n_links

    def listed(self, int64_t n_paths, int64_t n_links):
        """Given what `count` returns: the pair and the flow of each path, where its links start, and the links."""
        cdef int[::1] pairs = np.empty(n_paths, np.int32), links = np.empty(n_links, np.int32)
        cdef double[::1] flows = np.empty(n_paths)
        cdef int64_t[::1] starts = np.zeros(n_paths + 1, np.int64)
        cdef Walk walk
        cdef int64_t path = 0, size = 0
        cdef int bundle, k
        if self.open(&walk):
            raise MemoryError("no memory is left to read the paths")
        with nogil:
            for bundle in range(self.n_bundles):
                self.start(&walk, bundle)
                while self.advance(&walk):
                    for k in range(walk.length):
                        if self.link[walk.arcs[k]] >= 0:
                            links[size] = self.link[walk.arcs[k]]
                            size += 1
                    pairs[path], flows[path], starts[path + 1] = walk.pair, walk.flow, size
                    path += 1
        self.close(&walk)
        return pairs.base, flows.base, starts.base, links.base
