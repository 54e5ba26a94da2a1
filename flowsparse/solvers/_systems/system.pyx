"""The one Newton system: ``H dx - A' dy = -r`` and ``A dx = g``, with H diagonal.

H is given by its inverse, the weights, so that a weight of zero holds a variable still.
"""

import numpy as np

from flowsparse._runtime.buffers cimport floats


def _vector(values, size):
    return np.ascontiguousarray(np.broadcast_to(values, size), np.float64)


cdef class NewtonSystem:
    """A subclass also has `name`, the linear solver now in use, and `analysis`, the layout of its factor or None."""

    def __init__(self, constraints):
        self.constraints, self.m, self.n = constraints, constraints.n_rows, constraints.n_variables
        self.weight_array = np.zeros(self.n)
        self.weights = floats(self.weight_array, self.n)

    def fork(self, n_threads):
        """A system with numeric state of its own, on the same analysis."""
        raise NotImplementedError

    def reset(self, n_threads):
        """Start a solve, which must not depend on those before it."""
        self.n_updates = 0

    def use_pivoting(self):
        """From the next `update` until `reset`, prefer stability to speed, if there is that choice."""

    cdef bint is_direct(self) noexcept nogil:
        """Whether a factor is in use."""
        return True

    cdef bint needs_tolerance(self) noexcept nogil:
        """Whether `solve` reads it."""
        return True

    cdef int update(self, const double* typical, Scratch scratch) except -1 nogil:
        """Take the new weights. `typical` has for each row the flow that a unit of scaled cost drives, or 0."""
        self.n_updates += 1
        return 0

    cdef int solve(self, const double* r, const double* g, const double* tolerance, double* dx, double* dy,
                   Scratch scratch) except -1 nogil:
        """Find dx and dy, with errors in `g` of at most `tolerance` if that can be had. An `r` of NULL is zero."""
        return 0

    def set_weights(self, weights, typical=0.0):
        """`update`, from Python."""
        self.weight_array[:], typical = weights, _vector(typical, self.m)
        cdef const double* sizes = floats(typical, self.m)
        cdef Scratch scratch = Scratch(self.m + self.n)
        with nogil:
            self.update(sizes, scratch)

    def solution(self, f, g, tolerance):
        """`solve`, from Python, for ``r = -f``."""
        r, g, tolerance = _vector(-f, self.n), _vector(g, self.m), _vector(tolerance, self.m)
        dx, dy = np.empty(self.n), np.empty(self.m)
        cdef double* given[3]
        cdef double* found[2]
        given[0], given[1], given[2] = floats(r, self.n), floats(g, self.m), floats(tolerance, self.m)
        found[0], found[1] = floats(dx, self.n), floats(dy, self.m)
        cdef Scratch scratch = Scratch(self.m + self.n)
        with nogil:
            self.solve(given[0], given[1], given[2], found[0], found[1], scratch)
        return dx, dy
