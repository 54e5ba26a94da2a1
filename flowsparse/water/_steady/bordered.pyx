"""The Newton step: a Laplacian, bordered by the valves that hold a head.

A held or pinned node is tied to the ground by a weight so large that its head stays put, and the flow that the tie
absorbs is read from the solution. At a held node that flow must instead pass through the valve to its other end.
Those transfers solve a small system, whose products are solves with the same factor. With a lean factor they sweep
only the `upper` columns, which lie above the valves' ends in the elimination tree.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memset

from flowsparse.linalg._numeric.vectors cimport fs_add, fs_dot, fs_largest
from flowsparse.linalg._symbolic.graph cimport first_of
from flowsparse.water._steady.devices cimport FREE, PRV, PSV, STORAGE, Device, held_node, loose_node

from flowsparse.linalg._numeric.factorization import Pivoting

RIGID = 1e40
# No slope is taken as less than this, in metres per cubic metre per second. It changes steps, not solutions.
LEAST_SLOPE = 1e-6
# Over no time a tank's head is fixed, and must give way far less than any pipe.
LEAST_STORAGE_SLOPE = 1e-11
# A step that moves no head by more metres than this adds far less rounding to a drop than any law is allowed.
cdef double MODEST_CHANGE = 30
cdef int MOST_TRANSFERS = 32


cdef int[::1] _valve_ends(HydraulicState state):
    """Of those that may hold a head."""
    cdef int[::1] ends = np.empty(2 * state.n_devices, np.intc)
    cdef int k, size = 0
    for k in range(state.n_devices):
        if state.devices[k].kind == PRV or state.devices[k].kind == PSV:
            ends[size], ends[size + 1], size = state.devices[k].tail, state.devices[k].head, size + 2
    return ends[:size]


@cython.final
cdef class BorderedSystem:
    """`columns` is the same as `numeric`, or None if that is supernodal.

    A step also moves the arcs' drops. Unless `drops_hold` after it, they must be taken from the heads again.
    """

    def __init__(self, HydraulicState state, Zones zones, layout):
        self.state, self.zones, self.anchors = state, zones, layout.anchors
        self.numeric = layout.analysis.layout.allocate(Pivoting.LAPLACIAN, 1)
        if layout.analysis.method == "column":
            self.columns = self.numeric
            self.upper_columns = self.columns.layout.ancestors(_valve_ends(state))
            self.upper = fs_sweep(self.upper_columns.shape[0], first_of(self.upper_columns))
        self.weights = np.zeros(state.n_arcs + 1)
        self.entries = np.zeros(state.n_arcs + len(layout.anchors) + 1)
        n_valves = layout.n_regulators + 1
        self.change = np.zeros(state.n_core)
        self.moved, self.unmoved = np.zeros((2, n_valves))
        self.responses = np.zeros((min(n_valves, MOST_TRANSFERS), state.ground + 1))
        self.transfers, self.images = np.zeros((2, min(n_valves, MOST_TRANSFERS), n_valves))
        self.work = np.empty(2 * (state.n_core + state.n_arcs) + 1)
        self.arrays = fs_step(
            state.n_arcs, state.n_core, state.ground, first_of(state.tails), first_of(state.arc_heads),
            &self.weights[0], &state.loss[0], &state.load[0], &state.drop[0], &state.flow[0],
            &state.flow_low[0], &state.head[0], &state.head_low[0], &self.work[0], &self.work[2 * state.n_core])

    cdef void weigh(self) noexcept nogil:
        """Set the weights, and the entries of their Laplacian, from the arcs' slopes and the devices' modes."""
        cdef int k, n_arcs = self.state.n_arcs
        fs_weigh(n_arcs, &self.state.slope[0], LEAST_SLOPE, &self.weights[0], &self.entries[0])
        for k in range(self.state.n_devices):
            if self.state.devices[k].mode != FREE:
                self.weights[k] = 0
            elif self.state.devices[k].kind == STORAGE:
                self.weights[k] = 1 / max(self.state.slope[k], LEAST_STORAGE_SLOPE)
            self.entries[k] = -self.weights[k]
        for k in range(self.anchors.shape[0]):
            self.entries[n_arcs + k] = -tie(self.zones, self.anchors[k])

    cdef int factor(self) noexcept nogil:
        self.weigh()
        return self.numeric.factor(&self.entries[0])

    cdef int begin_solve(self, double* x, bint at_valves) noexcept nogil:
        """All but the backward sweep of a lean factor, or else the whole solve. `x` may be 0 but `at_valves`."""
        if self.columns is None:
            return self.numeric.solve(x, 1)
        self.columns.forward(self.upper if at_valves else self.columns.every, x)
        return 0

    cdef const double* valve_heads(self, const double* x) noexcept nogil:
        """The solution of a solve that was begun, at least at the valves' ends."""
        if self.columns is None:
            return x
        self.columns.backward(self.upper, x, &self.work[0])
        return &self.work[0]

    cdef inline double absorbed(self, const double* change, int valve) noexcept nogil:
        return RIGID * change[held_node(&self.state.devices[self.zones.holding[valve]])]

    cdef int solve(self, double accuracy) noexcept nogil:
        """Turn the surplus in `change` into changes of head, and find what is `moved` through each valve."""
        return -1 if self.begin_solve(&self.change[0], False) else self.end_solve(accuracy)

    cdef int end_solve(self, double accuracy) noexcept nogil:
        """The small system is solved by generalised conjugate residuals.

        Valves that feed separate zones need one product, and a cascade one for each level.
        """
        cdef int depth, old, v, i, n = self.state.ground + 1, n_valves = self.zones.n_holding
        cdef double share, largest
        cdef double* response
        cdef const double* heads = self.valve_heads(&self.change[0]) if n_valves else NULL
        for v in range(n_valves):
            self.moved[v], self.unmoved[v] = 0, self.absorbed(heads, v)
        for depth in range(min(n_valves, self.responses.shape[0])):
            if (largest := fs_largest(n_valves, &self.unmoved[0])) <= accuracy:
                break
            response = &self.responses[depth, 0]
            memset(response, 0, n * sizeof(double))
            for v in range(n_valves):
                response[min(loose_node(&self.state.devices[self.zones.holding[v]]), n - 1)] += self.unmoved[v]
            if self.begin_solve(response, True):
                return -1
            heads = self.valve_heads(response)
            for v in range(n_valves):
                self.transfers[depth, v] = self.unmoved[v]
                self.images[depth, v] = self.unmoved[v] - self.absorbed(heads, v)
            for old in range(depth):
                share = -fs_dot(n_valves, &self.images[depth, 0], &self.images[old, 0])
                share /= fs_dot(n_valves, &self.images[old, 0], &self.images[old, 0])
                fs_add(n_valves, share, &self.images[old, 0], &self.images[depth, 0])
                fs_add(n_valves, share, &self.transfers[old, 0], &self.transfers[depth, 0])
                fs_add(n, share, &self.responses[old, 0], response)
            share = fs_dot(n_valves, &self.images[depth, 0], &self.images[depth, 0])
            if not sqrt(share) > 1e-14 * largest:
                break
            share = fs_dot(n_valves, &self.unmoved[0], &self.images[depth, 0]) / share
            fs_add(n_valves, -share, &self.images[depth, 0], &self.unmoved[0])
            fs_add(n_valves, share, &self.transfers[depth, 0], &self.moved[0])
            fs_add(n, share, response, &self.change[0])
        for v in range(n_valves):
            self.moved[v] += self.unmoved[v]
        if self.columns is not None:
            self.columns.backward(self.columns.every, &self.change[0], &self.change[0])
        for i in range(n - 1, self.state.n_core):
            self.change[i] = 0
        return 0

    cdef int step(self, bint refactor, double length, double accuracy) noexcept nogil:
        """Move the state by a share `length` of the Newton step, or of one with the weights of the last."""
        cdef int k
        cdef Device* valve
        if refactor:
            self.weigh()
        fs_excess(&self.arrays, &self.change[0])
        if refactor and self.columns is not None:
            self.columns.eliminate(&self.entries[0], &self.change[0])
        elif (refactor and self.numeric.factor(&self.entries[0])) or self.begin_solve(&self.change[0], False):
            return -1
        if self.end_solve(accuracy):
            return -1
        self.state.has_low = True
        self.drops_hold = fs_largest(self.state.ground, &self.change[0]) <= MODEST_CHANGE
        fs_take_step(&self.arrays, &self.change[0], length)
        for k in range(self.zones.n_holding):
            valve = &self.state.devices[self.zones.holding[k]]
            self.state.add_flow(self.zones.holding[k], (-length if valve.kind == PRV else length) * self.moved[k])
        return 0
