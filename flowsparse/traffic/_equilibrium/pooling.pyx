"""Renewing one bundle: its paths are restated as detours from a new tree of shortest paths, and pooled afresh.

The tree's own path joins every pool, as its first, and paths without flow leave. Pairs in a pool differ only beyond
its fork, so mixing their trips changes no arc's flow, and they are balanced as one.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memset

from flowsparse.traffic._equilibrium.shortest_paths cimport free_tree, grow, make_tree
from flowsparse.traffic._equilibrium.store cimport Path, Pool, copy_store, free_store, pool_flow, reserve
from flowsparse.traffic._equilibrium.walk cimport NO_ROUTE, ON_TREE

# An odd number near 2^64 over the golden ratio, by which a product's high bits depend on all of the other factor.
cdef uint64_t MIXER = 0x9E3779B97F4A7C15ULL


cdef inline int64_t _table_size(int n_pairs) noexcept nogil:
    """At most half full."""
    return 2 * <int64_t>n_pairs + 1


cdef int make_workspace(Workspace* space, Roads roads, int most_pairs) noexcept nogil:
    """Free it even if this fails."""
    memset(space, 0, sizeof(Workspace))
    space.tails, space.heads = &roads.tails[0], &roads.heads[0]
    space.lost = <int*>calloc(roads.n_nodes, sizeof(int))
    space.rank = <int*>malloc(roads.n_nodes * sizeof(int))
    space.takers = <int*>calloc(roads.n_links, sizeof(int))
    space.table = <int*>malloc(_table_size(most_pairs) * sizeof(int))
    return not (space.lost and space.rank and space.takers and space.table) or make_tree(&space.tree, roads.n_nodes)


cdef void free_workspace(Workspace* space) noexcept nogil:
    free_tree(&space.tree)
    free_store(&space.store)
    free(space.lost)
    free(space.rank)
    free(space.takers)
    free(space.table)


cdef int renew_bundle(Bundle* bundle, Workspace* space, Roads roads, const double* costs) noexcept nogil:
    """A pair without paths puts all its trips on the tree."""
    cdef Store* new = &space.store
    cdef int k, sink
    cdef double total = 0, lost = 0, term, before
    grow(&space.tree, roads, costs, bundle.source)
    _compare_trees(bundle, space)
    new.n_pools = new.n_paths = new.n_arcs = 0
    memset(space.table, -1, _table_size(bundle.n_pairs) * sizeof(int))
    for k in range(bundle.n_pairs):
        sink = bundle.sinks[k]
        if space.tree.distance[sink] == INFINITY:
            bundle.choices[k] = NO_ROUTE
            continue
        # Kahan's sum, since the gap is a small difference of such totals.
        term, before = space.tree.distance[sink] * bundle.trips[k] + lost, total
        total += term
        lost = term - (total - before) if total < INFINITY else 0
        if bundle.choices[k] == NO_ROUTE or (bundle.choices[k] == ON_TREE and space.lost[sink] < 0):
            bundle.choices[k] = ON_TREE
        elif _restate_pair(bundle, k, space, roads.n_nodes):
            return -1
    bundle.least_cost, bundle.excess = total, _excess(space, costs)
    if reserve(new, 0, 0, roads.n_nodes):
        return -1
    _keep_tree(bundle, space, roads.n_nodes)
    for k in range(new.n_pools):
        if reserve(new, 0, 0, <int64_t>new.pools[k].n_paths * new.n_branches):
            return -1
        _list_own_arcs(new.pools + k, space, roads, costs, &roads.fixed[bundle.vehicle, 0])
    return copy_store(&bundle.store, new)


cdef void _compare_trees(const Bundle* bundle, Workspace* space) noexcept nogil:
    cdef int p, arc, head
    space.lost[bundle.source] = -1
    for p in range(bundle.store.branches, bundle.store.branches + bundle.store.n_branches):
        arc = bundle.store.arcs[p]
        head = space.heads[arc]
        space.lost[head] = space.lost[space.tails[arc]] if space.tree.via[head] == arc else arc


cdef inline int _restate_path(const int* detours, int n_detours, int vertex, const Workspace* space,
                              int* out) noexcept nogil:
    """Write the new detours of a path to `vertex`, and count them: its arcs of either kind that the new tree lacks."""
    cdef int k, arc, stop, size = 0
    for k in range(n_detours + 1):
        arc, stop = space.lost[vertex], space.lost[space.heads[detours[k]]] if k < n_detours else -1
        while arc != stop:
            out[size], arc, size = arc, space.lost[space.tails[arc]], size + 1
        if k < n_detours:
            out[size], vertex = detours[k], space.tails[detours[k]]
            size += space.tree.via[space.heads[detours[k]]] != detours[k]
    return size


cdef inline int _order(const int* arcs, const Path* one, const Path* other) noexcept nogil:
    cdef int k, difference = one.n_detours - other.n_detours
    for k in range(one.n_detours):
        if difference:
            break
        difference = arcs[one.detours + k] - arcs[other.detours + k]
    return difference


cdef int _restate_pair(Bundle* bundle, int pair, Workspace* space, int n_vertices) noexcept nogil:
    """Write its paths past the end of the new store, sorted so that equal sets look alike, and pool them."""
    cdef const Store* old = &bundle.store
    cdef Store* new = &space.store
    cdef Path whole = Path(1, 0, 0, 0, 0, 0), path = whole
    cdef const Path* before = &whole
    cdef Path* after
    cdef int k, p, n_before = 1, n_after = 1, end = new.n_arcs, choice = bundle.choices[pair]
    cdef double total = 1
    if choice != ON_TREE:
        before, n_before, total = old.paths + old.pools[choice].first, old.pools[choice].n_paths, pool_flow(old, choice)
    if reserve(new, 1, n_before + 1, <int64_t>n_before * n_vertices):
        return -1
    after = new.paths + new.n_paths
    after[0] = Path(0, 0, 0, 0, 0, 0)
    for k in range(n_before):
        path.flow, path.detours = before[k].flow / total * bundle.trips[pair], end
        if not path.flow > 0:
            continue
        path.n_detours = _restate_path(old.arcs + before[k].detours, before[k].n_detours, bundle.sinks[pair], space,
                                       new.arcs + end)
        if path.n_detours == 0:
            after[0].flow += path.flow
            continue
        p, n_after, end = n_after, n_after + 1, end + path.n_detours
        while _order(new.arcs, after + p - 1, &path) > 0:
            after[p], p = after[p - 1], p - 1
        after[p] = path
    bundle.choices[pair] = _join_pool(space, n_after, end, _table_size(bundle.n_pairs)) if n_after > 1 else ON_TREE
    return 0


cdef int _join_pool(Workspace* space, int n_paths, int end, int64_t table_size) noexcept nogil:
    """Add the flows of the paths past the end of the store to the pool that has the same, or make them a new one."""
    cdef Store* store = &space.store
    cdef const Path* paths = store.paths + store.n_paths
    cdef Pool* pool
    cdef uint64_t code = 0
    cdef int64_t slot
    cdef int k, p
    for k in range(1, n_paths):
        for p in range(paths[k].detours, paths[k].detours + paths[k].n_detours):
            code = (code + store.arcs[p] + 1) * MIXER
    slot = (code >> 32) * table_size >> 32
    while space.table[slot] >= 0:
        pool, k = store.pools + space.table[slot], 1
        while k < n_paths == pool.n_paths and _order(store.arcs, paths + k, store.paths + pool.first + k) == 0:
            k += 1
        if k == n_paths:
            for k in range(n_paths):
                store.paths[pool.first + k].flow += paths[k].flow
            return space.table[slot]
        slot = slot + 1 if slot + 1 < table_size else 0
    space.table[slot], store.pools[store.n_pools] = store.n_pools, Pool(store.n_paths, n_paths, 0)
    store.n_pools, store.n_paths, store.n_arcs = store.n_pools + 1, store.n_paths + n_paths, end
    return space.table[slot]


cdef double _excess(const Workspace* space, const double* costs) noexcept nogil:
    """A path is dearer than the tree's by the reduced costs of its detours."""
    cdef const Path* path
    cdef const double* distance = space.tree.distance
    cdef double total = 0
    cdef int k, p, arc
    for k in range(space.store.n_paths):
        path = space.store.paths + k
        for p in range(path.detours, path.detours + path.n_detours):
            arc = space.store.arcs[p]
            total += path.flow * (distance[space.tails[arc]] + costs[arc] - distance[space.heads[arc]])
    return total


cdef inline void _keep_branch(Workspace* space, int vertex) noexcept nogil:
    cdef Store* store = &space.store
    cdef int* branches = store.arcs + store.branches
    cdef int k, above = vertex, first = store.n_branches
    while space.rank[above] < 0:
        above = space.tails[space.tree.via[above]]
        store.n_branches += 1
    for k in range(store.n_branches, first, -1):
        space.rank[vertex], branches[k - 1] = k, space.tree.via[vertex]
        vertex = space.tails[branches[k - 1]]


cdef void _keep_tree(const Bundle* bundle, Workspace* space, int n_vertices) noexcept nogil:
    """Store the part of the tree that the paths use, which is little where trips are sparse."""
    cdef Store* store = &space.store
    cdef int k
    memset(space.rank, -1, n_vertices * sizeof(int))
    space.rank[bundle.source], store.branches, store.n_branches = 0, store.n_arcs, 0
    for k in range(bundle.n_pairs):
        if bundle.choices[k] != NO_ROUTE:
            _keep_branch(space, bundle.sinks[k])
    for k in range(store.branches):
        _keep_branch(space, space.tails[store.arcs[k]])
    store.n_arcs += store.n_branches


cdef inline int _common_ancestor(const Workspace* space, int one, int other) noexcept nogil:
    while one != other:
        if space.rank[one] > space.rank[other]:
            one = space.tails[space.tree.via[one]]
        else:
            other = space.tails[space.tree.via[other]]
    return one


cdef void _list_own_arcs(Pool* pool, Workspace* space, Roads roads, const double* costs,
                         const double* fixed) noexcept nogil:
    """Find the fork, and the arcs on which the paths differ: they lie between it and the root, where they all part."""
    cdef Store* store = &space.store
    cdef Path* paths = store.paths + pool.first
    cdef int* arcs = store.arcs
    cdef int k, p, stop, arc, vertex, root, end = store.n_arcs
    pool.fork = space.heads[arcs[paths[1].detours]]
    for k in range(2, pool.n_paths):
        vertex = space.heads[arcs[paths[k].detours]]
        if space.rank[vertex] > space.rank[pool.fork]:
            pool.fork = vertex
    root = pool.fork
    for k in range(1, pool.n_paths):
        root = _common_ancestor(space, root, space.tails[arcs[paths[k].detours + paths[k].n_detours - 1]])
    for k in range(pool.n_paths):
        paths[k].own, vertex = end, pool.fork
        p, stop = paths[k].detours, paths[k].detours + paths[k].n_detours
        while vertex != root:
            if p < stop and space.heads[arcs[p]] == vertex:
                arc, p = arcs[p], p + 1
            else:
                arc = space.tree.via[vertex]
            arcs[end], end, vertex = arc, end + 1, space.tails[arc]
            space.takers[arc] += 1
        paths[k].n_own = end - paths[k].own
    # The count of an arc that all take must stand until the last path has seen it.
    for k in range(pool.n_paths):
        p, paths[k].own = paths[k].own, store.n_arcs
        for p in range(p, p + paths[k].n_own):
            arc = arcs[p]
            if space.takers[arc] == pool.n_paths:
                space.takers[arc] *= k < pool.n_paths - 1
                continue
            space.takers[arc] = 0
            if roads.constant[arc]:
                paths[k].fixed += costs[arc]
            else:
                paths[k].fixed += fixed[arc]
                arcs[store.n_arcs] = arc
                store.n_arcs += 1
        paths[k].n_own = store.n_arcs - paths[k].own
