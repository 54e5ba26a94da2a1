cimport cython

cdef enum:
    MOST_BLOCKS = 64

cdef double* floats(array, Py_ssize_t size) except NULL
cdef int* integers(array, Py_ssize_t size) except NULL
cdef unsigned char* flags(array, Py_ssize_t size) except NULL
cdef object float_array(const double* values, Py_ssize_t size)
cdef object flag_array(const unsigned char* values, Py_ssize_t size)
cdef int out_of_memory(const char* what) except -1 with gil


@cython.final
cdef class Scratch:
    cdef size_t used, block_size
    cdef list arrays
    cdef size_t n_blocks
    cdef double* blocks[MOST_BLOCKS]

    cdef int grow(self) except -1 with gil
    cdef double* take(self, size_t size) except NULL nogil
    cdef double* zeros(self, size_t size) except NULL nogil
    cdef int* take_integers(self, size_t size) except NULL nogil
    cdef unsigned char* take_flags(self, size_t size) except NULL nogil
