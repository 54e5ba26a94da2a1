from flowsparse.linalg._numeric.columns cimport ColumnFactorization, fs_sweep
from flowsparse.linalg._numeric.factorization cimport Factorization
from flowsparse.water._steady.hydraulic_state cimport HydraulicState
from flowsparse.water._steady.zones cimport Zones


cdef extern from "water/_steady/step.h" nogil:
    ctypedef struct fs_step:
        int n_arcs, n_core, ground
        const int* tails
        const int* heads
        const double* weights
        const double* loss
        const double* load
        double* drop
        double* flow
        double* flow_low
        double* head
        double* head_low
        double* sums
        double* scratch
    void fs_weigh(int n, const double* slope, double least, double* weights, double* entries)
    void fs_excess(const fs_step* step, double* excess)
    void fs_take_step(const fs_step* step, const double* change, double length)

cdef double RIGID, LEAST_SLOPE, LEAST_STORAGE_SLOPE


cdef inline double tie(Zones zones, int node) noexcept nogil:
    """The weight between a node and the ground."""
    cdef int zone = zones.zone[node]
    return RIGID if zones.holder[node] >= 0 or (zone > 0 and zones.pins[zone] == node) else 0


cdef class BorderedSystem:
    cdef HydraulicState state
    cdef Zones zones
    cdef Factorization numeric
    cdef ColumnFactorization columns
    cdef fs_sweep upper
    cdef const int[::1] anchors, upper_columns
    cdef double[::1] weights
    cdef double[::1] entries, change, moved, unmoved, work
    cdef fs_step arrays
    cdef bint drops_hold
    cdef double[:, ::1] responses, transfers, images

    cdef void weigh(self) noexcept nogil
    cdef int factor(self) noexcept nogil
    cdef int begin_solve(self, double* x, bint at_valves) noexcept nogil
    cdef const double* valve_heads(self, const double* x) noexcept nogil
    cdef int solve(self, double accuracy) noexcept nogil
    cdef int end_solve(self, double accuracy) noexcept nogil
    cdef double absorbed(self, const double* change, int valve) noexcept nogil
    cdef int step(self, bint refactor, double length, double accuracy) noexcept nogil
