"""The residuals of the optimality conditions, summed in twice the working precision.

Multipliers are held to that precision too, as an array of shape (n_rows, 2) whose columns add up to them. A cost of
1 is then still seen between two multipliers of 1e20.
"""

import numpy as np

from cython.parallel cimport prange


cdef extern from "solvers/_verify/sums.h" nogil:
    void fs_remainders(int n, const int* indptr, const int* indices, const double* data, const double* start,
                       const double* v, int stride, double* rest, double* terms)


cdef enum:
    # The lines that one thread takes at a time, and the fewest that repay a second thread.
    STRETCH = 4096
    PARALLEL_LINES = 20000


cdef tuple _remainders(M, const double[::1] start, const double[::1] v, int stride, int n_threads):
    cdef const int[::1] indptr = M.indptr, indices = M.indices
    cdef const double[::1] data = M.data
    cdef int k, n = start.shape[0]
    cdef double[::1] rest = np.empty(n), terms = np.empty(n)
    if not data.shape[0]:
        return np.array(start), np.zeros(n)
    n_threads = n_threads if n >= PARALLEL_LINES else 1
    for k in prange(0, n, STRETCH, nogil=True, num_threads=n_threads, schedule="dynamic"):
        fs_remainders(min(STRETCH, n - k), &indptr[k], &indices[0], &data[0], &start[k], &v[0], stride, &rest[k],
                      &terms[k])
    return np.asarray(rest), np.asarray(terms)


def row_residuals(A, b, x, n_threads=1):
    """Return ``b - A x`` and ``|b| + |A| |x|``, for A in compressed rows."""
    imbalance, terms = _remainders(A, b, x, 1, n_threads)
    terms += np.abs(b)
    return imbalance, terms


def reduced_costs(A, marginal, y, n_threads=1):
    """Return ``marginal - A' y`` and ``|A|' |y|``, for A in compressed columns."""
    return _remainders(A, marginal, y.ravel(), 2, n_threads)


def shifted(const double[:, ::1] y, const double[::1] dy):
    """Return the multipliers ``y + dy``."""
    cdef double[:, ::1] moved = np.empty((y.shape[0], 2))
    cdef Py_ssize_t i
    cdef double change, taken
    with nogil:
        for i in range(y.shape[0]):
            change = y[i, 1] + dy[i]
            moved[i, 0] = y[i, 0] + change
            taken = moved[i, 0] - y[i, 0]
            moved[i, 1] = (y[i, 0] - (moved[i, 0] - taken)) + (change - taken)
    return np.asarray(moved)
