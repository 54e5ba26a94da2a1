"""The Laplacian that exact elimination leaves, as an operator for conjugate gradients."""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.string cimport memcpy

from flowsparse._runtime.buffers cimport out_of_memory
from flowsparse._runtime.team cimport team_size
from flowsparse.linalg._numeric.columns cimport ColumnLayout

from flowsparse.linalg._numeric.factorization import Pivoting

cdef enum:
    # Products are summed over this many chunks whatever the thread count, so that results don't depend on it.
    N_CHUNKS = 64
    PARALLEL_EDGES = 20000


@cython.final
cdef class CoreLaplacian(Operator):
    """Vectors of the whole graph are numbered as in `layout`, with the vertices of `core` last."""

    def __init__(self, ColumnLayout layout, Graph core):
        self.n, self.core, self.n_threads = core.n, core, 1
        self.exact = layout.allocate(Pivoting.LAPLACIAN, 1)
        self.preconditioner = ApproximateCholesky(core)
        sources = np.repeat(np.arange(core.n, dtype=np.int32), np.diff(core.indptr))
        self.slots = layout.positions(np.add(sources, layout.n_pivots), np.add(core.indices, layout.n_pivots))
        # A spare entry gives even an empty core an address.
        self.weights = np.zeros(2 * core.n_edges + 1)
        self.preconditioned_weights = np.zeros(2 * core.n_edges + 1)

    cdef int update(self, const double* entries) noexcept nogil:
        """Take new off-diagonal entries. Return how many weights are now far from the preconditioner's."""
        cdef int p, n_drifted = 0, n_new = 0
        cdef double old, new
        self.exact.factor(entries)
        for p in range(self.slots.shape[0]):
            old, new = self.preconditioned_weights[p], -self.exact.values[self.slots[p]]
            n_drifted += (new > 2 * old) | (old > 2 * new)
            n_new += (new > 0) & (old == 0)
            self.weights[p] = new
        self.has_new_edges = n_new > 0
        return n_drifted // 2

    cdef int build_preconditioner(self, int max_degree, int seed) except -1 nogil:
        """Build the preconditioner anew from the present weights."""
        memcpy(&self.preconditioned_weights[0], &self.weights[0], self.slots.shape[0] * sizeof(double))
        self.preconditioner.random_state = seed
        if self.preconditioner.factor(&self.weights[0], max_degree):
            out_of_memory("the preconditioner")
        return 0

    cdef void condense(self, double* x, double* side) noexcept nogil:
        """Substitute forward in place, and write the core's right-hand side, made to sum to zero on each component."""
        cdef double* core_x = x + self.exact.n - self.n
        cdef int v
        self.exact.forward(self.exact.every, x)
        memcpy(side, core_x, self.n * sizeof(double))
        # The forward sweep leaves the sum over each component at the vertex that has no pivot.
        self.preconditioner.forward(core_x)
        for v in range(self.n):
            if self.preconditioner.inverse_pivots[v] == 0:
                side[v] -= core_x[v]
            core_x[v] = 0

    cdef void expand(self, double* x) noexcept nogil:
        """Complete the solution in place, once its core part is known."""
        self.exact.backward(self.exact.every, x, x)

    cdef double multiply(self, const double* x, double* out) noexcept nogil:
        cdef double[N_CHUNKS] sums
        cdef double total = 0
        cdef int k, n_threads = self.n_threads if self.core.n_edges > PARALLEL_EDGES else 1
        for k in prange(N_CHUNKS, num_threads=team_size(n_threads), schedule="dynamic", chunksize=2):
            sums[k] = self.multiply_chunk(k, x, out)
        for k in range(N_CHUNKS):
            total += sums[k]
        return total

    cdef double multiply_chunk(self, Py_ssize_t k, const double* x, double* out) noexcept nogil:
        """Differences are taken before weights are applied, which stays accurate when the weights are far apart."""
        cdef const int* indptr = &self.core.indptr[0]
        cdef const int* indices = &self.core.indices[0]
        cdef const double* weights = &self.weights[0]
        cdef int v, p
        cdef double row, total = 0
        for v in range(k * self.n // N_CHUNKS, (k + 1) * self.n // N_CHUNKS):
            row = 0
            for p in range(indptr[v], indptr[v + 1]):
                row += weights[p] * (x[v] - x[indices[p]])
            out[v] = row
            total += row * x[v]
        return total

    cdef void precondition(self, double* x) noexcept nogil:
        self.preconditioner.solve(x)
