"""The saddle-point matrix ``[[I, B'], [B, 0]]`` and its Schur complement ``B B'``, as Krylov operators."""

cimport cython
from libc.string cimport memset

from flowsparse.linalg._iterative.krylov cimport Operator


@cython.final
cdef class SaddleOperator(Operator):
    """With `whole`, a vector is the variables followed by the rows; otherwise the rows alone."""

    cdef const int[::1] indptr, indices
    cdef const double[::1] data
    cdef int n_rows, n_columns
    cdef bint whole

    def __init__(self, int n_rows, indptr, indices, data, bint whole):
        self.indptr, self.indices, self.data, self.whole = indptr, indices, data, whole
        self.n_rows, self.n_columns = n_rows, len(indptr) - 1
        self.n = n_rows + whole * self.n_columns

    cdef double multiply(self, const double* x, double* out) noexcept nogil:
        cdef int j, p, first = self.n - self.n_rows
        cdef double column, total = 0
        memset(out + first, 0, self.n_rows * sizeof(double))
        for j in range(self.n_columns):
            column = 0
            for p in range(self.indptr[j], self.indptr[j + 1]):
                column += self.data[p] * x[first + self.indices[p]]
            if self.whole:
                out[j] = x[j] + column
                total += x[j] * (x[j] + 2 * column)
                column = x[j]
            else:
                total += column * column
            for p in range(self.indptr[j], self.indptr[j + 1]):
                out[first + self.indices[p]] += self.data[p] * column
        return total
