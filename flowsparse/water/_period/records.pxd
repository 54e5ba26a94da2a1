cdef class Records:
    cdef char* data
    cdef Py_ssize_t size, room, width
    cdef object dtype, nothing
    cdef bint full

    cdef void* append(self) noexcept nogil
