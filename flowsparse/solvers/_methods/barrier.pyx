"""The slacks and dual variables of the bounds in the primal-dual interior point method."""

import numpy as np

cimport cython
from libc.math cimport INFINITY


@cython.final
cdef class Barrier:
    """One entry for each finite bound, with ``slack = sign * (x[variable] - bound)``.

    Slacks are carried along and not recomputed from x, in which they would be lost to rounding.
    """

    cdef readonly Py_ssize_t size
    cdef const int[::1] variable
    cdef const double[::1] sign
    cdef double[::1] slack, dual, inverse, slack_step, dual_step, target, lead

    def __init__(self, variable, sign, slack, dual):
        self.size = len(variable)
        self.variable = variable
        self.sign = sign
        self.slack = slack
        self.dual = dual
        self.inverse, self.slack_step, self.dual_step, self.target, self.lead = np.zeros((5, self.size))

    def linearise(self, reduced):
        """Return the curvature that the barrier adds to each variable, the dual residual, and the mean product."""
        cdef double[::1] stiffness = np.zeros(len(reduced)), residual = np.array(reduced)
        cdef Py_ssize_t k
        cdef double total = 0
        with nogil:
            for k in range(self.size):
                self.inverse[k] = 1 / self.slack[k]
                stiffness[self.variable[k]] += self.dual[k] * self.inverse[k]
                residual[self.variable[k]] -= self.sign[k] * self.dual[k]
                total += self.slack[k] * self.dual[k]
                self.slack_step[k] = self.dual_step[k] = self.target[k] = 0
        return np.asarray(stiffness), np.asarray(residual), total / self.size

    def force(self, reduced, double product, double second_order):
        """The side of the Newton system that aims every product at `product`, correcting for the last direction."""
        cdef double[::1] f = np.negative(reduced)
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.size):
                self.target[k] = (product - second_order * self.slack_step[k] * self.dual_step[k]) * self.inverse[k]
                f[self.variable[k]] += self.sign[k] * self.target[k]
        return np.asarray(f)

    def follow(self, const double[::1] dx):
        """Complete the direction. Return the longest steps that keep the slacks, and the duals, positive."""
        cdef Py_ssize_t k
        cdef double relative, slack_rate = 0, dual_rate = 0
        with nogil:
            for k in range(self.size):
                self.slack_step[k] = self.sign[k] * dx[self.variable[k]]
                relative = self.slack_step[k] * self.inverse[k]
                self.dual_step[k] = self.target[k] - self.dual[k] * (1 + relative)
                slack_rate = max(slack_rate, -relative)
                dual_rate = max(dual_rate, -self.dual_step[k] / self.dual[k])
        return 1 / slack_rate if slack_rate else INFINITY, 1 / dual_rate if dual_rate else INFINITY

    def mean_product(self, double primal, double dual):
        """What it would be after these steps."""
        cdef Py_ssize_t k
        cdef double total = 0
        with nogil:
            for k in range(self.size):
                total += (self.slack[k] + primal * self.slack_step[k]) * (self.dual[k] + dual * self.dual_step[k])
        return total / self.size

    def advance(self, double primal, double dual):
        cdef Py_ssize_t k
        with nogil:
            for k in range(self.size):
                self.lead[k] = dual * self.dual_step[k] / self.dual[k] - primal * self.slack_step[k] * self.inverse[k]
                self.slack[k] += primal * self.slack_step[k]
                self.dual[k] += dual * self.dual_step[k]

    def pressed(self, Py_ssize_t n_variables):
        """For each variable, 1 or -1 if it is headed for its lower or upper bound, and else 0.

        Their product falls, so either a slack vanishes or its dual does. Which of the two fell more in the last step
        tells that in any units (Tapia's indicator).
        """
        cdef double[::1] side = np.zeros(n_variables), strongest = np.zeros(n_variables)
        cdef Py_ssize_t k, j
        with nogil:
            for k in range(self.size):
                j = self.variable[k]
                if self.lead[k] > strongest[j]:
                    side[j], strongest[j] = self.sign[k], self.lead[k]
        return np.asarray(side)
