cimport cython

from flowsparse.water._steady.checkpoint cimport Cursor
from flowsparse.water._steady.devices cimport Device, Knot


cdef extern from "water/_steady/friction.h" nogil:
    ctypedef struct fs_pipes:
        const double* resistance
        const double* minor
        const double* reynolds
        const double* relative
        const double* powers
    enum:
        FS_TABLE_SIZE
    void fs_tabulate(int formula, double* powers)
    void fs_friction(int formula, const fs_pipes* pipes, int start, int stop, const double* flow, double* loss,
                     double* slope)
    double fs_loss_by_relative(const fs_pipes* pipes, int i, double flow)
    void fs_chords(int n, const double* loss, const double* size, const double* square, const double* drop,
                   double bend, double* slope)

cdef enum:
    # The rows of `HydraulicState.coefficients`.
    RESISTANCE, MINOR, REYNOLDS, RELATIVE, UNIT_LOSS


@cython.final
cdef class HydraulicState:
    cdef readonly int formula, n_devices, n_arcs, n_chained, n_pipes, ground, n_core, n_nodes
    cdef const int[::1] rank_start, tails, heads, arc_heads
    cdef const double[:, ::1] knots
    cdef fs_pipes pipes
    cdef readonly double[:, ::1] coefficients
    cdef readonly Device[::1] devices
    cdef readonly double[::1] required, flow, head, pipe_loss, pipe_slope, loss, slope, inflow
    cdef double[::1] load, head_low, flow_low, offset, square, size, drop
    cdef bint has_low, postpones_demands
    cdef const int[::1] powered
    cdef double[:, ::1] power_laws

    cdef int keep(self, Cursor* cursor, bint derived) except -1 nogil
    cdef void set_tree_flow(self, int p, double flow) noexcept nogil
    cdef void add(self, double weight, const double* flows, const double* heads) noexcept nogil
    cdef void clip_flows(self) noexcept nogil
    cdef void seed_cut_off_heads(self) noexcept nogil
    cdef void forget_low(self) noexcept nogil
    cdef void take_coefficients(self) noexcept nogil
    cdef void take_settings(self) noexcept nogil
    cdef void take_demands(self) noexcept nogil
    cdef void evaluate(self, bint chords) noexcept nogil
    cdef void find_drops(self) noexcept nogil
    cdef void evaluate_with(self, bint chords, double bend) noexcept nogil
    cdef void apply_laws(self, bint chords) noexcept nogil
    cdef void expand(self, bint any_nan) noexcept nogil
    cdef void add_to_inflows(self, int p, bint any_nan, double* inflow) noexcept nogil
    cdef void expand_from_far_end(self, int chain) noexcept nogil

    cdef inline const Knot* curves(self) noexcept nogil:
        return <const Knot*>&self.knots[0, 0]

    cdef inline Device* first_device(self) noexcept nogil:
        return &self.devices[0] if self.n_devices else NULL

    cdef inline void set_head(self, int node, double head) noexcept nogil:
        self.head[node], self.head_low[node] = head, 0

    cdef inline void set_flow(self, int arc, double flow) noexcept nogil:
        self.flow[arc], self.flow_low[arc] = flow, 0

    cdef inline void add_flow(self, int arc, double change) noexcept nogil:
        self.flow[arc] += change


cdef aligned_rows(Py_ssize_t n_rows, Py_ssize_t n)
