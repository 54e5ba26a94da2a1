from libc.stdint cimport int64_t

from flowsparse.water._output.status_log cimport StatusLog
from flowsparse.water._period.operations cimport Operations
from flowsparse.water._period.forecast cimport Forecast
from flowsparse.water._period.implicit cimport ImplicitTanks
from flowsparse.water._output.warning_log cimport WarningLog
from flowsparse.water._period.tape cimport Tape
from flowsparse.water._period.totals cimport PeriodTotals
from flowsparse.water._output.recorder cimport Recorder
from flowsparse.water._period.parameters cimport Parameters
from flowsparse.water._period.rules cimport Rules
from flowsparse.water._period.stability cimport Stability
from flowsparse.water._quality.transport cimport Masses
from flowsparse.water._steady.checkpoint cimport Checkpoint, Cursor
from flowsparse.water._steady.hydraulic_state cimport HydraulicState
from flowsparse.water._steady.devices cimport Device
from flowsparse.water._steady.newton cimport Outcome, HydraulicSolver

cdef struct Summary:
    int outcome, n_rows
    int64_t time, n_steps, n_iter
    double head_error, flow_error
    double supplied, delivered, leaked, stored, spilled
    Masses masses


cdef class Simulation:
    cdef readonly HydraulicSolver solver
    cdef readonly HydraulicState state
    cdef readonly WarningLog warning_log
    cdef readonly StatusLog status_log
    cdef readonly Operations operations
    cdef readonly ImplicitTanks implicit
    cdef readonly Stability stability
    cdef readonly PeriodTotals totals
    cdef readonly Forecast forecast
    cdef Rules rules
    cdef Tape tape
    cdef const double[::1] elevations
    cdef int64_t hydraulic_step, report_step, max_steps, work
    # If there are any, these are reported in place of each multiple of the report step.
    cdef Py_ssize_t n_report_times
    cdef const int64_t[::1] report_times
    # The plan's array that the state's coefficients are a copy of, or None if a scenario has overwritten them.
    cdef object coefficients
    # Each run starts from `first`, which is `cold` or a warm start.
    cdef Checkpoint cold, first
    cdef Parameters parameters
    # The run in hand. `summary.time` is its clock.
    cdef readonly Summary summary
    cdef Recorder recorder
    cdef int scenario
    cdef int64_t start, end
    cdef readonly double[::1] delivered, leaked
    cdef bint any_cut_off
    # What `resume` waits for belongs to an implicit step, and not to an instant.
    cdef bint is_stepping
    cdef public bint cancelled
    cdef public object on_progress

    cdef int keep(self, Cursor* cursor) except -1 nogil
    cdef int begin(self, int scenario) except -1 nogil
    cdef bint is_running(self) noexcept nogil
    cdef Py_ssize_t rows_before(self, int64_t time) noexcept nogil
    cdef int64_t next_report(self, int64_t time) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef void pose_instant(self) noexcept nogil
    cdef Outcome review_instant(self, Outcome outcome) noexcept nogil
    cdef int resume(self, Outcome outcome) except -1 nogil
    cdef int begin_instant(self) except -1 nogil
    cdef int solve_instant(self) except -1 nogil
    cdef int report_instant(self, Outcome outcome) except -1 nogil
    cdef void record(self, Recorder recorder, int run, int row) noexcept nogil
    cdef Outcome solve_with_controls(self) noexcept nogil
    cdef int64_t next_step(self) noexcept nogil
    cdef int move(self, int64_t step) except -1 nogil
    cdef void pose_step(self, int64_t step) noexcept nogil
    cdef int end_step(self, Outcome outcome, int64_t taken, int64_t planned) except -1 nogil
    cdef int advance(self, int64_t step) except -1 nogil
    cdef int tape_step(self, int64_t taken, int64_t planned) except -1 nogil
    cdef void sum_up(self) noexcept nogil
    cdef int check_interrupt(self) except -1 nogil
    cdef void find_deliveries(self) noexcept nogil
    cdef void log_warnings(self, int64_t time) noexcept nogil
