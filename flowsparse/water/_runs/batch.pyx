"""Whole runs, one for each scenario, without the GIL.

Several runs may go side by side, each a `Simulation` in a lane of the processor's vectors. The lanes take their Newton
steps together, and one that has settled keeps still. Once most have, all are verified in one pass, and those go on to
their next instants or scenarios. An instant that the lanes cannot verify is finished by its own solver. Scenarios go in
the order of their demands, since those that are alike take as many steps, and so wait less for each other.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from flowsparse.water._output.recorder cimport Recorder
from flowsparse.water._period.simulation cimport Simulation, Summary
from flowsparse.water._steady.lane_system cimport MOST_LANES
from flowsparse.water._steady.lanes cimport Lanes
from flowsparse.water._steady.newton cimport SOLVED, HydraulicSolver, Outcome

from flowsparse.water._period.simulation import SUMMARY

# An instant that has not settled in this many steps needs the care of the plain iteration.
cdef int MOST_LANE_STEPS = 14

# A lane whose laws are off by less than this many metres is worth waiting for, since it will soon have settled.
cdef double NEARLY_SETTLED = 1e-4

cdef struct Member:
    void* simulation
    bint busy


cdef inline bint _is_lost(Lanes lanes, int k) noexcept nogil:
    if lanes.each[k].switched and (<HydraulicSolver>lanes.each[k].solver).is_wild():
        (<HydraulicSolver>lanes.each[k].solver).warm = False
        return True
    return lanes.states.excess[k] == INFINITY or lanes.each[k].n_steps >= MOST_LANE_STEPS


cdef inline bint _any_relaxed(Lanes lanes) noexcept nogil:
    cdef int k
    cdef bint found = False
    for k in range(lanes.width):
        if lanes.each[k].active and lanes.is_settled(k):
            found |= lanes.relax(k, <HydraulicSolver>lanes.each[k].solver)
    return found


cdef inline bint _needs_step(const Member* members, Lanes lanes) noexcept nogil:
    """Whether to step before turning over. That costs more than a step, and leaves the lanes out of phase."""
    cdef int k, n_active = 0, n_waiting = 0
    cdef bint any_far = False
    for k in range(lanes.width):
        if lanes.each[k].active:
            n_active += 1
            any_far |= lanes.each[k].switched or lanes.states.excess[k] > NEARLY_SETTLED
        else:
            n_waiting += members[k].busy
    return n_active and (n_active >= n_waiting or not any_far)


cdef Outcome _solve_alone(Simulation simulation) noexcept nogil:
    if simulation.state.postpones_demands:
        simulation.state.postpones_demands = False
        simulation.state.take_demands()
        simulation.state.postpones_demands = True
    return simulation.solver.solve_and_verify()


@cython.final
cdef class Batch:
    cdef int n_runs, n_begun
    cdef bint varies_sizes
    cdef Summary[::1] summaries
    cdef Py_ssize_t[::1] order

    def __init__(self, int n_runs):
        self.n_runs = n_runs

    def run(self, list simulations, Lanes lanes, int64_t start, int64_t duration, Recorder recorder):
        """Return a summary of each run. There is one simulation for each of the `lanes`, or one and no lanes."""
        cdef Simulation simulation
        cdef Member members[MOST_LANES]
        cdef int k
        self.summaries, self.n_begun = np.empty(self.n_runs, SUMMARY), 0
        for k, simulation in enumerate(simulations):
            simulation.recorder, simulation.start, simulation.end = recorder, start, start + duration
            members[k].simulation = <void*>simulation
            # The bounds of outlets depend on the loads, so a state that has any finds those itself.
            simulation.state.postpones_demands = lanes is not None and not simulation.solver.active_set.has_outlets
        self.varies_sizes = simulation.parameters is not None and simulation.parameters.diameter is not None
        self.order = None
        if lanes is not None and simulation.parameters is not None:
            self.order = simulation.parameters.by_demand()
        recorder.begin_streams()
        try:
            with nogil:
                if lanes is None:
                    self.run_serially(simulation)
                else:
                    self.run_in_lanes(members, lanes)
        finally:
            recorder.end_streams()
            for simulation in simulations:
                simulation.state.postpones_demands = False
        return self.summaries.base

    cdef int run_serially(self, Simulation simulation) except -1 nogil:
        cdef bint busy = self.begin(simulation)
        while busy:
            busy = self.resume(simulation, False)
        return 0

    cdef int run_in_lanes(self, Member* members, Lanes lanes) except -1 nogil:
        cdef double no_response[MOST_LANES]
        cdef int k
        for k in range(lanes.width):
            no_response[k], members[k].busy = 0, self.begin(<Simulation>members[k].simulation)
            self.fill_lane(&members[k], <Simulation>members[k].simulation, lanes, k)
        lanes.load_sizes()
        lanes.load()
        while True:
            for k in range(lanes.width):
                lanes.states.bend[k] = lanes.each[k].n_steps > 0
            lanes.evaluate()
            if _any_relaxed(lanes):
                lanes.evaluate()
            for k in range(lanes.width):
                if lanes.each[k].active and (lanes.is_settled(k) or _is_lost(lanes, k)):
                    lanes.leave(k, <HydraulicSolver>lanes.each[k].solver)
            if _needs_step(members, lanes):
                lanes.assemble()
                lanes.system.solve()
                lanes.move(no_response)
            elif not self.turn_over(members, lanes):
                return 0

    cdef int turn_over(self, Member* members, Lanes lanes) except -1 nogil:
        """Finish the instants of the lanes that wait, and begin their next. Return whether any lane is still busy."""
        cdef int k, n_busy = 0, n_begun = self.n_begun
        lanes.unload()
        for k in range(lanes.width):
            if members[k].busy and not lanes.each[k].active:
                members[k].busy = self.resume(<Simulation>members[k].simulation, lanes.is_verified(k))
                self.fill_lane(&members[k], <Simulation>members[k].simulation, lanes, k)
            n_busy += members[k].busy
        if self.varies_sizes and self.n_begun > n_begun:
            lanes.load_sizes()
        if n_busy:
            lanes.load()
        return n_busy

    cdef int fill_lane(self, Member* member, Simulation simulation, Lanes lanes, int k) except -1 nogil:
        """Let a lane join with the first instant that has a start for it. Those before are solved alone."""
        while member.busy and not simulation.solver.prepare_for_lanes():
            member.busy = self.resume(simulation, False)
        lanes.each[k].active = False
        if member.busy:
            lanes.join(k)
        return 0

    cdef int resume(self, Simulation simulation, bint verified) except -1 nogil:
        """Solve a steady state unless it is `verified`, and pose the next of this run or another, if there is one."""
        if simulation.resume(SOLVED if verified else _solve_alone(simulation)):
            return True
        simulation.sum_up()
        self.summaries[simulation.scenario] = simulation.summary
        return self.begin(simulation)

    cdef int begin(self, Simulation simulation) except -1 nogil:
        """Pose the first instant of the next scenario, if there is one."""
        if self.n_begun == self.n_runs:
            return False
        simulation.begin(self.n_begun if self.order is None else self.order[self.n_begun])
        self.n_begun += 1
        simulation.prepare()
        simulation.pose_instant()
        return True
