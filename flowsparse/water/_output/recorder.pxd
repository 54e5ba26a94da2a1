from flowsparse.water._quality.transport cimport Transport
from flowsparse.water._steady.hydraulic_state cimport HydraulicState


cdef class Recorder:
    cdef const int[::1] nodes, links, starts, ends, node_positions, link_positions
    cdef const Py_ssize_t[::1] devices  # which of the links are
    cdef const double[::1] signs
    cdef bint has_leakage, streams
    cdef double[:, :, ::1] head, demand, leakage, flow, drop, accounts, quality, link_quality, setting, reaction_rate
    cdef signed char[:, :, ::1] status

    cdef void begin_streams(self) noexcept nogil
    cdef void end_streams(self) noexcept nogil
    cdef void record(self, HydraulicState state, const double* delivered, const double* leaked, bint any_cut_off,
                     Py_ssize_t run, Py_ssize_t row) noexcept nogil
    cdef void record_quality(self, Transport transport, HydraulicState state, Py_ssize_t run,
                             Py_ssize_t row) noexcept nogil
    cdef void record_accounts(self, const double[:, ::1] accounts, Py_ssize_t run) noexcept nogil
