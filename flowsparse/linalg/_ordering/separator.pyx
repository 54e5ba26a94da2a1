"""A small vertex separator of a graph: the better of two, each refined.

One is found on a much coarser graph and carried back step by step (Bui and Jones; Hendrickson and Leland). The other
is a level of a search from a remote vertex (George and Liu). On regular meshes that finds the slanted cuts, which
are the smallest and which coarsening blurs.
"""

from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from flowsparse._runtime.random cimport random_bits
from flowsparse.linalg._ordering.coarsen cimport coarsen, release
from flowsparse.linalg._ordering.refine cimport SEPARATOR, cost_of, refine, refine_space
from flowsparse.linalg._symbolic.graph cimport UNSEEN, search_from

cdef enum:
    # Coarsening stops at this many vertices, where this many cuts are grown from random vertices.
    COARSEST = 60
    N_TRIALS = 4

# Coarsening also stops when a step keeps more than this share of the vertices.
cdef double MAX_KEPT_SHARE = 0.9

# Shared by all the steps, and large enough for the finest graph.
cdef struct Workspace:
    int* level
    int* queue
    int* refining
    unsigned char* trial
    uint64_t seed


cdef int search(const Weighted* graph, int root, Workspace* work) noexcept nogil:
    cdef int v
    for v in range(graph.n):
        work.level[v] = UNSEEN
    return search_from(graph.indptr, graph.indices, root, work.level, work.queue)


cdef void split_components(const Weighted* graph, Cut* cut, int size, Workspace* work) noexcept nogil:
    """Deal whole components to two even sides. The first, of `size` vertices, has been searched."""
    cdef int v, k, first_side = size
    for v in range(graph.n):
        if work.level[v] == UNSEEN:
            size += search_from(graph.indptr, graph.indices, v, work.level, work.queue + size)
            if abs(graph.n - size - size) < abs(graph.n - first_side - first_side):
                first_side = size
    for k in range(graph.n):
        cut.side[work.queue[k]] = k >= first_side
    cut.weight[0], cut.weight[1], cut.weight[SEPARATOR] = first_side, graph.n - first_side, 0


cdef bint try_level_separator(const Weighted* graph, Cut* best, bint is_first, Workspace* work) noexcept nogil:
    """Refine the cheapest level of the last search as a separator. Return whether it replaces `best`."""
    cdef const int* level = work.level
    cdef int v, k, chosen = 0
    cdef Cut cut, now
    now.side = work.trial
    now.weight[0], now.weight[1], now.weight[SEPARATOR] = 0, graph.total, 0
    cut = now
    for k in range(graph.n):
        v = work.queue[k]
        now.weight[1] -= graph.weights[v]
        now.weight[SEPARATOR] += graph.weights[v]
        if k + 1 == graph.n or level[work.queue[k + 1]] != level[v]:
            if level[v] == 0 or cost_of(now.weight) < cost_of(cut.weight):
                cut, chosen = now, level[v]
            now.weight[0] += now.weight[SEPARATOR]
            now.weight[SEPARATOR] = 0
    for v in range(graph.n):
        cut.side[v] = SEPARATOR if level[v] == chosen else level[v] > chosen
    refine(graph, &cut, work.refining)
    if not is_first and cost_of(cut.weight) > cost_of(best.weight):
        return False
    memcpy(best.side, cut.side, graph.n)
    memcpy(best.weight, cut.weight, sizeof(cut.weight))
    return True


cdef int separate_multilevel(const Weighted* graph, Cut* cut, bint may_coarsen, Workspace* work) noexcept nogil:
    """Cut a connected graph by way of coarser ones."""
    cdef Weighted coarse
    cdef int v, trial, status = -1
    if graph.n <= COARSEST or not may_coarsen:
        for trial in range(N_TRIALS):
            search(graph, random_bits(&work.seed) % graph.n, work)
            try_level_separator(graph, cut, trial == 0, work)
        return 0
    cdef int* cluster = <int*>malloc(graph.n * sizeof(int))
    if cluster != NULL and coarsen(graph, &coarse, cluster, graph.total // (COARSEST // 3), &work.seed) == 0:
        status = separate_multilevel(&coarse, cut, coarse.n < MAX_KEPT_SHARE * graph.n, work)
        release(&coarse)
    if status == 0:
        memcpy(work.trial, cut.side, coarse.n)
        for v in range(graph.n):
            cut.side[v] = work.trial[cluster[v]]
        refine(graph, cut, work.refining)
    free(cluster)
    return status


cdef int separate(const Weighted* graph, Cut* cut, uint64_t seed, int* lead) noexcept nogil:
    """Cut a graph of unit weights. One side may be empty, as in a clique. Return -1 if memory runs out.

    `lead` is how many more cuts the level structure has won than the multilevel method. It is updated.
    """
    cdef Workspace work
    cdef size_t n = graph.n
    cdef int size, remote, status = 0
    work.level = <int*>malloc((2 * n + refine_space(graph)) * sizeof(int) + n)
    if work.level == NULL:
        return -1
    work.queue, work.refining, work.seed = work.level + n, work.level + 2 * n, seed
    work.trial = <unsigned char*>(work.refining + refine_space(graph))
    size = search(graph, 0, &work)
    if size < graph.n:
        split_components(graph, cut, size, &work)
    else:
        remote = work.queue[n - 1]
        if lead[0] < DECISIVE_LEAD:
            status = separate_multilevel(graph, cut, True, &work)
        if status == 0 and lead[0] > -DECISIVE_LEAD:
            search(graph, remote, &work)
            lead[0] += 1 if try_level_separator(graph, cut, lead[0] >= DECISIVE_LEAD, &work) else -1
    free(work.level)
    return status
