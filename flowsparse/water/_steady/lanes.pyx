"""Newton's method and its verification for several solvers of one layout at once, each in a lane of every vector.

The lanes hold their own copy of the flows and heads. Laws, errors, the factor and the checks of pipes and junctions
each take one pass for all, and so do the conditions of the devices. Each lane's `HydraulicSolver` is left to switch a
device whose conditions fail, and to finish any solution that needs more care than plain steps give. No lane affects
another.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN

from flowsparse._runtime.machine cimport fs_simd_level
from flowsparse.costs._laws cimport Tangent
from flowsparse.linalg._symbolic.graph cimport first_of
from flowsparse.water._steady.bordered cimport LEAST_SLOPE, LEAST_STORAGE_SLOPE
from flowsparse.water._steady.devices cimport (
    DEMAND,
    FREE,
    FS_POWER_ROWS,
    OFF,
    STORAGE,
    Device,
    affine_part,
    clipped,
    conditions_of,
    fs_conditions,
    fs_put_power_law,
    has_power_law,
    is_outlet,
    is_stalled,
    law,
    power_law_of,
)
from flowsparse.water._steady.hydraulic_state cimport MINOR, RELATIVE, RESISTANCE, REYNOLDS, aligned_rows


cdef extern from "water/_steady/lane_laws.h" nogil:
    enum:
        FS_MODE_ROWS
    void fs_put_mode(Py_ssize_t width, double* lane, fs_conditions conditions, double constant, double linear)
    void fs_lanes_interleave(int width, int n, double** arrays, double* vectors)
    void fs_lanes_separate(int width, int n, const double* vectors, double** arrays)
    void fs_lanes_carry(int width, const fs_states* states)
    void fs_lanes_evaluate_devices(int width, const fs_states* states)
    void fs_lanes_check_modes(int width, fs_states* states)
    void fs_lanes_evaluate_arcs(int width, fs_states* states)
    void fs_lanes_verify(int width, fs_states* states)

cdef enum:
    DARCY_WEISBACH = 1


@cython.final
cdef class Lanes:
    """There are four or eight `solvers`. With two sides, the slope of each pipe is kept too.

    A lane is active from `join` to `leave`. A step moves the active lanes: `evaluate`, `assemble`, ``system.solve`` and
    `move`. To `evaluate` again before it changes nothing. States go in and out all together by `load` and `unload`, or
    one by one by `put` and `take`.
    """

    def __init__(self, solvers, layout, int n_sides=1):
        cdef HydraulicSolver solver
        cdef HydraulicState state
        cdef fs_states* c = &self.states
        cdef int lane, row
        for lane, solver in enumerate(solvers):
            state, self.each[lane].solver = solver.state, <void*>solver
            self.flows[lane], self.heads[lane], self.squares[lane] = &state.flow[0], &state.head[0], &state.square[0]
            self.required[lane], self.inflows[lane] = &state.required[0], &state.inflow[0]
            for row in range(RELATIVE + 1):
                self.coefficients[row][lane] = &state.coefficients[row, 0]
        self.width, self.owned = len(solvers), [solvers]
        c.formula, c.n_devices, c.n_powered = state.formula, state.n_devices, state.powered.shape[0]
        c.n_arcs, c.n_chained, c.n_pipes = state.n_arcs, state.n_chained, state.n_pipes
        c.ground, c.n_core, c.n_nodes, c.n_links = state.ground, state.n_core, state.n_nodes, state.n_devices
        c.first_storage = state.n_devices
        while c.first_storage and state.devices[c.first_storage - 1].kind == STORAGE:
            c.first_storage -= 1
        while c.n_links and is_outlet(&state.devices[c.n_links - 1]):
            c.n_links -= 1
        c.n_ranks, c.rank_start = state.rank_start.shape[0] - 1, &state.rank_start[0]
        c.tails, c.heads, c.arc_heads = first_of(state.tails), first_of(state.heads), first_of(state.arc_heads)
        c.powered, c.allowance, c.least_slope = first_of(state.powered), solver.allowance(), LEAST_SLOPE
        c.leeway, c.least_storage_slope = 1, LEAST_STORAGE_SLOPE
        c.head_tolerance, c.flow_tolerance = solver.active_set.tolerance.head, solver.active_set.tolerance.flow
        self.curved = np.empty((self.width, c.n_devices), np.intc)
        # Only one formula reads the last two rows.
        row = RELATIVE if c.formula == DARCY_WEISBACH else MINOR
        self.sizes = aligned_rows(row + 1, (c.n_pipes + 1) * self.width)
        c.pipes = fs_pipes(
            &self.sizes[RESISTANCE, 0], &self.sizes[MINOR, 0], &self.sizes[REYNOLDS % self.sizes.shape[0], 0],
            &self.sizes[RELATIVE % self.sizes.shape[0], 0], state.pipes.powers)
        c.flow, c.head, c.load = self.allocate(c.n_pipes), self.allocate(c.n_nodes), self.allocate(c.n_nodes)
        c.weight, c.misfit = self.allocate(c.n_arcs), self.allocate(c.n_arcs)
        self.system = LaneSystem(solvers, layout, n_sides, *self.owned[1:])
        c.offset, c.pipe_loss, c.square = self.allocate(c.n_chained), self.allocate(c.n_pipes), self.allocate(c.n_arcs)
        c.required, c.pipe_slope = self.allocate(c.n_nodes), self.allocate(c.n_chained) if n_sides > 1 else NULL
        c.loss, c.slope, c.size = self.allocate(c.n_devices), self.allocate(c.n_devices), self.allocate(c.n_devices)
        c.drop, c.modes = self.allocate(c.n_devices), self.allocate(FS_MODE_ROWS * c.n_devices)
        c.power_laws = self.allocate(FS_POWER_ROWS * c.n_powered)

    cdef double* allocate(self, Py_ssize_t n) except NULL:
        cdef double[::1] array = aligned_rows(1, (n + 1) * self.width)[0]
        self.owned.append(array)
        return &array[0]

    cdef void load_sizes(self) noexcept nogil:
        """Take in the coefficients of all states."""
        cdef int row
        for row in range(self.sizes.shape[0]):
            fs_lanes_interleave(self.width, self.states.n_pipes, self.coefficients[row], &self.sizes[row, 0])
        fs_lanes_interleave(self.width, self.states.n_arcs, self.squares, self.states.square)

    cdef void load(self) noexcept nogil:
        """Take in the unknowns of all states and their `required` demands, and carry those to the core."""
        cdef fs_states* c = &self.states
        cdef Device* devices = (<HydraulicSolver>self.each[0].solver).state.first_device()
        cdef Py_ssize_t k, place
        fs_lanes_interleave(self.width, c.n_arcs, self.flows, c.flow)
        fs_lanes_interleave(self.width, c.n_core, self.heads, c.head)
        fs_lanes_interleave(self.width, c.n_nodes, self.required, c.required)
        for k in range(c.n_links, c.n_devices):
            if devices[k].kind == DEMAND:
                for place in range(devices[k].tail * self.width, (devices[k].tail + 1) * self.width):
                    c.required[place] = min(c.required[place], 0.0)
        fs_lanes_carry(self.width, c)

    cdef void unload(self) noexcept nogil:
        """Expand and check what was last evaluated. Give each state all its flows and heads, and its core's inflows.

        The next step needs a `load`.
        """
        cdef fs_states* c = &self.states
        fs_lanes_verify(self.width, c)
        fs_lanes_separate(self.width, c.n_pipes, c.flow, self.flows)
        fs_lanes_separate(self.width, c.n_nodes, c.head, self.heads)
        fs_lanes_separate(self.width, c.n_core, c.load, self.inflows)

    cdef void put(self, int lane) noexcept nogil:
        """Take in the unknowns of one state."""
        _copy(self.states.n_arcs, self.flows[lane], 1, self.states.flow + lane, self.width)
        _copy(self.states.n_core, self.heads[lane], 1, self.states.head + lane, self.width)

    cdef void take(self, int lane) noexcept nogil:
        """Give one state its unknowns."""
        _copy(self.states.n_arcs, self.states.flow + lane, self.width, self.flows[lane], 1)
        _copy(self.states.n_core, self.states.head + lane, self.width, self.heads[lane], 1)

    cdef void join(self, int lane) noexcept nogil:
        """Begin with a solver whose devices are configured and whose zones are known."""
        self.each[lane] = Lane(self.each[lane].solver, True, 0, False, False, 0)
        self.take_modes(lane, <HydraulicSolver>self.each[lane].solver)

    cdef void take_modes(self, int lane, HydraulicSolver solver) noexcept nogil:
        cdef fs_states* c = &self.states
        cdef const Device* devices = solver.state.first_device()
        cdef Py_ssize_t k, w = self.width
        cdef Tangent line
        self.each[lane].n_curved = 0
        for k in range(c.n_devices):
            line = Tangent(0, 0)
            if not (devices[k].mode == OFF or has_power_law(&devices[k])
                    or affine_part(&devices[k], solver.state.curves(), &line)):
                self.curved[lane, self.each[lane].n_curved] = k
                self.each[lane].n_curved += 1
            fs_put_mode(w, c.modes + k * w * FS_MODE_ROWS + lane, conditions_of(&devices[k]), line.value, line.slope)
        _copy(c.n_devices, self.coefficients[MINOR][lane], 1, &self.sizes[MINOR, lane], w)
        for k in range(c.n_powered):
            fs_put_power_law(c.n_powered * w, c.power_laws + k * w + lane, power_law_of(&devices[c.powered[k]]))
        self.system.take_ties(lane, solver)

    cdef void evaluate(self) noexcept nogil:
        """Find each active lane's excess. First every device switches whose conditions the last step violated."""
        cdef int lane
        cdef bint any_switched = False
        if self.states.n_devices:
            self.evaluate_devices()
            fs_lanes_check_modes(self.width, &self.states)
        for lane in range(self.width):
            if self.each[lane].active and self.each[lane].moved:
                self.each[lane].moved = False
                self.each[lane].switched = self.switch(lane, <HydraulicSolver>self.each[lane].solver)
                any_switched |= self.each[lane].switched
        if any_switched:
            self.evaluate_devices()
        fs_lanes_evaluate_arcs(self.width, &self.states)

    cdef void evaluate_devices(self) noexcept nogil:
        cdef int lane
        fs_lanes_evaluate_devices(self.width, &self.states)
        for lane in range(self.width):
            if self.each[lane].active:
                self.apply_laws(lane, (<HydraulicSolver>self.each[lane].solver).state)

    cdef void apply_laws(self, int lane, HydraulicState state) noexcept nogil:
        """Add the laws that are neither lines nor power laws."""
        cdef const Device* device
        cdef const fs_states* c = &self.states
        cdef Py_ssize_t k, i
        cdef Tangent whole
        for k in range(self.each[lane].n_curved):
            device, i = &state.devices[self.curved[lane, k]], self.curved[lane, k] * self.width + lane
            whole = law(device, state.curves(), c.flow[i], Tangent(c.loss[i], c.slope[i]),
                        c.drop[i] if device.mode == FREE else NAN)
            c.loss[i], c.slope[i] = whole.value, whole.slope

    cdef bint switch(self, int lane, HydraulicSolver solver) noexcept nogil:
        """Return whether any device had to."""
        cdef const fs_states* c = &self.states
        cdef Py_ssize_t island, pin, p, arc, w = self.width
        cdef int n_wanted
        solver.active_set.iteration = self.each[lane].n_steps + 1
        if not (c.violation[lane] or solver.zones.n_islands):
            return False
        self.take(lane)
        _copy(c.n_devices, c.loss + lane, w, &solver.state.loss[0], 1)
        _copy(c.n_devices, c.drop + lane, w, &solver.state.drop[0], 1)
        for island in range(1, solver.zones.n_islands + 1):
            pin = solver.zones.pins[island]
            solver.surplus[pin] = -c.load[pin * w + lane]
            for p in range(solver.zones.arc_start[pin], solver.zones.arc_start[pin + 1]):
                arc = solver.zones.arcs[p]
                solver.surplus[pin] += solver.state.flow[arc] * ((c.arc_heads[arc] == pin) - (c.tails[arc] == pin))
        if not (n_wanted := solver.active_set.check_modes(&solver.surplus[0])):
            return False
        solver.switch(n_wanted, 0)
        self.take_switch(lane, solver)
        return True

    cdef void take_switch(self, int lane, HydraulicSolver solver) noexcept nogil:
        solver.active_set.update_zones()
        self.put(lane)
        self.take_modes(lane, solver)

    cdef bint relax(self, int lane, HydraulicSolver solver) noexcept nogil:
        """Let a lane that has just settled give up what no mode can meet. Return whether it must go on.

        If so, it needs another `evaluate` before its next step.
        """
        cdef Py_ssize_t k, device
        cdef bint any_stalled = False
        for k in range(self.each[lane].n_curved):
            device = self.curved[lane, k]
            any_stalled |= is_stalled(&solver.state.devices[device], self.states.flow[device * self.width + lane])
        if not (any_stalled or solver.zones.n_islands):
            return False
        self.take(lane)
        _copy(self.states.n_core, self.states.load + lane, self.width, &solver.state.load[0], 1)
        solver.find_surplus()
        if solver.imbalance() <= 1 and not solver.active_set.relax_settings(&solver.surplus[0]):
            return False
        self.each[lane].switched = True
        self.take_switch(lane, solver)
        return True

    cdef bint is_settled(self, int lane) noexcept nogil:
        """Whether all laws and conditions hold. Only a step restores continuity, after new demands or a switch."""
        return self.each[lane].n_steps and not self.each[lane].switched and self.states.excess[lane] == 0

    cdef void leave(self, int lane, HydraulicSolver solver) noexcept nogil:
        """Keep a lane still from now on. If it has settled, clip its devices' flows, and mark what is cut off."""
        cdef fs_states* c = &self.states
        cdef Py_ssize_t k, w = self.width
        self.each[lane].active, c.undefined[lane] = False, INFINITY
        if not self.is_settled(lane):
            self.each[lane].n_steps = 0
            return
        _copy(c.n_devices, c.loss + lane, w, &solver.state.loss[0], 1)
        for k in range(c.n_devices):
            c.flow[k * w + lane] = clipped(&solver.state.devices[k], c.flow[k * w + lane])
        if solver.active_set.any_cut_off():
            c.undefined[lane] = 0
            for k in range(c.ground):
                if solver.active_set.cut_off[k]:
                    c.head[k * w + lane] = NAN

    cdef bint is_verified(self, int lane) noexcept nogil:
        """After `unload`, of a lane that has left. If it is not, its solver can go on from there."""
        return self.each[lane].n_steps and (<HydraulicSolver>self.each[lane].solver).accept(
            self.states.head_error[lane], self.states.flow_error[lane])

    cdef void assemble(self) noexcept nogil:
        cdef int lane
        for lane in range(self.width):
            if self.each[lane].active:
                self.system.enlist(lane, <HydraulicSolver>self.each[lane].solver)
        self.system.assemble()

    cdef void move(self, const double* amounts) noexcept nogil:
        """Take the step, and `amounts` times the response, one for each lane."""
        cdef int lane
        self.system.move(amounts)
        for lane in range(self.width):
            if self.each[lane].active:
                self.each[lane].moved, self.each[lane].switched = True, False
                self.each[lane].n_steps += 1
                _count_step(<HydraulicSolver>self.each[lane].solver)


cdef inline void _count_step(HydraulicSolver solver) noexcept nogil:
    solver.n_iter += 1


cdef inline void _copy(Py_ssize_t n, const double* x, Py_ssize_t x_step, double* y, Py_ssize_t y_step) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        y[k * y_step] = x[k * x_step]


def n_lanes():
    """As many as fill a vector of AVX-512, or else of AVX2. More than one vector's worth only crowd the cache."""
    return 8 if fs_simd_level() == 2 else 4
