from flowsparse.water._steady.devices cimport Device
from flowsparse.water._steady.hydraulic_state cimport HydraulicState
from flowsparse.water._steady.zones cimport Zones

cdef struct Tolerance:
    double head, flow

cdef struct Blocker:
    int device
    double distance  # how far the island's heads must move before that device gives way

cdef enum:
    # What a tank at one of its limits refuses.
    NO_INFLOW = 1
    NO_OUTFLOW = 2


cdef class ActiveSet:
    cdef HydraulicState state
    cdef Zones zones
    cdef Tolerance tolerance
    cdef readonly unsigned char[::1] refuses, cut_off, starved
    cdef int[::1] wanted
    cdef Blocker[:, ::1] blockers
    cdef int iteration
    cdef bint stale, has_outlets

    cdef void expect(self, const Device* devices) noexcept nogil
    cdef void forget_zones(self) noexcept nogil
    cdef bint any_cut_off(self) noexcept nogil
    cdef void set_bounds(self, int k) noexcept nogil
    cdef void configure(self, bint cold) noexcept nogil
    cdef void set_mode(self, int k, int mode) noexcept nogil
    cdef void hold(self, int k) noexcept nogil
    cdef void update_zones(self) noexcept nogil
    cdef int required_mode(self, int k) noexcept nogil
    cdef bint is_near_switch(self, int k, Tolerance margin) noexcept nogil
    cdef void keep_nearest(self, int node, int direction, int k, double distance) noexcept nogil
    cdef void ratio_test(self) noexcept nogil
    cdef int check_modes(self, const double* surplus) noexcept nogil
    cdef int spill(self, int island) noexcept nogil
    cdef int relax_settings(self, const double* surplus) noexcept nogil
    cdef bint misses_setting(self, int k) noexcept nogil
