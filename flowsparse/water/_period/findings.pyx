"""What an engineer should be told of one instant."""

from libc.math cimport isnan

from flowsparse.water._output.warning_log cimport (
    CHANGE_UNDONE,
    CONTROL_CONFLICT,
    CUT_OFF,
    EXCESSIVE_HEAD,
    NEGATIVE_PRESSURE,
    NOT_CONVERGED,
    PUMP_CANNOT_DELIVER,
    SETTING_NOT_HELD,
    SURPLUS,
)
from flowsparse.water._period.operations cimport Control
from flowsparse.water._steady.checkpoint cimport Cursor, peek
from flowsparse.water._steady.devices cimport ACTIVE, AT_LOWER, FREE, POWER_PUMP, SHUT, Device, is_outlet, is_pump
from flowsparse.water._steady.newton cimport UNSETTLED


cdef extern from "water/_steady/errors.h" nogil:
    bint fs_any_below(int n, const double* head, const double* floor, double slack)

# No real pump lifts this many metres, as one of constant power does at a small enough flow.
cdef double EXCESSIVE_LIFT = 1e4


cdef void log_failure(WarningLog log, int64_t time, HydraulicSolver solver, int outcome) noexcept nogil:
    """Note the links at fault: those that kept switching, or the one furthest from its law."""
    cdef int k
    if outcome != UNSETTLED:
        log.note(NOT_CONVERGED, solver.worst_arc, time)
    else:
        for k in range(solver.state.n_devices):
            if 2 * solver.state.devices[k].switched_at > solver.active_set.iteration:
                log.note(NOT_CONVERGED, k, time)


cdef void log_operation(WarningLog log, int64_t time, Operations operations) noexcept nogil:
    """Note the tanks, pumps, valves and controls that do not do as they were meant to."""
    cdef int k
    cdef const double* loss = &operations.state.loss[0]
    cdef Control* control
    cdef Device* device
    for k in range(operations.sources.shape[0]):
        if operations.sources[k].spills:
            log.note(SURPLUS, operations.sources[k].node, time)
    for k in range(operations.state.n_devices):
        device = &operations.state.devices[k]
        if is_outlet(device) or device.internal or device.throttle == SHUT:
            continue
        if is_pump(device):
            if device.forced or device.mode == AT_LOWER or (device.mode == FREE and loss[k] > 0):
                log.note(PUMP_CANNOT_DELIVER, k, time)
            elif device.kind == POWER_PUMP and device.mode == FREE and loss[k] < -EXCESSIVE_LIFT:
                log.note(EXCESSIVE_HEAD, k, time)
        elif device.command == ACTIVE and operations.solver.active_set.misses_setting(k):
            log.note(SETTING_NOT_HELD, k, time)
    for k in range(operations.untimed.shape[0]):
        control = &operations.controls[operations.untimed[k]]
        if operations.is_pressure_control_due(control):
            log.note(CONTROL_CONFLICT, control.order.device, time)


cdef bint log_pressures(WarningLog log, int64_t time, HydraulicSolver solver, const double* elevations,
                        double* delivered) noexcept nogil:
    """Note the demands that lack pressure or are cut off. Zero what the latter get, and return whether any node is."""
    cdef int k
    cdef bint any_cut_off = False
    cdef double slack = solver.active_set.tolerance.head
    cdef const double* head = &solver.state.head[0]
    if not fs_any_below(solver.state.n_nodes, head, elevations, slack):
        return False
    for k in range(solver.state.n_nodes):
        if not head[k] >= elevations[k] - slack:
            if isnan(head[k]):
                any_cut_off, delivered[k] = True, 0
                if solver.state.required[k] != 0:
                    log.note(CUT_OFF, k, time)
            elif delivered[k] > 0:
                log.note(NEGATIVE_PRESSURE, k, time)
    return any_cut_off


cdef void log_undone_changes(WarningLog log, int64_t time, HydraulicSolver solver, Checkpoint planned,
                             Parameters parameters, int scenario) noexcept nogil:
    """Note the links that no longer have the status or the setting which a scenario gave them."""
    cdef Cursor cursor = planned.reader()
    cdef const Device* devices = <const Device*>peek(&cursor)
    cdef int k
    for k in range(parameters.links.shape[0]):
        if parameters.is_undone(scenario, k, &devices[k], &solver.state.devices[k]):
            log.note(CHANGE_UNDONE, k, time)
