from flowsparse.water._period.operations cimport Operations
from flowsparse.water._steady.demand_curve cimport DemandCurve
from flowsparse.water._steady.devices cimport Device
from flowsparse.water._steady.sizes cimport Sizes


cdef class Parameters:
    cdef Sizes sizes
    cdef const Py_ssize_t[::1] nodes, links
    cdef const double[:, ::1] demand, demand_factor, diameter, roughness, minor_loss
    cdef const double[:, ::1] source_head, status, setting, multipliers
    cdef const double[:, :, ::1] outlets
    cdef int first_outlet
    cdef object quality
    cdef DemandCurve curve

    cdef by_demand(self)
    cdef void apply(self, Operations operations, int run) noexcept nogil
    cdef bint is_undone(self, int run, int k, const Device* planned, const Device* now) noexcept nogil
    cdef void arrange(self, const double* values, double* arranged, int ground) noexcept nogil
