from libc.stdint cimport int64_t

from flowsparse.water._period.changes cimport Changes
from flowsparse.water._period.events cimport Operations
from flowsparse.water._period.forecast cimport Forecast
from flowsparse.water._period.implicit cimport ImplicitTanks
from flowsparse.water._period.journal cimport Journal
from flowsparse.water._period.meter cimport Meter
from flowsparse.water._period.recorder cimport Recorder
from flowsparse.water._period.rules cimport Rules
from flowsparse.water._period.stability cimport Stability
from flowsparse.water._quality.transport cimport Masses
from flowsparse.water._steady.circuit cimport Circuit
from flowsparse.water._steady.devices cimport Device
from flowsparse.water._steady.newton cimport Outcome, Steady

cdef struct Summary:
    int outcome, n_rows
    int64_t time, n_steps, n_iter
    double head_error, flow_error
    double supplied, delivered, leaked, stored, spilled
    Masses masses


cdef class Simulation:
    cdef readonly Steady steady
    cdef readonly Circuit circuit
    cdef readonly Journal journal
    cdef readonly Changes changes
    cdef readonly Operations operations
    cdef readonly ImplicitTanks implicit
    cdef readonly Stability stability
    cdef readonly Meter meter
    cdef readonly Forecast forecast
    cdef Rules rules
    cdef const double[::1] elevations
    cdef int64_t hydraulic_step, report_step, max_steps, work
    # What each run starts from.
    cdef object coefficients
    cdef Device[::1] first_devices
    cdef double[::1] first_flow, first_head
    cdef const double[:] source_heads
    cdef bint first_warm
    # The run in hand. `summary.time` is its clock.
    cdef public Summary summary
    cdef Recorder recorder
    cdef int scenario
    cdef int64_t start, end
    cdef readonly double[::1] delivered, leaked
    cdef public bint any_dead, cancelled
    cdef public object on_progress

    cdef void restart(self) noexcept nogil
    cdef void begin(self, int scenario) noexcept nogil
    cdef bint is_running(self) noexcept nogil
    cdef void prepare(self) noexcept nogil
    cdef int arrive(self) except -1 nogil
    cdef int settle(self) except -1 nogil
    cdef Outcome balance(self) noexcept nogil
    cdef int64_t next_step(self) noexcept nogil
    cdef int move(self, int64_t step) except -1 nogil
    cdef int advance(self, int64_t step) except -1 nogil
    cdef void sum_up(self) noexcept nogil
    cdef int breathe(self) except -1 nogil
    cdef void blame(self) noexcept nogil
    cdef void inspect(self, int64_t time) noexcept nogil
