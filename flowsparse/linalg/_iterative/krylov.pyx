"""Preconditioned conjugate gradients.

On a symmetric indefinite matrix the same recurrences are biconjugate gradients, whose two sequences then coincide.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite

from flowsparse.linalg._numeric.vectors cimport fs_advance, fs_dot, fs_turn


cdef class Operator:
    """A symmetric matrix with a preconditioner."""

    cdef double multiply(self, const double* x, double* out) noexcept nogil:
        """Write the product with `x`, and return its inner product with `x`."""
        return 0

    cdef void precondition(self, double* x) noexcept nogil:
        pass


def conjugate_gradients(Operator operator, double[::1] residual, double[::1] x, double tolerance, int max_iter):
    """Add to `x` the solution for `residual`, updating that too, until no entry of it exceeds `tolerance`.

    Returns the number of iterations, and whether the tolerance was reached.
    """
    cdef int n = operator.n, n_iter = 0
    cdef double[::1] direction = np.zeros(n), work = np.array(residual)
    cdef double product, previous = 1, step, largest = np.abs(residual).max(initial=0)
    with nogil:
        while largest > tolerance and n_iter < max_iter:
            operator.precondition(&work[0])
            product = fs_dot(n, &residual[0], &work[0])
            fs_turn(n, product / previous if n_iter else 0, &work[0], &direction[0])
            step = product / operator.multiply(&direction[0], &work[0])
            if step == 0 or not isfinite(step):
                break
            largest = fs_advance(n, step, &direction[0], &work[0], &x[0], &residual[0])
            previous = product
            n_iter += 1
            if n_iter % 16 == 0:
                with gil:
                    PyErr_CheckSignals()
    return n_iter, largest <= tolerance
