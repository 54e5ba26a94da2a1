"""A run of a network, from one instant to a whole period, without the GIL."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX
from libc.string cimport memcpy, memset

from flowsparse.water._period.findings cimport log_failure, log_operation, log_pressures, log_undone_changes
from flowsparse.water._period.operations cimport Source, first_from
from flowsparse.water._steady.checkpoint cimport keep_bytes
from flowsparse.water._steady.demand_curve cimport DemandCurve
from flowsparse.water._steady.devices cimport CLOSED, DEMAND, OUTLET, is_pump
from flowsparse.water._steady.newton cimport NO_MEMORY, PENDING, SOLVED, TOO_MANY_STEPS, UNBALANCED

cdef Summary _summary
SUMMARY = np.asarray(<Summary[:1]>&_summary).dtype

# Interrupts are looked for after about this many pipes' worth of steps.
cdef int64_t WORK_BETWEEN_CHECKS = 2000000


cdef int _check_interrupt(void* simulation) except -1 nogil:
    return (<Simulation>simulation).check_interrupt()


@cython.final
cdef class Simulation:
    """It keeps a log of changes if `logged`, the pumps' accounts with a `tariff`, and quality in a `transport`."""

    def __init__(self, plan, double tol, double level_tol=INFINITY, int64_t max_steps=INT64_MAX, bint logged=False,
                 tariff=None, transport=None):
        self.solver, self.max_steps = HydraulicSolver(plan, tol), max_steps
        self.state = self.solver.state
        self.operations = Operations(self.solver, plan)
        self.rules = Rules(self.operations, plan)
        self.warning_log = WarningLog(self.state.n_nodes + self.state.n_pipes)
        self.status_log = StatusLog(self.solver.active_set, plan.device_links) if logged else None
        self.totals = PeriodTotals(self.operations, plan.layout, tariff, transport)
        if plan.implicit:
            self.implicit = ImplicitTanks(self.operations, self.rules, self.totals, plan, level_tol)
        if transport is not None:
            self.totals.quality.transport.check_interrupt = _check_interrupt
            self.totals.quality.transport.owner = <void*>self
        self.forecast = Forecast(self.operations)
        self.stability = Stability(self.operations, self.warning_log, plan.hydraulic_step)
        self.elevations, self.hydraulic_step = plan.elevations, plan.hydraulic_step
        self.report_step = plan.options.report_step
        self.delivered, self.leaked = np.zeros((2, self.state.n_nodes))
        self.coefficients, self.cold = plan.coefficients, Checkpoint()
        self.solver.save(self.cold)
        self.load(plan)

    def load(self, plan, Checkpoint start=None):
        """Take the parameters of a revision of the plan that this was made from. Runs begin cold, or from `start`."""
        cdef const double[:, ::1] rows
        if plan.coefficients is not self.coefficients:
            rows = plan.coefficients
            memcpy(&self.state.coefficients[0, 0], &rows[0, 0], rows.shape[0] * rows.shape[1] * sizeof(double))
            self.solver.restore(self.cold)
            self.state.take_coefficients()
            self.solver.save(self.cold)
            self.coefficients = plan.coefficients
        self.operations.load(plan)
        self.first, self.parameters = self.cold if start is None else start, None
        self.cancelled, self.operations.n_imposed, self.n_report_times = False, 0, 0

    def vary(self, Parameters parameters):
        """Until the next `load`, give each run its row of these."""
        self.parameters = parameters
        if parameters.diameter is not None:
            self.coefficients = None
        if parameters.multipliers is not None:
            self.operations.detach_patterns()
        if self.totals.quality is not None:
            self.totals.quality.transport.vary(parameters.quality)

    def impose(self, times, sources, heads):
        """Until the next `load`, put those sources at these heads at these times, which are in order."""
        self.operations.imposed_times, self.operations.imposed_sources = times, sources
        self.operations.imposed_heads, self.operations.n_imposed = heads, len(times)

    def report_at(self, times):
        """Until the next `load`, report at these times, which are in order. A step ends at each."""
        self.report_times, self.n_report_times = times, len(times)

    def unload(self):
        """Let go of the arrays of the last job, which may be large."""
        self.recorder = self.parameters = self.on_progress = None

    def warm_start(self, int64_t time, DemandCurve curve=None):
        """Solve an instant, measure any `curve`, and return a checkpoint of its modes, flows and heads for `load`."""
        start = Checkpoint()
        self.snapshot(time, None)
        self.warning_log.drain()
        if curve is not None:
            curve.measure(self.solver)
        self.solver.restore_commands(self.cold)
        self.solver.save(start)
        return start

    def save(self, Checkpoint checkpoint):
        """The whole run in hand."""
        cdef Cursor cursor = checkpoint.writer()
        self.keep(&cursor)

    def restore(self, Checkpoint checkpoint):
        """Go back to what this simulation saved. The run then goes on exactly as it would have."""
        cdef Cursor cursor = checkpoint.reader()
        self.keep(&cursor)

    cdef int keep(self, Cursor* cursor) except -1 nogil:
        self.solver.keep(cursor, True)
        keep_bytes(cursor, "n_iter", &self.solver.n_iter, sizeof(int))
        keep_bytes(cursor, "starved", &self.solver.active_set.starved[0], self.state.n_core)
        keep_bytes(cursor, "summary", &self.summary, sizeof(Summary))
        keep_bytes(cursor, "delivered", &self.delivered[0], self.state.n_nodes * sizeof(double))
        keep_bytes(cursor, "leaked", &self.leaked[0], self.state.n_nodes * sizeof(double))
        keep_bytes(cursor, "any_cut_off", &self.any_cut_off, sizeof(bint))
        self.operations.keep(cursor)
        self.totals.keep(cursor)
        self.stability.keep(cursor)
        self.forecast.keep(cursor)
        self.warning_log.keep(cursor)
        if self.status_log is not None:
            self.status_log.keep(cursor)
        if self.implicit is not None:
            self.implicit.keep(cursor)
        if not cursor.saving:
            self.operations.period = -1
            self.operations.take_period(self.summary.time)
            self.solver.zones.find_islands()
        return 0

    def snapshot(self, int64_t time, Recorder recorder):
        """Solve one instant, with or without a `recorder`. Return its residuals and iterations, or None if it fails."""
        self.recorder, self.start, self.end = recorder, time, time
        with nogil:
            self.begin(0)
            self.begin_instant()
        if self.summary.outcome == SOLVED:
            return self.summary.head_error, self.summary.flow_error, self.solver.n_iter

    def summarise(self):
        """The summary of the run in hand, so far. The run's own stays as it is, so a look cannot end it."""
        cdef Summary own = self.summary
        self.sum_up()
        cdef Summary whole = self.summary
        self.summary = own
        return np.frombuffer((<char*>&whole)[:sizeof(Summary)], SUMMARY)

    def commanded_devices(self):
        """Return the devices with the bounds that their commands give, and not those that the last solve relaxed."""
        self.solver.active_set.configure(True)
        return self.state.devices.base.copy()

    cdef int begin(self, int scenario) except -1 nogil:
        """Set the clock to `start`, and all else to how that scenario begins."""
        cdef int k
        cdef Device* device
        self.solver.restore(self.first)
        self.solver.n_iter = 0
        if self.parameters is not None:
            self.parameters.apply(self.operations, scenario)
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if is_pump(device) and (device.command == CLOSED or device.setting == 0):
                device.command, device.setting = CLOSED, 0
        memset(&self.summary, 0, sizeof(Summary))
        self.scenario, self.summary.time, self.is_stepping = scenario, self.start, False
        self.warning_log.begin(scenario)
        if self.status_log is not None:
            self.status_log.begin(scenario)
        self.operations.reset()
        self.operations.catch_up(self.start)
        self.operations.impose_heads(0, self.start)
        self.stability.reset()
        self.totals.reset()
        self.forecast.reset()
        if self.implicit is not None:
            self.implicit.reset()
        return 0

    cdef bint is_running(self) noexcept nogil:
        return self.summary.outcome == SOLVED and self.summary.time < self.end

    cdef Py_ssize_t rows_before(self, int64_t time) noexcept nogil:
        if self.n_report_times:
            return first_from(self.report_times, time)
        return (time - self.start + self.report_step - 1) // self.report_step

    cdef int64_t next_report(self, int64_t time) noexcept nogil:
        """The first report time from `time` on."""
        cdef Py_ssize_t row = self.rows_before(time)
        if self.n_report_times:
            return self.report_times[row] if row < self.n_report_times else INT64_MAX
        return self.start + row * self.report_step

    cdef void prepare(self) noexcept nogil:
        """Do what is due at the present time."""
        self.operations.impose_heads(self.summary.time, self.summary.time)
        self.operations.apply_patterns(self.summary.time)
        self.operations.apply_controls(self.summary.time)
        if not self.summary.n_steps and self.parameters is not None and self.parameters.curve is not None:
            self.parameters.curve.follow(self.state)
        self.summary.n_steps += 1
        if self.implicit is None:
            self.forecast.apply()

    cdef void pose_instant(self) noexcept nogil:
        if self.implicit is None:
            self.operations.close_tanks()
        else:
            self.implicit.limits.pose_instant(self.summary.time)

    cdef Outcome review_instant(self, Outcome outcome) noexcept nogil:
        """Take the outcome of what was posed, and pose it again if a tank's valve or a control on a pressure acts."""
        if self.implicit is not None and (outcome := self.implicit.limits.review(outcome)) == PENDING:
            return PENDING
        if outcome == SOLVED and self.operations.apply_pressure_controls():
            self.pose_instant()
            return PENDING
        self.operations.find_spills()
        return outcome

    cdef int resume(self, Outcome outcome) except -1 nogil:
        """Take the outcome of the steady state that was posed, and run on to the next. Return whether there is one."""
        if self.is_stepping:
            if (outcome := <Outcome>self.implicit.review(outcome)) == PENDING:
                return True
            self.is_stepping = False
            if not self.end_step(outcome, self.implicit.step, self.implicit.step):
                return False
        else:
            if (outcome := self.review_instant(outcome)) == PENDING:
                return True
            self.report_instant(outcome)
            if not self.is_running():
                return False
            if self.implicit is not None:
                self.pose_step(self.next_step())
                self.is_stepping = True
                return True
            self.move(self.next_step())
        self.prepare()
        self.pose_instant()
        return True

    cdef int begin_instant(self) except -1 nogil:
        self.prepare()
        return self.solve_instant()

    cdef int solve_instant(self) except -1 nogil:
        return self.report_instant(self.solve_with_controls())

    cdef int report_instant(self, Outcome outcome) except -1 nogil:
        """Log and record the present instant, which was solved with this outcome."""
        cdef Summary* summary = &self.summary
        cdef int64_t elapsed = summary.time - self.start
        cdef bint is_reported = self.next_report(summary.time) == summary.time
        summary.outcome, summary.n_rows = outcome, self.rows_before(summary.time)
        if summary.outcome != SOLVED:
            log_failure(self.warning_log, self.summary.time, self.solver, outcome)
            return self.check_interrupt()
        summary.head_error = max(summary.head_error, self.solver.head_error)
        summary.flow_error = max(summary.flow_error, self.solver.flow_error)
        self.log_warnings(summary.time)
        if self.status_log is not None:
            self.status_log.log_changes(summary.time, self.operations.last_action)
        if not elapsed and self.totals.quality is not None:
            self.totals.quality.begin(self.scenario)
        if self.tape is not None:
            self.tape.add_instant(summary.time, summary.time if elapsed else 0, summary.n_rows if is_reported else -1)
        if is_reported and self.recorder is not None:
            self.record(self.recorder, self.scenario, summary.n_rows)
            summary.n_rows += 1
        if summary.time < self.end and summary.n_steps > self.max_steps:
            summary.outcome = TOO_MANY_STEPS
        # A stepper goes on after an interrupt, so none may come before the instant is wholly recorded.
        return self.check_interrupt()

    cdef void record(self, Recorder recorder, int run, int row) noexcept nogil:
        recorder.record(self.state, &self.delivered[0], &self.leaked[0], self.any_cut_off, run, row)
        if self.totals.quality is not None:
            recorder.record_quality(self.totals.quality.transport, self.state, run, row)

    cdef Outcome solve_with_controls(self) noexcept nogil:
        """Solve the present instant, and again for as long as controls on pressures act."""
        cdef Outcome outcome = PENDING
        self.pose_instant()
        while outcome == PENDING:
            outcome = self.review_instant(self.solver.solve_and_verify())
        return outcome

    cdef int64_t next_step(self) noexcept nogil:
        """The time to the next event that can be foreseen."""
        cdef int64_t time = self.summary.time, to_report = self.next_report(time + 1) - time
        return self.operations.next_event(time, min(self.hydraulic_step, to_report, self.end - time))

    cdef int advance(self, int64_t step) except -1 nogil:
        return self.begin_instant() if self.move(step) else 0

    cdef int move(self, int64_t step) except -1 nogil:
        """Move the tanks and the time on by at most `step`. Return whether that could be done."""
        cdef Outcome outcome = PENDING
        if self.implicit is None:
            self.forecast.remember()
            self.totals.clear()
            self.totals.sample(1)
            self.stability.check(self.summary.time, step, self.totals.rates.delivered)
            return self.end_step(SOLVED, self.rules.advance(self.summary.time, step), step)
        self.pose_step(step)
        while outcome == PENDING:
            outcome = <Outcome>self.implicit.review(self.solver.solve_and_verify())
        return self.end_step(outcome, self.implicit.step, step)

    cdef void pose_step(self, int64_t step) noexcept nogil:
        self.totals.note_peak()
        self.implicit.pose(self.summary.time, step)

    cdef int end_step(self, Outcome outcome, int64_t taken, int64_t planned) except -1 nogil:
        """Return whether the run can go on."""
        self.summary.outcome = outcome
        if outcome != SOLVED:
            log_failure(self.warning_log, self.summary.time, self.solver, outcome)
            return self.check_interrupt()
        self.summary.time += taken
        if self.tape is not None:
            self.tape_step(taken, planned)
        self.totals.commit(taken)
        return 1

    cdef int tape_step(self, int64_t taken, int64_t planned) except -1 nogil:
        if self.implicit is not None:
            return self.tape.end_implicit_step(taken, self.next_report(self.summary.time) == self.summary.time)
        # A rule ends a step at a fixed time. A whole hydraulic step ends as much later as it began.
        if taken < planned:
            return self.tape.end_explicit_step(taken, -1, False)
        return self.tape.end_explicit_step(taken, self.operations.ending, taken == self.hydraulic_step)

    cdef void sum_up(self) noexcept nogil:
        cdef int k
        cdef Summary* summary = &self.summary
        cdef Source* tank
        summary.n_iter, summary.supplied = self.solver.n_iter, self.totals.total.supplied
        summary.delivered, summary.leaked = self.totals.total.delivered, self.totals.total.leaked
        summary.stored = summary.spilled = 0
        for k in range(self.operations.sources.shape[0]):
            tank = &self.operations.sources[k]
            if tank.n_points:
                summary.stored += tank.volume - self.operations.volume_at(tank, tank.head)
                summary.spilled += tank.spilled
        if self.totals.quality is not None and summary.n_rows:
            summary.masses = self.totals.quality.transport.masses()
            if summary.outcome == SOLVED and not summary.masses.balanced:
                summary.outcome = UNBALANCED
        if self.totals.pumping is not None:
            self.recorder.record_accounts(self.totals.pumping.accounts, self.scenario)

    cdef int check_interrupt(self) except -1 nogil:
        self.work += self.state.n_pipes + 100
        if self.totals.quality is not None:
            self.work += self.totals.quality.transport.work
            self.totals.quality.transport.work = 0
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

    cdef void find_deliveries(self) noexcept nogil:
        """What each node gets and leaks, if none is cut off."""
        cdef int k, node
        cdef Device* device
        memcpy(&self.delivered[0], &self.state.required[0], self.state.n_nodes * sizeof(double))
        for k in range(self.operations.sources.shape[0]):
            node = self.operations.sources[k].node
            self.delivered[node] = self.state.inflow[node]
        if not self.solver.active_set.has_outlets:
            return
        memset(&self.leaked[0], 0, self.state.n_core * sizeof(double))
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if device.kind == DEMAND:
                self.delivered[device.tail] = self.state.flow[k] + min(self.state.required[device.tail], 0.0)
            elif device.kind == OUTLET:
                self.leaked[device.tail] += self.state.flow[k]

    cdef void log_warnings(self, int64_t time) noexcept nogil:
        self.find_deliveries()
        self.any_cut_off = log_pressures(self.warning_log, time, self.solver, &self.elevations[0], &self.delivered[0])
        log_operation(self.warning_log, time, self.operations)
        if self.implicit is not None:
            self.implicit.limits.log_throttled_pumps(self.warning_log, time)
        if self.parameters is not None and (self.parameters.status is not None or self.parameters.setting is not None):
            log_undone_changes(self.warning_log, time, self.solver, self.cold, self.parameters, self.scenario)
