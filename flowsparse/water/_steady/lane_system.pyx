"""The Newton step of `bordered` for all lanes at once.

They share the order of elimination, so every operation of the factor is one on a whole vector. There are no compensated
sums, and the flow through holding valves is found by a few fixed-point passes.
"""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from flowsparse.linalg._numeric.columns cimport ColumnLayout
from flowsparse.linalg._numeric.factorization cimport Factorization
from flowsparse.linalg._numeric.vectors cimport fs_add
from flowsparse.linalg._symbolic.graph cimport first_of
from flowsparse.water._steady.bordered cimport RIGID, tie
from flowsparse.water._steady.devices cimport PRV, Device, held_node, loose_node
from flowsparse.water._steady.hydraulic_state cimport HydraulicState, aligned_rows


cdef extern from "water/_steady/lane_system.h" nogil:
    void fs_lanes_assemble(int width, const fs_system* system)
    void fs_lanes_factor(int width, const fs_system* system)
    void fs_lanes_forward(int width, const fs_system* system, fs_sweep sweep, double* x)
    void fs_lanes_backward(int width, const fs_system* system, fs_sweep sweep, const double* source, double* to)
    void fs_lanes_move(int width, const fs_system* system, const double* moves, const double* amounts)

cdef Transfer _transfer
_TRANSFER = np.asarray(<Transfer[:1]>&_transfer).dtype

# A cascade of valves needs one pass for each level.
cdef int MOST_PASSES = 8
# The share of a unit flow that the response may leave at a held node.
cdef double RESPONSE_ACCURACY = 1e-6


@cython.final
cdef class LaneSystem:
    """A step is `enlist` for each lane that moves, `assemble`, any RESPONSE put into `sides`, `solve` and `move`.

    `sides` has the shape (node, side, lane), and after `solve` holds changes of head. The other arguments are the
    vectors of `Lanes`. A supernodal factor is vectorised in itself, so it is computed lane by lane.
    """

    def __init__(self, solvers, layout, int n_sides, double[::1] flow, double[::1] head, double[::1] load,
                 double[::1] weight, double[::1] misfit):
        cdef HydraulicSolver solver
        cdef fs_system* s = &self.arrays
        for lane, solver in enumerate(solvers):
            self.factors[lane] = <void*>solver.system.numeric
        cdef HydraulicState state = solver.state
        self.width, self.owned = len(solvers), [solvers, flow, head, load, weight, misfit]
        s.n_arcs, s.n_anchors, s.n_sides = state.n_arcs, len(layout.anchors), n_sides
        s.n_core, s.ground = state.n_core, state.ground
        self.ties = aligned_rows(1, (s.n_anchors + 1) * self.width).reshape(-1, self.width)
        self.sides, self.extra = aligned_rows(2, s.n_core * n_sides * self.width).reshape(2, -1, n_sides, self.width)
        self.transfers = np.zeros(self.width * layout.n_regulators + 1, _TRANSFER)
        self.accuracy[STEP], self.accuracy[RESPONSE] = 0.01 * solver.active_set.tolerance.flow, RESPONSE_ACCURACY
        s.tails, s.heads = first_of(state.tails), first_of(state.arc_heads)
        s.flow, s.head, s.load, s.weight, s.misfit = &flow[0], &head[0], &load[0], &weight[0], &misfit[0]
        s.ties, s.sides = &self.ties[0, 0], &self.sides[0, 0, 0]
        self.by_columns = solver.system.columns is not None
        if self.by_columns:
            self.share_columns(solver.system)
        else:
            self.scratch = np.zeros(max(s.n_arcs + s.n_anchors, s.n_core))

    cdef share_columns(self, BorderedSystem system):
        cdef ColumnLayout pattern = system.columns.layout
        cdef Py_ssize_t size = pattern.size * self.width
        # The slots of the diagonal, into which nothing of use is assembled, then hold the inverse pivots.
        cdef double[::1] factor = aligned_rows(1, size + pattern.n * self.width)[0]
        self.owned.append(factor)
        self.every, self.upper = system.columns.every, system.upper
        self.arrays.slots, self.arrays.factor = first_of(pattern.slots), pattern.view(&factor[0], &factor[size])

    cdef void take_ties(self, int lane, HydraulicSolver solver) noexcept nogil:
        cdef int k
        for k in range(self.arrays.n_anchors):
            self.ties[k, lane] = tie(solver.zones, solver.zones.anchors[k])

    cdef void enlist(self, int lane, HydraulicSolver solver) noexcept nogil:
        cdef int k
        cdef Device* valve
        self.moves[lane] = 1
        for k in range(solver.zones.n_holding):
            valve = &solver.state.devices[solver.zones.holding[k]]
            self.transfers[self.n_transfers] = Transfer(
                lane, solver.zones.holding[k], held_node(valve), loose_node(valve), -1 if valve.kind == PRV else 1,
                [0, 0], [0, 0])
            self.n_transfers += 1

    cdef void assemble(self) noexcept nogil:
        fs_lanes_assemble(self.width, &self.arrays)

    cdef int factor_each(self) noexcept nogil:
        cdef Py_ssize_t lane, k
        for lane in range(self.width):
            for k in range(self.arrays.n_arcs):
                self.scratch[k] = -self.arrays.weight[k * self.width + lane]
            for k in range(self.arrays.n_anchors):
                self.scratch[self.arrays.n_arcs + k] = -self.ties[k, lane]
            if self.moves[lane] and (<Factorization>self.factors[lane]).factor(&self.scratch[0]):
                return -1
        return 0

    cdef int solve_each(self, double* sides) noexcept nogil:
        cdef Py_ssize_t k, place, stride = self.arrays.n_sides * self.width
        for place in range(stride):
            if self.moves[place % self.width]:
                for k in range(self.arrays.ground + 1):
                    self.scratch[k] = sides[k * stride + place]
                if (<Factorization>self.factors[place % self.width]).solve(&self.scratch[0], 1):
                    return -1
                for k in range(self.arrays.ground + 1):
                    sides[k * stride + place] = self.scratch[k]
        return 0

    cdef bint absorb(self, const double* change) noexcept nogil:
        """Pass through the valves what their nodes absorb. Return whether any is `left` for another pass."""
        cdef int k, side, n_sides = self.arrays.n_sides
        cdef Transfer* valve
        cdef bint any_left = False
        for k in range(self.n_transfers):
            valve = &self.transfers[k]
            for side in range(n_sides):
                valve.left[side] = RIGID * change[(valve.held * n_sides + side) * self.width + valve.lane]
                valve.moved[side] += valve.left[side]
                if fabs(valve.left[side]) > self.accuracy[side] and valve.loose < self.arrays.ground:
                    any_left = True
                else:
                    valve.left[side] = 0
        return any_left

    cdef int solve(self) noexcept nogil:
        """Return -1 if memory ran out."""
        cdef int k, side, n_passes = 0, ground = self.arrays.ground
        cdef Py_ssize_t stride = self.arrays.n_sides * self.width
        cdef double* sides = self.arrays.sides
        cdef double* extra = &self.extra[0, 0, 0]
        cdef const double* change = sides
        if self.by_columns:
            fs_lanes_factor(self.width, &self.arrays)
        elif self.factor_each() or self.solve_each(sides):
            return -1
        while self.n_transfers:
            if self.by_columns:
                fs_lanes_backward(self.width, &self.arrays, self.upper, change, extra)
                change = extra
            if not self.absorb(change) or n_passes == MOST_PASSES:
                break
            change, n_passes = extra, n_passes + 1
            memset(extra, 0, (ground + 1) * stride * sizeof(double))
            for k in range(self.n_transfers):
                for side in range(self.arrays.n_sides):
                    self.extra[self.transfers[k].loose, side, self.transfers[k].lane] += self.transfers[k].left[side]
            if self.by_columns:
                fs_lanes_forward(self.width, &self.arrays, self.upper, extra)
            elif self.solve_each(extra):
                return -1
            else:
                fs_add(ground * stride, 1, extra, sides)
        if self.by_columns:
            fs_lanes_backward(self.width, &self.arrays, self.every, sides, sides)
        memset(sides + ground * stride, 0, (self.arrays.n_core - ground) * stride * sizeof(double))
        return 0

    cdef void move(self, const double* amounts) noexcept nogil:
        """Take the step, and `amounts` times the response, one for each lane."""
        cdef int k
        cdef Transfer* valve
        fs_lanes_move(self.width, &self.arrays, self.moves, amounts)
        for k in range(self.n_transfers):
            valve = &self.transfers[k]
            self.arrays.flow[valve.device * self.width + valve.lane] += valve.sign * (
                valve.moved[STEP] + amounts[valve.lane] * valve.moved[RESPONSE])
        self.n_transfers = 0
        memset(self.moves, 0, sizeof(self.moves))
