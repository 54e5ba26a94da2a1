cdef int[::1] filled(Py_ssize_t n, int value)
cdef int[::1] counting(int n)
