from libc.stdint cimport int64_t

from flowsparse.water._output.warning_log cimport WarningLog
from flowsparse.water._period.operations cimport Operations
from flowsparse.water._period.parameters cimport Parameters
from flowsparse.water._steady.checkpoint cimport Checkpoint
from flowsparse.water._steady.newton cimport HydraulicSolver


cdef void log_failure(WarningLog log, int64_t time, HydraulicSolver solver, int outcome) noexcept nogil
cdef void log_operation(WarningLog log, int64_t time, Operations operations) noexcept nogil
cdef bint log_pressures(WarningLog log, int64_t time, HydraulicSolver solver, const double* elevations,
                        double* delivered) noexcept nogil
cdef void log_undone_changes(WarningLog log, int64_t time, HydraulicSolver solver, Checkpoint planned,
                             Parameters parameters, int scenario) noexcept nogil
