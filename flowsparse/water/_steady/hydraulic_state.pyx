"""The flows and heads of a network in the numbering of `_plan/layout.py`, and the losses that go with them."""

import numpy as np

cimport cython
from libc.math cimport NAN, fabs, isnan
from libc.string cimport memcpy, memset

from flowsparse._runtime.buffers cimport floats
from flowsparse._runtime.machine cimport LINE
from flowsparse.costs._laws cimport Tangent
from flowsparse.linalg._numeric.vectors cimport fs_add
from flowsparse.linalg._symbolic.graph cimport first_of
from flowsparse.water._steady.checkpoint cimport keep_bytes
from flowsparse.water._steady.devices cimport (
    DEMAND,
    FREE,
    FS_DROPS,
    FS_FLOWS,
    FS_POWER_ROWS,
    PIPE,
    clipped,
    fs_power_losses,
    fs_put_power_law,
    has_power_law,
    is_outlet,
    law,
    minor_loss,
    power_law_of,
)


cdef extern from "water/_steady/chains.h" nogil:
    void fs_chain_flows(int n_ranks, const int* rank_start, const double* low, const double* offset, double* flow)
    void fs_chain_sums(int n_ranks, const int* rank_start, const double* pipe_loss, const double* pipe_slope,
                       double* loss, double* size, double* slope)
    void fs_drops(int n, const int* tails, const int* heads, const double* head, const double* low, double* drop)

# The flow, in cubic metres per second, at which an arc's loss is matched by a quadratic.
cdef double TYPICAL_FLOW = 0.01, PER_SQUARE = TYPICAL_FLOW**-2
# The rounding of a larger loss along a chain, in metres, would fail the verification of its other pipes.
cdef double LARGE_LOSS = 1e3

# For Hazen-Williams and for Darcy-Weisbach.
cdef double POWERS[2][FS_TABLE_SIZE]
fs_tabulate(0, POWERS[0])
fs_tabulate(1, POWERS[1])


cdef aligned_rows(Py_ssize_t n_rows, Py_ssize_t n):
    """Rows of zeros that each start on a line of the cache, so that no vector straddles two."""
    cdef Py_ssize_t stride = (n + LINE - 1) // LINE * LINE
    spare = np.zeros(n_rows * stride + LINE)
    cdef size_t skipped = -<size_t>floats(spare, n_rows * stride + LINE) % (LINE * sizeof(double))
    return np.ndarray((n_rows, n), spare.dtype, spare, skipped, (stride * sizeof(double), sizeof(double)))


cdef fs_pipes _pipes(int formula, const double[:, ::1] rows) noexcept:
    return fs_pipes(&rows[RESISTANCE, 0], &rows[MINOR, 0], &rows[REYNOLDS, 0], &rows[RELATIVE, 0],
                    &POWERS[formula & 1][0])


@cython.final
cdef class HydraulicState:
    """The unknowns are the first `n_arcs` flows and the first `ground` heads; `expand` derives the others.

    Others read `flow` and `head`, and change them only through the methods here, or by a Newton step.

    Attributes
    ----------
    required
        Each node's demand, before any shortage.
    pipe_loss, pipe_slope
        The friction and minor loss of each pipe.
    loss, slope
        The whole loss along each arc.
    size
        The magnitude of the losses along each arc, which sets their rounding.
    head_low, flow_low
        The low parts of compensated sums: the rounding errors of adding Newton steps to `head` and to each arc's
        `flow`. They resolve a loss of a metre beside one of 1e20, as behind a pipe that is far too thin. They are
        zero unless `has_low`.
    inflow
        After `expand`, the net flow that links bring to each node.
    powered, power_laws
        The devices with a power law, and the table in which those laws are evaluated together.
    postpones_demands
        While this is set, `take_demands` does nothing, since `Lanes` carry the demands.
    """

    def __init__(self, plan):
        cdef int k
        layout = plan.layout
        self.formula = plan.formula
        self.n_devices = len(plan.devices)
        self.n_arcs = len(layout.arc_heads)
        self.n_chained = layout.rank_start[len(layout.rank_start) - 1]
        self.n_pipes = len(layout.tails)
        self.ground, self.n_core, self.n_nodes = layout.ground, layout.n_core, layout.n_nodes
        self.rank_start, self.arc_heads = layout.rank_start, layout.arc_heads
        self.tails, self.heads, self.knots = layout.tails, layout.heads, plan.knots
        self.devices, self.coefficients = plan.devices.copy(), plan.coefficients.copy()
        self.pipes = _pipes(self.formula, self.coefficients)
        self.required, self.load, self.head, self.head_low, self.inflow = aligned_rows(5, self.n_nodes)
        self.flow, self.offset, self.pipe_loss, self.pipe_slope = aligned_rows(4, self.n_pipes + 1)
        self.loss, self.slope, self.square, self.size, self.drop, self.flow_low = aligned_rows(6, self.n_arcs + 1)
        self.powered = np.array([k for k in range(self.n_devices) if has_power_law(&self.devices[k])], np.intc)
        # Whole vectors, since what is left over would take longer one by one.
        self.power_laws = np.ones((FS_POWER_ROWS, (self.powered.shape[0] + LINE - 1) // LINE * LINE))
        self.take_coefficients()

    cdef int keep(self, Cursor* cursor, bint derived) except -1 nogil:
        """The devices, which come first, and the unknowns; with `derived`, also what `expand` makes of them."""
        keep_bytes(cursor, "devices", self.first_device(), self.n_devices * sizeof(Device))
        keep_bytes(cursor, "flow", &self.flow[0], (self.n_pipes if derived else self.n_arcs) * sizeof(double))
        keep_bytes(cursor, "head", &self.head[0], (self.n_nodes if derived else self.n_core) * sizeof(double))
        if derived:
            keep_bytes(cursor, "inflow", &self.inflow[0], self.n_nodes * sizeof(double))
        if not cursor.saving:
            self.forget_low()
        return 0

    cdef void set_tree_flow(self, int p, double flow) noexcept nogil:
        self.flow[p] = flow
        fs_friction(self.formula, &self.pipes, p, p + 1, &self.flow[0], &self.pipe_loss[0], &self.pipe_slope[0])

    cdef void add(self, double weight, const double* flows, const double* heads) noexcept nogil:
        """Add a multiple of other values of the unknowns."""
        fs_add(self.n_arcs, weight, flows, &self.flow[0])
        fs_add(self.ground, weight, heads, &self.head[0])

    cdef void clip_flows(self) noexcept nogil:
        cdef int k
        for k in range(self.n_devices):
            self.flow[k] = clipped(&self.devices[k], self.flow[k])

    cdef void seed_cut_off_heads(self) noexcept nogil:
        """Replace the NaN at nodes that were cut off by a head that Newton's method can start from."""
        cdef int k
        cdef double* head = &self.head[0]
        for k in range(self.ground):
            head[k] = head[k] if head[k] == head[k] else 0

    cdef void forget_low(self) noexcept nogil:
        if self.has_low:
            memset(&self.head_low[0], 0, self.n_core * sizeof(double))
            memset(&self.flow_low[0], 0, self.n_arcs * sizeof(double))
            self.has_low = False

    cdef void take_coefficients(self) noexcept nogil:
        """Bring what is derived from `coefficients` up to date."""
        cdef int rank, p, first
        for p in range(self.n_devices):
            self.devices[p].open_loss = self.coefficients[MINOR, p]
            self.devices[p].unit_loss = self.coefficients[UNIT_LOSS, p]
        for p in range(self.n_chained):
            self.offset[p] = TYPICAL_FLOW
        fs_friction(self.formula, &self.pipes, 0, self.n_chained, &self.offset[0], &self.pipe_loss[0],
                    &self.pipe_slope[0])
        for p in range(self.n_arcs):
            self.square[p] = self.pipe_loss[p] * PER_SQUARE
        for rank in range(1, self.rank_start.shape[0] - 1):
            first = self.rank_start[rank]
            for p in range(self.rank_start[rank + 1] - first):
                self.square[self.n_devices + p] += self.pipe_loss[first + p] * PER_SQUARE

    cdef void take_settings(self) noexcept nogil:
        """Give each valve the minor loss that goes with its setting."""
        cdef int k
        for k in range(self.n_devices):
            self.coefficients[MINOR, k] = minor_loss(&self.devices[k], self.curves())

    cdef void take_demands(self) noexcept nogil:
        """Carry `required` up the trees and along the chains, leaving the `load` on each core node."""
        cdef int rank, p, first, before, node_of = self.n_core - self.n_arcs
        cdef Device* device
        if self.postpones_demands:
            return
        memcpy(&self.load[0], &self.required[0], self.n_nodes * sizeof(double))
        for p in range(self.n_devices):
            device = &self.devices[p]
            if device.kind == DEMAND:
                device.setting = max(self.required[device.tail], 0.0)
                self.load[device.tail] -= device.setting
        for p in range(self.n_pipes - 1, self.n_chained - 1, -1):
            self.flow[p] = self.load[node_of + p]
            self.load[self.tails[p]] += self.flow[p]
        for p in range(self.n_devices, self.n_arcs):
            self.offset[p] = 0
        for rank in range(1, self.rank_start.shape[0] - 1):
            first, before = self.rank_start[rank], self.rank_start[rank - 1]
            for p in range(self.rank_start[rank + 1] - first):
                self.offset[first + p] = self.offset[before + p] + self.load[node_of + first + p]
                self.load[self.arc_heads[self.n_devices + p]] += self.load[node_of + first + p]
        fs_friction(self.formula, &self.pipes, self.n_chained, self.n_pipes, &self.flow[0], &self.pipe_loss[0],
                    &self.pipe_slope[0])

    cdef void evaluate(self, bint chords) noexcept nogil:
        """Find each arc's `drop`, its `loss`, and the `slope` of its tangent or of its chord towards the drop."""
        self.find_drops()
        self.evaluate_with(chords, 1)

    cdef void find_drops(self) noexcept nogil:
        fs_drops(self.n_arcs, first_of(self.tails), first_of(self.arc_heads), &self.head[0],
                 &self.head_low[0] if self.has_low else NULL, &self.drop[0])

    cdef void evaluate_with(self, bint chords, double bend) noexcept nogil:
        """The same from the present drops, with the `bend` of the pipes' chords as in friction.h."""
        cdef int n_ranks = self.rank_start.shape[0] - 1
        fs_chain_flows(n_ranks, &self.rank_start[0], &self.flow_low[0], &self.offset[0], &self.flow[0])
        fs_friction(self.formula, &self.pipes, 0, self.n_chained, &self.flow[0], &self.pipe_loss[0],
                    &self.pipe_slope[0])
        fs_chain_sums(n_ranks, &self.rank_start[0], &self.pipe_loss[0], &self.pipe_slope[0], &self.loss[0],
                      &self.size[0], &self.slope[0])
        if chords:
            fs_chords(self.n_arcs, &self.loss[0], &self.size[0], &self.square[0], &self.drop[0], bend, &self.slope[0])
        self.apply_laws(chords)

    cdef void apply_laws(self, bint chords) noexcept nogil:
        """Go from the passive loss of each device to its whole one."""
        cdef Py_ssize_t p, k = 0, n = self.power_laws.shape[1]
        cdef double drop
        cdef Tangent whole
        cdef Device* device
        for p in range(self.n_devices):
            device = &self.devices[p]
            drop = self.drop[p] if chords and device.mode == FREE else NAN
            if has_power_law(device):
                fs_put_power_law(n, &self.power_laws[0, k], power_law_of(device))
                self.power_laws[FS_FLOWS, k], self.power_laws[FS_DROPS, k] = self.flow[p], drop
                k += 1
            elif device.kind != PIPE:
                whole = law(device, self.curves(), self.flow[p], Tangent(self.loss[p], self.slope[p]), drop)
                self.loss[p], self.slope[p] = whole.value, whole.slope
        if not n:
            return
        for p in range(k, n):
            self.power_laws[FS_FLOWS, p] = self.power_laws[FS_DROPS, p] = 1
        fs_power_losses(n, &self.power_laws[0, 0])
        for k in range(self.powered.shape[0]):
            p = self.powered[k]
            self.loss[p], self.slope[p] = self.power_laws[FS_FLOWS, k], self.power_laws[FS_DROPS, k]

    cdef void expand(self, bint any_nan) noexcept nogil:
        """Derive the heads off the core and every node's `inflow`. Pipes at a head of NaN carry nothing."""
        cdef int rank, p, first, before, node_of = self.n_core - self.n_arcs
        cdef int n_links = self.n_devices
        cdef double* inflow = &self.inflow[0]
        for rank in range(1, self.rank_start.shape[0] - 1):
            first, before = self.rank_start[rank], self.rank_start[rank - 1]
            for p in range(self.rank_start[rank + 1] - first):
                self.head[node_of + first + p] = self.head[self.tails[before + p]] - self.pipe_loss[before + p]
        for p in range(self.n_devices, self.n_arcs):
            if self.size[p] > LARGE_LOSS:
                self.expand_from_far_end(p - self.n_devices)
        for p in range(self.n_chained, self.n_pipes):
            self.head[node_of + p] = self.head[self.tails[p]] - self.pipe_loss[p]
        memset(inflow, 0, self.n_nodes * sizeof(double))
        while n_links and is_outlet(&self.devices[n_links - 1]):
            n_links -= 1
        for p in range(n_links):
            self.add_to_inflows(p, any_nan, inflow)
        for p in range(self.n_devices, self.n_pipes):
            self.add_to_inflows(p, any_nan, inflow)

    cdef inline void add_to_inflows(self, int p, bint any_nan, double* inflow) noexcept nogil:
        cdef double flow = 0 if any_nan and isnan(self.head[self.tails[p]]) else self.flow[p]
        inflow[self.heads[p]] += flow
        inflow[self.tails[p]] -= flow

    cdef void expand_from_far_end(self, int chain) noexcept nogil:
        """Derive the heads past a chain's largest loss from its far end, so that this loss takes their rounding."""
        cdef int p, rank = 0, largest = self.rank_start[0] + chain
        while rank < self.rank_start.shape[0] - 1 and self.rank_start[rank] + chain < self.rank_start[rank + 1]:
            p, rank = self.rank_start[rank] + chain, rank + 1
            largest = p if fabs(self.pipe_loss[p]) > fabs(self.pipe_loss[largest]) else largest
        while (p := self.rank_start[rank - 1] + chain) != largest:
            self.head[self.tails[p]], rank = self.head[self.heads[p]] + self.pipe_loss[p], rank - 1

    def losses(self, const double[::1] flow):
        """The loss along each arc at these flows, and its tangent's slope."""
        cdef int p
        for p in range(self.n_arcs):
            self.flow[p] = flow[p]
        self.take_settings()
        self.forget_low()
        self.evaluate(False)
        return np.array(self.loss[:self.n_arcs]), np.array(self.slope[:self.n_arcs])


def friction(int formula, const double[:, ::1] coefficients, const double[::1] flow):
    """The loss in each of the first pipes of `coefficients`."""
    cdef fs_pipes pipes = _pipes(formula, coefficients)
    cdef double[:, ::1] results = np.empty((2, flow.shape[0] + 1))
    if flow.shape[0]:
        fs_friction(formula, &pipes, 0, flow.shape[0], &flow[0], &results[0, 0], &results[1, 0])
    return np.asarray(results)[0, :flow.shape[0]]
