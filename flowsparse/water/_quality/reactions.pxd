from libc.math cimport copysign, fabs, pow

from flowsparse.water._quality.parcels cimport Queue

# The kinetics of one pipe or tank.
cdef struct Reaction:
    int proportional  # the rate is `(bulk + uptake) c`
    int wall_order
    double order, limit, bulk
    double uptake     # per s: the wall's rate at the first order; at order 0, the most that transfer to it allows
    double wall       # in m/s, or at order 0 in concentration times m/s
    double diameter, length
    double flow       # for which `uptake` holds
    double span, growth  # a proportional reaction multiplies by `growth` in the time `span`

cdef struct Fluid:
    double viscosity, diffusivity


cdef Reaction reaction_of(double order, double limit, double bulk, int wall_order, double wall, double diameter,
                          double length) noexcept nogil
cdef void take_flow(Reaction* reaction, double flow, Fluid fluid) noexcept nogil
cdef double react(Reaction* reactions, Queue* queues, int count, double span, bint twice) noexcept nogil


cdef inline double rate_at(const Reaction* reaction, double c) noexcept nogil:
    """How fast a concentration changes."""
    if reaction.proportional:
        return (reaction.bulk + reaction.uptake) * c
    cdef double wall = reaction.uptake * c, potential = c, sign = copysign(1, reaction.bulk)
    if reaction.wall_order == 0 and reaction.wall != 0:
        wall = copysign(min(4 * fabs(reaction.wall) / reaction.diameter, wall), reaction.wall)
    if reaction.order == 0:
        return wall + reaction.bulk
    if reaction.order < 0:
        potential = reaction.limit + sign * c
        return wall + (reaction.bulk * c / potential if potential > 0 else 0)
    if reaction.limit != 0:
        potential = max(sign * (reaction.limit - c), 0.0)
    if reaction.order == 2:
        potential *= c
    elif reaction.order != 1:
        potential = potential * pow(c, reaction.order - 1) if c > 0 else 0
    return wall + reaction.bulk * potential
