"""Where results go: arrays of shape (scenario, time, element), which have no elements if not wanted."""

cimport cython
from libc.math cimport NAN, fabs, isnan
from libc.string cimport memset

from flowsparse.linalg._symbolic.graph cimport first_of
from flowsparse.water._quality.reactions cimport mean_rate
from flowsparse.water._steady.devices cimport ACTIVE, GPV, OPEN, Device, is_pump, reported


cdef extern from "water/_output/gather.h" nogil:
    void fs_gather(int n, const int* places, const double* signs, const double* values, bint streams, double* out)
    void fs_end_streams()

# Results of so many numbers, a quarter of a megabyte, would push the kernels' own arrays out of the cache.
cdef Py_ssize_t WORTH_STREAMING = 1 << 15


class Slots:
    """Where a plan's kernels keep the chosen nodes and links. The recorders of all chunks of a batch share it."""

    def __init__(self, plan, nodes, links, bint with_ends):
        layout, self.has_leakage, self.positions = plan.layout, plan.has_leakage, (nodes, links)
        self.nodes, self.links = layout.node_slots.take(nodes), layout.link_slots.take(links)
        self.signs, self.devices = layout.signs.take(links), (self.links < len(plan.devices)).nonzero()[0]
        if with_ends:
            # A link at a tank may end at a port, which has the tank's position but not its head.
            ends = layout.tails.take(self.links), layout.heads.take(self.links)
            self.ends = [layout.node_slots.take(layout.nodes.take(end)) for end in ends]


@cython.final
cdef class Recorder:
    """`drop` is the head at a link's start less that at its end. `accounts` has the pumps in place of the times."""

    def __init__(self, slots, head, demand, leakage, flow, link_status, drop=None, accounts=None, quality=None,
                 link_quality=None, setting=None, reaction_rate=None):
        self.nodes, self.links, self.signs, self.devices = slots.nodes, slots.links, slots.signs, slots.devices
        self.has_leakage = slots.has_leakage
        self.head, self.demand, self.leakage, self.flow, self.status = head, demand, leakage, flow, link_status
        self.drop, self.accounts, self.quality, self.link_quality = drop, accounts, quality, link_quality
        self.setting, self.reaction_rate = setting, reaction_rate
        if drop is not None and self.drop.shape[2]:
            self.starts, self.ends = slots.ends
        if quality is not None:
            self.node_positions, self.link_positions = slots.positions

    cdef void begin_streams(self) noexcept nogil:
        """Write large results past the caches. Other threads may not see them before `end_streams`."""
        cdef Py_ssize_t row = self.head.shape[2] + self.demand.shape[2] + self.flow.shape[2]
        self.streams = self.head.shape[0] * self.head.shape[1] * row >= WORTH_STREAMING

    cdef void end_streams(self) noexcept nogil:
        self.streams = False
        fs_end_streams()

    cdef void record(self, HydraulicState state, const double* delivered, const double* leaked, bint any_cut_off,
                     Py_ssize_t run, Py_ssize_t row) noexcept nogil:
        cdef int k, n_nodes = self.nodes.shape[0], n_links = self.links.shape[0]
        cdef const int* nodes = first_of(self.nodes)
        cdef double* out
        cdef const Device* device
        if self.head.shape[2]:
            fs_gather(n_nodes, nodes, NULL, &state.head[0], self.streams, &self.head[run, row, 0])
        if self.demand.shape[2]:
            out = &self.demand[run, row, 0]
            fs_gather(n_nodes, nodes, NULL, delivered, self.streams and not self.has_leakage, out)
            if self.has_leakage:
                for k in range(n_nodes):
                    out[k] += leaked[nodes[k]]
        if self.leakage.shape[2]:
            fs_gather(n_nodes, nodes, NULL, leaked, self.streams, &self.leakage[run, row, 0])
        if self.flow.shape[2]:
            fs_gather(n_links, &self.links[0], &self.signs[0], &state.flow[0], self.streams, &self.flow[run, row, 0])
        if any_cut_off:
            for k in range(self.flow.shape[2]):
                if isnan(state.head[state.tails[self.links[k]]]):
                    self.flow[run, row, k] = 0
        if self.status.shape[2]:
            memset(&self.status[run, row, 0], OPEN, n_links)
            for k in range(self.devices.shape[0]):
                self.status[run, row, self.devices[k]] = reported(&state.devices[self.links[self.devices[k]]])
        if self.drop is not None:
            for k in range(self.drop.shape[2]):
                self.drop[run, row, k] = (state.head[self.starts[k]] - state.head[self.ends[k]]) * self.signs[k]
        if self.setting is not None:
            self.setting[run, row, :] = NAN
            for k in range(self.devices.shape[0]):
                device = &state.devices[self.links[self.devices[k]]]
                if is_pump(device) or (device.command == ACTIVE and device.kind != GPV):
                    self.setting[run, row, self.devices[k]] = device.setting

    cdef void record_quality(self, Transport transport, HydraulicState state, Py_ssize_t run,
                             Py_ssize_t row) noexcept nogil:
        cdef int k, link
        cdef double flow
        if self.quality is not None and self.quality.shape[2]:
            transport.sample_nodes(&self.node_positions[0], self.quality.shape[2], &self.quality[run, row, 0])
        if self.link_quality is not None and self.link_quality.shape[2]:
            transport.sample_links(&self.link_positions[0], self.link_quality.shape[2], &self.link_quality[run, row, 0])
        if self.reaction_rate is not None:
            for k in range(self.reaction_rate.shape[2]):
                link = self.link_positions[k]
                flow = 0 if isnan(state.head[state.tails[self.links[k]]]) else fabs(state.flow[self.links[k]])
                self.reaction_rate[run, row, k] = mean_rate(transport.reactions[link], &transport.queues.items[link],
                                                            flow, transport.fluid)

    cdef void record_accounts(self, const double[:, ::1] accounts, Py_ssize_t run) noexcept nogil:
        """Take the pumps' accounts of a run."""
        cdef int k, column
        if self.accounts is not None:
            for k in range(self.accounts.shape[1]):
                for column in range(self.accounts.shape[2]):
                    self.accounts[run, k, column] = accounts[k, column]
