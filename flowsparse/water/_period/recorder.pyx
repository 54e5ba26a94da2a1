"""Where results go: arrays of shape (scenario, time, element), which have no elements if not wanted."""

cimport cython
from libc.math cimport isnan

from flowsparse.water._steady.devices cimport OPEN, reported


@cython.final
cdef class Recorder:
    """`drop` is the head at a link's start less that at its end. `accounts` has the pumps in place of the times."""

    def __init__(self, layout, nodes, links, head, demand, leakage, flow, link_status, drop=None, accounts=None,
                 quality=None, link_quality=None):
        self.nodes, self.links, self.signs = layout.node_slots[nodes], layout.link_slots[links], layout.signs[links]
        self.head, self.demand, self.leakage, self.flow, self.status = head, demand, leakage, flow, link_status
        self.drop, self.accounts, self.quality, self.link_quality = drop, accounts, quality, link_quality
        if quality is not None:
            self.node_positions, self.link_positions = nodes, links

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
        for k in range(0 if self.drop is None else self.drop.shape[2]):
            p = self.links[k]
            self.drop[run, row, k] = (circuit.head[circuit.tails[p]] - circuit.head[circuit.heads[p]]) * self.signs[k]

    cdef void record_quality(self, Meter meter, Py_ssize_t run, Py_ssize_t row) noexcept nogil:
        if self.quality is not None and self.quality.shape[2]:
            meter.carriage.transport.sample_nodes(&self.node_positions[0], self.quality.shape[2],
                                                  &self.quality[run, row, 0])
        if self.link_quality is not None and self.link_quality.shape[2]:
            meter.carriage.transport.sample_links(&self.link_positions[0], self.link_quality.shape[2],
                                                  &self.link_quality[run, row, 0])

    cdef void close(self, Meter meter, Py_ssize_t run) noexcept nogil:
        """Take what the run has added up."""
        cdef int k, column
        for k in range(0 if self.accounts is None else self.accounts.shape[1]):
            for column in range(self.accounts.shape[2]):
                self.accounts[run, k, column] = meter.pumping.accounts[k, column]
