"""The states of the devices: which their conditions allow, and what happens when none does."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memset

from flowsparse.water._steady.circuit cimport MINOR
from flowsparse.water._steady.devices cimport (
    ACTIVE,
    AT_LOWER,
    AT_UPPER,
    CLOSED,
    DEMAND,
    FCV,
    FREE,
    HOLDING,
    OFF,
    OUTLET,
    PCV,
    POWER_PUMP,
    PRV,
    PSV,
    Device,
    first_flow,
    held_node,
    is_stalled,
    minor_loss,
    regulates,
    target,
)
from flowsparse.water._steady.zones cimport TIED

cdef enum:
    # An island's heads fall when it lacks water and rise when it has too much. Each way has a device that gives
    # first, and failing that a valve that could give up its setting.
    FALL, RISE, FALL_FORCED, RISE_FORCED, N_WAYS

cdef Way _way
_WAY = np.asarray(<Way[:1]>&_way).dtype


cdef inline int _opened(const Device* device, double upstream, double downstream) noexcept nogil:
    """The state in which a device leaves its lower bound, between these heads."""
    if not regulates(device) or device.forced:
        return FREE
    return HOLDING if (upstream > target(device) if device.kind == PRV else downstream < target(device)) else FREE


cdef inline int _overruled(const Device* valve, double head) noexcept nogil:
    """The state of a valve whose node something else holds at `head`."""
    return FREE if (head < target(valve) if valve.kind == PRV else head > target(valve)) else AT_LOWER


@cython.final
cdef class Switches:
    """`dead` marks the nodes that are cut off, and `starved` those of them whose zone has a demand.

    A tank at one of its limits either `refuses` all flow one way, or `throttles` its links to some least and most flow.
    `stale` says that the zones must be surveyed again.
    """

    def __init__(self, Circuit circuit, Zones zones):
        cdef int k
        self.circuit, self.zones, self.stale = circuit, zones, True
        self.refuses, self.dead, self.starved = np.zeros((3, circuit.n_core), np.uint8)
        self.throttles = np.empty((circuit.n_devices, 2))
        for k in range(circuit.n_devices):
            self.throttles[k, 0], self.throttles[k, 1] = -INFINITY, INFINITY
        self.wanted = np.zeros(circuit.n_devices, np.int32)
        self.ways = np.zeros((circuit.n_core + 1, N_WAYS), _WAY)
        self.has_outlets = circuit.n_devices and circuit.devices[circuit.n_devices - 1].kind >= OUTLET

    cdef inline void set_bounds(self, int k) noexcept nogil:
        cdef Device* device = &self.circuit.devices[k]
        device.lower = 0 if device.one_way or regulates(device) else -INFINITY
        device.upper = INFINITY
        if device.kind == DEMAND or (device.kind == FCV and device.command == ACTIVE):
            device.upper = device.setting
        if device.command == CLOSED or (device.kind == PCV and device.command == ACTIVE and device.setting <= 0):
            device.lower = device.upper = 0
        if device.spills:
            return
        device.lower, device.upper = max(device.lower, self.throttles[k, 0]), min(device.upper, self.throttles[k, 1])
        if self.refuses[device.head] & NO_INFLOW or self.refuses[device.tail] & NO_OUTFLOW:
            device.upper = 0
        if self.refuses[device.tail] & NO_INFLOW or self.refuses[device.head] & NO_OUTFLOW:
            device.lower = 0

    cdef void configure(self, bint cold) noexcept nogil:
        """Take in the commands, the settings and the tanks. States carry over where they still can."""
        cdef int k, state
        cdef Device* device
        self.iteration = 0
        memset(&self.dead[0], False, self.circuit.n_core)
        memset(&self.starved[0], False, self.circuit.n_core)
        for k in range(self.circuit.n_devices):
            self.circuit.devices[k].spills = False
            self.set_bounds(k)
        if self.has_outlets:
            self.zones.trace_supply()
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            self.circuit.coefficients[MINOR, k] = minor_loss(device, self.circuit.curves())
            if device.kind >= OUTLET and not self.zones.supplied[device.tail]:
                # No outlet may feed a zone that has no source, and a demand there must show as a shortage.
                device.lower = device.upper = device.setting if device.kind == DEMAND else 0
            state, device.forced, device.previous, device.switched_at = device.state, False, AT_LOWER, 0
            if device.lower == device.upper:
                state = OFF
            elif cold or state == OFF:
                state = HOLDING if regulates(device) else AT_UPPER if 0 < device.upper < INFINITY else FREE
                self.circuit.flow[k] = first_flow(device)
            elif ((state == AT_LOWER and device.lower == -INFINITY) or (state == AT_UPPER and device.upper == INFINITY)
                  or (state == HOLDING and not regulates(device))):
                state = FREE
            self.enter(k, state)

    cdef void enter(self, int k, int state) noexcept nogil:
        cdef Device* device = &self.circuit.devices[k]
        if state != device.state:
            if self.iteration:
                device.previous, device.switched_at = device.state, self.iteration
            if device.kind == POWER_PUMP and state == FREE:
                self.circuit.flow[k] = first_flow(device)
            device.state, self.stale = state, True
        if state == HOLDING:
            self.hold(k)
        elif state != FREE:
            self.circuit.flow[k] = device.upper if state == AT_UPPER else device.lower
        self.circuit.flow_low[k] = 0

    cdef void hold(self, int k) noexcept nogil:
        """Put a valve's node at its target. A source keeps its own head, and of two valves the newcomer holds."""
        cdef Device* device = &self.circuit.devices[k]
        cdef int node = held_node(device), rival = self.zones.holder[node]
        if self.zones.is_source[node]:
            self.enter(k, _overruled(device, self.circuit.head[node]))
            return
        if rival >= 0 and rival != k and self.circuit.devices[rival].state == HOLDING:
            self.enter(rival, _overruled(&self.circuit.devices[rival], target(device)))
        self.zones.holder[node], self.circuit.head[node], self.circuit.head_low[node] = k, target(device), 0

    cdef void settle(self) noexcept nogil:
        """Survey the zones. A valve that cannot affect its node goes on through to the state beyond holding."""
        cdef int k, futile
        if not self.stale:
            return
        while self.stale:
            futile, self.stale = self.zones.survey(), False
            if futile >= 0:
                self.enter(futile, AT_LOWER if self.circuit.devices[futile].previous == FREE else FREE)
        # An island would keep for ever the heads of a wild step, and their rounding with them.
        for k in range(self.circuit.ground if self.zones.n_islands else 0):
            if self.zones.zone[k] != TIED and fabs(self.circuit.head[k]) > 1e5:
                self.circuit.head[k] = self.circuit.head_low[k] = 0

    cdef int objection(self, int k) noexcept nogil:
        """The state that a device's conditions call for: its own, if they hold."""
        cdef Device* device = &self.circuit.devices[k]
        cdef double flow = self.circuit.flow[k], excess = self.circuit.drop[k] - self.circuit.loss[k]
        cdef double upstream = self.circuit.head[device.tail], downstream = self.circuit.head[device.head]
        # How far a valve's node is on the allowed side of its target.
        cdef double margin = INFINITY
        if device.state == HOLDING and flow < -self.tolerance.flow:
            return AT_LOWER
        if device.state == HOLDING and flow > device.upper + self.tolerance.flow:
            return AT_UPPER
        if device.state == OFF or self.zones.zone[device.tail] != TIED or self.zones.zone[device.head] != TIED:
            return device.state
        if regulates(device) and not device.forced:
            margin = target(device) - downstream if device.kind == PRV else upstream - target(device)
        if device.state == FREE:
            if flow < device.lower - self.tolerance.flow:
                return AT_LOWER
            if flow > device.upper + self.tolerance.flow and not device.forced:
                return AT_UPPER
            if margin < -self.tolerance.head:
                return HOLDING if flow > self.tolerance.flow else AT_LOWER
            return FREE
        if device.state == AT_LOWER:
            return _opened(device, upstream, downstream) if min(excess, margin) > self.tolerance.head else AT_LOWER
        return FREE if excess < -self.tolerance.head else device.state

    cdef inline void offer(self, int node, int way, int k, double distance) noexcept nogil:
        cdef Way* best = &self.ways[self.zones.zone[node], way]
        if distance < best.distance:
            best[0] = Way(k, distance)

    cdef void find_ways(self) noexcept nogil:
        """For each island and each way that its heads could move, the device on its edge that gives first."""
        cdef int k, way
        cdef double excess, above, below
        cdef Device* device
        for k in range(self.zones.n_islands + 1):
            for way in range(N_WAYS):
                self.ways[k, way] = Way(-1, INFINITY)
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            if device.state == OFF or self.zones.zone[device.tail] == self.zones.zone[device.head]:
                continue
            excess = self.circuit.drop[k] - self.circuit.loss[k]
            above = self.circuit.head[device.tail] - target(device)
            below = target(device) - self.circuit.head[device.head]
            if device.state == AT_UPPER or device.state == HOLDING:
                self.offer(device.tail, FALL, k, excess)
                self.offer(device.head, RISE, k, excess)
                if device.state == HOLDING or (device.kind == FCV and device.upper > 0):
                    self.offer(device.head, FALL_FORCED, k, -excess)
                    self.offer(device.tail, RISE_FORCED, k, -excess)
            elif device.state != AT_LOWER:
                continue
            elif not regulates(device) or device.forced:
                self.offer(device.head, FALL, k, -excess)
                self.offer(device.tail, RISE, k, -excess)
            elif device.kind == PRV:
                self.offer(device.head, FALL, k, max(-excess, -below))
                self.offer(device.tail, RISE if below > self.tolerance.head else RISE_FORCED, k, -excess)
            else:
                self.offer(device.head, FALL if above > self.tolerance.head else FALL_FORCED, k, -excess)
                self.offer(device.tail, RISE, k, max(-excess, -above))

    cdef int review(self, const double* surplus) noexcept nogil:
        """Fill `wanted`, and return how many devices should switch.

        An island in balance could have many heads. It is tied to the device that would feed it first, or else to the
        one that would drain it first, as a pipe with no flow would show.
        """
        cdef int k, island, way, count = 0
        cdef double left, shift
        cdef Device* device
        for k in range(self.circuit.n_devices):
            self.wanted[k] = self.objection(k)
        if self.zones.n_islands:
            self.find_ways()
        for island in range(1, self.zones.n_islands + 1):
            left = surplus[self.zones.pins[island]]
            way = FALL if left < 0 else RISE
            if fabs(left) <= self.tolerance.flow:
                way = FALL if self.ways[island, FALL].device >= 0 else RISE
            k, shift = self.ways[island, way].device, self.ways[island, way].distance
            if k < 0 or self.wanted[k] != self.circuit.devices[k].state:
                continue
            device = &self.circuit.devices[k]
            if fabs(left) <= self.tolerance.flow and way == RISE and device.kind == PSV and device.state == AT_LOWER:
                continue  # it cannot sustain a head that nothing feeds
            self.wanted[k] = FREE
            if device.state == AT_LOWER:
                self.wanted[k] = _opened(device, self.circuit.head[device.tail] + shift * (way == RISE),
                                         self.circuit.head[device.head] - shift * (way == FALL))
                if (device.kind == PRV) == (way == RISE):
                    self.wanted[k] = FREE
        for k in range(self.circuit.n_devices):
            count += self.wanted[k] != self.circuit.devices[k].state
        return count

    cdef int spill(self, int island) noexcept nogil:
        """Let an island with too much water into the lowest full tank it can reach. Return whether there is one."""
        cdef int k, tank, best = -1
        cdef double lowest = INFINITY
        cdef Device* device
        cdef Device before
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            tank = device.head if self.zones.zone[device.tail] == island else device.tail
            if (self.zones.is_source[tank] and self.zones.zone[device.tail + device.head - tank] == island
                    and not device.spills and self.circuit.head[tank] < lowest):
                before, device.spills = device[0], True
                self.set_bounds(k)
                if (device.upper > before.upper) if tank == device.head else (device.lower < before.lower):
                    best, lowest = k, self.circuit.head[tank]
                device[0] = before
        if best >= 0:
            self.circuit.devices[best].spills = True
            self.set_bounds(best)
            self.enter(best, FREE)
        return best >= 0

    cdef int concede(self, const double* surplus) noexcept nogil:
        """At a solution that no switch improves, deal with what is left, and return how much that was.

        A pump with nowhere to deliver stops. For an island out of balance a valve gives up its setting, or a full
        tank spills its surplus; and if there is neither, the island is cut off.
        """
        cdef int k, island, count = 0
        cdef double left
        cdef Device* device
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            if is_stalled(device, self.circuit.flow[k]) and self.zones.zone[device.head] == TIED:
                device.forced, device.upper, count = True, 0, count + 1
                self.enter(k, OFF)
        for island in range(1, 1 if count else self.zones.n_islands + 1):
            left = surplus[self.zones.pins[island]]
            k = self.ways[island, FALL_FORCED if left < 0 else RISE_FORCED].device
            if k >= 0 and fabs(left) > self.tolerance.flow:
                self.circuit.devices[k].forced, count = True, count + 1
                self.enter(k, FREE)
            elif left > self.tolerance.flow:
                count += self.spill(island)
        if count or not self.zones.n_islands:
            return count
        for k in range(self.circuit.ground):
            island = self.zones.zone[k]
            self.dead[k] = island != TIED
            self.starved[k] |= island > TIED and surplus[self.zones.pins[island]] < -self.tolerance.flow
        for k in range(self.circuit.n_devices):
            device = &self.circuit.devices[k]
            if (self.dead[device.tail] or self.dead[device.head]) and not device.lower == device.upper == 0:
                count += self.circuit.flow[k] != 0 or device.state == FREE or device.state == HOLDING
                device.lower = device.upper = 0
                self.enter(k, OFF)
        return count

    cdef bint misses_setting(self, int k) noexcept nogil:
        """Whether a valve that should regulate is wide open and still short of its setting, or forced past it."""
        cdef Device* device = &self.circuit.devices[k]
        if device.command != ACTIVE or device.state != FREE:
            return False
        if device.kind == FCV:
            return fabs(self.circuit.flow[k] - device.setting) > 10 * self.tolerance.flow
        if device.kind == PRV and not device.forced:
            return self.circuit.head[device.head] < target(device) - 10 * self.tolerance.head
        if device.kind == PRV:
            return self.circuit.head[device.head] > target(device) + 10 * self.tolerance.head
        return device.kind == PSV and self.circuit.head[device.tail] < target(device) - 10 * self.tolerance.head
