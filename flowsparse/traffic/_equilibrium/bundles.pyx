"""The paths in use between each origin and destination, renewed from the shortest paths on several threads.

Each bundle is renewed by one thread from costs that stand still meanwhile, so the thread count changes nothing.
A path is stored as the set of its links, in no set order.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcpy, memset

from flowsparse._runtime.machine cimport fs_take_ticket
from flowsparse.traffic._equilibrium.shortest_paths cimport free_tree, grow, make_tree

# A shortest path is new only if it beats those in use by more than the rounding of their sums.
cdef double ROUNDING = 4e-15


cdef int _reserve(Buffer* buffer, int64_t n_paths, int64_t n_links) noexcept nogil:
    cdef void* moved
    if n_links > INT32_MAX // 2:
        return -1
    if n_paths > buffer.path_room:
        moved = realloc(buffer.paths, (n_paths + n_paths // 8) * sizeof(Path))
        if moved == NULL:
            return -1
        buffer.paths, buffer.path_room = <Path*>moved, n_paths + n_paths // 8
    if n_links > buffer.link_room:
        moved = realloc(buffer.links, (n_links + n_links // 8) * sizeof(int))
        if moved == NULL:
            return -1
        buffer.links, buffer.link_room = <int*>moved, n_links + n_links // 8
    return 0


@cython.final
cdef class Bundles:
    """The pairs come sorted by bundle. `distances` is the cost of each pair's shortest path at the last renewal."""

    def __cinit__(self, Roads roads, const int[::1] vehicles, const int[::1] origins, const int[::1] first_pairs,
                  destinations, trips):
        cdef int k
        self.bundles = <Bundle*>calloc(origins.shape[0] + 1, sizeof(Bundle))
        if self.bundles == NULL:
            raise MemoryError("no memory is left for the paths")
        self.roads, self.n_bundles, self.destinations, self.trips = roads, origins.shape[0], destinations, trips
        self.distances = np.zeros(len(trips))
        self.costs = np.zeros((roads.fixed.shape[0], roads.n_links + 1))
        for k in range(self.n_bundles):
            self.bundles[k].origin, self.bundles[k].vehicle = origins[k], vehicles[k]
            self.bundles[k].first_pair = first_pairs[k]
            self.bundles[k].n_pairs = first_pairs[k + 1] - first_pairs[k]

    def __dealloc__(self):
        cdef int k
        for k in range(self.n_bundles):
            free(self.bundles[k].store.paths)
            free(self.bundles[k].store.links)
        free(self.bundles)

    def renew(self, int n_threads, int first=0, int stride=1):
        """Drop the paths without flow and add each pair's shortest, in every `stride`-th bundle from `first`.

        A pair without paths puts all its trips on the new one. Returns each bundle's `least_cost`.
        """
        cdef int vehicle, link, _thread, failed = 0
        cdef int[1] ticket = [0]
        with nogil:
            for vehicle in range(self.costs.shape[0]):
                for link in range(self.roads.n_links):
                    self.costs[vehicle, link] = self.roads.links[link].cost + self.roads.fixed[vehicle, link]
            for _thread in prange(n_threads, num_threads=n_threads, schedule="static"):
                failed += self.renew_some(ticket, first, stride)
        if failed:
            raise MemoryError("no memory is left for the paths")
        return [self.bundles[link].least_cost for link in range(first, self.n_bundles, stride)]

    cdef int renew_some(self, int* ticket, int first, int stride) noexcept nogil:
        cdef Workspace space
        cdef int k, failed
        memset(&space, 0, sizeof(space))
        space.takers = <int*>calloc(self.roads.n_links + 1, sizeof(int))
        failed = space.takers == NULL or make_tree(&space.tree, self.roads.n_nodes) != 0
        while not failed:
            k = first + stride * fs_take_ticket(ticket)
            if k >= self.n_bundles:
                break
            failed = self.renew_one(self.bundles + k, &space) != 0
        free_tree(&space.tree)
        free(space.takers)
        free(space.buffer.paths)
        free(space.buffer.links)
        return failed

    cdef int renew_one(self, Bundle* bundle, Workspace* space) noexcept nogil:
        cdef const double* costs = &self.costs[bundle.vehicle, 0]
        cdef Buffer* old = &bundle.store
        cdef Buffer* new = &space.buffer
        cdef Path* path
        cdef int pair, p, first, link, destination, taken = 0
        cdef double cost, cheapest, distance
        cdef long double total = 0
        grow(&space.tree, self.roads, costs, bundle.origin)
        new.n_paths = new.n_links = 0
        for pair in range(bundle.n_pairs):
            if _reserve(new, old.n_paths + bundle.n_pairs,
                        <int64_t>new.n_links + old.n_links + self.roads.n_nodes):
                return -1
            first, cheapest = new.n_paths, INFINITY
            while taken < old.n_paths and old.paths[taken].pair == pair:
                path, taken, cost = old.paths + taken, taken + 1, 0
                if path.flow > 0:
                    for p in range(path.length):
                        new.links[new.n_links + p] = link = old.links[path.start + p]
                        cost += costs[link]
                    new.paths[new.n_paths] = Path(path.flow, 0, pair, new.n_links, path.length, 0)
                    new.n_paths += 1
                    new.n_links += path.length
                    cheapest = min(cheapest, cost)
            destination = self.destinations[bundle.first_pair + pair]
            self.distances[bundle.first_pair + pair] = distance = space.tree.distance[destination]
            if distance == INFINITY:
                continue
            total += distance * self.trips[bundle.first_pair + pair]
            if distance < cheapest * (1 - ROUNDING):
                path, link = new.paths + new.n_paths, space.tree.via[destination]
                path[0] = Path(self.trips[bundle.first_pair + pair] if first == new.n_paths else 0, 0, pair,
                               new.n_links, 0, 0)
                while link >= 0:
                    new.links[new.n_links + path.length], link = link, space.tree.via[self.roads.tails[link]]
                    path.length += 1
                new.n_paths, new.n_links = new.n_paths + 1, new.n_links + path.length
            if new.n_paths > first + 1:
                self.sort_links(new, first, &self.roads.fixed[bundle.vehicle, 0], space.takers)
        bundle.least_cost = <double>total
        if _reserve(old, new.n_paths, new.n_links):
            return -1
        old.n_paths, old.n_links = new.n_paths, new.n_links
        if new.n_paths:
            memcpy(old.paths, new.paths, new.n_paths * sizeof(Path))
            memcpy(old.links, new.links, new.n_links * sizeof(int))
        return 0

    cdef void sort_links(self, Buffer* buffer, int first, const double* fixed, int* takers) noexcept nogil:
        """In each of the last pair's paths, bring to the front the links that not all of them take."""
        cdef int k, p, link, n_paths = buffer.n_paths - first
        cdef int* links
        cdef Path* path
        for p in range(buffer.paths[first].start, buffer.n_links):
            takers[buffer.links[p]] += 1
        for k in range(first, buffer.n_paths):
            path, links = buffer.paths + k, buffer.links + buffer.paths[k].start
            for p in range(path.length):
                link = links[p]
                if takers[link] < n_paths:
                    links[p], links[path.n_own] = links[path.n_own], link
                    path.n_own, path.fixed = path.n_own + 1, path.fixed + fixed[link]
        for p in range(buffer.paths[first].start, buffer.n_links):
            takers[buffer.links[p]] = 0

    def flows(self, int first=0, int stride=1):
        """Sum each class's link flows from the paths of every `stride`-th bundle."""
        cdef double[:, ::1] flows = np.zeros((self.costs.shape[0], self.roads.n_links))
        cdef int j, p, k = first
        cdef double flow
        cdef Buffer* store
        with nogil:
            while k < self.n_bundles:
                store = &self.bundles[k].store
                for j in range(store.n_paths):
                    flow = store.paths[j].flow
                    for p in range(store.paths[j].start, store.paths[j].start + store.paths[j].length):
                        flows[self.bundles[k].vehicle, store.links[p]] += flow
                k += stride
        return np.asarray(flows)

    cdef int64_t count(self, bint links) noexcept nogil:
        cdef int64_t total = 0
        cdef int k
        for k in range(self.n_bundles):
            total += self.bundles[k].store.n_links if links else self.bundles[k].store.n_paths
        return total

    def export(self):
        """Return the pair and the flow of each path that has any, where its links start, and the links in order."""
        cdef int[::1] pairs = np.empty(self.count(False), np.int32), links = np.empty(self.count(True), np.int32)
        cdef int[::1] leaving = np.empty(self.roads.n_nodes, np.int32)
        cdef double[::1] flows = np.empty(pairs.shape[0])
        cdef int64_t[::1] starts = np.zeros(pairs.shape[0] + 1, np.int64)
        cdef int64_t size = 0
        cdef int k, j, p, node
        cdef Buffer* store
        with nogil:
            for k in range(self.n_bundles):
                store = &self.bundles[k].store
                for j in range(store.n_paths):
                    if store.paths[j].flow <= 0:
                        continue
                    for p in range(store.paths[j].start, store.paths[j].start + store.paths[j].length):
                        leaving[self.roads.tails[store.links[p]]] = store.links[p]
                    node = self.bundles[k].origin
                    for p in range(store.paths[j].length):
                        links[starts[size] + p] = leaving[node]
                        node = self.roads.heads[leaving[node]]
                    pairs[size] = self.bundles[k].first_pair + store.paths[j].pair
                    flows[size] = store.paths[j].flow
                    starts[size + 1] = starts[size] + store.paths[j].length
                    size += 1
        return pairs.base[:size], flows.base[:size], starts.base[:size + 1], links.base[:starts[size]]

    def adopt(self, const int[::1] pairs, const double[::1] flows, const int64_t[::1] starts, const int[::1] lengths,
              const int[::1] links):
        """Start from these paths, sorted by pair. Their flows must sum to the trips of each pair that has any."""
        cdef int k, first, j = 0
        cdef Buffer* store
        for k in range(self.n_bundles):
            store, first = &self.bundles[k].store, self.bundles[k].first_pair
            while j < pairs.shape[0] and pairs[j] < first + self.bundles[k].n_pairs:
                if _reserve(store, store.n_paths + 1, <int64_t>store.n_links + lengths[j]):
                    raise MemoryError("no memory is left for the paths")
                store.paths[store.n_paths] = Path(flows[j], 0, pairs[j] - first, store.n_links, lengths[j], 0)
                memcpy(store.links + store.n_links, &links[starts[j]], lengths[j] * sizeof(int))
                store.n_paths += 1
                store.n_links += lengths[j]
                j += 1
