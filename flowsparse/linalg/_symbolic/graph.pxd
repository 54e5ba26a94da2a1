cdef enum:
    UNSEEN = -1


cdef class Graph:
    cdef readonly int n, n_edges
    cdef readonly const int[::1] indptr, indices

    cdef int search(self, int root, int* level, int* queue) noexcept nogil
