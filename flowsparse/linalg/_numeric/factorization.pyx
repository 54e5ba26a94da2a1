"""What the column code and the supernodal code have in common: both compute L D L' with a unit L."""

import numpy as np

from flowsparse._runtime.memory import empty_floats


cdef class Layout:
    """Where the entries of L live and in what order they are computed. Read-only, so factors can share it."""

    def positions(self, rows, columns):
        """The place in `Factorization.values` of entries strictly below the diagonal."""
        raise NotImplementedError

    def allocate(self, pivoting, n_threads):
        raise NotImplementedError


cdef class Factorization:
    """The numeric state of a factor, in the layout's numbering. Kernels return -1 if they run out of memory."""

    def __init__(self, Layout layout, Pivoting pivoting, int n_threads):
        self.n, self.pivoting, self.n_threads = layout.n, pivoting, n_threads
        # The spare entries let vector loads run past the last column.
        self.values = empty_floats(layout.size + 32)
        self.values[layout.size:] = 0
        self.pivots = np.zeros(self.n + 1)[:self.n]
        self.inverse_pivots = np.zeros(self.n + 1)[:self.n]
        self.floors = np.ones(self.n if pivoting == SIGNED else 1)

    cdef int factor(self, const double* entries) noexcept nogil:
        return -1

    cdef int solve(self, double* x, int n_sides) noexcept nogil:
        return -1

    def update(self, const double[::1] entries):
        """Factor the matrix with these values, one for each pair of the analysed pattern."""
        cdef int status
        with nogil:
            status = self.factor(&entries[0] if entries.shape[0] else NULL)
        if status:
            raise MemoryError("no memory is left for the workspace of the factorisation")

    def solve_in_place(self, double[:, ::1] x):
        """Overwrite each column of `x` with the solution for it."""
        cdef int status = 0
        if x.shape[0] and x.shape[1]:
            with nogil:
                status = self.solve(&x[0, 0], x.shape[1])
        if status:
            raise MemoryError("no memory is left for the workspace of the triangular solves")

    def substitute(self, x, forward):
        """Half of `solve_in_place`: apply the inverses of L and D if `forward`, or else that of L'."""
        raise NotImplementedError
