"""One steady state: Newton's method, with the devices switching between its steps.

At first every device whose conditions are violated switches after every step, which is fast. If that has not settled,
devices switch only at converged points; and if the violations then stop becoming fewer, only a random few switch at a
time, so that no sequence of modes can repeat for ever.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, fabs, sqrt

from flowsparse._runtime.random cimport random_bits
from flowsparse.linalg._numeric.vectors cimport fs_largest
from flowsparse.linalg._symbolic.graph cimport first_of
from flowsparse.water._steady.checkpoint cimport keep_bytes, peek
from flowsparse.water._steady.devices cimport (
    DEMAND,
    FREE,
    HOLDING,
    OFF,
    OUTLET,
    Device,
    first_flow,
    is_outlet,
)
from flowsparse.water._steady.zones cimport TIED


cdef extern from "water/_steady/errors.h" nogil:
    void fs_errors(int n, const double* flow, const double* drop, const double* loss, const double* slope,
                   const double* size, fs_allowance allowance, double* out)
    void fs_misfits(int n, const int* tails, const int* heads, const double* head, const double* loss, double* out)

cdef enum:
    EAGER_ITERATIONS = 14
    MOST_ITERATIONS = 3000
    # Newton steps allowed between two switches, and rounds of switching allowed without fewer violations.
    MOST_STEPS = 150
    PATIENCE = 3

# Errors are measured in metres and in litres a second, whatever else the network holds. Large heads and flows excuse
# only the rounding of the sums in which they stand.
cdef double HEAD_UNIT = 1, FLOW_UNIT = 1e-3, ROUNDING = 1e-13
# No law is held closer than this, in metres: about the rounding of an ordinary head.
cdef double LEAST_HEAD = 1e-12
# Where an arc has almost no resistance, a small error of head would hide a large one of flow. That may be `sqrt(tol)`
# of the unit, and of this share of the arc's own flow.
cdef double OWN_DRIFT = 0.1
# Wrong modes can join two fixed heads without resistance. Past this flow, in m3/s, the iteration starts cold again.
cdef double WILD_FLOW = 1e4
# A step that reuses the last factor shrinks the error by about the same ratio as the last step. The factor is reused
# if that should meet the tolerance with this much to spare.
cdef double OLD_FACTOR = 4


@cython.final
cdef class HydraulicSolver:
    def __init__(self, plan, double tol):
        self.state = HydraulicState(plan)
        self.zones = Zones(self.state, plan.layout)
        self.active_set = ActiveSet(self.state, self.zones)
        self.system = BorderedSystem(self.state, self.zones, plan.layout)
        self.surplus = np.zeros(self.state.n_nodes)
        self.errors = np.zeros(self.state.n_pipes + 1)
        self.terms = np.zeros(self.state.n_nodes)
        self.tol = tol
        # The iteration leaves room for what expanding the solution and putting it within its bounds may add.
        self.active_set.tolerance.head = tol * HEAD_UNIT / 2 + LEAST_HEAD
        self.active_set.tolerance.flow = tol * FLOW_UNIT / 4

    cdef int keep(self, Cursor* cursor, bint derived) except -1 nogil:
        if not cursor.saving:
            self.active_set.expect(<const Device*>peek(cursor))
        self.state.keep(cursor, derived)
        keep_bytes(cursor, "warm", &self.warm, sizeof(bint))
        if not (cursor.saving or self.warm):
            self.active_set.forget_zones()
        return 0

    cdef int save(self, Checkpoint checkpoint) except -1 nogil:
        """The devices and the unknowns, which any solver of the same plan may `restore`."""
        cdef Cursor cursor = checkpoint.writer()
        return self.keep(&cursor, False)

    cdef int restore(self, Checkpoint checkpoint) except -1 nogil:
        cdef Cursor cursor = checkpoint.reader()
        return self.keep(&cursor, False)

    cdef void restore_commands(self, Checkpoint checkpoint) noexcept nogil:
        """Undo what controls have done since, and leave the solution as it is."""
        cdef Cursor cursor = checkpoint.reader()
        cdef const Device* saved = <const Device*>peek(&cursor)
        cdef int k
        for k in range(self.state.n_devices):
            self.state.devices[k].command, self.state.devices[k].setting = saved[k].command, saved[k].setting

    cdef double measure(self) noexcept nogil:
        """The largest error as a multiple of what it is allowed. With islands, or near the end, find `surplus`."""
        cdef double error = self.measure_laws()
        if error <= 1 or self.zones.n_islands:
            self.find_surplus()
        return error if error > 1 else max(error, self.imbalance())

    cdef void find_surplus(self) noexcept nogil:
        cdef const double* flow = &self.state.flow[0]
        cdef double* surplus = &self.surplus[0]
        cdef int k
        for k in range(self.state.n_core):
            surplus[k] = -self.state.load[k]
        for k in range(self.state.n_arcs):
            surplus[self.state.arc_heads[k]] += flow[k]
            surplus[self.state.tails[k]] -= flow[k]

    cdef fs_allowance allowance(self) noexcept nogil:
        cdef double drift = sqrt(self.tol)
        return fs_allowance(self.tol * HEAD_UNIT / 2, drift * FLOW_UNIT, drift * OWN_DRIFT, LEAST_HEAD, ROUNDING)

    cdef double measure_laws(self) noexcept nogil:
        """The largest of the arcs' `errors`."""
        cdef int k
        fs_errors(self.state.n_arcs, &self.state.flow[0], &self.state.drop[0], &self.state.loss[0],
                  &self.state.slope[0], &self.state.size[0], self.allowance(), &self.errors[0])
        for k in range(self.state.n_devices):
            if self.state.devices[k].mode != FREE:
                self.errors[k] = 0
        return fs_largest(self.state.n_arcs, &self.errors[0])

    cdef double imbalance(self) noexcept nogil:
        """The largest surplus as a multiple of what is allowed, or 0 if rounding need excuse none.

        The pins do not count, since an island's surplus collects there.
        """
        cdef int k
        cdef double worst = 0
        for k in range(1, self.zones.n_islands + 1):
            self.terms[k], self.surplus[self.zones.pins[k]] = self.surplus[self.zones.pins[k]], 0
        cdef bint is_small = fs_largest(self.state.ground, &self.surplus[0]) <= self.active_set.tolerance.flow
        for k in range(1, self.zones.n_islands + 1):
            self.surplus[self.zones.pins[k]] = self.terms[k]
        if is_small:
            return 0
        for k in range(self.state.n_core):
            self.terms[k] = fabs(self.state.load[k])
        for k in range(self.state.n_arcs):
            self.terms[self.state.arc_heads[k]] += fabs(self.state.flow[k])
            self.terms[self.state.tails[k]] += fabs(self.state.flow[k])
        for k in range(self.state.ground):
            if self.zones.zone[k] == TIED or self.zones.pins[self.zones.zone[k]] != k:
                worst = max(worst, fabs(self.surplus[k]) / (self.active_set.tolerance.flow + ROUNDING * self.terms[k]))
        return worst

    cdef void start_cold(self) noexcept nogil:
        """Give the first step a linear network: no flow, and in each pipe the slope of a loss of 10 cm."""
        cdef int k
        cdef Device* device
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if device.mode == FREE or device.mode == HOLDING:
                self.state.set_flow(k, first_flow(device))
        for k in range(self.state.ground):
            if self.zones.holder[k] < 0:
                self.state.set_head(k, 0)
        for k in range(self.state.n_devices, self.state.n_arcs):
            self.state.set_flow(k, 0)
        self.state.forget_low()
        self.state.evaluate(False)
        for k in range(self.state.n_arcs):
            self.state.slope[k] = max(self.state.slope[k], sqrt(0.1 * self.state.square[k]))

    cdef void switch(self, int n_wanted, int n_tries) noexcept nogil:
        """Switch the devices whose conditions are violated: all, or after many tries a random share, down to one."""
        cdef int k, n_left = max(n_wanted >> min(max(n_tries - PATIENCE, 0), 30), 1)
        if n_tries > 4 * PATIENCE:
            n_left = 1 + (self.random_state >> 40) % n_wanted if n_tries % 4 == 0 else 1
        for k in range(self.state.n_devices):
            if self.active_set.wanted[k] == self.state.devices[k].mode:
                self.active_set.wanted[k] = -1
        for k in range(self.state.n_devices):
            if self.active_set.wanted[k] >= 0:
                if random_bits(&self.random_state) % n_wanted < n_left:
                    self.active_set.set_mode(k, self.active_set.wanted[k])
                    n_left -= 1
                n_wanted -= 1

    cdef Outcome iterate(self, bint cold) noexcept nogil:
        cdef int k, iteration, n_wanted, n_steps = 0, n_tries = 0, fewest = self.state.n_devices + 1
        cdef double error, previous = INFINITY
        cdef bint eager, stepped = False, reuse = False
        self.state.forget_low()
        self.active_set.configure(cold)
        self.random_state = 0
        for iteration in range(1, MOST_ITERATIONS):
            self.active_set.update_zones()
            self.active_set.iteration, eager = iteration, iteration <= EAGER_ITERATIONS
            if cold:
                self.start_cold()
                cold = False
            else:
                if not (stepped and self.system.drops_hold):
                    self.state.find_drops()
                self.state.evaluate_with(n_steps < MOST_STEPS // 3, iteration > 1)
            error = self.measure()
            if error == INFINITY or n_steps == MOST_STEPS:
                self.worst_arc = 0
                for k in range(self.state.n_arcs):
                    if self.errors[k] > self.errors[self.worst_arc]:
                        self.worst_arc = k
                return UNCONVERGED
            if error <= 1 or (eager and stepped):
                n_wanted = self.active_set.check_modes(&self.surplus[0])
                if n_wanted:
                    if not eager:
                        fewest, n_tries = min(fewest, n_wanted), 0 if n_wanted < fewest else n_tries + 1
                    self.switch(n_wanted, n_tries)
                    cold = self.is_wild()
                elif error <= 1 and not self.active_set.relax_settings(&self.surplus[0]):
                    return SOLVED
                if n_wanted or error <= 1:
                    n_steps, previous, stepped = 0, INFINITY, False
                    continue
            reuse = stepped and not reuse and OLD_FACTOR * error * error < previous
            if self.system.step(not reuse, 0.5 if n_steps > 6 and error >= previous else 1,
                                0.01 * self.active_set.tolerance.flow):
                return NO_MEMORY
            n_steps, previous, stepped = n_steps + 1, error, True
            self.n_iter += 1
        return UNSETTLED

    cdef bint prepare_for_lanes(self) noexcept nogil:
        """Begin as `solve` does. Return False if there is no start that the steps of `Lanes` could improve."""
        if self.warm:
            self.state.seed_cut_off_heads()
            self.state.forget_low()
            self.active_set.configure(False)
            self.active_set.update_zones()
        return self.warm

    cdef bint is_wild(self) noexcept nogil:
        return fs_largest(self.state.n_arcs, &self.state.flow[0]) > WILD_FLOW

    cdef Outcome solve(self) noexcept nogil:
        """Solve the core, from the last solution if there is one and that works."""
        cdef int k
        cdef Outcome outcome = UNCONVERGED
        if self.warm:
            self.state.seed_cut_off_heads()
            outcome = self.iterate(False)
        if outcome != SOLVED:
            outcome = self.iterate(True)
        self.warm = outcome == SOLVED
        if self.active_set.any_cut_off():
            for k in range(self.state.ground):
                if self.active_set.cut_off[k]:
                    self.state.set_head(k, NAN)
        return outcome

    cdef Outcome verify(self) noexcept nogil:
        """Expand the solution, and check continuity at every junction and the law of every link on what results.

        The conditions of the devices that are not free were checked at these same flows and heads by `check_modes`.
        """
        self.state.clip_flows()
        self.state.expand(self.active_set.any_cut_off())
        return SOLVED if self.check_laws() and self.check_continuity() else UNCONVERGED

    cdef Outcome solve_and_verify(self) noexcept nogil:
        cdef Outcome outcome = self.solve()
        return self.verify() if outcome == SOLVED else outcome

    cdef bint accept(self, double head_error, double flow_error) noexcept nogil:
        """Whether a state that `Lanes` have settled, with these largest errors in pipes and at junctions, is verified.

        Nothing is excused for rounding here. States that need it are left to `solve` and `verify`.
        """
        cdef int k
        if not flow_error <= self.active_set.tolerance.flow:
            return False
        for k in range(self.state.n_devices):
            head_error = max(head_error, self.device_misfit(k))
        self.head_error, self.flow_error = head_error, flow_error
        return head_error <= 2 * self.active_set.tolerance.head

    cdef inline double device_misfit(self, int k) noexcept nogil:
        cdef Device* device = &self.state.devices[k]
        if device.mode == FREE:
            return fabs(self.state.head[device.tail] - self.state.head[device.head] - self.state.loss[k])
        if device.mode == OFF and device.kind == OUTLET and device.setting > 0:
            # No condition was checked for it, but an open hole that passes nothing can have no pressure.
            return max(self.state.head[device.tail] - device.offset, 0.0)
        return 0

    # In both checks a cut-off node makes its errors NaN, which no comparison picks up.

    cdef bint check_laws(self) noexcept nogil:
        cdef int k
        cdef double ends, allowed = 2 * self.active_set.tolerance.head
        cdef double* errors = &self.errors[0]
        cdef const int* tails = first_of(self.state.tails)
        cdef const int* heads = first_of(self.state.heads)
        fs_misfits(self.state.n_pipes, tails, heads, &self.state.head[0], &self.state.pipe_loss[0], errors)
        for k in range(self.state.n_devices):
            errors[k] = self.device_misfit(k)
        cdef double worst = fs_largest(self.state.n_pipes, errors)
        if worst > allowed:
            for k in range(self.state.n_pipes):
                ends = fabs(self.state.head[tails[k]]) + fabs(self.state.head[heads[k]])
                if errors[k] > allowed + 4 * ROUNDING * ends:
                    self.worst_arc = k
                    return False
        self.head_error = worst
        return True

    cdef bint check_continuity(self) noexcept nogil:
        cdef double allowed = 4 * self.active_set.tolerance.flow
        cdef int k
        cdef Device* device
        for k in range(self.state.n_nodes):
            self.surplus[k] = self.state.inflow[k] - self.state.required[k] + 0 * self.state.head[k]
        for k in range(self.state.ground, self.state.n_core):
            self.surplus[k] = 0
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if is_outlet(device):
                self.surplus[device.tail] -= self.state.flow[k] - (device.setting if device.kind == DEMAND else 0)
        self.flow_error = fs_largest(self.state.n_nodes, &self.surplus[0])
        if self.flow_error <= allowed:
            return True
        self.terms[:] = 0
        for k in range(self.state.n_pipes):
            self.terms[self.state.heads[k]] += fabs(self.state.flow[k])
            self.terms[self.state.tails[k]] += fabs(self.state.flow[k])
        for k in range(self.state.n_nodes):
            if fabs(self.surplus[k]) > allowed + 4 * ROUNDING * self.terms[k]:
                return False
        return True
