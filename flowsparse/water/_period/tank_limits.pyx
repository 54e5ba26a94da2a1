"""Steady states in which no tank passes its limits: the instants and the stages of implicit steps.

A full tank has an altitude valve: its inlets meet a common back pressure, just enough that it takes no more than it
gives, while its outlets have its own head. That is a PRV, set to its top, between a manifold of the inlets and the
tank. Likewise a PSV, set to its bottom, throttles the outlets of an empty one. `_plan/tank_valves.py` adds them, with
one-way gates that lead each link to the manifold or straight to the tank. So staying at a limit is a condition that the
solver meets and verifies with those of all other valves. The valves are only put to use once a solution passes a limit.

Some flows cannot be throttled. A fixed demand is met in full or not at all, so the solver cuts its zone off, or has
some other valve give up its setting. Either drives the tank away from its limit, upon which the flow would return,
and so on without end. Such a port is therefore shut towards that limit until the next hydraulic step.
"""

import numpy as np

cimport cython
from libc.math cimport fabs

from flowsparse.water._output.warning_log cimport PUMP_THROTTLED
from flowsparse.water._steady.checkpoint cimport keep_bytes
from flowsparse.water._steady.devices cimport (
    ACTIVE,
    AT_LOWER,
    AT_UPPER,
    CLOSED,
    FREE,
    HOLDING,
    OPEN,
    SHUT,
    THROTTLED,
    UNTHROTTLED,
    Device,
    interpolate,
    invert,
    is_pump,
)
from flowsparse.water._steady.newton cimport PENDING, SOLVED, UNSETTLED

# A level within this share of `level_tol` from a limit has reached it.
cdef double NEAR_SHARE = 1e-3
# At an instant a tank's head is fixed, and so no valve could hold it. At a limit it therefore gives way by this many
# metres for each m3/s. If it is held, its flow is 0 and its head exact; if not, it is solved again with its head fixed.
cdef double INSTANT_SLOPE = 0.01
# A port whose head is further from its tank's than this many metres is throttled. An open gate loses far less.
cdef double LEAST_THROTTLE = 1e-3
# Each tank may take up a valve, release it, take it up again and shut a port, at either limit.
cdef int ROUNDS_PER_TANK = 8

cdef TankValves _valves
cdef Port _port
TANK_VALVES, PORT = np.asarray(<TankValves[:1]>&_valves).dtype, np.asarray(<Port[:1]>&_port).dtype


cdef inline void _set_gate(Device* gate, bint inward, bint outward) noexcept nogil:
    gate.command, gate.setting = OPEN if inward or outward else CLOSED, inward - outward


cdef bint _any_forced(HydraulicState state) noexcept nogil:
    cdef int k
    for k in range(state.n_devices):
        if state.devices[k].forced:
            return True
    return False


@cython.final
cdef class TankLimits:
    """`nearness` is how near a level must be to a limit to have reached it, and `slack` the rounding of a held one."""

    def __init__(self, Operations operations, plan, double level_tol):
        self.operations, self.solver, self.state = operations, operations.solver, operations.state
        self.tanks, self.ports, self.hydraulic_step = plan.tank_valves.copy(), plan.ports.copy(), plan.hydraulic_step
        self.slack = 2 * self.solver.active_set.tolerance.head
        self.nearness = NEAR_SHARE * level_tol + 2 * self.slack
        self.queue, self.seen = np.zeros(self.state.n_core, np.intc), np.zeros(self.state.n_core, np.uint8)

    cdef int keep(self, Cursor* cursor) except -1 nogil:
        if self.tanks.shape[0]:
            keep_bytes(cursor, "tank valves", &self.tanks[0], self.tanks.shape[0] * sizeof(TankValves))
        if self.ports.shape[0]:
            keep_bytes(cursor, "ports", &self.ports[0], self.ports.shape[0] * sizeof(Port))
        return 0

    cdef void reset(self) noexcept nogil:
        cdef int k
        for k in range(self.tanks.shape[0]):
            self.tanks[k].side = self.tanks[k].held = 0
        for k in range(self.ports.shape[0]):
            self.ports[k].refuses = 0

    cdef Source* source(self, int k) noexcept nogil:
        return &self.operations.sources[self.tanks[k].source]

    cdef double area(self, int k) noexcept nogil:
        cdef Source* tank = self.source(k)
        return interpolate(self.state.curves() + tank.curve, tank.n_points, self.state.head[tank.node]).slope

    cdef double room(self, int k, int side) noexcept nogil:
        """The volume between a tank's water and one of its limits, before the step in hand."""
        cdef Source* tank = self.source(k)
        return tank.most - tank.volume if side > 0 else tank.volume - tank.least

    cdef bint is_at_limit(self, int k, int side) noexcept nogil:
        cdef Source* tank = self.source(k)
        cdef double head = invert(self.state.curves() + tank.curve, tank.n_points, tank.volume)
        return (tank.highest - head if side > 0 else head - tank.lowest) <= self.nearness

    cdef bint cannot_throttle(self, int k, int p) noexcept nogil:
        """Whether, in the last solution, throttling this port cut off its zone or drove the tank from its limit."""
        cdef TankValves* valves = &self.tanks[k]
        if not valves.side or self.ports[p].refuses == valves.side:
            return False
        if valves.side < 0 and self.solver.active_set.starved[self.state.devices[self.ports[p].direct].tail]:
            return True
        return valves.side == valves.released and not valves.held and self.ports[p].toward

    cdef bint must_shut(self, int k) noexcept nogil:
        cdef int p
        for p in range(self.tanks[k].first_port, self.tanks[k].last_port):
            if self.cannot_throttle(k, p):
                return True
        return False

    cdef void shut_ports(self, int64_t time) noexcept nogil:
        """Call this once the last solution is accepted."""
        cdef int k, p
        for k in range(self.tanks.shape[0]):
            for p in range(self.tanks[k].first_port, self.tanks[k].last_port):
                if self.cannot_throttle(k, p):
                    self.ports[p].refuses = self.tanks[k].side
                    self.ports[p].until = time - time % self.hydraulic_step + self.hydraulic_step

    cdef void pose_instant(self, int64_t time) noexcept nogil:
        """With the tanks at their present levels."""
        cdef int k
        for k in range(self.ports.shape[0]):
            if self.ports[k].until <= time:
                self.ports[k].refuses = 0
        for k in range(self.tanks.shape[0]):
            self.tanks[k].base = self.source(k).volume
            self.tanks[k].held &= self.is_at_limit(k, self.tanks[k].side)
            self.set_targets(k, 1)
        self.pose(0, time)

    cdef void pose_stage(self, double length, double reach) noexcept nogil:
        """After `length` seconds from each tank's `base`. It may go the share `reach` of the way to a limit."""
        cdef int k
        for k in range(self.tanks.shape[0]):
            self.set_targets(k, reach)
        self.pose(length, 0)

    cdef void pose(self, double length, int64_t time) noexcept nogil:
        cdef int k
        self.length, self.time, self.n_rounds = length, time, 0
        for k in range(self.tanks.shape[0]):
            self.tanks[k].side *= self.tanks[k].held
            self.tanks[k].released = 0
            self.set_devices(k, length)

    cdef Outcome review(self, Outcome outcome) noexcept nogil:
        """Take the outcome of what was posed, and pose it again if that shows that a tank needs another valve."""
        cdef int k, side, n_tanks = self.tanks.shape[0]
        cdef bint changed = False
        cdef double head
        if outcome != SOLVED:
            return outcome
        for k in range(n_tanks):
            side, head = self.tanks[k].side, self.state.head[self.source(k).node]
            self.tanks[k].held = side and fabs(head - self.target(k, side)) <= self.slack
        if not self.length:
            self.shut_ports(self.time)
        for k in range(n_tanks):
            if (side := self.required_side(k, self.length)) != self.tanks[k].side:
                self.change_side(k, side)
                changed = True
        if not changed:
            self.operations.find_spills()
            self.mark_throttled_links()
            return SOLVED
        self.n_rounds += 1
        if self.n_rounds > ROUNDS_PER_TANK * n_tanks:
            return UNSETTLED
        for k in range(n_tanks):
            self.set_devices(k, self.length)
        return PENDING

    cdef inline double target(self, int k, int side) noexcept nogil:
        return self.state.devices[self.tanks[k].top if side > 0 else self.tanks[k].bottom].offset

    cdef void set_targets(self, int k, double reach) noexcept nogil:
        cdef Source* tank = self.source(k)
        cdef TankValves* valves = &self.tanks[k]
        cdef double top = tank.highest, bottom = tank.lowest
        if reach < 1:
            bottom = invert(self.state.curves() + tank.curve, tank.n_points, valves.base - reach * self.room(k, -1))
            if not tank.overflows:
                top = invert(self.state.curves() + tank.curve, tank.n_points, valves.base + reach * self.room(k, 1))
        self.state.devices[valves.top].offset = self.state.devices[tank.storage].coefficient = top
        self.state.devices[valves.bottom].offset = bottom

    cdef void set_devices(self, int k, double length) noexcept nogil:
        cdef Source* tank = self.source(k)
        cdef TankValves* valves = &self.tanks[k]
        cdef Device* devices = self.state.first_device()
        cdef Device* storage = &devices[tank.storage]
        cdef int p, refuses, side = valves.side
        storage.offset, storage.setting = valves.base, length
        if side and not length:
            storage.offset, storage.setting = tank.most if side > 0 else tank.least, INSTANT_SLOPE * self.area(k)
        # Out of use, the PRV stays open so that the manifold has a head.
        devices[valves.top].command = ACTIVE if side > 0 else OPEN if side == 0 else CLOSED
        devices[valves.bottom].command = ACTIVE if side < 0 else CLOSED
        for p in range(valves.first_port, valves.last_port):
            refuses = self.ports[p].refuses
            _set_gate(&devices[self.ports[p].direct], side <= 0 and refuses <= 0, side >= 0 and refuses >= 0)
            _set_gate(&devices[self.ports[p].throttled], side > 0 and refuses <= 0, side < 0 and refuses >= 0)

    cdef int required_side(self, int k, double length) noexcept nogil:
        cdef Source* tank = self.source(k)
        cdef int side = self.tanks[k].side
        cdef double head = self.state.head[tank.node], flow = self.state.inflow[tank.node]
        if length and head > self.target(k, 1) + self.slack:
            return 1
        if length and head < self.target(k, -1) - self.slack:
            return -1
        if self.tanks[k].held:
            return side
        if length:
            # A valve that is wide open does no harm, unless another gave way to it first. A solve without it tells.
            return 0 if side != self.tanks[k].released and _any_forced(self.state) and not self.must_shut(k) else side
        if side:
            return 0
        if INSTANT_SLOPE * fabs(flow) <= self.slack or (flow > 0 and tank.overflows):
            return 0
        side = 1 if flow > 0 else -1
        return side if self.is_at_limit(k, side) else 0

    cdef void change_side(self, int k, int side) noexcept nogil:
        """Start the gates and the valve in the modes that the last flows suggest."""
        cdef TankValves* valves = &self.tanks[k]
        cdef Port* port
        cdef bint toward
        cdef int p
        if not side:
            valves.side, valves.released = 0, valves.side
            return
        valves.side = side
        for p in range(valves.first_port, valves.last_port):
            port = &self.ports[p]
            toward = port.toward = side * (self.state.flow[port.direct] + self.state.flow[port.throttled]) > 0
            self.solver.active_set.set_mode(port.throttled if toward else port.direct, FREE)
            self.solver.active_set.set_mode(port.direct if toward else port.throttled,
                                            AT_UPPER if toward == (side > 0) else AT_LOWER)
        self.solver.active_set.set_mode(valves.top if side > 0 else valves.bottom, HOLDING)

    cdef void mark_throttled_links(self) noexcept nogil:
        cdef int k, p
        cdef Device* gate
        cdef Device* link
        for p in range(self.ports.shape[0]):
            self.state.devices[self.ports[p].link].throttle = UNTHROTTLED
        for k in range(self.tanks.shape[0]):
            for p in range(self.tanks[k].first_port, self.tanks[k].last_port):
                gate, link = &self.state.devices[self.ports[p].direct], &self.state.devices[self.ports[p].link]
                if gate.mode != FREE and not fabs(self.state.head[gate.tail]
                                                  - self.state.head[gate.head]) <= LEAST_THROTTLE:
                    link.throttle = THROTTLED
                    if fabs(self.state.flow[self.ports[p].link]) <= 4 * self.solver.active_set.tolerance.flow:
                        link.throttle = SHUT

    cdef void log_throttled_pumps(self, WarningLog log, int64_t time) noexcept nogil:
        """Note the running pumps that deliver into the zone which feels the back pressure of a full tank."""
        cdef int k, p, arc, node, far, done = 0, size = 0
        cdef double least = 4 * self.solver.active_set.tolerance.flow
        cdef Device* device
        for k in range(self.tanks.shape[0]):
            if self.tanks[k].side > 0:
                for p in range(self.tanks[k].first_port, self.tanks[k].last_port):
                    if self.state.devices[self.ports[p].link].throttle:
                        node = self.state.devices[self.ports[p].direct].tail
                        self.queue[size], self.seen[node], size = node, True, size + 1
        while done < size:
            node, done = self.queue[done], done + 1
            for p in range(self.solver.zones.arc_start[node], self.solver.zones.arc_start[node + 1]):
                arc = self.solver.zones.arcs[p]
                far = self.solver.zones.far_end(arc, node)
                if arc < self.state.n_devices:
                    device = &self.state.devices[arc]
                    if is_pump(device) and device.head == node and self.state.flow[arc] > least:
                        log.note(PUMP_THROTTLED, arc, time)
                    if device.mode != FREE or device.internal or is_pump(device):
                        continue
                if far < self.state.ground and not self.seen[far]:
                    self.queue[size], self.seen[far], size = far, True, size + 1
        for k in range(size):
            self.seen[self.queue[k]] = False
