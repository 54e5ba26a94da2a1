"""Trees and chains of plain pipes, which need no unknowns of their own.

The flow in a tree follows from its demands, and the flows along a chain from the flow into it.
"""

import numpy as np

from flowsparse.linalg._symbolic.indexing import group_by

cdef enum:
    # Longer chains are cut, because pipes are evaluated rank by rank across all chains.
    LONGEST = 16


cdef class Skeleton:
    """Split the plain pipes `ends`, of shape (n_pipes, 2), into trees and chains between the nodes that stay.

    A pipe is named by its end ``2 * pipe + side`` that faces the start of its chain, or the root of its tree.

    Attributes
    ----------
    kept : ndarray of bool
        The nodes that stay: those asked for, and those at which chains meet.
    trees : ndarray
        The pipes of the trees, each before the one that feeds it.
    chains, lengths : ndarray
        The pipes of one chain after another, and how many each has.
    """

    cdef readonly object kept, trees, chains, lengths
    cdef const int[::1] node_at, by_node, start
    cdef int[::1] degree
    cdef unsigned char[::1] stays, used

    def __init__(self, ends, kept):
        self.node_at, self.kept = ends.ravel(), kept.copy()
        self.by_node, self.start = group_by(self.node_at, len(kept))
        self.degree, self.stays = np.diff(self.start), self.kept.view(np.uint8)
        self.used = np.zeros(len(ends), np.uint8)
        self.peel_trees()
        self.kept |= (np.asarray(self.degree) != 2) & (np.asarray(self.degree) >= 0)
        self.walk_chains()

    cdef inline int unused_end(self, int node) noexcept nogil:
        cdef int p
        for p in range(self.start[node], self.start[node + 1]):
            if not self.used[self.by_node[p] >> 1]:
                return self.by_node[p]
        return -1

    cdef int peel_trees(self) except -1:
        cdef int[::1] leaves = np.empty(self.degree.shape[0], np.int32), trees = np.empty_like(leaves)
        cdef int node, end, done = 0, n_leaves = 0, size = 0
        with nogil:
            for node in range(self.degree.shape[0]):
                leaves[n_leaves] = node
                n_leaves += self.degree[node] == 1 and not self.stays[node]
            while done < n_leaves:
                node = leaves[done]
                done += 1
                if self.degree[node] == 1:
                    end = self.unused_end(node) ^ 1
                    self.used[end >> 1], self.degree[node], trees[size] = True, -1, end
                    size += 1
                    node = self.node_at[end]
                    self.degree[node] -= 1
                    if self.degree[node] == 1 and not self.stays[node]:
                        leaves[n_leaves] = node
                        n_leaves += 1
        self.trees = np.asarray(trees)[:size]
        return 0

    cdef int walk_chains(self) except -1:
        cdef int[::1] chains = np.empty(self.used.shape[0], np.int32), lengths = np.empty_like(chains)
        cdef int rings, node, p, end, far, length, size = 0, n_chains = 0
        with nogil:
            # What the first pass leaves are rings with no kept node on them.
            for rings in range(2):
                for node in range(self.degree.shape[0]):
                    for p in range(self.start[node], self.start[node + 1] if rings or self.stays[node] else 0):
                        end, length = self.by_node[p], 0
                        while not self.used[end >> 1]:
                            self.stays[node] = self.used[end >> 1] = True
                            chains[size], far = end, self.node_at[end ^ 1]
                            size, length = size + 1, length + 1
                            if not self.stays[far]:
                                end = self.unused_end(far)
                            if self.stays[far] or length == LONGEST:
                                self.stays[far], lengths[n_chains] = True, length
                                n_chains, length = n_chains + 1, 0
        self.chains = np.asarray(chains)[:size]
        self.lengths = np.asarray(lengths)[:n_chains]
        return 0
