from flowsparse._runtime.buffers cimport Scratch


cdef class Operator:
    cdef readonly int n

    cdef double multiply(self, const double* x, double* out) noexcept nogil
    cdef void precondition(self, double* x) noexcept nogil


cdef bint conjugate_gradients(Operator operator, double* residual, double* x, double tolerance, int max_iter,
                              Scratch scratch) except -1 nogil
