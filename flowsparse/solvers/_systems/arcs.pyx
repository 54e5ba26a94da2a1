"""Products with an incidence matrix. A force of zero may be a scalar broadcast with a stride of zero."""

import numpy as np


def node_sides(const int[::1] tails, const int[::1] heads, const double[::1] weights, const double[::1] f,
               double[::1] side):
    """Subtract ``A W f`` from `side`."""
    cdef Py_ssize_t j
    cdef double flow
    with nogil:
        for j in range(tails.shape[0]):
            flow = weights[j] * f[j] * (tails[j] != heads[j])
            side[heads[j]] -= flow
            side[tails[j]] += flow


def arc_flows(const int[::1] tails, const int[::1] heads, const double[::1] weights, const double[:] f,
              const double[::1] potentials):
    """Return ``W (f + A' potentials)``."""
    cdef double[::1] flows = np.empty(tails.shape[0])
    cdef Py_ssize_t j
    with nogil:
        for j in range(tails.shape[0]):
            flows[j] = weights[j] * (f[j] + (potentials[heads[j]] - potentials[tails[j]]))
    return np.asarray(flows)
