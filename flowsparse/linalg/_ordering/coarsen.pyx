"""One step of coarsening a graph, by heavy-edge matching (Karypis and Kumar)."""

from libc.stdlib cimport free, malloc

from flowsparse._runtime.random cimport random_bits

cdef enum:
    # Vertices are visited in an order that is shuffled within stretches of this length, which keeps them in cache.
    STRETCH = 64


cdef int allocate(Weighted* graph, int n, int n_entries) noexcept nogil:
    """Make room for a graph, with a spare entry. Return -1 if memory runs out."""
    graph.n = n
    graph.indptr = <int*>malloc((2 * (<size_t>n + n_entries) + 3) * sizeof(int))
    if graph.indptr == NULL:
        return -1
    graph.weights = graph.indptr + n + 1
    graph.indices = graph.weights + n
    graph.edge_weights = graph.indices + n_entries + 1
    graph.indptr[0] = 0
    return 0


cdef void release(Weighted* graph) noexcept nogil:
    free(graph.indptr)


cdef void shuffle(int n, int* visits, uint64_t* seed) noexcept nogil:
    cdef int v, other
    for v in range(n):
        other = v - <int>(<uint64_t>random_bits(seed) * (v % STRETCH + 1) >> 31)
        visits[v] = v
        visits[v], visits[other] = visits[other], v


cdef void match(const Weighted* graph, const int* visits, int heaviest, int* leader, int* load) noexcept nogil:
    """Pair each vertex along its heaviest free edge. One that finds none joins its lightest neighbouring cluster.

    Without that a star would lose one vertex a step. `load` is the weight of a leader's cluster.
    """
    cdef const int* indices = graph.indices
    cdef int k, v, u, p, best, score, best_score, room
    for v in range(graph.n):
        leader[v], load[v] = -1, graph.weights[v]
    for k in range(graph.n):
        v = visits[k]
        if leader[v] >= 0:
            continue
        best, best_score, room = v, 0, heaviest - load[v]
        for p in range(graph.indptr[v], graph.indptr[v + 1]):
            u = indices[p]
            score = graph.edge_weights[p] & -((leader[u] < 0) & (load[u] <= room))
            best = u if score > best_score else best
            best_score = max(score, best_score)
        if best == v:
            for p in range(graph.indptr[v], graph.indptr[v + 1]):
                u = leader[indices[p]]
                if u >= 0 and load[u] <= room:
                    best, room = u, load[u] - 1
        leader[v] = leader[best] = best
        if best != v:
            load[best] += load[v]


cdef void contract(const Weighted* fine, Weighted* coarse, const int* cluster, const int* first, const int* after,
                   int* place) noexcept nogil:
    """Sum the edges of each cluster, whose members are listed through `first` and `after`."""
    cdef int* indices = coarse.indices
    cdef int* edge_weights = coarse.edge_weights
    cdef int c, v, p, other, at, start, weight, size = 0
    cdef bint is_new
    for c in range(coarse.n):
        place[c] = -1
    for c in range(coarse.n):
        start, weight, v = size, 0, first[c]
        # Edges within the cluster gather in its first entry, which the last then replaces.
        place[c], indices[size], edge_weights[size] = size, c, 0
        size += 1
        while v >= 0:
            weight += fine.weights[v]
            for p in range(fine.indptr[v], fine.indptr[v + 1]):
                other = cluster[fine.indices[p]]
                is_new = place[other] < start
                at = size if is_new else place[other]
                indices[size], edge_weights[size] = other, 0
                edge_weights[at] += fine.edge_weights[p]
                place[other] = at
                size += is_new
            v = after[v]
        size -= 1
        place[indices[size]] = place[c] = -1
        indices[start], edge_weights[start] = indices[size], edge_weights[size]
        coarse.indptr[c + 1], coarse.weights[c] = size, weight


cdef int coarsen(const Weighted* fine, Weighted* coarse, int* cluster, int heaviest, uint64_t* seed) noexcept nogil:
    """Merge neighbours into clusters no heavier than `heaviest`. The caller releases `coarse` unless this fails."""
    cdef int v, c, n = fine.n, n_clusters = 0
    cdef int* work = <int*>malloc(3 * <size_t>n * sizeof(int))
    if work == NULL:
        return -1
    cdef int* leader = work
    cdef int* first = work + n
    cdef int* after = first + n
    shuffle(n, after, seed)
    match(fine, after, heaviest, leader, first)
    for v in range(n):
        cluster[v], first[n_clusters] = n_clusters, -1
        n_clusters += leader[v] == v
    for v in range(n):
        c = cluster[v] = cluster[leader[v]]
        after[v], first[c] = first[c], v
    cdef int status = allocate(coarse, n_clusters, fine.indptr[n] + 1)
    if status == 0:
        coarse.total = fine.total
        contract(fine, coarse, cluster, first, after, leader)
    free(work)
    return status
