"""The modes of the devices: which their conditions allow, and what happens when none does."""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memchr, memset

from flowsparse.water._steady.devices cimport (
    ACTIVE,
    AT_LOWER,
    AT_UPPER,
    CLOSED,
    DEMAND,
    FCV,
    FREE,
    FS_HOLDS,
    FS_TOO_LITTLE,
    FS_WRONG_HEADS,
    GATE,
    HOLDING,
    OFF,
    OUTLET,
    PCV,
    POWER_PUMP,
    PRV,
    PSV,
    STORAGE,
    conditions_of,
    first_flow,
    fs_violation,
    held_node,
    is_outlet,
    is_stalled,
    regulates,
    target,
)
from flowsparse.water._steady.zones cimport FED, ISOLATED, TIED

cdef enum:
    # An island's heads fall when it lacks water and rise when it has too much. In either direction a device on its
    # edge switches first; failing that, a valve could be forced to give up its setting.
    FALL, RISE, FALL_FORCED, RISE_FORCED, N_DIRECTIONS

cdef Blocker _blocker
_BLOCKER = np.asarray(<Blocker[:1]>&_blocker).dtype


cdef inline bint _joins(int mode) noexcept nogil:
    """Whether a device in this mode bears on the islands."""
    return mode == FREE or mode == HOLDING


cdef inline int _mode_on_opening(const Device* device, double upstream, double downstream) noexcept nogil:
    """The mode in which a device leaves its lower bound, between these heads."""
    if not regulates(device) or device.forced:
        return FREE
    return HOLDING if (upstream > target(device) if device.kind == PRV else downstream < target(device)) else FREE


cdef inline int _mode_if_held_at(const Device* valve, double head) noexcept nogil:
    """The mode of a valve whose node something else holds at `head`."""
    return FREE if (head < target(valve) if valve.kind == PRV else head > target(valve)) else AT_LOWER


@cython.final
cdef class ActiveSet:
    """`cut_off` marks the nodes that are cut off, and `starved` those of them whose zone has a demand.

    Under explicit steps, a tank at one of its limits `refuses` all inflow or outflow.
    `stale` says that the islands may have changed since they were last found.
    """

    def __init__(self, HydraulicState state, Zones zones):
        self.state, self.zones, self.stale = state, zones, True
        self.refuses, self.cut_off, self.starved = np.zeros((3, state.n_core), np.uint8)
        self.wanted = np.zeros(state.n_devices, np.int32)
        self.blockers = np.zeros((state.n_core + 1, N_DIRECTIONS), _BLOCKER)
        self.has_outlets = any(state.devices[k].kind in (OUTLET, DEMAND) for k in range(state.n_devices))

    cdef void expect(self, const Device* devices) noexcept nogil:
        """Call this before the devices are overwritten with these."""
        cdef int k
        for k in range(self.state.n_devices):
            self.stale |= self.state.devices[k].mode != devices[k].mode

    cdef void forget_zones(self) noexcept nogil:
        self.zones.holder[:] = -1
        self.stale = True

    cdef bint any_cut_off(self) noexcept nogil:
        return memchr(&self.cut_off[0], True, self.state.ground) != NULL

    cdef inline void set_bounds(self, int k) noexcept nogil:
        cdef Device* device = &self.state.devices[k]
        device.lower = 0 if device.one_way or regulates(device) else -INFINITY
        device.upper = INFINITY
        if device.kind == DEMAND or (device.kind == FCV and device.command == ACTIVE):
            device.upper = device.setting
        if device.command == CLOSED or (device.setting <= 0 and (
                device.kind == OUTLET or (device.kind == PCV and device.command == ACTIVE))):
            device.lower = device.upper = 0
        if device.spills:
            return
        if device.kind == GATE and device.setting > 0:
            device.lower = 0
        elif device.kind == GATE and device.setting < 0:
            device.upper = 0
        if self.refuses[device.head] & NO_INFLOW or self.refuses[device.tail] & NO_OUTFLOW:
            device.upper = 0
        if self.refuses[device.tail] & NO_INFLOW or self.refuses[device.head] & NO_OUTFLOW:
            device.lower = 0

    cdef void configure(self, bint cold) noexcept nogil:
        """Take in the commands, the settings and the tanks. Modes carry over where they still can."""
        cdef int k, mode
        cdef Device* device
        self.iteration = 0
        memset(&self.cut_off[0], False, self.state.n_core)
        memset(&self.starved[0], False, self.state.n_core)
        for k in range(self.state.n_devices):
            self.state.devices[k].spills = False
            self.set_bounds(k)
        if self.has_outlets:
            self.zones.trace_supply()
        self.state.take_settings()
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if is_outlet(device) and self.zones.supply[device.tail] != FED:
                # No outlet may feed a zone that has no source, and a demand there must show as a shortage. If a link
                # could still lend the zone its head, the outlets stay open, so that they drain it.
                device.lower = device.setting if device.kind == DEMAND else 0
                if device.kind == DEMAND or self.zones.supply[device.tail] == ISOLATED:
                    device.upper = device.lower
            mode = device.mode
            if mode == OFF and device.switched_at and (device.previous == AT_LOWER or device.previous == AT_UPPER):
                # It was at that bound when its zone was cut off, which the zone most likely still is.
                mode = device.previous
            device.forced, device.previous, device.switched_at = False, AT_LOWER, 0
            if device.lower == device.upper:
                mode = OFF
            elif cold or mode == OFF:
                mode = HOLDING if regulates(device) else AT_UPPER if 0 < device.upper < INFINITY else FREE
                self.state.set_flow(k, first_flow(device))
            elif ((mode == AT_LOWER and device.lower == -INFINITY) or (mode == AT_UPPER and device.upper == INFINITY)
                  or (mode == HOLDING and not regulates(device))):
                mode = FREE
            self.set_mode(k, mode)

    cdef void set_mode(self, int k, int mode) noexcept nogil:
        cdef Device* device = &self.state.devices[k]
        if mode != device.mode:
            if self.iteration:
                device.previous, device.switched_at = device.mode, self.iteration
            if device.kind == POWER_PUMP and mode == FREE:
                self.state.set_flow(k, first_flow(device))
            self.stale |= _joins(mode) or _joins(device.mode)
            device.mode = mode
        if mode == HOLDING:
            self.hold(k)
        if mode == HOLDING or mode == FREE:
            self.state.set_flow(k, self.state.flow[k])
        else:
            self.state.set_flow(k, device.upper if mode == AT_UPPER else device.lower)

    cdef void hold(self, int k) noexcept nogil:
        """Put a valve's node at its target. A source keeps its own head, and of two valves the newcomer holds."""
        cdef Device* device = &self.state.devices[k]
        cdef int node = held_node(device), rival = self.zones.holder[node]
        if self.zones.is_source[node] and not device.internal:
            self.set_mode(k, _mode_if_held_at(device, self.state.head[node]))
            return
        if rival >= 0 and rival != k and self.state.devices[rival].mode == HOLDING:
            self.set_mode(rival, _mode_if_held_at(&self.state.devices[rival], target(device)))
        self.zones.holder[node] = k
        self.state.set_head(node, target(device))

    cdef void update_zones(self) noexcept nogil:
        """Find the islands again if need be. A holding valve with no influence on its node opens fully or shuts."""
        cdef int k, ineffective
        if not self.stale:
            return
        while self.stale:
            ineffective, self.stale = self.zones.find_islands(), False
            if ineffective >= 0:
                self.set_mode(ineffective, AT_LOWER if self.state.devices[ineffective].previous == FREE else FREE)
        # An island's heads are pinned, so huge ones left by a diverging step would stay, with their rounding errors.
        if self.zones.n_islands:
            for k in range(self.state.ground):
                if self.zones.zone[k] != TIED and fabs(self.state.head[k]) > 1e5:
                    self.state.set_head(k, 0)

    cdef inline int required_mode(self, int k) noexcept nogil:
        """The mode that a device's conditions call for: its own, if they hold."""
        cdef Device* device = &self.state.devices[k]
        cdef double flow = self.state.flow[k], excess = self.state.drop[k] - self.state.loss[k]
        cdef double upstream = self.state.head[device.tail], downstream = self.state.head[device.head]
        cdef double violation = fs_violation(conditions_of(device), flow, excess, upstream, downstream,
                                             self.tolerance.head, self.tolerance.flow)
        if violation == FS_HOLDS:
            return device.mode
        # An island's heads are arbitrary, and so are the flows within it, but not that which a held node needs.
        if self.zones.zone[device.tail] != TIED or self.zones.zone[device.head] != TIED:
            if device.mode != HOLDING or violation == FS_WRONG_HEADS:
                return device.mode
        if violation != FS_WRONG_HEADS:
            return AT_LOWER if violation == FS_TOO_LITTLE else AT_UPPER
        if device.mode == FREE:
            return HOLDING if flow > self.tolerance.flow else AT_LOWER
        return _mode_on_opening(device, upstream, downstream) if device.mode == AT_LOWER else FREE

    cdef bint is_near_switch(self, int k, Tolerance margin) noexcept nogil:
        """Whether a device would switch if its heads or its flow moved by so much."""
        cdef Tolerance usual = self.tolerance
        self.tolerance = Tolerance(-margin.head, -margin.flow)
        cdef int mode = self.required_mode(k)
        self.tolerance = usual
        return mode != self.state.devices[k].mode

    cdef inline void keep_nearest(self, int node, int direction, int k, double distance) noexcept nogil:
        cdef Blocker* best = &self.blockers[self.zones.zone[node], direction]
        if distance < best.distance:
            best[0] = Blocker(k, distance)

    cdef void ratio_test(self) noexcept nogil:
        """For each island and each direction in which its heads could move, find the first device to switch."""
        cdef int k, direction
        cdef double excess, above, below
        cdef Device* device
        for k in range(self.zones.n_islands + 1):
            for direction in range(N_DIRECTIONS):
                self.blockers[k, direction] = Blocker(-1, INFINITY)
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if device.mode == OFF or self.zones.zone[device.tail] == self.zones.zone[device.head]:
                continue
            excess = self.state.drop[k] - self.state.loss[k]
            above = self.state.head[device.tail] - target(device)
            below = target(device) - self.state.head[device.head]
            if device.mode == AT_UPPER or device.mode == HOLDING:
                self.keep_nearest(device.tail, FALL, k, excess)
                self.keep_nearest(device.head, RISE, k, excess)
                if (device.mode == HOLDING and not device.internal) or (device.kind == FCV and device.upper > 0):
                    self.keep_nearest(device.head, FALL_FORCED, k, -excess)
                    self.keep_nearest(device.tail, RISE_FORCED, k, -excess)
            elif device.mode != AT_LOWER:
                continue
            elif not regulates(device) or device.forced:
                self.keep_nearest(device.head, FALL, k, -excess)
                self.keep_nearest(device.tail, RISE, k, -excess)
            elif device.kind == PRV:
                self.keep_nearest(device.head, FALL, k, max(-excess, -below))
                if below > self.tolerance.head or not device.internal:
                    self.keep_nearest(device.tail, RISE if below > self.tolerance.head else RISE_FORCED, k, -excess)
            else:
                if above > self.tolerance.head or not device.internal:
                    self.keep_nearest(device.head, FALL if above > self.tolerance.head else FALL_FORCED, k, -excess)
                self.keep_nearest(device.tail, RISE, k, max(-excess, -above))

    cdef int check_modes(self, const double* surplus) noexcept nogil:
        """Fill `wanted`, and return how many devices should switch.

        An island in balance could have many heads. It is tied to the device that would feed it first, or else to the
        one that would drain it first, as a pipe with no flow would show.
        """
        cdef int k, mode, island, direction, count = 0
        cdef double left, shift
        cdef Device* device
        for k in range(self.state.n_devices):
            mode = self.state.devices[k].mode
            self.wanted[k] = mode if mode == OFF else self.required_mode(k)
            count += self.wanted[k] != mode
        if not self.zones.n_islands:
            return count
        self.ratio_test()
        for island in range(1, self.zones.n_islands + 1):
            left = surplus[self.zones.pins[island]]
            direction = FALL if left < 0 else RISE
            if fabs(left) <= self.tolerance.flow:
                direction = FALL if self.blockers[island, FALL].device >= 0 else RISE
            k, shift = self.blockers[island, direction].device, self.blockers[island, direction].distance
            if k < 0 or self.wanted[k] != self.state.devices[k].mode:
                continue
            device = &self.state.devices[k]
            # A shut PSV cannot sustain a head that nothing feeds.
            if device.kind == PSV and device.mode == AT_LOWER:
                if fabs(left) <= self.tolerance.flow and direction == RISE:
                    continue
            self.wanted[k] = FREE
            if device.mode == AT_LOWER:
                self.wanted[k] = _mode_on_opening(device, self.state.head[device.tail] + shift * (direction == RISE),
                                                  self.state.head[device.head] - shift * (direction == FALL))
                if (device.kind == PRV) == (direction == RISE):
                    self.wanted[k] = FREE
        count = 0
        for k in range(self.state.n_devices):
            count += self.wanted[k] != self.state.devices[k].mode
        return count

    cdef int spill(self, int island) noexcept nogil:
        """Let an island with too much water into the lowest full tank it can reach. Return whether there is one."""
        cdef int k, tank, best = -1
        cdef double lowest = INFINITY
        cdef Device* device
        cdef Device before
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            tank = device.head if self.zones.zone[device.tail] == island else device.tail
            if (self.zones.is_source[tank] and self.zones.zone[device.tail + device.head - tank] == island
                    and not device.spills and self.state.head[tank] < lowest):
                before, device.spills = device[0], True
                self.set_bounds(k)
                if (device.upper > before.upper) if tank == device.head else (device.lower < before.lower):
                    best, lowest = k, self.state.head[tank]
                device[0] = before
        if best < 0:
            return False
        self.state.devices[best].spills = True
        self.set_bounds(best)
        self.set_mode(best, FREE)
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if device.kind == STORAGE and device.tail == self.state.devices[best].head:
                device.spills = True
        return True

    cdef int relax_settings(self, const double* surplus) noexcept nogil:
        """Give up conditions that no choice of modes can meet, and return how many.

        A pump with nowhere to deliver stops. For an island out of balance a valve gives up its setting, or a full
        tank spills its surplus; and if there is neither, the island is cut off.
        """
        cdef int k, island, count = 0
        cdef double left
        cdef Device* device
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if is_stalled(device, self.state.flow[k]) and self.zones.zone[device.head] == TIED:
                device.forced, device.upper, count = True, 0, count + 1
                self.set_mode(k, OFF)
        if count:
            return count
        for island in range(1, self.zones.n_islands + 1):
            left = surplus[self.zones.pins[island]]
            k = self.blockers[island, FALL_FORCED if left < 0 else RISE_FORCED].device
            if k >= 0 and fabs(left) > self.tolerance.flow:
                self.state.devices[k].forced, count = True, count + 1
                self.set_mode(k, FREE)
            elif left > self.tolerance.flow:
                count += self.spill(island)
        if count or not self.zones.n_islands:
            return count
        for k in range(self.state.ground):
            island = self.zones.zone[k]
            self.cut_off[k] = island != TIED
            self.starved[k] |= island > TIED and surplus[self.zones.pins[island]] < -self.tolerance.flow
        for k in range(self.state.n_devices):
            device = &self.state.devices[k]
            if (self.cut_off[device.tail] or self.cut_off[device.head]) and not device.lower == device.upper == 0:
                count += self.state.flow[k] != 0 or device.mode == FREE or device.mode == HOLDING
                device.lower = device.upper = 0
                self.set_mode(k, OFF)
        return count

    cdef bint misses_setting(self, int k) noexcept nogil:
        """Whether a valve that should regulate is wide open and still short of its setting, or forced past it."""
        cdef Device* device = &self.state.devices[k]
        if device.command != ACTIVE or device.mode != FREE:
            return False
        if device.kind == FCV:
            return fabs(self.state.flow[k] - device.setting) > 10 * self.tolerance.flow
        if device.kind == PRV and not device.forced:
            return self.state.head[device.head] < target(device) - 10 * self.tolerance.head
        if device.kind == PRV:
            return self.state.head[device.head] > target(device) + 10 * self.tolerance.head
        return device.kind == PSV and self.state.head[device.tail] < target(device) - 10 * self.tolerance.head
