from libc.math cimport sqrt


cdef inline int dense_degree(int n) noexcept nogil:
    """A vertex with more neighbours than this is numbered last unseen, since it would make an ordering quadratic."""
    return max(16, <int>(10 * sqrt(n)))


cdef int order_by_degree(int n, int n_own, const int* indptr, const int* indices, int* order,
                         int* height) noexcept nogil
