"""One steady state: Newton's method, with the devices switching between its steps.

At first every device that objects switches after every step, which is fast. If that has not settled, devices switch
only at converged points; and if their objections then stop becoming fewer, only a random few switch at a time,
so that no sequence of states can repeat for ever.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from flowsparse._random cimport random_bits
from flowsparse.linalg._vectors cimport fs_largest
from flowsparse.water._devices cimport FREE, OUTLET, Device
from flowsparse.water._zones cimport TIED


cdef extern from "_errors.h" nogil:
    void fs_errors(int n, const double* drop, const double* loss, const double* slope, const double* size,
                   double tolerance, double drift, double rounding, double heads, double* out)

cdef enum:
    EAGER_ITERATIONS = 14
    MOST_ITERATIONS = 3000
    # Newton steps allowed between two switches, and rounds of switching allowed without fewer objections.
    MOST_STEPS = 150
    PATIENCE = 3

# Errors are relative to the largest head and to the total demand, but to no less than a metre and a litre a second.
# A head beyond all reason, as behind a pipe far too thin, excuses only the rounding in its own links.
cdef double LEAST_HEAD = 1, MOST_HEAD = 1e4, LEAST_FLOW = 1e-3, ROUNDING = 1e-14


@cython.final
cdef class Steady:
    def __init__(self, plan, double tol):
        self.circuit = Circuit(plan)
        self.zones = Zones(self.circuit, plan.layout)
        self.switches = Switches(self.circuit, self.zones)
        self.system = BorderedSystem(self.circuit, self.zones, plan.layout)
        self.surplus = np.zeros(self.circuit.n_core)
        self.errors = np.zeros(self.circuit.n_arcs + 1)
        self.tol = tol

    cdef double measure(self) noexcept nogil:
        """Find `surplus` and the tolerances, and return the largest error as a multiple of its tolerance."""
        cdef const double* flow = &self.circuit.flow[0]
        cdef double* surplus = &self.surplus[0]
        cdef double heads = LEAST_HEAD, unbalanced = 0
        cdef double flows = max(self.circuit.demand_scale, LEAST_FLOW, fs_largest(self.circuit.n_arcs, flow))
        cdef int k
        for k in range(self.circuit.n_core):
            surplus[k] = -self.circuit.load[k]
        for k in range(self.circuit.n_arcs):
            surplus[self.circuit.arc_heads[k]] += flow[k]
            surplus[self.circuit.tails[k]] -= flow[k]
        if self.zones.n_islands:
            for k in range(self.circuit.n_core):
                heads = max(heads, fabs(self.circuit.head[k]) * (self.zones.zone[k] == TIED))
                if k < self.circuit.ground and self.zones.pins[self.zones.zone[k]] != k:
                    unbalanced = max(unbalanced, fabs(surplus[k]))
        else:
            heads = max(heads, fs_largest(self.circuit.n_core, &self.circuit.head[0]))
            unbalanced = fs_largest(self.circuit.ground, surplus)
        heads = min(heads, MOST_HEAD)
        self.switches.tolerance.head = self.tol * heads / 2
        self.switches.tolerance.flow = self.tol * flows / 4
        # Where an arc has almost no resistance, a small error of head would hide a large one of flow.
        fs_errors(self.circuit.n_arcs, &self.circuit.drop[0], &self.circuit.loss[0], &self.circuit.slope[0],
                  &self.circuit.size[0], self.switches.tolerance.head, 0.1 * sqrt(self.tol) * flows, ROUNDING, heads,
                  &self.errors[0])
        for k in range(self.circuit.n_devices):
            if self.circuit.devices[k].state != FREE:
                self.errors[k] = 0
        return max(fs_largest(self.circuit.n_arcs, &self.errors[0]), unbalanced / self.switches.tolerance.flow)

    cdef void start_cold(self) noexcept nogil:
        """Give the first step a linear network: no flow, and in each pipe the slope of a loss of 10 cm."""
        cdef int k
        for k in range(self.circuit.n_devices, self.circuit.n_arcs):
            self.circuit.flow[k] = 0
        self.circuit.evaluate(False)
        for k in range(self.circuit.n_arcs):
            self.circuit.slope[k] = max(self.circuit.slope[k], sqrt(0.1 * self.circuit.square[k]))

    cdef void switch(self, int n_wanted, int n_tries) noexcept nogil:
        """Switch the devices that object: all, or after many tries a random share, down to one."""
        cdef int k, n_left = max(n_wanted >> min(max(n_tries - PATIENCE, 0), 30), 1)
        if n_tries > 4 * PATIENCE:
            n_left = 1 + (self.random_state >> 40) % n_wanted if n_tries % 4 == 0 else 1
        for k in range(self.circuit.n_devices):
            if self.switches.wanted[k] == self.circuit.devices[k].state:
                self.switches.wanted[k] = -1
        for k in range(self.circuit.n_devices):
            if self.switches.wanted[k] >= 0:
                if random_bits(&self.random_state) % n_wanted < n_left:
                    self.switches.enter(k, self.switches.wanted[k])
                    n_left -= 1
                n_wanted -= 1

    cdef Outcome iterate(self, bint cold) noexcept nogil:
        cdef int k, iteration, n_wanted, n_steps = 0, n_tries = 0, fewest = self.circuit.n_devices + 1
        cdef double error, previous = INFINITY
        cdef bint eager, stepped = False
        if cold:
            for k in range(self.circuit.ground):
                self.circuit.head[k] = 0
        self.switches.configure(cold)
        self.random_state = 0
        for iteration in range(1, MOST_ITERATIONS):
            self.switches.settle()
            self.switches.iteration, eager = iteration, iteration <= EAGER_ITERATIONS
            if cold and iteration == 1:
                self.start_cold()
            else:
                self.circuit.evaluate(n_steps < MOST_STEPS // 3)
            error = self.measure()
            if error == INFINITY or n_steps == MOST_STEPS:
                self.worst_arc = 0
                for k in range(self.circuit.n_arcs):
                    if self.errors[k] > self.errors[self.worst_arc]:
                        self.worst_arc = k
                return UNCONVERGED
            if error <= 1 or (eager and stepped):
                n_wanted = self.switches.review(&self.surplus[0])
                if n_wanted:
                    if not eager:
                        fewest, n_tries = min(fewest, n_wanted), 0 if n_wanted < fewest else n_tries + 1
                    self.switch(n_wanted, n_tries)
                elif error <= 1 and not self.switches.concede(&self.surplus[0]):
                    return SOLVED
                if n_wanted or error <= 1:
                    n_steps, previous, stepped = 0, INFINITY, False
                    continue
            if self.system.step(&self.surplus[0], 0.5 if n_steps > 6 and error >= previous else 1,
                                0.01 * self.switches.tolerance.flow):
                return NO_MEMORY
            n_steps, previous, stepped = n_steps + 1, error, True
            self.n_iter += 1
        return UNSETTLED

    cdef Outcome solve(self) noexcept nogil:
        """Solve the core, from the last solution if there is one and that works."""
        cdef int k
        cdef Outcome outcome = UNCONVERGED
        if self.warm:
            for k in range(self.circuit.ground):
                if isnan(self.circuit.head[k]):
                    self.circuit.head[k] = 0
            outcome = self.iterate(False)
        if outcome != SOLVED:
            outcome = self.iterate(True)
        self.warm = outcome == SOLVED
        for k in range(self.circuit.ground):
            if self.switches.dead[k]:
                self.circuit.head[k] = NAN
        return outcome

    cdef Outcome verify(self) noexcept nogil:
        """Expand the solution, and check continuity at every junction and the law of every link on what results.

        The conditions of the devices that are not free were checked at these same flows and heads by `review`.
        """
        cdef int k
        cdef Device* device
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            self.circuit.flow[k] = max(self.circuit.flow[k], device.lower)
            if not device.forced:
                self.circuit.flow[k] = min(self.circuit.flow[k], device.upper)
        self.circuit.expand()
        return SOLVED if self.check_laws() and self.check_continuity() else UNCONVERGED

    # In both checks a cut-off node makes its errors NaN, which no comparison picks up.

    cdef bint check_laws(self) noexcept nogil:
        cdef double up, down, loss, error, worst = 0, allowed = 2 * self.switches.tolerance.head
        cdef int k
        for k in range(self.circuit.n_pipes):
            if k < self.circuit.n_devices and self.circuit.devices[k].state != FREE:
                continue
            up, down = self.circuit.head[self.circuit.tails[k]], self.circuit.head[self.circuit.heads[k]]
            loss = self.circuit.loss[k] if k < self.circuit.n_devices else self.circuit.pipe_loss[k]
            error = fabs(up - down - loss)
            worst = error if error > worst else worst
            if error > allowed and error > 10 * ROUNDING * (fabs(up) + fabs(down)):
                self.worst_arc = k
                return False
        self.head_error = worst
        return True

    cdef bint check_continuity(self) noexcept nogil:
        cdef double error, worst = 0
        cdef int k
        cdef Device* device
        for k in range(self.circuit.ground):
            self.surplus[k] = self.circuit.inflow[k] - self.circuit.required[k]
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            if device.kind >= OUTLET:
                self.surplus[device.tail] -= self.circuit.flow[k] - (0 if device.kind == OUTLET else device.setting)
        for k in range(self.circuit.ground):
            error = fabs(self.surplus[k]) + 0 * self.circuit.head[k]
            worst = error if error > worst else worst
        for k in range(self.circuit.n_core, self.circuit.n_nodes):
            error = fabs(self.circuit.inflow[k] - self.circuit.required[k]) + 0 * self.circuit.head[k]
            worst = error if error > worst else worst
        self.flow_error = worst
        return worst <= 4 * self.switches.tolerance.flow
