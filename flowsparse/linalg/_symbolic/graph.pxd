cdef enum:
    UNSEEN = -1


cdef class Graph:
    cdef readonly int n, n_edges
    cdef readonly const int[::1] indptr, indices

    cdef int search(self, int root, int* level, int* queue) noexcept nogil


cdef inline const int* first_of(const int[::1] values) noexcept nogil:
    """The address of a vector that may be empty."""
    return &values[0] if values.shape[0] else NULL


cdef inline int search_from(const int* indptr, const int* indices, int root, int* level, int* queue) noexcept nogil:
    """Search breadth first among the vertices whose level is UNSEEN; return how many were queued."""
    cdef int p, v, u, done = 0, size = 1
    queue[0] = root
    level[root] = 0
    while done < size:
        v = queue[done]
        done += 1
        for p in range(indptr[v], indptr[v + 1]):
            u = indices[p]
            if level[u] == UNSEEN:
                level[u] = level[v] + 1
                queue[size] = u
                size += 1
    return size
