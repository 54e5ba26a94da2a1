cimport cython


@cython.final
cdef class Products:
    cdef readonly object rows, columns
    cdef object storage
    cdef Py_ssize_t n_products, n_entries
    cdef int* targets
    cdef int* sources
    cdef double* coefficients

    cdef void fill(self, const double* weights, double* out) noexcept nogil
