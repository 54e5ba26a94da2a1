from libc.stdint cimport int64_t, uint64_t

from flowsparse.traffic._equilibrium.roads cimport Roads

cdef struct Path:
    double flow   # of all the pairs in its pool
    double fixed  # what does not change with flow, of the cost of the arcs that not every path of the pool takes
    int detours, n_detours  # a start in the store's arcs, and a count
    int own, n_own          # likewise: those of these arcs whose cost does change

cdef struct Pool:
    int first, n_paths
    int fork  # the vertex from which all its paths follow the tree to all its destinations

cdef struct Store:
    Pool* pools
    Path* paths
    int* arcs
    int n_pools, n_paths, n_arcs, pool_room, path_room, arc_room
    int branches, n_branches  # the tree among the arcs, each after the one that leads to it

cdef struct Bundle:
    Store store
    int source, vehicle, first_pair, n_pairs
    const int* sinks  # by pair, as are the next two
    const double* trips
    int* choices
    double least_cost  # of all its trips, each on its shortest path
    double excess      # what they pay beyond that

cdef struct Load:
    uint64_t whole, fraction

cdef int reserve(Store* store, int64_t n_pools, int64_t n_paths, int64_t n_arcs) noexcept nogil
cdef int copy_store(Store* target, const Store* source) noexcept nogil
cdef void free_store(Store* store) noexcept nogil
cdef int shed(Store* store, Store* scratch) noexcept nogil
cdef double pool_flow(const Store* store, int pool) noexcept nogil
cdef void add_flows(const Bundle* bundle, Roads roads, Load* loads, double* flows) noexcept nogil
