"""Whole runs of a `Simulation`, one for each scenario, without the GIL."""

import numpy as np

cimport cython
from libc.stdint cimport int64_t

from flowsparse.water._period.recorder cimport Recorder
from flowsparse.water._period.simulation cimport Simulation, Summary
from flowsparse.water._steady.sizes cimport Sizes

from flowsparse.water._period.simulation import SUMMARY


cdef inline const double* _row(const double[:, ::1] rows, int run) noexcept nogil:
    """An array with one row has it for all scenarios."""
    return &rows[run if rows.shape[0] > 1 else 0, 0]


@cython.final
cdef class Batch:
    """Changes come one row a scenario, in the network's numbering. The three sizes come together or not at all."""

    cdef int n_runs
    cdef Sizes sizes
    cdef const Py_ssize_t[::1] nodes, links
    cdef const double[:, ::1] demand, demand_factor, diameter, roughness, minor_loss
    cdef const double[:, ::1] source_head, status, setting, multipliers

    def __init__(self, plan, int n_runs, demand=None, demand_factor=None, diameter=None, roughness=None,
                 minor_loss=None, source_head=None, status=None, setting=None, multipliers=None):
        self.n_runs, self.sizes, self.nodes, self.links = n_runs, plan.sizes, plan.layout.nodes, plan.device_links
        self.demand, self.demand_factor, self.source_head = demand, demand_factor, source_head
        self.diameter, self.roughness, self.minor_loss = diameter, roughness, minor_loss
        self.status, self.setting, self.multipliers = status, setting, multipliers

    def run(self, Simulation simulation, int64_t start, int64_t duration, Recorder recorder):
        """Return a summary of each run."""
        cdef Summary[::1] summaries = np.zeros(self.n_runs, SUMMARY)
        cdef int run
        simulation.recorder, simulation.start, simulation.end = recorder, start, start + duration
        with nogil:
            for run in range(self.n_runs):
                self.load(simulation, run)
                simulation.arrive()
                while simulation.is_running():
                    simulation.advance(simulation.next_step())
                simulation.sum_up()
                summaries[run] = simulation.summary
        return summaries.base

    cdef void load(self, Simulation simulation, int run) noexcept nogil:
        cdef int k
        simulation.restart()
        simulation.operations.fixed_demands = self.demand is not None
        simulation.operations.scaled_demands = self.demand_factor is not None
        if self.demand is not None:
            self.arrange(&self.demand[run, 0], &simulation.circuit.required[0], simulation.circuit.ground)
        if self.demand_factor is not None:
            self.arrange(&self.demand_factor[run, 0], &simulation.operations.demand_factors[0],
                         simulation.circuit.ground)
        if self.diameter is not None and self.diameter.shape[1]:
            self.sizes.fill(_row(self.diameter, run), _row(self.roughness, run), _row(self.minor_loss, run),
                            &simulation.circuit.coefficients[0, 0])
            simulation.circuit.take_coefficients()
        for k in range(self.source_head.shape[1] if self.source_head is not None else 0):
            simulation.operations.sources[k].head = self.source_head[run, k]
        for k in range(self.links.shape[0] if self.status is not None else 0):
            simulation.circuit.devices[k].command = <int>self.status[run, self.links[k]]
        for k in range(self.links.shape[0] if self.setting is not None else 0):
            simulation.circuit.devices[k].setting = self.setting[run, self.links[k]]
        for k in range(self.multipliers.shape[1] if self.multipliers is not None else 0):
            simulation.operations.pattern_values[k] = self.multipliers[run, k]
        simulation.begin(run)

    cdef void arrange(self, const double* values, double* arranged, int ground) noexcept nogil:
        cdef int k
        for k in range(self.nodes.shape[0]):
            arranged[k] = 0 if k == ground else values[self.nodes[k]]
