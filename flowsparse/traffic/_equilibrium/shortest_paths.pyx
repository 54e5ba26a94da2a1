"""Shortest paths from one origin: Dijkstra's algorithm on a four-way heap."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc


cdef int make_tree(Tree* tree, int n_nodes) noexcept nogil:
    cdef size_t n = n_nodes + 4
    tree.heap = <Label*>malloc(n * (sizeof(Label) + sizeof(double) + 3 * sizeof(int)))
    if tree.heap == NULL:
        return -1
    tree.distance = <double*>(tree.heap + n)
    tree.via = <int*>(tree.distance + n)
    tree.order, tree.place = tree.via + n, tree.via + 2 * n
    return 0


cdef void free_tree(Tree* tree) noexcept nogil:
    free(tree.heap)


cdef inline void _lift(Label* heap, int* place, int hole, Label label) noexcept nogil:
    cdef int above
    while hole:
        above = (hole - 1) >> 2
        if heap[above].distance <= label.distance:
            break
        heap[hole] = heap[above]
        place[heap[hole].node], hole = hole, above
    heap[hole] = label
    place[label.node] = hole


cdef inline void _sink(Label* heap, int* place, int size, Label label) noexcept nogil:
    """Put `label` in the place of the root. Entries past the end are infinite, so children need no bounds checks."""
    cdef int left, right, child = 1, hole = 0
    while child < size:
        left = child + (heap[child + 1].distance < heap[child].distance)
        right = child + 2 + (heap[child + 3].distance < heap[child + 2].distance)
        child = left + (right - left) * (heap[right].distance < heap[left].distance)
        if heap[child].distance >= label.distance:
            break
        heap[hole] = heap[child]
        place[heap[hole].node], hole, child = hole, child, 4 * child + 1
    heap[hole] = label
    place[label.node] = hole


cdef void grow(Tree* tree, Roads roads, const double* costs, int origin) noexcept nogil:
    """A closed node is reached but never left, unless it is the origin.

    A node with one way in is settled as soon as the node before it is, so it skips the heap.
    """
    cdef const int* first_out = &roads.first_out[0]
    cdef const int* heads = &roads.heads[0]
    cdef double* distance = tree.distance
    cdef Label* heap = tree.heap
    cdef int* place = tree.place
    cdef int* order = tree.order
    cdef int node, link, far, size = 0, n_done = 0, n_settled = 1
    cdef double here, there
    cdef Label last
    for node in range(roads.n_nodes + 4):
        distance[node], tree.via[node], place[node], heap[node].distance = INFINITY, -1, -1, INFINITY
    distance[origin], order[0] = 0, origin
    while size or n_done < n_settled:
        if n_done == n_settled:
            order[n_settled], n_settled, size = heap[0].node, n_settled + 1, size - 1
            last, heap[size].distance = heap[size], INFINITY
            if size:
                _sink(heap, place, size, last)
        node, n_done = order[n_done], n_done + 1
        here = distance[node]
        for link in range(first_out[node], first_out[node + 1]):
            far, there = heads[link], here + costs[link]
            if there < distance[far]:
                distance[far], tree.via[far] = there, link
                if roads.closed[far]:
                    continue
                if roads.direct[far]:
                    order[n_settled], n_settled = far, n_settled + 1
                    continue
                if place[far] < 0:
                    place[far] = size
                    size += 1
                _lift(heap, place, place[far], Label(there, far))
    tree.size = n_settled


cdef int _skim_row(Roads roads, const double* costs, const double* values, const int* zones, int n_zones, int origin,
                   double* row) noexcept nogil:
    cdef Tree tree
    cdef int k, link
    if make_tree(&tree, roads.n_nodes):
        return 1
    grow(&tree, roads, costs, origin)
    for k in range(1, tree.size):
        link = tree.via[tree.order[k]]
        tree.distance[tree.order[k]] = tree.distance[roads.tails[link]] + values[link]
    for k in range(n_zones):
        link = tree.via[zones[k]]
        row[k] = tree.distance[zones[k]] if link < 0 else tree.distance[roads.tails[link]] + values[link]
    free_tree(&tree)
    return 0


def skim(Roads roads, const double[::1] costs, const double[::1] values, const int[::1] sources,
         const int[::1] sinks, int n_threads):
    """Sum `values` along the path of least `costs` from every source to every sink."""
    cdef int k, failed = 0, n = sinks.shape[0]
    cdef double[:, ::1] matrix = np.empty((n, n))
    for k in prange(n, nogil=True, num_threads=n_threads, schedule="dynamic"):
        failed += _skim_row(roads, &costs[0], &values[0], &sinks[0], n, sources[k], &matrix[k, 0])
    if failed:
        raise MemoryError("no memory is left for shortest paths")
    return np.asarray(matrix)
