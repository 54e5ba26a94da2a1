"""The Newton system of a network, in which ``A W A'`` is a Laplacian. The ground is node m, after all the rows."""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcpy

from flowsparse._runtime.buffers cimport Scratch, floats, integers
from flowsparse.linalg._iterative.laplacian cimport LaplacianSolver
from flowsparse.linalg._numeric.vectors cimport fs_total
from flowsparse.linalg._symbolic.components cimport unite
from flowsparse.solvers._systems.system cimport NewtonSystem
from flowsparse.solvers._verify.vectors cimport copy


def network_system(constraints, method, ordering, n_threads, grounding):
    """The factor leaves the rounding of each part's demands at whichever node comes last.

    If that could swamp the node's own flows, ask for `grounding`: an edge to the ground from each part's busiest
    node, which then takes it.
    """
    network = constraints.network
    ends = network.tails, network.heads
    if grounding:
        nodes = np.arange(network.ground, dtype=np.int32)
        ends = np.r_[network.tails, nodes], np.r_[network.heads, np.full_like(nodes, network.ground)]
    laplacian = LaplacianSolver(network.ground + 1, *ends, method, ordering, n_threads, grounding)
    return NetworkSystem(constraints, laplacian)


@cython.final
cdef class NetworkSystem(NewtonSystem):
    cdef LaplacianSolver laplacian
    cdef const int* tails
    cdef const int* heads
    cdef const int* anchors
    cdef const int* whole_parts
    cdef object storage
    # The first node of each node's part, among the arcs that have a weight; and whether all but the ground are one.
    cdef int* parts
    cdef bint connected
    # Each node's share of what the demands of its part do not sum to zero by.
    cdef double* shares

    def __init__(self, constraints, LaplacianSolver laplacian):
        NewtonSystem.__init__(self, constraints)
        network, self.laplacian = constraints.network, laplacian
        self.tails, self.heads = integers(network.tails, self.n), integers(network.heads, self.n)
        self.anchors, self.whole_parts = integers(network.anchors, self.m), integers(network.part, self.m + 1)
        self.storage = np.empty(self.m + 1, np.int32), np.empty(self.m)
        self.parts, self.shares = integers(self.storage[0], self.m + 1), floats(self.storage[1], self.m)

    @property
    def name(self):
        return self.laplacian.active.name

    @property
    def analysis(self):
        return self.laplacian.active.analysis

    def fork(self, n_threads):
        return NetworkSystem(self.constraints, self.laplacian.fork(n_threads))

    def reset(self, n_threads):
        NewtonSystem.reset(self, n_threads)
        self.laplacian.reset(n_threads)

    cdef bint is_direct(self) noexcept nogil:
        return self.laplacian.is_direct

    cdef bint needs_tolerance(self) noexcept nogil:
        return not self.laplacian.is_direct

    cdef int update(self, const double* typical, Scratch scratch) except -1 nogil:
        cdef size_t mark = scratch.used
        NewtonSystem.update(self, typical, scratch)
        self.find_parts()
        self.find_shares(typical, scratch)
        self.laplacian.update(self.grounded_weights(typical, scratch) if self.laplacian.rooted else self.weights)
        scratch.used = mark
        return 0

    cdef void find_parts(self) noexcept nogil:
        cdef int j, v, n_used = 0
        for j in range(self.n):
            n_used += self.weights[j] > 0
        if n_used == self.n:
            memcpy(self.parts, self.whole_parts, (self.m + 1) * sizeof(int))
        else:
            for v in range(self.m + 1):
                self.parts[v] = v
            for j in range(self.n):
                if self.weights[j] > 0:
                    unite(self.parts, self.tails[j], self.heads[j])
            for v in range(self.m + 1):
                self.parts[v] = self.parts[self.parts[v]]
        cdef int others = 0
        for v in range(self.m):
            others |= self.parts[v]
        self.connected = not others and self.parts[self.m]

    cdef int find_shares(self, const double* typical, Scratch scratch) except -1 nogil:
        cdef double* totals = scratch.take(self.m + 1)
        cdef int v
        self.sum_parts(typical, totals)
        for v in range(self.m):
            self.shares[v] = typical[v] / (totals[self.parts[v]] if totals[self.parts[v]] > 0 else 1)
        return 0

    cdef void sum_parts(self, const double* values, double* totals) noexcept nogil:
        """Sum the rows' values at the first node of each part."""
        cdef int v
        if self.connected:
            totals[0], totals[self.m] = fs_total(self.m, values), 0
            return
        for v in range(self.m + 1):
            totals[v] = 0
        for v in range(self.m):
            totals[self.parts[v]] += values[v]

    cdef double* grounded_weights(self, const double* typical, Scratch scratch) except NULL nogil:
        """The weights, then those of the edges to the ground: at each part's busiest node, the sum of its arcs'."""
        cdef double* weights = scratch.zeros(self.n + self.m + 1)
        cdef double* grounding = weights + self.n
        cdef int* busiest = scratch.take_integers(self.m)
        cdef int j, v, part
        copy(self.n, self.weights, weights)
        for j in range(self.n):
            grounding[self.tails[j]] += weights[j]
            grounding[self.heads[j]] += weights[j]
        for v in range(self.m):
            part = self.parts[v]
            if part == v or typical[v] > typical[busiest[part]]:
                busiest[part] = v
        for v in range(self.m):
            if busiest[self.parts[v]] != v or self.parts[v] == self.parts[self.m]:
                grounding[v] = 0
        return weights

    cdef int project_demand(self, const double* demand, double* side, Scratch scratch) except -1 nogil:
        """Make demands, the ground's included, that sum to zero in each part.

        What they did not sum to zero by, if only rounding, goes to the ground, or else to each node by its share.
        """
        cdef double* left = scratch.take(self.m + 1)
        cdef int v, grounded = self.parts[self.m]
        self.sum_parts(demand, left)
        side[self.m], left[grounded] = -left[grounded], 0
        for v in range(self.m):
            side[v] = demand[v] - self.shares[v] * left[self.parts[v]]
        return 0

    cdef int solve(self, const double* r, const double* g, const double* tolerance, double* dx, double* dy,
                   Scratch scratch) except -1 nogil:
        cdef size_t mark = scratch.used
        cdef double* side = scratch.take(self.m + 1)
        cdef double* goal = scratch.take(self.m + 1)
        cdef double flow
        cdef int j, v
        self.project_demand(g, side, scratch)
        if r != NULL:
            for j in range(self.n):
                flow = self.weights[j] * r[j] * (self.tails[j] != self.heads[j])
                side[self.heads[j]] += flow
                side[self.tails[j]] -= flow
        if self.needs_tolerance():
            copy(self.m, tolerance, goal)
        goal[self.m] = INFINITY
        self.laplacian.solve(side, goal, scratch)
        # Flows come first: shifting to the anchor could round away the differences across heavy arcs.
        for j in range(self.n):
            dx[j] = self.weights[j] * ((side[self.heads[j]] - side[self.tails[j]]) - (r[j] if r != NULL else 0))
        for v in range(self.m):
            dy[v] = side[v] - side[self.anchors[v]]
        scratch.used = mark
        return 0
