"""The parameters in which scenarios differ from their plan."""

import numpy as np

cimport cython

from flowsparse.linalg._numeric.vectors cimport fs_dot
from flowsparse.water._steady.devices cimport ACTIVE, CLOSED, Device, is_pump


cdef extern from "water/_steady/errors.h" nogil:
    bint fs_any_below(int n, const double* head, const double* floor, double slack)


def are_within(const double[:, ::1] rows, const double[::1] least, const double[::1] most):
    """Whether every value lies between the bounds of its column, which NaN does not."""
    cdef Py_ssize_t k, n = rows.shape[1]
    if not least.shape[0] == most.shape[0] == n:
        raise ValueError(f"rows of {n} values need as many bounds")
    # The GIL is kept, since winning it back from another thread would take longer than this pass.
    for k in range(rows.shape[0] if n else 0):
        if fs_any_below(n, &rows[k, 0], &least[0], 0) or fs_any_below(n, &most[0], &rows[k, 0], 0):
            return False
    return True


cdef inline const double* _row(const double[:, ::1] rows, int run) noexcept nogil:
    """An array with one row has it for all scenarios."""
    return &rows[run if rows.shape[0] > 1 else 0, 0]


@cython.final
cdef class Parameters:
    """Each array has a row for every scenario, in the network's numbering, or is None where the plan's values hold.

    The three sizes come together or not at all. `multipliers` are all patterns end to end. `outlets` has the
    `OUTLET_FIELDS` of each emitter, leak and pressure-driven demand, and `quality` the columns for `Transport.vary`.
    With a `curve`, each run starts at its own point of it.
    """

    def __init__(self, plan, demand=None, demand_factor=None, diameter=None, roughness=None, minor_loss=None,
                 source_head=None, status=None, setting=None, multipliers=None, outlets=None, quality=None,
                 DemandCurve curve=None):
        self.curve = curve
        self.sizes, self.nodes, self.links = plan.sizes, plan.layout.nodes, plan.device_links
        self.demand, self.demand_factor, self.source_head = demand, demand_factor, source_head
        self.diameter, self.roughness, self.minor_loss = diameter, roughness, minor_loss
        self.status, self.setting, self.multipliers = status, setting, multipliers
        self.outlets, self.first_outlet, self.quality = outlets, plan.first_outlet, quality

    cdef by_demand(self):
        """The scenarios in the order of the size of their demands, or None if those are all the plan's."""
        cdef const double[:, ::1] rows = self.demand if self.demand is not None else self.demand_factor
        if rows is None:
            return None
        cdef double[::1] sizes = np.empty(rows.shape[0])
        cdef Py_ssize_t k
        for k in range(rows.shape[0]):
            sizes[k] = fs_dot(rows.shape[1], &rows[k, 0], &rows[k, 0])
        return sizes.base.argsort()

    cdef void apply(self, Operations operations, int run) noexcept nogil:
        cdef int k, n_links = self.links.shape[0]
        cdef Device* devices = operations.state.first_device()
        cdef const double* law
        operations.fixed_demands, operations.scaled_demands = self.demand is not None, self.demand_factor is not None
        if self.demand is not None:
            self.arrange(&self.demand[run, 0], &operations.state.required[0], operations.state.ground)
        if self.demand_factor is not None:
            self.arrange(&self.demand_factor[run, 0], &operations.demand_factors[0], operations.state.ground)
        if self.diameter is not None and self.diameter.shape[1]:
            self.sizes.fill(_row(self.diameter, run), _row(self.roughness, run), _row(self.minor_loss, run),
                            &operations.state.coefficients[0, 0])
            operations.state.take_coefficients()
        if self.source_head is not None:
            for k in range(self.source_head.shape[1]):
                operations.sources[k].head = self.source_head[run, k]
        if self.status is not None:
            for k in range(n_links):
                devices[k].command = <int>self.status[run, self.links[k]]
        if self.setting is not None:
            for k in range(n_links):
                devices[k].setting = self.setting[run, self.links[k]]
        if self.outlets is not None:
            for k in range(self.first_outlet, self.first_outlet + self.outlets.shape[1]):
                law = &self.outlets[run, k - self.first_outlet, 0]
                devices[k].setting, devices[k].offset = law[0], law[1]
                devices[k].coefficient, devices[k].design_flow = law[2], law[3]
        if self.multipliers is not None:
            for k in range(self.multipliers.shape[1]):
                operations.pattern_values[k] = self.multipliers[run, k]

    cdef bint is_undone(self, int run, int k, const Device* planned, const Device* now) noexcept nogil:
        """Whether a scenario gave a device another status or setting than the plan, and it no longer has that."""
        cdef int status = planned.command if self.status is None else <int>self.status[run, self.links[k]]
        cdef double setting = planned.setting if self.setting is None else self.setting[run, self.links[k]]
        if is_pump(now) and setting == 0:
            status = CLOSED
        if status != planned.command and now.command != status:
            return True
        # A link that is closed for a while may yet come back to its setting.
        if setting == planned.setting or now.command == CLOSED or not (is_pump(now) or status == ACTIVE):
            return False
        return now.setting != setting or not (is_pump(now) or now.command == ACTIVE)

    cdef void arrange(self, const double* values, double* arranged, int ground) noexcept nogil:
        """From the network's order of nodes to that of the kernels."""
        cdef int k
        cdef const Py_ssize_t* nodes = &self.nodes[0]
        for k in range(ground):
            arranged[k] = values[nodes[k]]
        for k in range(ground + 1, self.nodes.shape[0]):
            arranged[k] = values[nodes[k]]
