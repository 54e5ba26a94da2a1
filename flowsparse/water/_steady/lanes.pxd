cimport cython

from flowsparse.water._steady.hydraulic_state cimport HydraulicState, fs_pipes
from flowsparse.water._steady.lane_system cimport MOST_LANES, LaneSystem
from flowsparse.water._steady.newton cimport HydraulicSolver, fs_allowance


cdef extern from "water/_steady/lane_laws.h" nogil:
    ctypedef struct fs_states:
        int formula, n_devices, n_links, first_storage, n_powered
        int n_arcs, n_chained, n_pipes, ground, n_core, n_nodes, n_ranks
        const int* rank_start
        const int* tails
        const int* heads
        const int* arc_heads
        const int* powered
        fs_pipes pipes
        fs_allowance allowance
        double leeway, least_slope, least_storage_slope, head_tolerance, flow_tolerance
        double* flow
        double* offset
        double* pipe_loss
        double* pipe_slope
        double* square
        double* head
        double* required
        double* load
        double* weight
        double* misfit
        double* loss
        double* slope
        double* size
        double* drop
        double* modes
        double* power_laws
        double bend[MOST_LANES]
        double undefined[MOST_LANES]
        double violation[MOST_LANES]
        double excess[MOST_LANES]
        double head_error[MOST_LANES]
        double flow_error[MOST_LANES]

cdef struct Lane:
    void* solver
    bint active
    int n_steps
    bint moved     # since its modes were last checked
    bint switched  # since its last step
    int n_curved   # its devices whose laws no vector holds

# Where each lane's own state has an array.
ctypedef double* Arrays[MOST_LANES]


@cython.final
cdef class Lanes:
    cdef int width
    cdef list owned
    cdef LaneSystem system
    cdef fs_states states
    cdef Lane each[MOST_LANES]
    cdef Arrays flows, heads, required, inflows, squares
    cdef Arrays coefficients[4]
    cdef double[:, :] sizes
    cdef int[:, ::1] curved

    cdef double* allocate(self, Py_ssize_t n) except NULL
    cdef void load_sizes(self) noexcept nogil
    cdef void load(self) noexcept nogil
    cdef void unload(self) noexcept nogil
    cdef void put(self, int lane) noexcept nogil
    cdef void take(self, int lane) noexcept nogil
    cdef void join(self, int lane) noexcept nogil
    cdef void take_modes(self, int lane, HydraulicSolver solver) noexcept nogil
    cdef void evaluate(self) noexcept nogil
    cdef void evaluate_devices(self) noexcept nogil
    cdef void apply_laws(self, int lane, HydraulicState state) noexcept nogil
    cdef bint switch(self, int lane, HydraulicSolver solver) noexcept nogil
    cdef void take_switch(self, int lane, HydraulicSolver solver) noexcept nogil
    cdef bint relax(self, int lane, HydraulicSolver solver) noexcept nogil
    cdef bint is_settled(self, int lane) noexcept nogil
    cdef void leave(self, int lane, HydraulicSolver solver) noexcept nogil
    cdef bint is_verified(self, int lane) noexcept nogil
    cdef void assemble(self) noexcept nogil
    cdef void move(self, const double* amounts) noexcept nogil
