from libc.stdint cimport uint64_t

# A graph whose vertices and edges stand for as many of the finest graph's as they weigh.
cdef struct Weighted:
    int n, total
    int* indptr
    int* indices
    int* edge_weights
    int* weights

cdef int allocate(Weighted* graph, int n, int n_entries) noexcept nogil
cdef void release(Weighted* graph) noexcept nogil
cdef int coarsen(const Weighted* fine, Weighted* coarse, int* cluster, int heaviest, uint64_t* seed) noexcept nogil
