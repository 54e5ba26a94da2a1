"""The Laplacian that exact elimination leaves, as an operator for conjugate gradients."""

import numpy as np

cimport cython
from cython.parallel cimport prange

from flowsparse.linalg._iterative.approximate cimport ApproximateCholesky
from flowsparse.linalg._numeric.columns cimport ColumnFactorization, ColumnLayout
from flowsparse.linalg._symbolic.graph cimport Graph
from flowsparse.linalg._iterative.krylov cimport Operator

from flowsparse.linalg._numeric.factorization import Pivoting

cdef enum:
    # Products are summed over this many stretches whatever the thread count, so that results don't depend on it.
    N_STRETCHES = 64
    PARALLEL_EDGES = 20000


@cython.final
cdef class CoreLaplacian(Operator):
    """Vectors of the whole graph are numbered as in `layout`, with the vertices of `core` last."""

    cdef public int n_threads
    cdef readonly ApproximateCholesky preconditioner
    cdef Graph core
    cdef ColumnFactorization exact
    cdef const int[::1] slots
    cdef double[::1] weights, preconditioned_weights

    def __init__(self, ColumnLayout layout, Graph core):
        self.n, self.core, self.n_threads = core.n, core, 1
        self.exact = layout.allocate(Pivoting.LAPLACIAN, 1)
        self.preconditioner = ApproximateCholesky(core)
        sources = np.repeat(np.arange(core.n, dtype=np.int32), np.diff(core.indptr))
        self.slots = layout.positions(np.add(sources, layout.n_pivots), np.add(core.indices, layout.n_pivots))
        self.weights = np.zeros(2 * core.n_edges)
        self.preconditioned_weights = np.zeros(2 * core.n_edges)

    def update(self, entries):
        """Take new off-diagonal entries. Return how many weights are now far from the preconditioner's."""
        cdef int p, n_drifted = 0
        cdef double old, new
        self.exact.update(entries)
        with nogil:
            for p in range(self.slots.shape[0]):
                old, new = self.preconditioned_weights[p], -self.exact.unscaled[self.slots[p]]
                n_drifted += (new > 2 * old) | (old > 2 * new)
                self.weights[p] = new
        return n_drifted // 2

    def refresh(self, most_degree, seed):
        """Build the preconditioner anew from the present weights."""
        self.preconditioner.update(self.weights, most_degree, seed)
        np.copyto(np.asarray(self.preconditioned_weights), self.weights)

    def condense(self, double[::1] x):
        """Solve forward in place, and return the side for the core, less what does not sum to zero."""
        cdef int v, first = x.shape[0] - self.n
        with nogil:
            self.exact.forward(&x[0])
        cdef double[::1] side = np.array(x[first:])
        with nogil:
            if self.n:
                # The forward sweep leaves the sum over each component at the vertex that has no pivot.
                self.preconditioner.forward(&x[first])
            for v in range(self.n):
                if self.preconditioner.inverse_pivots[v] == 0:
                    side[v] -= x[first + v]
                x[first + v] = 0
        return np.asarray(side)

    def expand(self, double[::1] x):
        """Complete the solution in place, once its core part is known."""
        with nogil:
            self.exact.backward(&x[0])

    cdef double multiply(self, const double* x, double* out) noexcept nogil:
        cdef double[N_STRETCHES] sums
        cdef double total = 0
        cdef int k, n_threads = self.n_threads if self.core.n_edges > PARALLEL_EDGES else 1
        for k in prange(N_STRETCHES, num_threads=n_threads, schedule="dynamic", chunksize=2):
            sums[k] = self.multiply_stretch(k, x, out)
        for k in range(N_STRETCHES):
            total += sums[k]
        return total

    cdef double multiply_stretch(self, Py_ssize_t k, const double* x, double* out) noexcept nogil:
        """Differences are taken before weights are applied, which stays accurate when the weights are far apart."""
        cdef const int* indptr = &self.core.indptr[0]
        cdef const int* indices = &self.core.indices[0]
        cdef const double* weights = &self.weights[0]
        cdef int v, p
        cdef double row, total = 0
        for v in range(k * self.n // N_STRETCHES, (k + 1) * self.n // N_STRETCHES):
            row = 0
            for p in range(indptr[v], indptr[v + 1]):
                row += weights[p] * (x[v] - x[indices[p]])
            out[v] = row
            total += row * x[v]
        return total

    cdef void precondition(self, double* x) noexcept nogil:
        self.preconditioner.solve(x)
