"""A start for scenarios with other demands: how the network's own solution moves as all its demands rise and fall.

The curve is the parabola through three solutions. A scenario starts at the level that fits its demands best, by least
squares. That depends on no other scenario, and Newton's method and the verification follow as from any start.
"""

import numpy as np

cimport cython
from libc.math cimport isfinite

from flowsparse.linalg._numeric.vectors cimport fs_dot
from flowsparse.water._steady.checkpoint cimport Checkpoint
from flowsparse.water._steady.newton cimport SOLVED

# The other two solutions have this share of the demand less and more. The curve is followed to twice as far.
cdef double SPAN = 0.25, REACH = 2


@cython.final
cdef class DemandCurve:
    """Each row of `changes` has the unknowns at one of the other levels, less those at the network's own."""

    cdef int measure(self, HydraulicSolver solver) except -1:
        """From a solver with the network's own solution, which it has again afterwards."""
        cdef HydraulicState state = solver.state
        cdef int k, side, n_arcs = state.n_arcs
        self.demands, self.changes = state.required.copy(), np.zeros((2, n_arcs + state.ground + 1))
        self.square = fs_dot(state.n_nodes, &self.demands[0], &self.demands[0])
        if not (solver.warm and self.square):
            return 0
        cdef Checkpoint own = Checkpoint()
        cdef double[::1] flow = state.flow[:n_arcs + 1].copy(), head = state.head[:state.n_core].copy()
        solver.save(own)
        with nogil:
            for side in range(2):
                self.set_level(state, 1 + SPAN * (2 * side - 1))
                if solver.solve() == SOLVED:
                    for k in range(n_arcs):
                        self.changes[side, k] = state.flow[k] - flow[k]
                    for k in range(state.ground):
                        # A node that is cut off at either level has no head to follow.
                        if isfinite(state.head[k] - head[k]):
                            self.changes[side, n_arcs + k] = state.head[k] - head[k]
                solver.restore(own)
            self.set_level(state, 1)
        return 0

    cdef void set_level(self, HydraulicState state, double level) noexcept nogil:
        cdef int k
        for k in range(state.n_nodes):
            state.required[k] = level * self.demands[k]
        state.take_demands()

    cdef void follow(self, HydraulicState state) noexcept nogil:
        """Move a state from the network's own solution towards that of its present demands."""
        cdef double t = (fs_dot(state.n_nodes, &state.required[0], &self.demands[0]) / self.square - 1) / SPAN
        if isfinite(t):
            t = min(max(t, -REACH), REACH)
            state.add(t * (t - 1) / 2, &self.changes[0, 0], &self.changes[0, state.n_arcs])
            state.add(t * (t + 1) / 2, &self.changes[1, 0], &self.changes[1, state.n_arcs])
