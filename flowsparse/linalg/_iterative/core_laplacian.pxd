cimport cython

from flowsparse.linalg._iterative.approximate cimport ApproximateCholesky
from flowsparse.linalg._iterative.krylov cimport Operator
from flowsparse.linalg._numeric.columns cimport ColumnFactorization
from flowsparse.linalg._symbolic.graph cimport Graph


@cython.final
cdef class CoreLaplacian(Operator):
    cdef int n_threads
    cdef ApproximateCholesky preconditioner
    cdef Graph core
    cdef ColumnFactorization exact
    cdef const int[::1] slots
    cdef double[::1] weights, preconditioned_weights
    cdef bint has_new_edges

    cdef int update(self, const double* entries) noexcept nogil
    cdef int build_preconditioner(self, int max_degree, int seed) except -1 nogil
    cdef void condense(self, double* x, double* side) noexcept nogil
    cdef void expand(self, double* x) noexcept nogil
    cdef double multiply_chunk(self, Py_ssize_t k, const double* x, double* out) noexcept nogil
