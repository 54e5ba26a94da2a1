from libc.stdint cimport int64_t

from flowsparse.water._period.carriage cimport Carriage
from flowsparse.water._period.events cimport Operations
from flowsparse.water._period.pumping cimport Pumping

cdef struct Flows:
    double supplied, delivered, leaked


cdef class Meter:
    cdef Operations operations
    cdef readonly Pumping pumping
    cdef readonly Carriage carriage
    cdef Flows rates
    cdef public Flows total

    cdef void reset(self) noexcept nogil
    cdef void note_peak(self) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void sample(self, double share) noexcept nogil
    cdef int commit(self, int64_t step) except -1 nogil
