cdef class Operator:
    cdef readonly int n

    cdef double multiply(self, const double* x, double* out) noexcept nogil
    cdef void precondition(self, double* x) noexcept nogil
