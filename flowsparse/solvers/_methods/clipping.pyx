"""The loops of the search for the variables that are off their bounds. See `tangent.py`."""

import numpy as np

from libc.math cimport fabs

# A variable beyond a bound may carry this share of the imbalance in its own rows, and this share of the worst.
cdef double OWN_SHARE = 0.3, WORST_SHARE = 0.01


def soft_weights(A, const double[::1] imbalance, double worst, const double[::1] weights, const double[::1] wanted,
                 const double[::1] lower, const double[::1] upper, const double[:] unit):
    """Weights for the dual Newton step, and how many variables lie beyond a bound.

    Such a variable gets, in place of zero, the slope of the chord along which it would carry a share of the
    imbalance in its own rows. That keeps the matrix regular when a node carries no flow, and fades with the
    residual. `imbalance` comes multiplied by the square of the row scale, and `worst` by the scale itself.
    """
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef double[::1] soft = np.empty(weights.shape[0])
    cdef Py_ssize_t j, p, n_beyond = 0
    cdef double beyond, reach
    with nogil:
        for j in range(weights.shape[0]):
            reach = 0
            for p in range(indptr[j], indptr[j + 1]):
                reach += fabs(data[p] * imbalance[indices[p]])
            reach = (OWN_SHARE * min(reach * unit[j], 2 * worst) + WORST_SHARE * worst) * unit[j]
            beyond = max(lower[j] - wanted[j], wanted[j] - upper[j], 0.0)
            soft[j] = weights[j] * (reach / (reach + beyond))
            n_beyond += (beyond > 0) & (weights[j] > 0)
    return np.asarray(soft), n_beyond


def response(const double[::1] wanted, const double[::1] change, const double[::1] pull, const double[::1] lower,
             const double[::1] upper, double step):
    """``pull @ (clip(wanted + step * change) - clip(wanted))``"""
    cdef Py_ssize_t j
    cdef double total = 0
    with nogil:
        for j in range(wanted.shape[0]):
            total += pull[j] * (min(max(wanted[j] + step * change[j], lower[j]), upper[j])
                                - min(max(wanted[j], lower[j]), upper[j]))
    return total
