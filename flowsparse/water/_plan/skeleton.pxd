cdef enum:
    # Longer chains are cut, because pipes are evaluated rank by rank across all chains.
    LONGEST = 16


cdef class Skeleton:
    cdef const int[::1] node_at
    cdef int[::1] by_node, start, degree, leaves, trees, chains, lengths
    cdef unsigned char[::1] stays, used
    cdef int n_nodes, n_links, n_in_trees, n_chains

    cdef void sort_ends(self) noexcept nogil
    cdef int unused_end(self, int node) noexcept nogil
    cdef void peel_trees(self) noexcept nogil
    cdef void walk_chains(self) noexcept nogil
