"""The paths in use between each origin and destination, renewed from the shortest paths on several threads.

Each bundle is renewed by one thread from costs that stand still meanwhile, so the thread count changes nothing.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from flowsparse._runtime.machine cimport fs_take_ticket
from flowsparse.traffic._equilibrium.pooling cimport free_workspace, make_workspace, renew_bundle
from flowsparse.traffic._equilibrium.store cimport (
    Load,
    Path,
    Pool,
    Store,
    add_flows,
    free_store,
    pool_flow,
    reserve,
    shed,
)
from flowsparse.traffic._equilibrium.walk cimport NO_ROUTE


@cython.final
cdef class Bundles:
    """`sources` and `sinks` are the vertices of the ends that `pairs` names."""

    def __cinit__(self, Roads roads, pairs, sources, sinks):
        cdef const int[::1] first = pairs.first, vehicles = pairs.vehicles, starts = sources[pairs.origins]
        cdef Bundle* bundle
        cdef int k
        self.bundles = <Bundle*>calloc(starts.shape[0] + 1, sizeof(Bundle))
        if self.bundles == NULL:
            raise MemoryError("no memory is left for the paths")
        self.roads, self.n_bundles = roads, starts.shape[0]
        self.destinations, self.sinks, self.trips = pairs.destinations, sinks[pairs.destinations], pairs.trips
        self.choices = np.full(len(pairs.trips), NO_ROUTE, np.int32)
        self.costs = np.zeros((roads.fixed.shape[0], roads.n_links))
        for k in range(self.n_bundles):
            bundle = self.bundles + k
            bundle.source, bundle.vehicle = starts[k], vehicles[k]
            bundle.first_pair, bundle.n_pairs = first[k], first[k + 1] - first[k]
            bundle.sinks, bundle.trips = &self.sinks[first[k]], &self.trips[first[k]]
            bundle.choices = &self.choices[first[k]]
            self.most_pairs = max(self.most_pairs, bundle.n_pairs)

    def __dealloc__(self):
        cdef int k
        for k in range(self.n_bundles):
            free_store(&self.bundles[k].store)
        free(self.bundles)

    def renew(self, int n_threads, int first=0, int stride=1):
        """Renew every `stride`-th bundle from `first`."""
        cdef int vehicle, link, _thread, failed = 0
        cdef int[1] ticket = [0]
        cdef double total = 0
        with nogil:
            for vehicle in range(self.costs.shape[0]):
                for link in range(self.roads.n_links):
                    self.costs[vehicle, link] = self.roads.links[link].cost + self.roads.fixed[vehicle, link]
                    if self.roads.fixed[vehicle, link] < INFINITY:
                        total += self.costs[vehicle, link]
        # With a finite sum no path in use can seem to have no route, which the renewal relies on.
        if not total < INFINITY:
            raise OverflowError("the cost of a link is too large for floating point; check capacities and powers")
        n_threads = max(min(n_threads, (self.n_bundles - first + stride - 1) // stride), 1)
        for _thread in prange(n_threads, nogil=True, num_threads=n_threads, schedule="static"):
            failed += self.renew_some(ticket, first, stride)
        if failed:
            raise MemoryError("no memory is left for the paths")

    def shed(self, int first, int stride):
        """Drop the paths without flow from every `stride`-th bundle from `first`."""
        cdef Store scratch
        cdef int failed = 0, k = first
        memset(&scratch, 0, sizeof(Store))
        with nogil:
            while k < self.n_bundles and not failed:
                failed, k = shed(&self.bundles[k].store, &scratch), k + stride
            free_store(&scratch)
        if failed:
            raise MemoryError("no memory is left for the paths")

    def totals(self):
        """Return the `least_cost` of each bundle, and its `excess`, as they were when it was last renewed."""
        cdef double[:, ::1] totals = np.empty((2, self.n_bundles))
        cdef int k
        for k in range(self.n_bundles):
            totals[0, k], totals[1, k] = self.bundles[k].least_cost, self.bundles[k].excess
        return np.asarray(totals)

    cdef int renew_some(self, int* ticket, int first, int stride) noexcept nogil:
        cdef Workspace space
        cdef Bundle* bundle
        cdef int k
        cdef bint failed = make_workspace(&space, self.roads, self.most_pairs) != 0
        while not failed:
            k = first + stride * fs_take_ticket(ticket)
            if k >= self.n_bundles:
                break
            bundle = self.bundles + k
            failed = ((self.earlier is not None and self.adopt_one(k, &space) != 0)
                      or renew_bundle(bundle, &space, self.roads, &self.costs[bundle.vehicle, 0]) != 0)
        free_workspace(&space)
        return failed

    def adopt(self, Walker earlier, bundles, arcs, int n_threads):
        """Make the first renewal, with each pair's trips spread as before over the paths that are still open.

        `bundles` has the earlier number of each bundle, and `arcs` our number of each earlier link's arc; else -1.
        """
        self.earlier, self.earlier_bundles, self.earlier_arcs = earlier, bundles, arcs
        try:
            self.renew(n_threads)
        finally:
            self.earlier = None

    cdef int adopt_one(self, int k, Workspace* space) noexcept nogil:
        """Store the paths whole, as detours from a tree that is empty; the renewal that follows shortens them."""
        cdef Bundle* bundle = self.bundles + k
        cdef const int* destinations = &self.destinations[bundle.first_pair]
        cdef Store* store = &bundle.store
        cdef Walk walk
        cdef int length, destination, failed, pair = 0
        if self.earlier_bundles[k] < 0:
            return 0
        memset(space.rank, 0, self.roads.n_nodes * sizeof(int))
        failed = self.earlier.open(&walk)
        if not failed:
            self.earlier.start(&walk, self.earlier_bundles[k])
        while not failed and self.earlier.advance(&walk):
            destination = self.earlier.destinations[walk.pair]
            while pair < bundle.n_pairs - 1 and destinations[pair] < destination:
                pair += 1
            failed = reserve(store, 1, 1, 2 * <int64_t>walk.length + 1)
            if failed or destinations[pair] != destination or not walk.flow > 0:
                continue
            length = self.translate(&walk, bundle, bundle.sinks[pair], space.rank, store.arcs + store.n_arcs)
            if length == 0:
                continue
            if bundle.choices[pair] == NO_ROUTE:
                bundle.choices[pair], store.pools[store.n_pools] = store.n_pools, Pool(store.n_paths, 0, 0)
                store.n_pools += 1
            store.pools[store.n_pools - 1].n_paths += 1
            store.paths[store.n_paths] = Path(walk.flow, 0, store.n_arcs, length, 0, 0)
            store.n_paths, store.n_arcs = store.n_paths + 1, store.n_arcs + length
        self.earlier.close(&walk)
        return failed

    cdef int translate(self, const Walk* walk, const Bundle* bundle, int sink, int* seen, int* out) noexcept nogil:
        """Write our arcs for an earlier path, from its end, and count them. Returns 0 if it can no longer be taken.

        It cannot if a link or a turn is banned, a node is closed, or it comes back to a node where no turn now makes
        it. `seen` is zero before and after.
        """
        cdef int k, arc, turn, vertex = sink, size = 0
        cdef bint usable = True
        for k in range(walk.length - 1, -2, -1):
            arc = self.earlier_arcs[walk.arcs[k]] if k >= 0 else -1
            if arc < 0 <= k:
                continue
            turn = self.roads.heads[arc] if k >= 0 else bundle.source
            if turn != vertex:
                turn = self.roads.arc_between(turn, vertex)
                if turn < 0:
                    return 0
                out[size], size = turn, size + 1
            if k >= 0:
                out[size], size, vertex = arc, size + 1, self.roads.tails[arc]
        for k in range(size):
            vertex = self.roads.heads[out[k]]
            if (seen[vertex] or vertex == bundle.source or (k and self.roads.closed[vertex])
                    or self.costs[bundle.vehicle, out[k]] == INFINITY):
                usable = False
            seen[vertex] = True
        for k in range(size):
            seen[self.roads.heads[out[k]]] = False
        return size * usable

    def flows(self, int first=0, int stride=1):
        """Sum each class's flows on the arcs from the paths of every `stride`-th bundle."""
        cdef double[:, ::1] flows = np.zeros((self.costs.shape[0], self.roads.n_links))
        cdef uint64_t[:, ::1] loads = np.zeros((self.roads.n_nodes, 2), np.uint64)
        cdef int k = first
        with nogil:
            while k < self.n_bundles:
                add_flows(self.bundles + k, self.roads, <Load*>&loads[0, 0], &flows[self.bundles[k].vehicle, 0])
                k += stride
        return np.asarray(flows)

    def unrouted(self):
        return np.flatnonzero(np.asarray(self.choices) == NO_ROUTE)

    def export(self):
        """Return the arrays of a `Routes`, without the paths that have no flow."""
        cdef int64_t n_branches = 0, n_pools = 0, n_paths = 0, n_detours = 0
        cdef int k, j, p, q
        cdef double total
        cdef const Store* store
        cdef const Path* path
        for k in range(self.n_bundles):
            store = &self.bundles[k].store
            n_branches, n_pools = n_branches + store.n_branches, n_pools + store.n_pools
            for j in range(store.n_paths):
                if store.paths[j].flow > 0:
                    n_paths, n_detours = n_paths + 1, n_detours + store.paths[j].n_detours
        cdef int64_t[::1] first_branch = np.zeros(self.n_bundles + 1, np.int64)
        cdef int64_t[::1] first_path = np.zeros(n_pools + 1, np.int64), first_detour = np.zeros(n_paths + 1, np.int64)
        cdef int[::1] branches = np.empty(n_branches, np.int32), detours = np.empty(n_detours, np.int32)
        cdef int[::1] choices = np.array(self.choices)
        cdef double[::1] shares = np.empty(n_paths)
        n_pools = n_paths = 0
        with nogil:
            for k in range(self.n_bundles):
                store = &self.bundles[k].store
                for j in range(store.n_branches):
                    branches[first_branch[k] + j] = store.arcs[store.branches + j]
                first_branch[k + 1] = first_branch[k] + store.n_branches
                for j in range(self.bundles[k].first_pair, self.bundles[k].first_pair + self.bundles[k].n_pairs):
                    choices[j] += n_pools * (choices[j] >= 0)
                for j in range(store.n_pools):
                    total = pool_flow(store, j)
                    for p in range(store.pools[j].n_paths):
                        path = store.paths + store.pools[j].first + p
                        if path.flow > 0:
                            for q in range(path.n_detours):
                                detours[first_detour[n_paths] + q] = store.arcs[path.detours + q]
                            shares[n_paths] = path.flow / total
                            first_detour[n_paths + 1] = first_detour[n_paths] + path.n_detours
                            n_paths += 1
                    n_pools += 1
                    first_path[n_pools] = n_paths
        return {"first_branch": first_branch.base, "branches": branches.base, "choices": choices.base,
                "first_path": first_path.base, "shares": shares.base, "first_detour": first_detour.base,
                "detours": detours.base}
