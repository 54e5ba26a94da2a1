"""Sinkhorn's scaling, for any rows of entropic variables: each multiplier in turn is set so that its row holds.

With ``t = w ln x + constant``, raising multiplier i by d multiplies x_j by ``exp(a_ij d / w_j)``. The work is done on
logarithms, so a row that is off by a factor of 1e200 takes no longer than one that is off by 2.
"""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, log

cdef enum:
    # Newton's method on one row. With equal rates it is exact at once.
    MOST_STEPS = 20

# A row whose two sides are this close is left to the Newton step on all rows.
cdef double CLOSE = 1e-6

cdef struct Side:
    # The logarithm of the sum, and its derivative by the multiplier.
    double level, rate


cdef Side _side(int n, const int* columns, const double* entries, const double* rates, const double* logs,
                double sign, double constant, double shift) noexcept nogil:
    """The terms of one sign, and `constant`."""
    cdef int p
    cdef double term, total = 0, rate = 0, top = log(constant) if constant > 0 else -INFINITY
    for p in range(n):
        if sign * entries[p] > 0:
            top = max(top, logs[columns[p]] + shift * rates[p])
    if constant > 0:
        total = exp(log(constant) - top)
    for p in range(n):
        if sign * entries[p] > 0:
            term = fabs(entries[p]) * exp(logs[columns[p]] + shift * rates[p] - top)
            total += term
            rate += term * rates[p]
    return Side(top + log(total), rate / total)


def sweep(A, const double[::1] rates, const double[::1] b, double[::1] logs, int n_sweeps):
    """Scale ``exp(logs)`` in place towards ``A x = b``, and return the change in the multipliers.

    A is in compressed rows, and `rates` has ``a_ij / w_j`` for each of its entries.
    """
    cdef const int[::1] indptr = A.indptr, indices = A.indices
    cdef const double[::1] data = A.data
    cdef double[::1] dy = np.zeros(b.shape[0])
    cdef int i, p, n
    cdef double shift, step
    cdef bint moved = True
    cdef Side more, less
    with nogil:
        while moved and n_sweeps:
            moved, n_sweeps = False, n_sweeps - 1
            for i in range(b.shape[0]):
                p, n, shift = indptr[i], indptr[i + 1] - indptr[i], 0
                for _ in range(MOST_STEPS if n else 0):
                    more = _side(n, &indices[p], &data[p], &rates[p], &logs[0], 1, -b[i], shift)
                    less = _side(n, &indices[p], &data[p], &rates[p], &logs[0], -1, b[i], shift)
                    step = (less.level - more.level) / (more.rate - less.rate)
                    # The step is not finite if the row cannot hold, which is for a certificate to show.
                    if not (fabs(less.level - more.level) > CLOSE and fabs(step) < INFINITY):
                        break
                    shift, moved = shift + step, True
                dy[i] += shift
                for p in range(indptr[i], indptr[i + 1]):
                    logs[indices[p]] += shift * rates[p]
    return np.asarray(dy)
