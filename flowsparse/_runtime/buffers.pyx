"""Plain pointers for code that runs without the GIL: into arrays, and into a stack of scratch vectors.

A pointer is valid only while its array lives, so whoever stores a pointer must also keep a reference to the array.
"""

import sys

import numpy as np

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.string cimport memcpy, memset, strchr

from flowsparse._runtime.machine cimport LINE

from flowsparse._runtime.memory import empty_floats


cdef extern from "_runtime/poison.h" nogil:
    const bint FS_SANITIZED
    void fs_poison(const void* start, size_t n_bytes)
    void fs_unpoison(const void* start, size_t n_bytes)

cdef enum:
    # A block holds MANY_VECTORS of the longest vectors, so that most solves need only one, and the next solve gets its
    # memory. One of over KEPT_BLOCK numbers would crowd out the other spare blocks, so those hold fewer.
    MANY_VECTORS = 32
    FEW_VECTORS = 8
    KEPT_BLOCK = 3_000_000
    SMALLEST_BLOCK = 8192

cdef bytes _OWN_ORDER = b"@=<" if sys.byteorder == "little" else b"@=>"


cdef void* _address(array, Py_ssize_t size, Py_ssize_t itemsize, const char* formats) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    # Arrays from files and from ctypes name their byte order even where it is the machine's own.
    cdef const char* letter = view.format + (strchr(_OWN_ORDER, view.format[0]) != NULL)
    cdef bint fits = view.itemsize == itemsize and view.len == size * itemsize and strchr(formats, letter[0])
    cdef void* address = view.buf
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"a kernel needs {size} entries of type {formats.decode()[0]!r}, not {array!r}")
    return address


cdef double* floats(array, Py_ssize_t size) except NULL:
    return <double*>_address(array, size, sizeof(double), "d")


cdef int* integers(array, Py_ssize_t size) except NULL:
    return <int*>_address(array, size, sizeof(int), "il")


cdef unsigned char* flags(array, Py_ssize_t size) except NULL:
    return <unsigned char*>_address(array, size, 1, "?")


cdef object float_array(const double* values, Py_ssize_t size):
    """A copy."""
    array = np.empty(size)
    memcpy(floats(array, size), values, size * sizeof(double))
    return array


cdef object flag_array(const unsigned char* values, Py_ssize_t size):
    """A copy."""
    array = np.empty(size, bool)
    memcpy(flags(array, size), values, size)
    return array


cdef int out_of_memory(const char* what) except -1 with gil:
    raise MemoryError(f"no memory is left for {what.decode()}")


cdef inline size_t _gap() noexcept nogil:
    """The numbers left poisoned after each vector, so that the sanitizer sees an overrun into the next one."""
    return LINE if FS_SANITIZED else 0


@cython.final
@cython.no_gc_clear
cdef class Scratch:
    """Vectors of up to `longest` numbers for one thread. Note `used`, take some, and give them back by restoring it.

    The same memory serves every iteration, so it stays mapped and mostly cached.
    """

    def __init__(self, size_t longest):
        cdef size_t stride = longest + LINE + _gap(), preferred = min(MANY_VECTORS * stride, <size_t>KEPT_BLOCK)
        self.block_size = max(preferred, FEW_VECTORS * stride, <size_t>SMALLEST_BLOCK)
        self.arrays = []
        self.grow()

    def __dealloc__(self):
        cdef size_t k
        for k in range(self.n_blocks):
            fs_unpoison(self.blocks[k], self.block_size * sizeof(double))

    cdef int grow(self) except -1 with gil:
        if self.n_blocks == MOST_BLOCKS:
            out_of_memory("scratch vectors")
        array = empty_floats(self.block_size + LINE)
        cdef double* first = floats(array, self.block_size + LINE)
        self.arrays.append(array)
        self.blocks[self.n_blocks] = first + (LINE - <size_t>first // sizeof(double) % LINE)
        self.n_blocks += 1
        return 0

    cdef double* take(self, size_t size) except NULL nogil:
        cdef size_t block = self.used // self.block_size, start = self.used % self.block_size
        cdef size_t padded = (size + LINE - 1) // LINE * LINE + _gap()
        if padded > self.block_size:
            out_of_memory("so long a scratch vector")
        if start + padded > self.block_size:
            block, start = block + 1, 0
        while block >= self.n_blocks:
            self.grow()
        self.used = block * self.block_size + start + padded
        cdef double* vector = self.blocks[block] + start
        fs_unpoison(vector, size * sizeof(double))
        fs_poison(vector + size, (padded - size) * sizeof(double))
        return vector

    cdef double* zeros(self, size_t size) except NULL nogil:
        return <double*>memset(self.take(size), 0, size * sizeof(double))

    cdef int* take_integers(self, size_t size) except NULL nogil:
        return <int*>_take_bytes(self, size * sizeof(int))

    cdef unsigned char* take_flags(self, size_t size) except NULL nogil:
        return <unsigned char*>_take_bytes(self, size)


cdef inline char* _take_bytes(Scratch scratch, size_t n_bytes) except NULL nogil:
    cdef char* start = <char*>scratch.take(n_bytes // sizeof(double) + 1)
    fs_poison(start + n_bytes, sizeof(double) - n_bytes % sizeof(double))
    return start
