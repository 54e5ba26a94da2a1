from libc.stdint cimport int64_t

from flowsparse.water._period.events cimport Operations
from flowsparse.water._period.records cimport Records

cdef struct Change:
    int run, link, status, cause, origin
    int64_t time
    double setting

cdef struct Seen:
    int status, command
    int limited  # a tank at one of its ends was full or empty
    double setting


cdef class Changes(Records):
    cdef Operations operations
    cdef const Py_ssize_t[::1] links
    cdef readonly Seen[::1] seen
    cdef int run

    cdef void begin(self, int run) noexcept nogil
    cdef void look(self, int64_t time) noexcept nogil
    cdef bint is_limited(self, int k) noexcept nogil
