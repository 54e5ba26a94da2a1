"""A further flow drawn at one node, and Newton's method for the flow that brings some node down to a given head.

That flow is one more unknown and the head one more equation, which border the factor. Either node may lie in a tree
or in a chain, so the core stays as small as for a snapshot. What is found here is a guess, for `Steady` to verify.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, pow, sqrt
from libc.string cimport memcpy, memset

from flowsparse.water._steady.bordered cimport RIGID
from flowsparse.water._steady.circuit cimport MINOR, RESISTANCE, fs_friction
from flowsparse.water._steady.devices cimport PRV
from flowsparse.water._steady.lanes cimport MOST_LANES, RESPONSE, STEP

cdef Saved _saved
_SAVED = np.asarray(<Saved[:1]>&_saved).dtype

# Five steps are usual. One of them may change the flow by this factor at most.
cdef int MOST_STEPS = 30
cdef double GROWTH = 4
# Chords pay just after the first large step, and from this step on, when flows near zero are holding things up.
cdef int SLOW_STEPS = 4
# For the first guess: what an arc loses in a fire, in metres, and the flow of one, in cubic metres a second.
cdef double TYPICAL_LOSS = 0.3, TYPICAL_FLOW = 0.1
# A linear network spreads the flow less well than the real one, and Newton's method does better from too much.
cdef double OVERSHOOT = 1.4
# A step is expected to be the last if it starts from this many times the errors allowed, and changes the flow by
# this share at most.
cdef double LAST_ERROR = 4e3, LAST_CHANGE = 1e-5
# After a step that changed the flow by more than this share, the errors are not worth measuring.
cdef double LARGE_CHANGE = 1e-2
# A head that falls by less than this many metres does not feel the flow.
cdef double LEAST_FALL = 1e-12


@cython.final
cdef class Origin:
    """The solution with nothing drawn, which `steady` keeps. Its factor becomes that of a linear network."""

    def __init__(self, Steady steady):
        cdef Circuit circuit = steady.circuit
        cdef int k
        self.steady, self.head = steady, circuit.head.copy()
        self.unit = np.zeros(circuit.n_arcs + 1)
        steady.revive()
        steady.switches.settle()
        circuit.evaluate(False)
        self.slope = circuit.slope.copy()
        for k in range(circuit.n_arcs):
            circuit.slope[k] += sqrt(TYPICAL_LOSS * circuit.square[k])
        if steady.system.factor():
            raise MemoryError("no memory is left for the factorisation")


@cython.final
cdef class Tap:
    """Draws on `steady`, which has the demands of the `origin`.

    The `carriers` are the pipes whose flow or offset the drawn `flow` adds to: `n_branches` in a tree, and then
    those of a chain as far as its `end`. Their first values are saved, so that closing the tap leaves no trace.
    Of a `change` in the flow, a `share` comes from the start of that chain. The `error` before a step is infinite if
    devices have just switched.
    """

    def __init__(self, Steady steady, Origin origin, int lane):
        self.steady, self.circuit, self.origin, self.lane = steady, steady.circuit, origin, lane
        self.carriers = np.zeros(self.circuit.n_pipes + 1, _SAVED)
        self.carries = np.zeros(self.circuit.n_pipes + 1, np.uint8)

    cdef void restart(self) noexcept nogil:
        """Go back to the states, flows and heads of the origin."""
        cdef int k
        for k in range(self.circuit.n_devices):
            self.steady.switches.stale |= self.circuit.devices[k].state != self.origin.steady.circuit.devices[k].state
            self.circuit.devices[k] = self.origin.steady.circuit.devices[k]
            self.circuit.coefficients[MINOR, k] = self.origin.steady.circuit.coefficients[MINOR, k]
        memcpy(&self.circuit.flow[0], &self.origin.steady.circuit.flow[0], self.circuit.n_arcs * sizeof(double))
        memcpy(&self.circuit.head[0], &self.origin.steady.circuit.head[0], self.circuit.n_core * sizeof(double))
        self.circuit.forget_low()
        self.steady.warm = True
        self.steady.switches.settle()

    cdef Place locate(self, int node) noexcept nogil:
        cdef int arc, rank = 0, node_of = self.circuit.n_core - self.circuit.n_arcs
        while node - node_of >= self.circuit.n_chained:
            node = self.circuit.tails[node - node_of]
        if node < self.circuit.n_core:
            return Place(node, -1, 0)
        while self.circuit.rank_start[rank + 1] <= node - node_of:
            rank += 1
        arc = self.circuit.n_devices + node - node_of - self.circuit.rank_start[rank]
        return Place(self.circuit.tails[arc], arc, rank)

    cdef inline int chain_pipe(self, int arc, int rank) noexcept nogil:
        """The pipe of that rank in a chain, or -1 if there is none."""
        if arc < 0 or rank >= self.circuit.rank_start.shape[0] - 1:
            return -1
        cdef int p = self.circuit.rank_start[rank] + arc - self.circuit.n_devices
        return p if p < self.circuit.rank_start[rank + 1] else -1

    cdef double total(self, int arc, int start, const double* sizes) noexcept nogil:
        """The sum of `sizes` along a chain from a rank onward."""
        cdef double result = 0
        cdef int p
        while (p := self.chain_pipe(arc, start)) >= 0:
            result, start = result + sizes[p], start + 1
        return result

    cdef void split(self, const double* sizes) noexcept nogil:
        """Set `share` by the pipes' resistance to a change."""
        cdef double whole = self.total(self.place.arc, 0, sizes)
        self.share = self.total(self.place.arc, self.place.rank, sizes) / whole if whole > 0 else 0

    cdef void open_at(self, int node) noexcept nogil:
        cdef int p, n = 0, node_of = self.circuit.n_core - self.circuit.n_arcs
        self.node, self.place, self.flow = node, self.locate(node), 0
        self.end = self.place.node if self.place.arc < 0 else self.circuit.arc_heads[self.place.arc]
        while (p := node - node_of) >= self.circuit.n_chained:
            self.carriers[n] = Saved(p, self.circuit.flow[p], self.circuit.pipe_loss[p], self.circuit.pipe_slope[p])
            node, n = self.circuit.tails[p], n + 1
        self.n_branches = n
        while (p := self.chain_pipe(self.place.arc, self.place.rank + n - self.n_branches)) >= 0:
            self.carriers[n] = Saved(p, self.circuit.offset[p], 0, 0)
            n += 1
        self.n_carriers = n
        for p in range(n):
            self.carries[self.carriers[p].pipe] = True

    cdef void close(self) noexcept nogil:
        cdef int k
        cdef Saved* saved
        self.draw(0)
        for k in range(self.n_carriers):
            saved = &self.carriers[k]
            self.circuit.pipe_loss[saved.pipe], self.circuit.pipe_slope[saved.pipe] = saved.loss, saved.slope
            self.carries[saved.pipe] = False
        self.progress = IDLE

    cdef void draw(self, double flow) noexcept nogil:
        """Draw `flow` beside the node's demand, and whatever its pressure."""
        cdef int k, p
        self.flow = flow
        self.circuit.required[self.node] = self.origin.steady.circuit.required[self.node] + flow
        self.circuit.load[self.end] = self.origin.steady.circuit.load[self.end] + flow
        for k in range(self.n_branches):
            p = self.carriers[k].pipe
            self.circuit.flow[p] = self.carriers[k].value + flow
            fs_friction(self.circuit.formula, &self.circuit.pipes, p, p + 1, &self.circuit.flow[0],
                        &self.circuit.pipe_loss[0], &self.circuit.pipe_slope[0])
        for k in range(self.n_branches, self.n_carriers):
            self.circuit.offset[self.carriers[k].pipe] = self.carriers[k].value + flow

    cdef int guess(self) noexcept nogil:
        """Start from the origin, and add a flow that spreads as it would in its linear network.

        With a share f of the flow q in each arc, the tap's head falls by about ``sum(slope f^2 q + square |f|^3 q^2)``.
        """
        cdef double* change = &self.origin.steady.system.change[0]
        cdef const double* weights = &self.origin.steady.system.weights[0]
        cdef double* unit = &self.origin.unit[0]
        cdef double f, flow, linear = 0, square = 0, room = self.goal.still - self.goal.head
        cdef int k, valve, arc = self.place.arc
        self.restart()
        self.split(&self.circuit.coefficients[RESISTANCE, 0])
        memset(change, 0, self.circuit.n_core * sizeof(double))
        change[self.place.node] -= self.share
        change[self.end] -= 1 - self.share
        if self.origin.steady.system.solve(LAST_CHANGE):
            return -1
        for k in range(self.circuit.n_arcs):
            f = unit[k] = weights[k] * (change[self.circuit.tails[k]] - change[self.circuit.arc_heads[k]])
            linear += self.origin.slope[k] * f * f
            square += self.circuit.square[k] * f * f * fabs(f)
        for k in range(self.origin.steady.zones.n_holding):
            valve = self.origin.steady.zones.holding[k]
            unit[valve] = self.origin.steady.system.moved[k] * (-1 if self.circuit.devices[valve].kind == PRV else 1)
        if arc >= 0:
            square -= self.circuit.square[arc] * fabs(unit[arc])**3
            f = unit[arc] = unit[arc] + self.share
            square += self.circuit.square[arc] * ((1 - self.share) * fabs(f)**3 + self.share * fabs(f - 1)**3)
        self.draw(TYPICAL_FLOW)
        for k in range(self.n_branches):
            square += fabs(self.circuit.pipe_loss[self.carriers[k].pipe] - self.carriers[k].loss) / TYPICAL_FLOW**2
        flow = OVERSHOOT * 2 * room / (linear + sqrt(linear * linear + 4 * square * room))
        # Where a valve holds the tap's head, nothing that is counted here resists.
        self.draw(flow if 0 < flow < self.goal.most else min(TYPICAL_FLOW, self.goal.most))
        for k in range(self.circuit.n_arcs):
            self.circuit.flow[k] += self.flow * unit[k]
        self.change = self.flow
        return 0

    cdef void aim(self, Goal goal) noexcept nogil:
        """Have `step_taps` move on from here, until the `progress` is no longer AIMING."""
        self.goal, self.progress, self.n_steps = goal, AIMING, 0
        self.reach, self.change = GROWTH, 0
        self.steady.revive()

    cdef void prepare(self, Lanes lanes) noexcept nogil:
        """Evaluate the circuit for a step. The devices that object to the last one all switch first."""
        cdef int n_wanted
        self.steady.switches.settle()
        self.circuit.evaluate(self.n_steps == 1 or self.n_steps >= SLOW_STEPS)
        self.steady.switches.iteration = self.n_steps
        if self.n_steps and (n_wanted := self.steady.switches.review(&self.steady.surplus[0])):
            self.steady.switch(n_wanted, 0)
            self.steady.switches.settle()
            self.circuit.evaluate(True)
            self.error = INFINITY
        else:
            self.error = LAST_ERROR if fabs(self.change) > LARGE_CHANGE * self.flow else self.steady.measure_laws()
        self.split(&self.circuit.pipe_slope[0])
        lanes.join(self.lane, self.steady)

    cdef Tangent predict(self, Lanes lanes) noexcept nogil:
        """The goal's head after the step, and how that changes with the flow drawn."""
        cdef Place place = self.locate(self.goal.node)
        cdef int p, rank, far, node = self.goal.node, arc = place.arc
        cdef int node_of = self.circuit.n_core - self.circuit.n_arcs
        cdef double change = lanes.sides[place.node, STEP, self.lane]
        cdef double rate = lanes.sides[place.node, RESPONSE, self.lane]
        cdef Tangent head = Tangent(self.circuit.head[place.node] + change, rate)
        cdef double part, whole, slope
        while (p := node - node_of) >= self.circuit.n_chained:
            head.value -= self.circuit.pipe_loss[p]
            head.slope -= self.circuit.pipe_slope[p] * self.carries[p]
            node = self.circuit.tails[p]
        if arc < 0:
            return head
        # The change in the chain's whole loss, of which each pipe has its part.
        far, slope = self.circuit.arc_heads[arc], self.circuit.slope[arc]
        change += self.circuit.drop[arc] - self.circuit.loss[arc] - lanes.sides[far, STEP, self.lane]
        rate += slope * self.share * (arc == self.place.arc) - lanes.sides[far, RESPONSE, self.lane]
        whole = self.total(arc, 0, &self.circuit.pipe_slope[0])
        for rank in range(place.rank):
            p = self.chain_pipe(arc, rank)
            part = self.circuit.pipe_slope[p] / whole if whole > 0 else 0
            head.value -= self.circuit.pipe_loss[p] + part * change
            head.slope -= part * (rate - slope * self.carries[p])
        return head

    cdef void adjust(self, Lanes lanes) noexcept nogil:
        """Change the flow so that the step meets the goal, as if heads fell with a power of it."""
        cdef Tangent head = self.predict(lanes)
        cdef double power, before, fall = -head.slope * self.flow
        cdef double factor = INFINITY if head.value > self.goal.head else 0
        cdef int island, pin
        if fall > LEAST_FALL:
            power = min(max(fall / max(self.goal.still - head.value, LEAST_FALL), 1.0), 2.0)
            factor = pow(max(1 + power * (head.value - self.goal.head) / fall, 0.0), 1 / power)
        # A valve could otherwise open and regulate in turn, with the flow leaping over its goal each time.
        if self.error == INFINITY and (factor - 1) * self.change < 0:
            self.reach = sqrt(self.reach)
        factor, before = min(max(factor, 1 / self.reach), self.reach), self.flow
        self.draw(min(max(factor * before, self.goal.least), self.goal.most))
        self.change = self.flow - before
        if self.place.arc >= 0:
            self.circuit.flow[self.place.arc] += self.share * self.change
        for island in range(1, self.steady.zones.n_islands + 1):
            pin = self.steady.zones.pins[island]
            self.steady.surplus[pin] = RIGID * (
                lanes.sides[pin, STEP, self.lane] + self.change * lanes.sides[pin, RESPONSE, self.lane])
        self.n_steps += 1
        self.steady.n_iter += 1
        if self.error < LAST_ERROR and fabs(self.change) <= LAST_CHANGE * self.flow:
            self.progress = SETTLED
        elif self.n_steps == MOST_STEPS or not fabs(head.value) < INFINITY:
            self.progress = LOST


cdef inline void _pull(Tap tap, Lanes lanes) noexcept nogil:
    lanes.sides[tap.place.node, RESPONSE, tap.lane] -= tap.share
    lanes.sides[tap.end, RESPONSE, tap.lane] -= 1 - tap.share


cdef int step_taps(void** taps, Lanes lanes) noexcept nogil:
    """Take a step with each tap that is aiming; there is one for each lane. Return -1 if memory ran out."""
    cdef int lane
    cdef double amounts[MOST_LANES]
    for lane in range(lanes.width):
        if (<Tap>taps[lane]).progress == AIMING:
            (<Tap>taps[lane]).prepare(lanes)
    lanes.assemble()
    for lane in range(lanes.width):
        _pull(<Tap>taps[lane], lanes)
    if lanes.solve():
        return -1
    for lane in range(lanes.width):
        if (<Tap>taps[lane]).progress == AIMING:
            (<Tap>taps[lane]).adjust(lanes)
        amounts[lane] = (<Tap>taps[lane]).change
    lanes.move(amounts)
    return 0
