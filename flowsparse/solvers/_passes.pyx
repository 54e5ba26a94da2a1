"""The loops over variables that every iteration makes, each fused into one pass.

Arguments typed ``double[:]`` are often a scalar broadcast with a stride of zero.
"""

import numpy as np

from libc.math cimport INFINITY, fabs


def residuals(A, const double[::1] b, const double[::1] x, const double[::1] y, const double[::1] marginal):
    """Return ``marginal - A' y`` and ``b - A x``."""
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef double[::1] reduced = np.empty(x.shape[0]), imbalance = np.array(b)
    cdef int j, p
    cdef double pull
    with nogil:
        for j in range(x.shape[0]):
            pull = 0
            for p in range(indptr[j], indptr[j + 1]):
                pull += data[p] * y[indices[p]]
                imbalance[indices[p]] -= data[p] * x[j]
            reduced[j] = marginal[j] - pull
    return np.asarray(reduced), np.asarray(imbalance)


cdef inline double _blur(double slope, double x) noexcept nogil:
    """A size for t that allows for x itself being known only to the tolerance."""
    return 0.01 * fabs(slope * x) if x != 0 else 0


def cost_sizes(const double[::1] x, const double[::1] marginal, const double[::1] slope, const double[:] lower,
               const double[:] upper, const double[:] unit, const double[:] say):
    """The largest scaled marginal cost among the variables off their bounds, and among all that can move."""
    cdef Py_ssize_t j
    cdef double size, free = 0, overall = 0
    with nogil:
        for j in range(x.shape[0]):
            size = max(fabs(marginal[j]) * say[j], 0.01 * _blur(slope[j], x[j])) * unit[j]
            free = max(free, size * ((lower[j] < x[j]) & (x[j] < upper[j])))
            overall = max(overall, size * (lower[j] < upper[j]))
    return free, overall


def dual_error(const double[::1] x, const double[::1] marginal, const double[::1] slope, const double[::1] reduced,
               const double[:] lower, const double[:] upper, const double[:] unit, double cost_scale):
    """The largest reduced cost that no bound accounts for, relative to `cost_scale` or the variable's own cost."""
    cdef Py_ssize_t j
    cdef double error, size, worst = 0, poison = 0
    with nogil:
        for j in range(x.shape[0]):
            error = max(reduced[j] * (x[j] != lower[j]), -reduced[j] * (x[j] != upper[j])) * unit[j]
            size = max(max(fabs(marginal[j]), _blur(slope[j], x[j])) * unit[j], cost_scale)
            if error > worst * size:
                worst = error / size
            poison += reduced[j] * 0
    return worst if poison == 0 else INFINITY


def damped(const double[::1] x, const double[::1] slope, const double[::1] secants, const unsigned char[::1] limited,
           const double[:] unit, double common, double flat, double damping, double flat_damping):
    """Each slope, raised to a share of a typical one that suits the scales of the problem.

    `common` is the typical slope of a scaled variable. A free variable with curvature needs far less than that, and
    a bounded or linear one gets `flat`. An infinite slope at zero is lowered, or the variable could never leave.
    """
    cdef double[::1] curvature = np.empty(x.shape[0])
    cdef Py_ssize_t j
    cdef double scale, least
    with nogil:
        for j in range(x.shape[0]):
            scale = 1 if unit[j] == 1 else 1 / (unit[j] * unit[j])
            if secants[j] == 0:
                least = flat_damping * flat * scale
            else:
                least = damping * (flat * scale if limited[j] else 0.01 * min(secants[j], common * scale))
            curvature[j] = max(min(slope[j], 1e250 if x[j] else 1e3 * secants[j]), least)
    return np.asarray(curvature)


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
