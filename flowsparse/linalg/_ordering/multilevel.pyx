"""Nested dissection by multilevel separators, with minimum degree on the pieces that are left.

A piece is a range of the order. Cutting it sorts that range into two pieces and then their separator. Each round
shares its pieces among the threads. A piece borders only on separators, which no longer move, and its random numbers
are seeded by its range, so the order is the same on any number of threads.
"""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy

from flowsparse._runtime.machine cimport fs_take_ticket
from flowsparse._runtime.team cimport team_size
from flowsparse.linalg._ordering.amd cimport dense_degree, order_by_degree
from flowsparse.linalg._ordering.coarsen cimport Weighted, allocate, release
from flowsparse.linalg._ordering.refine cimport SEPARATOR, Cut
from flowsparse.linalg._ordering.separator cimport DECISIVE_LEAD, separate
from flowsparse.linalg._symbolic.graph cimport Graph, first_of

from flowsparse.linalg._symbolic.indexing import invert

cdef enum:
    # Minimum degree orders a piece of this size about as well as dissection, and faster.
    LEAF = 200
    # It also orders any piece below this share of the graph, whose work is slight beside that of the separators above.
    MOST_LEAVES = 128
    # Three rounds of cuts, which get most of the gain on a grid.
    QUICK_LEAVES = 6
    # Limits the recursion, which very uneven cuts could make as deep as the graph has vertices.
    MOST_ROUNDS = 40
    # Below this many edges, starting threads costs more than it saves.
    PARALLEL_EDGES = 5000

# Dissection costs at least about this many operations times the cube of its first separator: 5 on a solid mesh.
cdef double LEAST_FLOPS = 3

cdef struct Piece:
    int start, stop
    int lead  # as for `separate`


@cython.final
cdef class _Dissection:
    cdef const int* indptr
    cdef const int* indices
    cdef int[::1] order, position
    cdef int n, leaf

    def __init__(self, Graph graph, order, int most_leaves):
        self.n, self.indptr, self.indices = graph.n, &graph.indptr[0], first_of(graph.indices)
        self.order, self.position = order, invert(order)
        self.leaf = max(LEAF, graph.n // most_leaves)

    cdef object cut_all(self, int[:, ::1] pieces, int n_threads):
        """Return the two parts of each piece, which are empty if it is finished."""
        result = np.zeros((2 * pieces.shape[0], 3), np.int32)
        cdef int[:, ::1] parts = result
        cdef int[1] taken = [0]
        cdef int _thread, failed = 0
        for _thread in prange(n_threads, num_threads=team_size(n_threads), schedule="static", nogil=True):
            failed += self.take_pieces(<Piece*>&pieces[0, 0], pieces.shape[0], <Piece*>&parts[0, 0], taken)
        if failed:
            raise MemoryError("no memory is left for the nested dissection")
        return result

    cdef int take_pieces(self, const Piece* pieces, int n_pieces, Piece* parts, int* taken) noexcept nogil:
        cdef int* in_halo = <int*>calloc(self.n, sizeof(int))
        cdef int task, failed = in_halo == NULL
        while not failed:
            task = fs_take_ticket(taken)
            if task >= n_pieces:
                break
            if pieces[task].stop - pieces[task].start > self.leaf:
                failed = self.cut(pieces[task], parts + 2 * task)
            if not failed and parts[2 * task].stop == 0:
                failed = self.finish(pieces[task], in_halo)
        free(in_halo)
        return failed != 0

    cdef size_t count_entries(self, Piece piece) noexcept nogil:
        cdef size_t count = 0
        cdef int k
        for k in range(piece.start, piece.stop):
            count += self.indptr[self.order[k] + 1] - self.indptr[self.order[k]]
        return count

    cdef void extract(self, Piece piece, Weighted* graph) noexcept nogil:
        cdef const int* position = &self.position[0]
        cdef int k, v, p, local, size = 0
        for k in range(graph.n):
            v = self.order[piece.start + k]
            for p in range(self.indptr[v], self.indptr[v + 1]):
                local = position[self.indices[p]] - piece.start
                graph.indices[size], graph.edge_weights[size] = local, 1
                size += <unsigned>local < <unsigned>graph.n
            graph.indptr[k + 1], graph.weights[k] = size, 1
        graph.total = graph.n

    cdef void rearrange(self, Piece piece, int* sequence) noexcept nogil:
        """Put the vertices of a piece in this sequence of their places within it."""
        cdef int k, n = piece.stop - piece.start
        for k in range(n):
            sequence[k] = self.order[piece.start + sequence[k]]
            self.position[sequence[k]] = piece.start + k
        memcpy(&self.order[piece.start], sequence, n * sizeof(int))

    cdef int cut(self, Piece piece, Piece* parts) noexcept nogil:
        """Split a piece into `parts`, which stay empty if it has no separator."""
        cdef Weighted graph
        cdef Cut cut
        cdef int[3] end
        cdef int k, status = -1, n = piece.stop - piece.start
        if allocate(&graph, n, self.count_entries(piece)):
            return -1
        cut.side = <unsigned char*>malloc(n)
        if cut.side != NULL:
            self.extract(piece, &graph)
            status = separate(&graph, &cut, <uint64_t>piece.start << 32 | piece.stop, &piece.lead)
        if status == 0 and cut.weight[0] and cut.weight[1]:
            end[0], end[1], end[SEPARATOR] = 0, cut.weight[0], cut.weight[0] + cut.weight[1]
            for k in range(n):
                graph.weights[end[cut.side[k]]] = k
                end[cut.side[k]] += 1
            self.rearrange(piece, graph.weights)
            parts[0] = Piece(piece.start, piece.start + end[0], piece.lead)
            parts[1] = Piece(piece.start + end[0], piece.start + end[1], piece.lead)
        free(cut.side)
        release(&graph)
        return status

    cdef int finish(self, Piece piece, int* in_halo) noexcept nogil:
        """Order a piece by minimum degree, within the halo of separators around it. `in_halo` is zero, and stays so."""
        cdef size_t n_entries = self.count_entries(piece)
        cdef size_t most = min(<size_t>self.n, piece.stop - piece.start + n_entries)
        cdef int* indptr = <int*>malloc((2 * most + 2 * n_entries + 2) * sizeof(int))
        if indptr == NULL:
            return -1
        cdef int* vertices = indptr + most + 2
        cdef int* indices = vertices + most
        cdef int k, v, p, u, local, size = 0, n_own = piece.stop - piece.start, n = n_own
        indptr[0] = 0
        for k in range(n_own):
            v = self.order[piece.start + k]
            for p in range(self.indptr[v], self.indptr[v + 1]):
                u = self.indices[p]
                local = self.position[u] - piece.start
                if <unsigned>local >= <unsigned>n_own:
                    if not in_halo[u]:
                        in_halo[u], vertices[n], indptr[n + 1] = n, u, 0
                        n += 1
                    local = in_halo[u]
                    indptr[local + 1] += 1
                indices[size] = local
                size += 1
            indptr[k + 1] = size
        # The halo lists only its edges into the piece. Its counts turn into starts, and those into ends.
        for k in range(n_own, n):
            in_halo[vertices[k]] = 0
            indptr[k + 1], size = size, size + indptr[k + 1]
        for k in range(n_own):
            for p in range(indptr[k], indptr[k + 1]):
                if indices[p] >= n_own:
                    indices[indptr[indices[p] + 1]] = k
                    indptr[indices[p] + 1] += 1
        cdef int status = order_by_degree(n, n_own, indptr, indices, vertices, NULL)
        if status == 0:
            self.rearrange(piece, vertices)
        free(indptr)
        return status


def multilevel_dissection(Graph graph, int n_threads, double flops_to_beat=INFINITY, *, bint quick=False):
    """Return the elimination order, or None as soon as a separator shows that it cannot win.

    If `quick`, it makes only a few cuts, along levels. That takes about as long as minimum degree, and suits a grid.
    """
    is_dense = np.diff(graph.indptr) > dense_degree(graph.n)
    order = np.argsort(is_dense, kind="stable").astype(np.int32)
    cdef _Dissection dissection = _Dissection(graph, order, QUICK_LEAVES if quick else MOST_LEAVES)
    pieces = np.array([[0, graph.n - is_dense.sum(), DECISIVE_LEAD if quick else 0]], np.int32)
    for done in range(MOST_ROUNDS + 1):
        sizes = pieces[:, 1] - pieces[:, 0]
        pieces = pieces[np.argsort(-sizes)[:np.count_nonzero(sizes)]]
        if not len(pieces):
            break
        if done == MOST_ROUNDS:
            dissection.leaf = graph.n
        parts = dissection.cut_all(pieces, min(n_threads, len(pieces)) if graph.n_edges > PARALLEL_EDGES else 1)
        separators = (pieces[:, 1] - parts[1::2, 1])[parts[1::2, 1] > 0]
        if LEAST_FLOPS * np.sum(separators ** 3.0) > flops_to_beat:
            return None
        pieces = parts
        PyErr_CheckSignals()
    return order
