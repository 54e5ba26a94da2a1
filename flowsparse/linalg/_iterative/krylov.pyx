"""Preconditioned conjugate gradients.

On a symmetric indefinite matrix the same recurrences are biconjugate gradients, whose two sequences then coincide.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport isfinite
from libc.string cimport memcpy

from flowsparse.linalg._numeric.vectors cimport fs_advance, fs_dot, fs_largest, fs_turn

cdef enum:
    # It looks for Ctrl-C, which takes the GIL, after passing over this many entries.
    ENTRIES_BETWEEN_SIGNALS = 2_000_000


cdef class Operator:
    """A symmetric matrix with a preconditioner."""

    cdef double multiply(self, const double* x, double* out) noexcept nogil:
        """Write the product with `x`, and return its inner product with `x`."""
        return 0

    cdef void precondition(self, double* x) noexcept nogil:
        pass


cdef bint conjugate_gradients(Operator operator, double* residual, double* x, double tolerance, int max_iter,
                              Scratch scratch) except -1 nogil:
    """Add to `x` the solution for `residual`, updating that too, until no entry of it exceeds `tolerance`.

    Return whether the tolerance was reached.
    """
    cdef size_t mark = scratch.used
    cdef int n = operator.n, n_iter = 0, between_signals = 1 + ENTRIES_BETWEEN_SIGNALS // max(n, 1)
    cdef double* direction = scratch.zeros(n)
    cdef double* work = <double*>memcpy(scratch.take(n), residual, n * sizeof(double))
    cdef double product, previous = 1, step, largest = fs_largest(n, residual)
    while largest > tolerance and n_iter < max_iter:
        operator.precondition(work)
        product = fs_dot(n, residual, work)
        fs_turn(n, product / previous if n_iter else 0, work, direction)
        step = product / operator.multiply(direction, work)
        if step == 0 or not isfinite(step):
            break
        largest = fs_advance(n, step, direction, work, x, residual)
        previous = product
        n_iter += 1
        if n_iter % between_signals == 0:
            with gil:
                PyErr_CheckSignals()
    scratch.used = mark
    return largest <= tolerance
