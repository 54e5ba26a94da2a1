"""Giving every link and node its slot, in the order that `layout.py` describes."""

import numpy as np

cimport cython

from flowsparse.linalg._symbolic.components cimport representative, unite
from flowsparse.water._plan.skeleton cimport LONGEST, Skeleton

cdef object empty = np.empty, INT32 = np.dtype(np.int32), INTP = np.dtype(np.intp)


@cython.final
cdef class Numbering:
    """Links are numbered at once, and nodes once the core has been ordered. The attributes are those of `Layout`.

    Until then `tails`, `heads` and `arc_heads` hold the network's positions, with the ground after all others.
    """

    cdef readonly object rank_start, tails, heads, arc_heads, links, link_slots, signs
    cdef readonly int ground, n_core
    cdef Skeleton skeleton
    cdef const unsigned char[::1] fixed
    cdef int[::1] tail, head, arc_head, link_slot, junctions
    cdef Py_ssize_t[::1] link
    cdef double[::1] sign
    cdef int n_devices, n_chained

    def __init__(self, topology):
        cdef const unsigned char[::1] special = topology.special
        cdef const int[::1] outlets = topology.outlets
        cdef int k, slot = 0, n_links = special.shape[0], n_pipes = n_links + outlets.shape[0]
        kept = topology.kept | topology.fixed
        if outlets.shape[0]:
            kept[topology.outlets] = True
        self.fixed, self.skeleton = topology.fixed, Skeleton(topology.ends, topology.special, kept)
        self.tails, self.heads, self.links = empty(n_pipes, INT32), empty(n_pipes, INT32), empty(n_pipes, INTP)
        self.link_slots, self.signs = empty(n_links, INT32), empty(n_links)
        self.tail, self.head, self.link = self.tails, self.heads, self.links
        self.link_slot, self.sign = self.link_slots, self.signs
        for k in range(n_links):
            if special[k]:
                self.place(2 * k, slot)
                slot += 1
        for k in range(outlets.shape[0]):
            self.tail[slot], self.head[slot], self.link[slot] = outlets[k], self.skeleton.n_nodes, -1
            slot += 1
        self.n_devices = slot
        self.place_chains()
        for k in range(self.skeleton.n_in_trees):
            self.place(self.skeleton.trees[k], n_pipes - 1 - k)

    cdef inline void place(self, int end, int slot) noexcept:
        self.tail[slot], self.head[slot] = self.skeleton.node_at[end], self.skeleton.node_at[end ^ 1]
        self.link[slot], self.link_slot[end >> 1], self.sign[end >> 1] = end >> 1, slot, -1 if end & 1 else 1

    cdef place_chains(self):
        cdef Skeleton skeleton = self.skeleton
        # How many chains have more pipes than each number; and then the next place for a chain of that length.
        cdef int[LONGEST + 1] longer
        cdef int chain, rank, length, place, n_ranks = 1, done = 0
        for rank in range(LONGEST + 1):
            longer[rank] = 0
        for chain in range(skeleton.n_chains):
            n_ranks = max(n_ranks, skeleton.lengths[chain])
            for rank in range(skeleton.lengths[chain]):
                longer[rank] += 1
        self.rank_start, self.arc_heads = empty(n_ranks + 1, INT32), empty(self.n_devices + skeleton.n_chains, INT32)
        cdef int[::1] start = self.rank_start
        start[0], self.arc_head = self.n_devices, self.arc_heads
        for rank in range(n_ranks):
            start[rank + 1] = start[rank] + longer[rank]
        self.n_chained = start[n_ranks]
        for place in range(self.n_devices):
            self.arc_head[place] = self.head[place]
        for chain in range(skeleton.n_chains):
            length = skeleton.lengths[chain]
            place = longer[length]
            longer[length] += 1
            for rank in range(length):
                self.place(skeleton.chains[done + rank], start[rank] + place)
            self.arc_head[self.n_devices + place] = self.head[start[length - 1] + place]
            done += length

    def core(self):
        """The rows and columns of the core's Laplacian, and its anchors.

        Its vertices are the junctions that stay, and then the `ground`. An anchor is one that may be held or pinned:
        the end of a device, or the first of a component. Each has an edge to the ground, after those of the arcs.
        """
        cdef int k, tail, head, ground = 0, n = self.skeleton.n_nodes, n_arcs = self.arc_head.shape[0]
        cdef int[:, ::1] room = empty((4, n + 1), INT32)
        cdef int[::1] vertex = room[0], part = room[1], anchored = room[2]
        self.junctions, self.n_core = room[3], 1
        for k in range(n):
            self.n_core += self.skeleton.stays[k] != 0
            if self.skeleton.stays[k] and not self.fixed[k]:
                self.junctions[ground], part[ground], anchored[ground] = k, ground, False
                ground += 1
        self.ground, vertex[:] = ground, ground
        for k in range(ground):
            vertex[self.junctions[k]] = k
        pairs = empty((2, n_arcs + ground), INT32)
        cdef int[:, ::1] pair = pairs
        for k in range(n_arcs):
            tail, head = vertex[self.tail[k]], vertex[self.arc_head[k]]
            pair[0, k], pair[1, k] = tail, head
            if tail < ground and head < ground:
                unite(&part[0], tail, head)
            if k < self.n_devices:
                anchored[tail] = anchored[head] = True
        cdef int size = n_arcs
        for k in range(ground):
            if anchored[k] or representative(&part[0], k) == k:
                pair[0, size], pair[1, size] = k, ground
                size += 1
        return pairs[0, :size], pairs[1, :size], pairs[0, n_arcs:size]

    def number_nodes(self, const int[::1] order):
        """Take the `order` of the core's vertices, and return `nodes` and `node_slots`."""
        cdef int k, size = self.ground + 1, n = self.skeleton.n_nodes
        nodes, slots = empty(n + 1, INTP), empty(n + 1, INT32)
        cdef Py_ssize_t[::1] node = nodes
        cdef int[::1] slot = slots
        for k in range(self.ground):
            node[k] = self.junctions[order[k]]
        node[self.ground] = n
        for k in range(n):
            if self.fixed[k]:
                node[size] = k
                size += 1
        for k in range(self.arc_head.shape[0], self.tail.shape[0]):
            node[size] = self.tail[k] if k < self.n_chained else self.head[k]
            size += 1
        for k in range(n + 1):
            slot[node[k]] = k
        for k in range(self.tail.shape[0]):
            self.tail[k], self.head[k] = slot[self.tail[k]], slot[self.head[k]]
        for k in range(self.arc_head.shape[0]):
            self.arc_head[k] = slot[self.arc_head[k]]
        return nodes, slots[:n]
