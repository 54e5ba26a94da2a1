cimport cython
from libc.stdint cimport int64_t

from flowsparse.water._quality.parcels cimport Queue, Queues, Signal
from flowsparse.water._quality.reactions cimport Fluid, Reaction
from flowsparse.water._quality.routes cimport Link, Routes, Stage
from flowsparse.water._quality.tanks cimport Tank

# The fields of `MassBalance`.
cdef struct Masses:
    double initial, supplied, reacted, delivered, spilled, lost, stored, error
    int balanced

cpdef enum Role:
    JUNCTION
    RESERVOIR
    TANK

# After the first, in the order of `SOURCE_KINDS`.
cpdef enum Source:
    NO_SOURCE
    CONCENTRATION
    MASS
    SETPOINT
    FLOW_PACED

cdef struct Site:
    int role, source, pattern, tank

# A step, or a part of one whose middle is `offset` after that of the whole. For age, `clock` is the time at its middle
# and `lead` half of its length; otherwise they are 0.
cdef struct Moment:
    double span, offset, clock, lead

# What has arrived at a node in this step, as sums weighted by volume; and the integral of its quality over `advance`.
cdef struct Pool:
    double volume, mean, rise, passed


@cython.final
cdef class Transport:
    # The caller fills these before `begin`, and before each `advance` with the means over that step.
    cdef readonly double[::1] flow         # by link; 0 if it is closed or cut off
    cdef readonly double[::1] inflow       # by node: what a negative demand or an emitter brings in
    cdef readonly double[::1] outflow      # by node: a junction's demand and leakage, or a tank's spill
    cdef readonly double[::1] volume       # by node: a tank's volume by `tank_knots`, at the end of the step
    cdef readonly double[::1] multipliers  # by pattern, and a last one that stays 1

    cdef object setup
    cdef Routes routes
    cdef Queues queues  # one for each link, and then two for each tank
    cdef Reaction[::1] reactions
    cdef Tank[::1] tanks
    cdef const Site[::1] sites
    cdef const double[::1] length, hidden_volume
    # One row for each scenario, or one for all.
    cdef const double[:, ::1] diameters, initial_qualities, strengths, bulk_rates, wall_rates
    cdef double[::1] quality
    cdef Pool[::1] pools
    cdef const double* initial_quality
    cdef const double* strength
    cdef Fluid fluid
    cdef double pipe_order, tank_order, limit, tolerance, unit, ceiling, pipe_volume
    cdef int n_nodes, n_links, n_runs, wall_order, traced
    cdef bint ages, reacts
    cdef int64_t longest  # the quality step
    cdef double clock     # the time so far, for age; otherwise 0
    cdef Moment now
    cdef Masses total

    cpdef int begin(self, int run) except -1 nogil
    cpdef int advance(self, int64_t step) except -1 nogil
    cdef void sample_nodes(self, const int* nodes, int n, double* out) noexcept nogil
    cdef void sample_links(self, const int* links, int n, double* out) noexcept nogil
    cpdef Masses masses(self) noexcept nogil

    cdef int load(self, int run) except -1 nogil
    cdef double held(self) noexcept nogil
    cdef double water(self) noexcept nogil
    cdef void set_moment(self, double span, double offset) noexcept nogil
    cdef Signal steady(self, double quality) noexcept nogil
    cdef int move(self, double span) except -1 nogil
    cdef int circulate(self) except -1 nogil
    cdef int sweep(self, const Stage* stage) except -1 nogil
    cdef void draw(self, const int* links, int count) noexcept nogil
    cdef int feed(self, const int* links, int count) except -1 nogil
    cdef Signal thaw(self, int queue, Signal signal, double volume) noexcept nogil
    cdef Signal freeze(self, int queue, Signal signal, double volume) noexcept nogil
    cdef Signal drift(self, int queue, Signal signal, double volume, double offset, double half) noexcept nogil
    cdef int stop(self, int node) except -1 nogil
    cdef int pass_tank(self, Tank* tank, double arriving, double leaving, Signal* signal) except -1 nogil
    cdef Signal dose(self, int node, Signal signal, double volume) noexcept nogil
    cdef void settle(self) noexcept nogil
    cdef void read_still_water(self, int node) noexcept nogil
