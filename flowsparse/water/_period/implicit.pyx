"""Implicit steps for the tanks: Alexander's two-stage method, which is of second order and L-stable.

A stage is one steady state, in which a tank takes the flow q that brings it to ``head(base + length q)``. With
``g = 1 - sqrt(1/2)``, a step of `dt` has two, both of length ``g dt``: the first from the volume V, and the second
from ``V + (1 - g) dt q1``. Volumes change only by flows, so no water is lost. ``g dt (q2 - q1)`` estimates the error.

No stage passes a limit (see `tank_limits`), and the first stops so far short that the second starts within them.
Reaching a limit is an event: the step is taken again so that it ends there. Steps last whole seconds. One of a single
second is made of substeps of backward Euler's method, each of length h and with the error ``h (q - q_before) / 2``.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, ceil, fabs, floor, sqrt

from flowsparse.water._period.operations cimport ABOVE, Control, Source
from flowsparse.water._steady.checkpoint cimport keep_bytes
from flowsparse.water._steady.newton cimport PENDING, SOLVED, UNSETTLED

cdef double GAMMA = 1 - sqrt(0.5)
# The next step aims at this share of the one that would just meet the tolerance, within these factors of the last.
cdef double SAFETY = 0.9, MOST_GROWTH = 8, MOST_CUT = 0.1
# A second may take this many substeps. A tank that falls 10 m in it needs about 10,000 at the least `level_tol`.
cdef int MOST_SUBSTEPS = 100000
# A solve that fails this often in one second does not fail because its substep is too long.
cdef int MOST_FAILURES = 3

cdef Progress _progress
_PROGRESS = np.asarray(<Progress[:1]>&_progress).dtype


cdef inline double _growth(double error, double level_tol) noexcept nogil:
    return min(max(SAFETY * sqrt(level_tol / error), MOST_CUT), MOST_GROWTH) if error else MOST_GROWTH


@cython.final
cdef class ImplicitTanks:
    """It only poses steady states, so that those of several runs can be solved side by side.

    After `pose`, give `review` the outcome of each for as long as it returns PENDING. If it ends with SOLVED, a `step`
    has been taken.
    """

    def __init__(self, Operations operations, Rules rules, PeriodTotals totals, plan, double level_tol):
        self.operations, self.rules, self.totals, self.level_tol = operations, rules, totals, level_tol
        self.limits, self.state = TankLimits(operations, plan, level_tol), operations.state
        self.progress = np.zeros(self.limits.tanks.shape[0], _PROGRESS)

    cdef int keep(self, Cursor* cursor) except -1 nogil:
        keep_bytes(cursor, "wanted", &self.wanted, sizeof(int64_t))
        keep_bytes(cursor, "crossed_by", &self.crossed_by, sizeof(int64_t))
        return self.limits.keep(cursor)

    cdef void reset(self) noexcept nogil:
        self.wanted, self.crossed_by = 1 << 40, 0
        self.limits.reset()

    cdef inline double inflow(self, int k) noexcept nogil:
        return self.state.inflow[self.limits.source(k).node]

    cdef void pose(self, int64_t time, int64_t longest) noexcept nogil:
        """From a solved instant, begin the longest step that is accurate enough and passes no limit and no control."""
        cdef int64_t period = self.operations.pattern_step
        cdef int k
        # The events are EPANET's, which miss the changes of patterns that have an offset.
        longest = min(longest, period - (time + self.operations.pattern_offset) % period)
        if self.rules.consequences.shape[0]:
            longest = min(longest, self.rules.step - time % self.rules.step)
        if self.crossed_by > time:
            longest = min(longest, max((self.crossed_by - time) // 2, 1))
        for k in range(self.progress.shape[0]):
            self.progress[k].start = self.inflow(k)
        self.time, self.longest = time, longest
        self.attempt()

    cdef Outcome attempt(self) noexcept nogil:
        """Forget what was tried, and pose the first stage or substep."""
        self.step, self.in_first_stage = min(self.wanted, self.longest), True
        self.totals.clear()
        if self.tape is not None:
            self.tape.rewind()
        if self.step > 1:
            return self.pose_from_present(GAMMA * self.step, GAMMA / (1 - GAMMA))
        self.substeps = Substeps(0, 0, 1, 1, 0)
        return self.pose_from_present(1, 1)

    cdef Outcome pose_from_present(self, double length, double reach) noexcept nogil:
        cdef int k
        for k in range(self.progress.shape[0]):
            self.limits.tanks[k].base, self.progress[k].spilled = self.limits.source(k).volume, 0
        self.limits.pose_stage(length, reach)
        return PENDING

    cdef int review(self, Outcome outcome) except -1 nogil:
        if (outcome := self.limits.review(outcome)) == PENDING:
            return PENDING
        if self.step <= 1:
            outcome = <Outcome>self.review_substep(outcome)
        elif outcome != SOLVED:
            self.adapt(INFINITY)
            return self.attempt()
        else:
            outcome = <Outcome>(self.review_first_stage() if self.in_first_stage else self.review_second_stage())
        if outcome == SOLVED and self.rules.consequences.shape[0]:
            self.rules.act(self.time + 1, self.time + self.step)
        return outcome

    cdef int review_first_stage(self) except -1 nogil:
        cdef int k
        cdef int64_t arrival = self.until_limit(self.step, True)
        cdef double base, length = GAMMA * self.step
        cdef Source* tank
        cdef Progress* progress
        if arrival < self.step:
            self.longest = arrival
            return self.attempt()
        self.sample(1 - GAMMA, self.step)
        for k in range(self.progress.shape[0]):
            tank, progress = self.limits.source(k), &self.progress[k]
            progress.first = self.inflow(k)
            base = tank.volume + (self.step - length) * progress.first
            progress.spilled = max(base - tank.most, 0.0) if tank.overflows or tank.spills else 0
            self.limits.tanks[k].base = min(max(base, tank.least), tank.most)
        self.limits.pose_stage(length, 1)
        self.in_first_stage = False
        return PENDING

    cdef int review_second_stage(self) except -1 nogil:
        cdef int k
        cdef int64_t arrival = self.until_limit(self.step, False)
        cdef double error = 0, length = GAMMA * self.step
        if arrival < self.step:
            self.longest = arrival
            return self.attempt()
        for k in range(self.progress.shape[0]):
            error = max(error, length * fabs(self.inflow(k) - self.progress[k].first) / self.limits.area(k))
        self.adapt(error)
        if not error <= self.level_tol:
            return self.attempt()
        self.longest = self.until_crossing(self.time, self.step)
        if self.longest < self.step:
            return self.attempt()
        self.sample(GAMMA, self.step)
        self.commit(length, self.time + self.step)
        return SOLVED

    cdef void adapt(self, double error) noexcept nogil:
        """Choose the next step from the error of this one, in metres."""
        cdef int64_t allowed = <int64_t>(self.step * _growth(error, self.level_tol))
        if self.step < self.wanted and error <= self.level_tol:
            self.wanted = max(self.wanted, allowed)
        else:
            self.wanted = max(allowed, 1 + (self.step == 1))

    cdef int64_t until_limit(self, int64_t step, bint first_stage) noexcept nogil:
        """The step that ends where the first tank newly reaches a limit, as far as the last stage shows."""
        cdef int k, side
        cdef bint shuts
        cdef double rate, wait, shortest = step
        for k in range(self.progress.shape[0]):
            side, shuts = self.limits.tanks[k].side, self.limits.must_shut(k)
            if not (self.limits.tanks[k].held or shuts) or self.limits.is_at_limit(k, side):
                continue
            # The last flow that was not throttled.
            rate = side * (self.progress[k].start if first_stage else self.progress[k].first)
            wait = self.limits.room(k, side) / rate if rate > 0 else 0.5 * step
            if first_stage:
                wait = min(wait, floor((1 - GAMMA) * step))
            # A valve can throttle the last fraction of a second, but a port would be shut for the whole stage.
            shortest = min(shortest, min(floor(wait), step - 1.0) if shuts else ceil(wait))
        return max(<int64_t>shortest, 1)

    cdef int64_t until_crossing(self, int64_t time, int64_t step) noexcept nogil:
        """A shorter step, if this one has gone more than a second past the mark of a control that will act."""
        cdef int k, c
        cdef int64_t shortest = step
        cdef double volume, mark, sign
        cdef Control* control
        cdef Source* tank
        for k in range(self.operations.untimed.shape[0]):
            c = self.operations.untimed[k]
            control = &self.operations.controls[c]
            if not self.operations.n_fired[c] and self.operations.is_pressure_control_due(control):
                self.crossed_by, shortest = time + step, min(shortest, step // 2)
            if control.source < 0 or not self.operations.would_change(&control.order):
                continue
            tank, sign = &self.operations.sources[control.source], 1 if control.trigger == ABOVE else -1
            if tank.n_points:
                volume = self.state.devices[tank.storage].offset + GAMMA * step * self.state.inflow[tank.node]
                mark = self.operations.volume_at(tank, control.value)
                if sign * tank.volume < sign * mark < sign * volume:
                    shortest = min(shortest, <int64_t>ceil(step * (mark - tank.volume) / (volume - tank.volume)))
        return shortest

    cdef int review_substep(self, Outcome outcome) except -1 nogil:
        """Commit a substep if it is accurate, and pose the next until the second has passed."""
        cdef Substeps* substeps = &self.substeps
        cdef int k
        cdef double change, length = substeps.length, wait = length, error = 0 if outcome == SOLVED else INFINITY
        substeps.count, substeps.n_failures = substeps.count + 1, substeps.n_failures + (outcome != SOLVED)
        if substeps.n_failures == MOST_FAILURES:
            return outcome
        for k in range(self.progress.shape[0]):
            change = fabs(self.inflow(k) - self.progress[k].start)
            error = max(error, 0.5 * length * change / self.limits.area(k))
            if self.limits.must_shut(k) and not self.limits.is_at_limit(k, self.limits.tanks[k].side):
                wait = 0.5 * length
        if substeps.count == 1:
            substeps.first_error = error
        if error <= self.level_tol and wait == length:
            self.sample(length, 1)
            self.commit(length, self.time + 1)
            for k in range(self.progress.shape[0]):
                self.progress[k].start = self.inflow(k)
            if length == substeps.left:
                self.adapt(substeps.first_error)
                return SOLVED
            substeps.left -= length
        if substeps.count == MOST_SUBSTEPS:
            return UNSETTLED
        substeps.length = min(length * _growth(error, self.level_tol), wait if wait < length else substeps.left)
        return self.pose_from_present(substeps.length, 1)

    cdef int sample(self, double share, int64_t step) except -1 nogil:
        """Let the present solution stand for this share of the step."""
        self.totals.sample(share)
        return 0 if self.tape is None else self.tape.add_solution(share * step, -1)

    cdef void commit(self, double length, int64_t time) noexcept nogil:
        """Take the volumes at the end of the last stage. Only an overflow, or rounding, is beyond a limit."""
        cdef int k
        cdef double volume
        cdef Source* tank
        for k in range(self.progress.shape[0]):
            tank = self.limits.source(k)
            volume = self.limits.tanks[k].base + length * self.inflow(k)
            tank.spilled += self.progress[k].spilled
            if tank.overflows or tank.spills:
                tank.spilled += max(volume - tank.most, 0.0)
            tank.volume = min(max(volume, tank.least), tank.most)
        self.limits.shut_ports(time)
