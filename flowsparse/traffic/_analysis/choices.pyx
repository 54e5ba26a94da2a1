"""Those parts of the bushes where trips have a choice, in the least room.

An edge on no undirected cycle of its bush carries the same flow whatever the utilities, and is left out. The others
fall into groups of cycles that touch, each with one entry. Every chain of edges from one fork or merge to the next
becomes a single edge, whose arcs are a segment. Most groups and segments are met from many origins, so each has a key.
"""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free

from flowsparse._runtime.growing cimport Growing, extend, joined
from flowsparse._runtime.random cimport scramble
from flowsparse._runtime.team cimport team_size
from flowsparse.linalg._symbolic.components cimport representative
from flowsparse.traffic._analysis.bushes cimport Bush, Bushes, BushWorkspace, Edge, Node
from flowsparse.traffic._analysis.queries cimport MOST_PARTS

from flowsparse.traffic._equilibrium.interrupts import batches

cdef struct Group:
    uint64_t key  # of its segments and their ends
    int n_nodes, n_chains

cdef struct Junction:
    double demand
    int64_t n_chains  # into it

cdef struct Chain:
    uint64_t key      # of its segment
    double excess
    int tail, n_arcs  # the tail is numbered within its group

GROUP = np.dtype([("key", np.uint64), ("n_nodes", np.int32), ("n_chains", np.int32)])
JUNCTION = np.dtype([("demand", float), ("n_chains", np.int64)])
CHAIN = np.dtype([("key", np.uint64), ("excess", float), ("tail", np.int32), ("n_arcs", np.int32)])


cdef inline int _in_degree(const Bush* bush, int node) noexcept nogil:
    return bush.nodes[node + 1].first - bush.nodes[node].first


cdef void _group_cycles(const Bush* bush, int* parent) noexcept nogil:
    """Join the nodes of cycles that touch. A group's root is its entry, and all its other nodes are on cycles.

    The first edges into the nodes form a tree. Each further edge closes a cycle, whose nodes but the last are merged
    into their parents.
    """
    cdef int node, k, one, other
    for node in range(bush.n_nodes):
        parent[node] = node
    for node in range(bush.n_nodes - 1):
        for k in range(bush.nodes[node].first + 1, bush.nodes[node + 1].first):
            one, other = representative(parent, node), representative(parent, bush.edges[k].tail)
            while one != other:
                one, other = min(one, other), max(one, other)
                parent[one] = bush.edges[bush.nodes[one].first].tail
                one = representative(parent, one)


cdef void _load_captives(Bush* bush, int* parent, double* reach, double* captive) noexcept nogil:
    """Take each node's trips back along single edges, as far as a merge. They must take those edges.

    `reach` gathers at each group's entry the trips of its merges, which must take the edge into the entry.
    """
    cdef Node* nodes = bush.nodes
    cdef const Edge* edge
    cdef double trips
    cdef int node
    for node in range(bush.n_nodes):
        reach[node] = 0
    for node in range(bush.n_nodes):
        if _in_degree(bush, node) > 1:
            reach[representative(parent, node)] += nodes[node].demand
        elif _in_degree(bush, node) == 1:
            edge, trips, nodes[node].demand = bush.edges + nodes[node].first, nodes[node].demand + reach[node], 0
            nodes[edge.tail].demand += trips
            captive[edge.arc] += trips


cdef void _number_junctions(const Bush* bush, int* parent, int* place, int* before, int* last) noexcept nogil:
    """Give each fork and merge its `place` in its group, and other nodes -1. `place` is zero at first.

    A group is listed backwards from its entry, by `before`, which ends in -1. `last` is scratch space.
    """
    cdef int node, k, entry
    for node in range(bush.n_nodes):
        last[node] = -1
    for node in range(bush.n_nodes):
        # Until a node's turn comes, its place counts the edges on cycles that leave it.
        if parent[node] != node:
            for k in range(bush.nodes[node].first, bush.nodes[node + 1].first):
                place[bush.edges[k].tail] += 1
        if place[node] > 1 or _in_degree(bush, node) > 1:
            entry = representative(parent, node)
            place[node] = place[last[entry]] + 1 if last[entry] >= 0 else 0
            before[node], last[entry] = last[entry], node
        else:
            place[node] = -1


@cython.final
cdef class ChoiceFinder:
    """Each part of the commodities has its own lists, in which a group's nodes, chains and arcs follow each other."""

    cdef Growing groups[MOST_PARTS]
    cdef Growing junctions[MOST_PARTS]
    cdef Growing chains[MOST_PARTS]
    cdef Growing arcs[MOST_PARTS]

    def __dealloc__(self):
        cdef int part
        for part in range(MOST_PARTS):
            free(self.groups[part].data)
            free(self.junctions[part].data)
            free(self.chains[part].data)
            free(self.arcs[part].data)

    def find(self, Bushes bushes, int vehicle, int n_threads):
        """Return a class's groups, their junctions, chains and arcs, and each arc's flow that has no choice."""
        cdef double[:, ::1] captive = np.zeros((MOST_PARTS, bushes.n_arcs))
        cdef int first = np.searchsorted(bushes.vehicles, vehicle), end = np.searchsorted(bushes.vehicles, vehicle + 1)
        cdef int part, start, stop, failed = 0
        for start, stop in batches(MOST_PARTS, <int64_t>(end - first) * bushes.n_arcs, n_threads):
            for part in prange(start, stop, nogil=True, num_threads=team_size(n_threads), schedule="dynamic"):
                failed += self.search(bushes, part, first + part, end, &captive[part, 0])
        if failed:
            raise MemoryError("no memory is left for the least-cost paths")
        return (
            np.frombuffer(joined(self.groups, MOST_PARTS), GROUP),
            np.frombuffer(joined(self.junctions, MOST_PARTS), JUNCTION),
            np.frombuffer(joined(self.chains, MOST_PARTS), CHAIN),
            np.frombuffer(joined(self.arcs, MOST_PARTS), np.int32),
            np.sum(captive, axis=0),
        )

    cdef int search(self, Bushes bushes, int part, int commodity, int end, double* captive) noexcept nogil:
        """For every `MOST_PARTS`-th commodity. Like the methods below, it returns 0 unless out of memory."""
        cdef BushWorkspace space
        cdef int failed = bushes.open(&space)
        while commodity < end and not failed:
            failed = bushes.build(&space, commodity) or self.add_bush(part, &space.bush, space.scratch, captive)
            commodity += MOST_PARTS
        bushes.close(&space)
        return failed

    cdef int add_bush(self, int part, Bush* bush, double* scratch, double* captive) noexcept nogil:
        cdef size_t n = bush.n_nodes
        cdef int* parent = <int*>calloc(4 * n, sizeof(int))
        if parent == NULL:
            return 1
        cdef int* place = parent + n
        cdef int* before = parent + 2 * n
        cdef int* members = parent + 3 * n
        cdef int entry, node, failed = 0
        _group_cycles(bush, parent)
        _load_captives(bush, parent, scratch, captive)
        _number_junctions(bush, parent, place, before, members)
        for entry in range(bush.n_nodes):
            if place[entry] >= 0 and parent[entry] == entry and not failed:
                node = entry
                while node >= 0:
                    members[place[node]], node = node, before[node]
                failed = self.add_group(part, bush, members, place[entry] + 1, place)
        free(parent)
        return failed

    cdef int add_group(self, int part, const Bush* bush, const int* members, int n_nodes,
                       const int* place) noexcept nogil:
        """The last of the `members` is the entry, whose own edge is not part of the group."""
        cdef Group* group = <Group*>extend(&self.groups[part], sizeof(Group))
        cdef Junction* junctions = <Junction*>extend(&self.junctions[part], n_nodes * sizeof(Junction))
        cdef Chain* chain
        cdef int head, k
        if group == NULL or junctions == NULL:
            return 1
        group[0], junctions[n_nodes - 1] = Group(0, n_nodes, 0), Junction(0, 0)
        for head in range(n_nodes - 1):
            junctions[head] = Junction(bush.nodes[members[head]].demand, _in_degree(bush, members[head]))
            for k in range(bush.nodes[members[head]].first, bush.nodes[members[head] + 1].first):
                chain = <Chain*>extend(&self.chains[part], sizeof(Chain))
                if chain == NULL or self.add_chain(part, bush, bush.edges + k, place, chain):
                    return 1
                group.key += scramble(chain.key + (<uint64_t>head << 32) + chain.tail)
                group.n_chains += 1
        return 0

    cdef int add_chain(self, int part, const Bush* bush, const Edge* edge, const int* place,
                       Chain* chain) noexcept nogil:
        """Follow an edge back to a fork or a merge."""
        cdef int* arc
        chain[0] = Chain(0, 0, -1, 0)
        while chain.tail < 0:
            arc = <int*>extend(&self.arcs[part], sizeof(int))
            if arc == NULL:
                return 1
            arc[0] = edge.arc
            chain[0] = Chain(chain.key + scramble(edge.arc), chain.excess + edge.excess, place[edge.tail],
                             chain.n_arcs + 1)
            edge = bush.edges + bush.nodes[edge.tail].first
        return 0
