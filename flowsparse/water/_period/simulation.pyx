"""A run of a network, from one instant to a whole period, without the GIL."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, isnan
from libc.stdint cimport INT64_MAX
from libc.string cimport memcpy, memset

from flowsparse.water._period.events cimport Source
from flowsparse.water._period.journal cimport (
    CONTROL_CONFLICT,
    CUT_OFF,
    EXCESSIVE_HEAD,
    NEGATIVE_PRESSURE,
    NOT_CONVERGED,
    PUMP_CANNOT_DELIVER,
    SETTING_NOT_HELD,
    SURPLUS,
)
from flowsparse.water._steady.devices cimport ACTIVE, AT_LOWER, CLOSED, DEMAND, FREE, OUTLET, POWER_PUMP, is_pump
from flowsparse.water._steady.newton cimport NO_MEMORY, SOLVED, TOO_MANY_STEPS, UNBALANCED, UNSETTLED


cdef extern from "water/_steady/errors.h" nogil:
    bint fs_any_below(int n, const double* head, const double* floor, double slack)

cdef Summary _summary
SUMMARY = np.asarray(<Summary[:1]>&_summary).dtype

# Interrupts are looked for after about this many pipes' worth of steps.
cdef int64_t WORK_BETWEEN_CHECKS = 2000000
# A step with water quality counts as this many without.
cdef int64_t QUALITY_WORK = 10
# No real pump lifts this many metres, as one of constant power does at a small enough flow.
cdef double EXCESSIVE_LIFT = 1e4


@cython.final
cdef class Simulation:
    """It keeps a log of changes if `logged`, the pumps' accounts with a `tariff`, and quality in a `transport`."""

    def __init__(self, plan, double tol, double level_tol=INFINITY, int64_t max_steps=INT64_MAX, bint logged=False,
                 tariff=None, transport=None):
        self.steady, self.max_steps = Steady(plan, tol), max_steps
        self.circuit = self.steady.circuit
        self.operations = Operations(self.steady, plan)
        self.rules = Rules(self.operations, plan)
        self.journal = Journal(self.circuit.n_nodes + self.circuit.n_pipes)
        self.changes = Changes(self.operations, plan.device_links) if logged else None
        self.meter = Meter(self.operations, plan.layout, tariff, transport)
        self.implicit = ImplicitTanks(self.operations, self.rules, self.meter, level_tol) if plan.implicit else None
        self.forecast = Forecast(self.operations)
        self.stability = Stability(self.operations, self.journal, plan.hydraulic_step)
        self.elevations, self.hydraulic_step = plan.elevations, plan.hydraulic_step
        self.report_step = plan.options.report_step
        self.coefficients = plan.coefficients
        self.first_devices = np.empty_like(plan.devices)
        self.first_devices[:] = self.circuit.devices
        self.source_heads = plan.sources["head"]
        self.first_flow = np.zeros(self.circuit.n_pipes + 1)
        self.first_head, self.delivered, self.leaked = np.zeros((3, self.circuit.n_nodes))

    def start_from(self, Simulation other):
        """Let every run start from the states, flows and heads that `other` has now."""
        cdef int k
        self.first_flow[:], self.first_head[:] = other.circuit.flow, other.circuit.head
        self.first_warm = other.steady.warm
        for k in range(self.circuit.n_devices):
            self.first_devices[k].state = other.circuit.devices[k].state

    def revise(self, plan):
        """Take the sizes, demands, patterns and heads of a revision of the plan that this was made from."""
        cdef const double[:, ::1] rows
        cdef int k
        if plan.coefficients is not self.coefficients:
            rows = self.coefficients = plan.coefficients
            memcpy(&self.circuit.coefficients[0, 0], &rows[0, 0], rows.shape[0] * rows.shape[1] * sizeof(double))
            self.restart()
            self.circuit.take_coefficients()
            for k in range(self.circuit.n_devices):
                self.first_devices[k] = self.circuit.devices[k]
        for k in range(self.operations.sources.shape[0]):
            self.operations.sources[k].head = self.source_heads[k]
        self.operations.revise(plan)

    def snapshot(self, int64_t time, Recorder recorder):
        """Solve one instant, with or without a `recorder`. Return its residuals and iterations, or None if it fails."""
        self.recorder, self.start, self.end = recorder, time, time
        with nogil:
            self.restart()
            self.begin(0)
            self.arrive()
        if self.summary.outcome == SOLVED:
            return self.summary.head_error, self.summary.flow_error, self.steady.n_iter

    def summarise(self):
        """The summary of the run in hand, so far."""
        self.sum_up()
        return np.frombuffer((<char*>&self.summary)[:sizeof(Summary)], SUMMARY)

    def release(self):
        """Return the devices with the bounds that their commands give, undoing what the last solve conceded."""
        self.steady.switches.configure(True)
        return self.circuit.devices.base.copy()

    cdef void restart(self) noexcept nogil:
        cdef int k
        for k in range(self.circuit.n_devices):
            self.steady.switches.stale |= self.circuit.devices[k].state != self.first_devices[k].state
            self.circuit.devices[k] = self.first_devices[k]
        memcpy(&self.circuit.flow[0], &self.first_flow[0], self.circuit.n_arcs * sizeof(double))
        memcpy(&self.circuit.head[0], &self.first_head[0], self.circuit.n_core * sizeof(double))
        if not self.first_warm:
            self.steady.zones.holder[:] = -1
            self.steady.switches.stale = True
        self.steady.warm, self.steady.n_iter = self.first_warm, 0

    cdef void begin(self, int scenario) noexcept nogil:
        cdef int k
        cdef Device* device
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            if is_pump(device) and (device.command == CLOSED or device.setting == 0):
                device.command, device.setting = CLOSED, 0
        memset(&self.summary, 0, sizeof(Summary))
        self.scenario, self.summary.time = scenario, self.start
        self.journal.begin(scenario)
        if self.changes is not None:
            self.changes.begin(scenario)
        self.operations.reset()
        self.operations.catch_up(self.start)
        self.stability.reset()
        self.meter.reset()
        self.forecast.reset()
        if self.implicit is not None:
            self.implicit.reset()

    cdef bint is_running(self) noexcept nogil:
        return self.summary.outcome == SOLVED and self.summary.time < self.end

    cdef void prepare(self) noexcept nogil:
        """Do what is due at the present time."""
        self.operations.apply_patterns(self.summary.time)
        self.operations.apply_controls(self.summary.time)
        self.summary.n_steps += 1
        if self.implicit is None:
            self.operations.close_tanks()
            self.forecast.apply()

    cdef int arrive(self) except -1 nogil:
        self.prepare()
        return self.settle()

    cdef int settle(self) except -1 nogil:
        """Solve the present instant, and report it."""
        cdef Summary* summary = &self.summary
        cdef int64_t elapsed = summary.time - self.start
        summary.outcome = self.balance()
        summary.n_rows = (elapsed + self.report_step - 1) // self.report_step
        if summary.outcome != SOLVED:
            self.blame()
            return self.breathe()
        summary.head_error = max(summary.head_error, self.steady.head_error)
        summary.flow_error = max(summary.flow_error, self.steady.flow_error)
        self.inspect(summary.time)
        if self.changes is not None:
            self.changes.look(summary.time)
        if not elapsed and self.meter.carriage is not None:
            self.meter.carriage.begin(self.scenario)
        if elapsed % self.report_step == 0 and self.recorder is not None:
            self.recorder.record(self.circuit, &self.delivered[0], &self.leaked[0], self.any_dead, self.scenario,
                                 summary.n_rows)
            self.recorder.record_quality(self.meter, self.scenario, summary.n_rows)
            summary.n_rows += 1
        if summary.time < self.end and summary.n_steps > self.max_steps:
            summary.outcome = TOO_MANY_STEPS
        # Only now may an interrupt come, since a stepper goes on after one.
        return self.breathe()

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

    cdef int64_t next_step(self) noexcept nogil:
        """The time to the next event that can be foreseen."""
        cdef int64_t time = self.summary.time, to_report = self.report_step - (time - self.start) % self.report_step
        return self.operations.next_event(time, min(self.hydraulic_step, to_report, self.end - time))

    cdef int advance(self, int64_t step) except -1 nogil:
        return self.arrive() if self.move(step) else 0

    cdef int move(self, int64_t step) except -1 nogil:
        """Move the tanks and the time on by at most `step`. Return whether that could be done."""
        cdef int64_t time = self.summary.time
        if self.implicit is None:
            self.forecast.remember()
            self.meter.clear()
            self.meter.sample(1)
            self.stability.watch(time, step, self.meter.rates.delivered)
            self.summary.time += self.rules.advance(time, step)
        else:
            self.meter.note_peak()
            self.summary.outcome = self.implicit.advance(&self.summary.time, step)
        if self.summary.outcome != SOLVED:
            self.blame()
            return self.breathe()
        self.meter.commit(self.summary.time - time)
        return 1

    cdef void sum_up(self) noexcept nogil:
        cdef int k
        cdef Summary* summary = &self.summary
        cdef Source* tank
        summary.n_iter, summary.supplied = self.steady.n_iter, self.meter.total.supplied
        summary.delivered, summary.leaked = self.meter.total.delivered, self.meter.total.leaked
        summary.stored = summary.spilled = 0
        for k in range(self.operations.sources.shape[0]):
            tank = &self.operations.sources[k]
            if tank.n_points:
                summary.stored += tank.volume - self.operations.volume_at(tank, tank.head)
                summary.spilled += tank.spilled
        if self.meter.carriage is not None and summary.n_rows:
            summary.masses = self.meter.carriage.transport.masses()
            if summary.outcome == SOLVED and not summary.masses.balanced:
                summary.outcome = UNBALANCED
        self.recorder.close(self.meter, self.scenario)

    cdef int breathe(self) except -1 nogil:
        self.work += (self.circuit.n_pipes + 100) * (1 if self.meter.carriage is None else QUALITY_WORK)
        if self.summary.outcome == NO_MEMORY or self.work > WORK_BETWEEN_CHECKS:
            self.work = 0
            with gil:
                if self.summary.outcome == NO_MEMORY:
                    raise MemoryError("no memory is left for the factorisation")
                if self.cancelled:
                    raise InterruptedError("the run was cancelled")
                if self.on_progress:
                    self.on_progress(self.summary.time - self.start)
                PyErr_CheckSignals()
        return 0

    cdef void blame(self) noexcept nogil:
        """Note the links at fault: those that kept switching, or the one furthest from its law."""
        cdef int k
        if self.summary.outcome != UNSETTLED:
            self.journal.note(NOT_CONVERGED, self.steady.worst_arc, self.summary.time)
        for k in range(self.circuit.n_devices if self.summary.outcome == UNSETTLED else 0):
            if 2 * self.circuit.devices[k].switched_at > self.steady.switches.iteration:
                self.journal.note(NOT_CONVERGED, k, self.summary.time)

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
        for k in range(self.circuit.n_nodes if fs_any_below(self.circuit.n_nodes, &self.circuit.head[0],
                                                            &self.elevations[0], slack) else 0):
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
