"""The laws of pumps, valves and outlets: every arc that is more than a plain pipe."""

import numpy as np

from libc.math cimport NAN, copysign, fabs, isnan

from flowsparse.costs._laws cimport fs_power

# EPANET's resistance of an open valve without a minor loss, 1e-6 ft per cfs, and its largest loss coefficient.
cdef double OPEN_VALVE = 1e-6 / 0.3048**2, SHUT_VALVE = 1e8 / 0.3048**5
# A constant-power pump follows its law up to this head in metres, and its tangent beyond: there it has a dead end.
cdef double HIGHEST_LIFT = 1e8

cdef Device _device
cdef Device[::1] _view = <Device[:1]>&_device
DEVICE = np.asarray(_view).dtype


cdef Tangent interpolate(const Knot* knots, int n_points, double x) noexcept nogil:
    """A polyline, whose first and last segments go on for ever."""
    cdef int k = 1
    while k < n_points - 1 and knots[k].x < x:
        k += 1
    cdef double slope = (knots[k].y - knots[k - 1].y) / (knots[k].x - knots[k - 1].x)
    return Tangent(knots[k - 1].y + slope * (x - knots[k - 1].x), slope)


cdef double invert(const Knot* knots, int n_points, double y) noexcept nogil:
    cdef int k = 1
    while k < n_points - 1 and knots[k].y < y:
        k += 1
    return knots[k - 1].x + (y - knots[k - 1].y) * (knots[k].x - knots[k - 1].x) / (knots[k].y - knots[k - 1].y)


cdef double minor_loss(const Device* device, const Knot* knots) noexcept nogil:
    """The coefficient of the squared flow, at the present setting."""
    cdef double share
    if device.command == ACTIVE and device.kind == TCV:
        return device.unit_loss * device.setting
    if device.command == ACTIVE and device.kind == PCV and device.setting < 100:
        share = interpolate(knots + device.curve, device.n_points, device.setting).value / 100
        share = min(max(share, 1e-6), 1)
        return min(device.open_loss / (share * share), SHUT_VALVE)
    return device.open_loss


cdef inline double _chord(Tangent here, double flow, double there, double drop) noexcept nogil:
    return fs_chord_to(flow, here.value, here.slope, there, drop)


cdef Tangent _power(const Device* device, double flow, double drop) noexcept nogil:
    cdef fs_power_law own = power_law_of(device)
    cdef Tangent here
    fs_power_loss(own.offset, own.coefficient, own.exponent, own.scale, flow, drop, &here.value, &here.slope)
    return here


cdef Tangent _polyline(const Device* device, const Knot* knots, double flow, double drop) noexcept nogil:
    cdef Tangent here = interpolate(knots + device.curve, device.n_points, flow)
    if not isnan(drop):
        here.slope = _chord(here, flow, invert(knots + device.curve, device.n_points, drop), drop)
    return here


cdef Tangent _constant_power(const Device* device, double flow, double drop) noexcept nogil:
    cdef double at = max(flow, device.coefficient / HIGHEST_LIFT), slope = device.coefficient / (at * at)
    cdef Tangent here = Tangent(slope * (flow - 2 * at), slope)
    if drop < 0:
        here.slope = _chord(here, flow, device.coefficient / min(-drop, HIGHEST_LIFT), drop)
    return here


cdef inline bint _breaks_pressure(const Device* device, double passive) noexcept nogil:
    return device.kind == PBV and device.command == ACTIVE and device.setting > max(passive, 0.0)


cdef Tangent law(const Device* device, const Knot* knots, double flow, Tangent passive, double drop) noexcept nogil:
    """The head loss, given the `passive` part that is friction and minor loss. Laws go on past the bounds.

    With a head `drop`, the slope is that of the chord to the flow that it would drive; with NaN, the tangent's.
    """
    cdef Tangent unit
    cdef double scale = device.setting if device.setting > 0 else 1
    if device.kind == PIPE:
        return passive
    if has_power_law(device):
        return _power(device, flow, drop)
    if is_pump(device):
        # The affinity laws: flow goes with the speed, and head with its square.
        flow, drop = flow / scale, drop / (scale * scale)
        if device.kind == CURVE_PUMP:
            unit = _polyline(device, knots, flow, drop)
        else:
            unit = _constant_power(device, flow, drop)
        return Tangent(unit.value * scale * scale, unit.slope * scale)
    if device.kind == STORAGE:
        drop = invert(knots + device.curve, device.n_points, device.offset + flow * device.setting)
        if drop > device.coefficient and (device.spills or device.command == ACTIVE):
            return Tangent(device.coefficient, 0)
        return Tangent(drop, device.setting / interpolate(knots + device.curve, device.n_points, drop).slope)
    if device.kind == GPV:
        return _polyline(device, knots, flow, drop)
    if _breaks_pressure(device, passive.value):
        return Tangent(device.setting, 0)
    if minor_loss(device, knots) == 0:
        return Tangent(OPEN_VALVE * flow, max(OPEN_VALVE, passive.slope))
    return passive


cdef bint affine_part(const Device* device, const Knot* knots, Tangent* part) noexcept nogil:
    """Whether `law` only adds a straight line to the passive loss. OUT, `part` is that line at no flow, or else 0."""
    part[0] = Tangent(0, 0)
    if device.kind == PIPE:
        return True
    if device.kind == STORAGE:
        if device.n_points > 2 or device.spills or device.command == ACTIVE:
            return False
    elif is_pump(device) or is_outlet(device) or device.kind == GPV or device.kind == PBV:
        return False
    part[0] = law(device, knots, 0, Tangent(0, 0), NAN)
    return True


cdef bint has_passive_loss(const Device* device, double passive) noexcept nogil:
    """Whether a pipe's or a valve's equation is that its loss is the `passive` one, and so depends on its sizes."""
    return device.mode == FREE and device.kind != GPV and not _breaks_pressure(device, passive)


cdef double by_setting(const Device* device, const Knot* knots, double flow, Tangent loss) noexcept nogil:
    """The derivative by a pump's or a valve's setting of what its mode fixes: its loss, its flow, or a head."""
    cdef Tangent share
    cdef double minor
    if device.mode == FREE and is_pump(device):
        return (2 * loss.value - flow * loss.slope) / device.setting
    if device.command != ACTIVE:
        return 0
    if device.mode != FREE:
        return device.mode == HOLDING or (device.kind == FCV and device.mode == AT_UPPER and device.upper > 0)
    if device.kind == TCV:
        return device.unit_loss * flow * fabs(flow)
    if device.kind == PCV and device.setting < 100 and (minor := minor_loss(device, knots)) < SHUT_VALVE:
        share = interpolate(knots + device.curve, device.n_points, device.setting)
        return -2 * minor * flow * fabs(flow) * share.slope / share.value if 1e-4 < share.value < 100 else 0
    return device.kind == PBV and loss.slope == 0


cdef double by_loss_factor(const Device* device, const Knot* knots) noexcept nogil:
    """The derivative of `minor_loss` by the link's own loss factor, in which it is linear or constant."""
    cdef Device unit = device[0]
    unit.open_loss, unit.unit_loss = device.unit_loss, 0
    return minor_loss(&unit, knots)


cdef double unit_outflow(const Device* outlet, double head) noexcept nogil:
    """What an emitter, a leak or a pressure-driven demand passes at this head for each unit of its setting."""
    cdef double level = (head - outlet.offset) / outlet.coefficient
    if isnan(level) or (level <= 0 and outlet.one_way):
        return 0
    return 1 if outlet.kind == DEMAND and level >= 1 else copysign(fs_power(level, 1 / outlet.exponent), level)


cdef bint is_stalled(const Device* device, double flow) noexcept nogil:
    """Whether a constant-power pump has so little flow that its head has no meaning."""
    return (device.kind == POWER_PUMP and device.mode != OFF
            and flow < device.setting * device.coefficient / HIGHEST_LIFT)


cdef Status reported(const Device* device) noexcept nogil:
    if device.throttle == SHUT:
        return CLOSED
    if device.mode == FREE:
        return ACTIVE if device.command == ACTIVE and sets_loss(device) else OPEN
    if device.mode == HOLDING or (device.mode == AT_UPPER and device.kind == FCV and device.command == ACTIVE
                                  and device.upper == device.setting):
        return ACTIVE
    return OPEN if (device.upper if device.mode == AT_UPPER else device.lower) != 0 else CLOSED
