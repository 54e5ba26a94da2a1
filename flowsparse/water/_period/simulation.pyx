"""Runs of a network, from one instant to a whole period, for one scenario or many, without the GIL."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, isnan
from libc.stdint cimport INT64_MAX, int64_t
from libc.string cimport memcpy

from flowsparse.water._steady.circuit cimport Circuit
from flowsparse.water._steady.devices cimport (
    ACTIVE,
    AT_LOWER,
    CLOSED,
    DEMAND,
    FREE,
    OPEN,
    OUTLET,
    POWER_PUMP,
    Device,
    is_pump,
    reported,
)
from flowsparse.water._period.journal cimport (
    CONTROL_CONFLICT,
    CUT_OFF,
    EXCESSIVE_HEAD,
    NEGATIVE_PRESSURE,
    NOT_CONVERGED,
    PUMP_CANNOT_DELIVER,
    SETTING_NOT_HELD,
    SURPLUS,
    Journal,
)
from flowsparse.water._period.events cimport Operations, Source
from flowsparse.water._period.rules cimport Rules
from flowsparse.water._period.implicit cimport ImplicitTanks
from flowsparse.water._period.totals cimport Flows, add_flows, measure_flows
from flowsparse.water._period.stability cimport Stability
from flowsparse.water._steady.newton cimport NO_MEMORY, SOLVED, TOO_MANY_STEPS, UNSETTLED, Outcome, Steady

cdef struct Summary:
    int outcome, n_rows
    int64_t time, n_steps, n_iter
    double head_error, flow_error
    double supplied, delivered, leaked, stored, spilled

cdef Summary _summary
SUMMARY = np.asarray(<Summary[:1]>&_summary).dtype

# Interrupts are looked for after about this many pipes' worth of steps.
cdef int64_t WORK_BETWEEN_CHECKS = 2000000
# No real pump lifts this many metres, as one of constant power does at a small enough flow.
cdef double EXCESSIVE_LIFT = 1e4


@cython.final
cdef class Recorder:
    """Where results go: arrays of shape (scenario, time, element), which have no elements if not wanted."""

    cdef const int[::1] nodes, links
    cdef const double[::1] signs
    cdef double[:, :, ::1] head, demand, leakage, flow
    cdef signed char[:, :, ::1] status

    def __init__(self, layout, nodes, links, head, demand, leakage, flow, link_status):
        self.nodes, self.links, self.signs = layout.node_slots[nodes], layout.link_slots[links], layout.signs[links]
        self.head, self.demand, self.leakage, self.flow, self.status = head, demand, leakage, flow, link_status

    cdef void record(self, Circuit circuit, const double* delivered, const double* leaked, bint any_dead,
                     Py_ssize_t run, Py_ssize_t row) noexcept nogil:
        cdef int k, p
        for k in range(self.head.shape[2]):
            self.head[run, row, k] = circuit.head[self.nodes[k]]
        for k in range(self.demand.shape[2]):
            self.demand[run, row, k] = delivered[self.nodes[k]] + leaked[self.nodes[k]]
        for k in range(self.leakage.shape[2]):
            self.leakage[run, row, k] = leaked[self.nodes[k]]
        for k in range(self.flow.shape[2]):
            # Adding zero turns the negative zero of a reversed pipe into a plain one.
            self.flow[run, row, k] = circuit.flow[self.links[k]] * self.signs[k] + 0.0
        for k in range(self.flow.shape[2] if any_dead else 0):
            if isnan(circuit.head[circuit.tails[self.links[k]]]):
                self.flow[run, row, k] = 0
        for k in range(self.status.shape[2]):
            p = self.links[k]
            self.status[run, row, k] = reported(&circuit.devices[p]) if p < circuit.n_devices else OPEN


@cython.final
cdef class Simulation:
    cdef readonly Steady steady
    cdef readonly Circuit circuit
    cdef readonly Journal journal
    cdef Operations operations
    cdef Rules rules
    cdef ImplicitTanks implicit
    cdef Stability stability
    cdef const double[::1] elevations
    cdef int64_t hydraulic_step, report_step, max_steps, work
    # What each run starts from.
    cdef Device[::1] first_devices
    cdef double[::1] first_flow, first_head, delivered, leaked
    cdef bint first_warm, any_dead
    cdef public bint cancelled
    cdef public object on_progress

    def __init__(self, plan, double tol, double level_tol=INFINITY, int64_t max_steps=INT64_MAX):
        self.steady, self.max_steps = Steady(plan, tol), max_steps
        self.circuit = self.steady.circuit
        self.operations = Operations(self.steady, plan)
        self.rules = Rules(self.operations, plan)
        self.journal = Journal(self.circuit.n_nodes + self.circuit.n_pipes)
        self.implicit = ImplicitTanks(self.operations, self.rules, level_tol) if plan.implicit else None
        self.stability = Stability(self.operations, self.journal, plan.hydraulic_step)
        self.elevations, self.hydraulic_step = plan.elevations, plan.hydraulic_step
        self.report_step = plan.options.report_step
        self.first_devices = self.circuit.devices.base.copy()
        self.first_flow = np.zeros(self.circuit.n_pipes + 1)
        self.first_head, self.delivered, self.leaked = np.zeros((3, self.circuit.n_nodes))

    def start_from(self, Simulation other):
        """Let every run start from the states, flows and heads that `other` has now."""
        cdef int k
        self.first_flow[:], self.first_head[:] = other.circuit.flow, other.circuit.head
        self.first_warm = other.steady.warm
        for k in range(self.circuit.n_devices):
            self.first_devices[k].state = other.circuit.devices[k].state

    def run(self, int64_t start, int64_t duration, int n_runs, Recorder recorder, const double[:, ::1] demand=None,
            const double[:, ::1] demand_factor=None, const double[:, :, ::1] coefficients=None,
            const double[:, ::1] source_head=None, const int[:, ::1] status=None):
        """Run scenarios and return a summary of each. Changes come one row a scenario, in our numbering."""
        cdef Summary[::1] summaries = np.zeros(n_runs, SUMMARY)
        cdef int run, k
        cdef Device* device
        self.operations.fixed_demands = demand is not None
        self.operations.scaled_demands = demand_factor is not None
        with nogil:
            for run in range(n_runs):
                self.restart()
                if demand is not None:
                    memcpy(&self.circuit.required[0], &demand[run, 0], self.circuit.n_nodes * sizeof(double))
                if demand_factor is not None:
                    memcpy(&self.operations.demand_factors[0], &demand_factor[run, 0],
                           self.circuit.n_nodes * sizeof(double))
                if coefficients is not None:
                    memcpy(&self.circuit.coefficients[0, 0], &coefficients[run, 0, 0],
                           coefficients.shape[1] * coefficients.shape[2] * sizeof(double))
                    self.circuit.take_coefficients()
                for k in range(source_head.shape[1] if source_head is not None else 0):
                    self.operations.sources[k].head = source_head[run, k]
                for k in range(status.shape[1] if status is not None else 0):
                    self.circuit.devices[k].command = status[run, k]
                for k in range(self.circuit.n_devices):
                    device = &self.circuit.devices[k]
                    if is_pump(device) and (device.command == CLOSED or device.setting == 0):
                        device.command, device.setting = CLOSED, 0
                self.journal.begin(run)
                self.simulate(start, start + duration, recorder, run, &summaries[run])
        return summaries.base

    def release(self):
        """Return the devices with the bounds that their commands give, undoing what the last solve conceded."""
        self.steady.switches.configure(True)
        return self.circuit.devices.base.copy()

    cdef void restart(self) noexcept nogil:
        cdef int k
        for k in range(self.circuit.n_devices):
            self.steady.switches.stale |= self.circuit.devices[k].state != self.first_devices[k].state
            self.circuit.devices[k] = self.first_devices[k]
        for k in range(self.circuit.n_arcs):
            self.circuit.flow[k] = self.first_flow[k]
        for k in range(self.circuit.n_core):
            self.circuit.head[k] = self.first_head[k]
        self.steady.warm, self.steady.n_iter = self.first_warm, 0

    cdef int simulate(self, int64_t start, int64_t end, Recorder recorder, int run, Summary* summary) except -1 nogil:
        cdef int64_t step, time = start
        cdef Flows total = Flows(0, 0, 0)
        self.operations.reset()
        self.operations.catch_up(start)
        self.stability.reset()
        if self.implicit is not None:
            self.implicit.reset()
        while True:
            self.operations.apply_patterns(time)
            self.operations.apply_controls(time)
            summary.outcome, summary.time = self.balance(), time
            summary.n_steps += 1
            self.breathe(summary.outcome == NO_MEMORY, time - start)
            if summary.outcome != SOLVED:
                break
            summary.head_error = max(summary.head_error, self.steady.head_error)
            summary.flow_error = max(summary.flow_error, self.steady.flow_error)
            self.inspect(time)
            if (time - start) % self.report_step == 0:
                recorder.record(self.circuit, &self.delivered[0], &self.leaked[0], self.any_dead, run, summary.n_rows)
                summary.n_rows += 1
            if time >= end:
                break
            if summary.n_steps > self.max_steps:
                summary.outcome = TOO_MANY_STEPS
                break
            step = min(self.hydraulic_step, self.report_step - (time - start) % self.report_step, end - time)
            summary.outcome = self.advance(&time, self.operations.next_event(time, step), &total)
            if summary.outcome != SOLVED:
                break
        if summary.outcome != SOLVED and summary.outcome != TOO_MANY_STEPS:
            self.breathe(summary.outcome == NO_MEMORY, time - start)
            self.blame(<Outcome>summary.outcome, time)
        self.sum_up(summary, total)
        return 0

    cdef Outcome balance(self) noexcept nogil:
        """Solve the present instant, and again for as long as controls on pressures act."""
        cdef Outcome outcome
        if self.implicit is None:
            self.operations.close_tanks()
        while True:
            outcome = self.steady.solve() if self.implicit is None else self.implicit.instant()
            if outcome != SOLVED or not self.operations.apply_pressure_controls():
                break
        self.operations.find_spills()
        return self.steady.verify() if outcome == SOLVED else outcome

    cdef Outcome advance(self, int64_t* time, int64_t step, Flows* total) noexcept nogil:
        """Move the tanks and the time on by at most `step`, and add what flows meanwhile to `total`."""
        cdef Flows rates
        if self.implicit is not None:
            return self.implicit.advance(time, step, total)
        rates = measure_flows(self.operations)
        self.stability.watch(time[0], step, rates.delivered)
        step = self.rules.advance(time[0], step)
        add_flows(total, rates, step)
        time[0] += step
        return SOLVED

    cdef void sum_up(self, Summary* summary, Flows total) noexcept nogil:
        cdef int k
        cdef Source* tank
        summary.n_iter = self.steady.n_iter
        summary.supplied, summary.delivered, summary.leaked = total.supplied, total.delivered, total.leaked
        for k in range(self.operations.sources.shape[0]):
            tank = &self.operations.sources[k]
            if tank.n_points:
                summary.stored += tank.volume - self.operations.volume_at(tank, tank.head)
                summary.spilled += tank.spilled

    cdef int breathe(self, bint out_of_memory, int64_t elapsed) except -1 nogil:
        self.work += self.circuit.n_pipes + 100
        if out_of_memory or self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                if out_of_memory:
                    raise MemoryError("no memory is left for the factorisation")
                if self.cancelled:
                    raise InterruptedError("the run was cancelled")
                if self.on_progress:
                    self.on_progress(elapsed)
                PyErr_CheckSignals()
        return 0

    cdef void blame(self, Outcome outcome, int64_t time) noexcept nogil:
        """Note the links at fault: those that kept switching, or the one furthest from its law."""
        cdef int k
        if outcome != UNSETTLED:
            self.journal.note(NOT_CONVERGED, self.steady.worst_arc, time)
        for k in range(self.circuit.n_devices if outcome == UNSETTLED else 0):
            if 2 * self.circuit.devices[k].switched_at > self.steady.switches.iteration:
                self.journal.note(NOT_CONVERGED, k, time)

    cdef void inspect(self, int64_t time) noexcept nogil:
        """Work out what each node gets, and note whatever an engineer should be told."""
        cdef int k, node
        cdef double slack = self.steady.switches.tolerance.head
        cdef Device* device
        memcpy(&self.delivered[0], &self.circuit.required[0], self.circuit.n_nodes * sizeof(double))
        for k in range(self.operations.sources.shape[0]):
            node = self.operations.sources[k].node
            self.delivered[node] = self.circuit.inflow[node]
            if self.operations.sources[k].spills:
                self.journal.note(SURPLUS, node, time)
        for k in range(self.circuit.n_core if self.steady.switches.has_outlets else 0):
            self.leaked[k] = 0
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            if device.kind == DEMAND:
                self.delivered[device.tail] = self.circuit.flow[k] + min(self.circuit.required[device.tail], 0.0)
            elif device.kind == OUTLET:
                self.leaked[device.tail] += self.circuit.flow[k]
            elif is_pump(device):
                if device.forced or device.state == AT_LOWER or (device.state == FREE and self.circuit.loss[k] > 0):
                    self.journal.note(PUMP_CANNOT_DELIVER, k, time)
                elif device.kind == POWER_PUMP and device.state == FREE and self.circuit.loss[k] < -EXCESSIVE_LIFT:
                    self.journal.note(EXCESSIVE_HEAD, k, time)
            elif device.command == ACTIVE and self.steady.switches.misses_setting(k):
                self.journal.note(SETTING_NOT_HELD, k, time)
        self.any_dead = False
        for k in range(self.circuit.n_nodes):
            if not self.circuit.head[k] >= self.elevations[k] - slack:
                if isnan(self.circuit.head[k]):
                    self.any_dead, self.delivered[k] = True, 0
                    if self.circuit.required[k] != 0:
                        self.journal.note(CUT_OFF, k, time)
                elif self.delivered[k] > 0:
                    self.journal.note(NEGATIVE_PRESSURE, k, time)
        for k in range(self.operations.controls.shape[0]):
            if self.operations.is_pressed(&self.operations.controls[k]):
                self.journal.note(CONTROL_CONFLICT, self.operations.controls[k].order.device, time)
