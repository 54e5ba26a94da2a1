from libc.math cimport INFINITY

from flowsparse.costs._laws cimport Tangent


cdef extern from "water/_steady/power_laws.h" nogil:
    ctypedef struct fs_power_law:
        double offset, coefficient, exponent, scale
    enum:
        FS_FLOWS, FS_DROPS, FS_POWER_ROWS
    double fs_chord_to(double flow, double loss, double tangent, double there, double drop)
    void fs_power_loss(double offset, double coefficient, double exponent, double scale, double flow, double drop,
                       double* loss, double* slope)
    void fs_put_power_law(Py_ssize_t n, double* column, fs_power_law law)
    void fs_power_losses(Py_ssize_t n, double* table)

cdef extern from "water/_steady/conditions.h" nogil:
    ctypedef struct fs_conditions:
        double is_free, sign, lower, upper, floor, ceiling
    enum:
        FS_HOLDS, FS_WRONG_HEADS, FS_TOO_MUCH, FS_TOO_LITTLE
    double fs_violation(fs_conditions conditions, double flow, double excess, double upstream, double downstream,
                        double head_tolerance, double flow_tolerance)

cpdef enum Kind:
    PIPE
    # Pumps: with a power-law curve, with a curve of many points, and with constant power.
    PUMP
    CURVE_PUMP
    POWER_PUMP
    PRV
    PSV
    FCV
    TCV
    PCV
    PBV
    GPV
    # Arcs from a junction to the open air: an emitter or a leak, and a pressure-driven demand.
    OUTLET
    DEMAND
    # The arc that fills a tank over a time of `setting`, from a volume of `offset`. If it is ACTIVE or `spills`, the
    # tank overflows at a head of `coefficient`.
    STORAGE
    # An open valve that passes only forward if its `setting` is positive, and only backward if that is negative.
    GATE

# What a link is told to be, and what it is reported as.
cpdef enum Status:
    CLOSED
    OPEN
    ACTIVE

# Which equation a device contributes: its place in the active set.
cpdef enum Mode:
    FREE      # the flow follows the law
    AT_LOWER  # the flow is at a bound, against which the heads press
    AT_UPPER
    HOLDING   # a PRV or PSV passes whatever keeps its node at the target
    OFF       # the bounds leave no choice

# How far a tank at one of its limits holds back a link, under implicit steps.
cdef enum Throttle:
    UNTHROTTLED
    THROTTLED
    SHUT

cdef struct Device:
    int kind, tail, head, command, mode
    int one_way, pattern
    int curve, n_points
    int previous     # its mode before the last switch
    int switched_at  # the iteration of that switch
    int forced       # it gave up its setting to serve demand; for a pump, it has nowhere to deliver
    int spills       # it feeds a full tank, since its zone has no other outlet
    int internal     # it is one of the valves that keep a tank within its limits, and so never gives up its setting
    int throttle
    int set_by       # 1 more than the `Cause` that gave it its setting, or 0 while that is the network's own
    double setting, lower, upper
    double offset, coefficient, exponent  # its power law; for a PRV or PSV the offset is its node's elevation
    double design_flow
    double open_loss, unit_loss           # minor loss coefficients: when fully open, and for a loss factor of 1

# What a control, a rule, a pattern or the user does to a device.
cdef struct Action:
    int device, status  # ACTIVE for a new setting
    double setting
    int cause, origin   # a `Cause` of the status log, and the position of its control or rule, or -1

cdef struct Knot:
    double x, y


cdef inline bint is_pump(const Device* device) noexcept nogil:
    return device.kind == PUMP or device.kind == CURVE_PUMP or device.kind == POWER_PUMP


cdef inline bint is_outlet(const Device* device) noexcept nogil:
    """Whether it leads from a node to the ground, and so is no link of the network."""
    return device.kind == OUTLET or device.kind == DEMAND or device.kind == STORAGE


cdef inline bint has_power_law(const Device* device) noexcept nogil:
    return device.kind == PUMP or device.kind == OUTLET or device.kind == DEMAND


cdef inline fs_power_law power_law_of(const Device* device) noexcept nogil:
    """Flow goes with the setting; and by the affinity laws, a pump's head with its square."""
    cdef double scale = device.setting if device.setting > 0 else 1, lift = scale * scale if device.kind == PUMP else 1
    return fs_power_law(lift * device.offset, lift * device.coefficient, device.exponent, scale)


cdef inline bint sets_loss(const Device* device) noexcept nogil:
    """Whether it is a valve whose setting enters its law of loss, and not its bounds or a head."""
    return device.kind == TCV or device.kind == PCV or device.kind == PBV


cdef inline bint regulates(const Device* device) noexcept nogil:
    return (device.kind == PRV or device.kind == PSV) and device.command == ACTIVE


cdef inline double first_flow(const Device* device) noexcept nogil:
    return device.design_flow * (device.setting if is_pump(device) else 1)


cdef inline double clipped(const Device* device, double flow) noexcept nogil:
    """A flow within the bounds, which a solution may pass by the tolerance."""
    return min(max(flow, device.lower), INFINITY if device.forced else device.upper)


cdef inline int held_node(const Device* device) noexcept nogil:
    return device.head if device.kind == PRV else device.tail


cdef inline int loose_node(const Device* device) noexcept nogil:
    return device.tail if device.kind == PRV else device.head


cdef inline double target(const Device* device) noexcept nogil:
    return device.offset + device.setting


cdef inline fs_conditions conditions_of(const Device* device) noexcept nogil:
    cdef fs_conditions conditions = fs_conditions(device.mode == FREE, 0, -INFINITY, INFINITY, -INFINITY, INFINITY)
    if device.mode == FREE or device.mode == HOLDING:
        conditions.lower, conditions.upper = device.lower, INFINITY if device.forced else device.upper
    if device.mode == OFF:
        conditions.floor = INFINITY
    elif device.mode != FREE:
        conditions.sign = 1 if device.mode == AT_LOWER else -1
    if (device.mode == FREE or device.mode == AT_LOWER) and regulates(device) and not device.forced:
        if device.kind == PRV:
            conditions.ceiling = target(device)
        else:
            conditions.floor = target(device)
    return conditions


cdef Tangent interpolate(const Knot* knots, int n_points, double x) noexcept nogil
cdef double invert(const Knot* knots, int n_points, double y) noexcept nogil
cdef double minor_loss(const Device* device, const Knot* knots) noexcept nogil
cdef Tangent law(const Device* device, const Knot* knots, double flow, Tangent passive, double drop) noexcept nogil
cdef bint affine_part(const Device* device, const Knot* knots, Tangent* part) noexcept nogil
cdef bint has_passive_loss(const Device* device, double passive) noexcept nogil
cdef double by_setting(const Device* device, const Knot* knots, double flow, Tangent loss) noexcept nogil
cdef double by_loss_factor(const Device* device, const Knot* knots) noexcept nogil
cdef double unit_outflow(const Device* outlet, double head) noexcept nogil
cdef bint is_stalled(const Device* device, double flow) noexcept nogil
cdef Status reported(const Device* device) noexcept nogil
