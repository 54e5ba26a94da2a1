"""The loops of the search for the variables that are off their bounds. See `_tangent.py`."""

import numpy as np


def soft_weights(const double[::1] weights, const double[::1] wanted, const double[::1] lower,
                 const double[::1] upper, const double[:] reach):
    """Weights for the dual Newton step, and how many variables lie beyond a bound.

    Such a variable gets the slope of the chord along which it would move by `reach`, not zero. That keeps the
    matrix regular when a node carries no flow, and vanishes with the residual.
    """
    cdef double[::1] soft = np.empty(weights.shape[0])
    cdef Py_ssize_t j, n_beyond = 0
    cdef double beyond
    with nogil:
        for j in range(weights.shape[0]):
            beyond = max(lower[j] - wanted[j], wanted[j] - upper[j], 0.0)
            soft[j] = weights[j] * (reach[j] / (reach[j] + beyond))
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
