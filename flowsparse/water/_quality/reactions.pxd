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
cdef double general_rate(const Reaction* reaction, double c) noexcept nogil
cdef double shift(const Reaction* reaction, double c, double offset) noexcept nogil
cdef double react(Reaction* reactions, Queue* queues, int count, double span, bint twice) noexcept nogil


cdef inline double rate_at(const Reaction* reaction, double c) noexcept nogil:
    """How fast a concentration changes."""
    return (reaction.bulk + reaction.uptake) * c if reaction.proportional else general_rate(reaction, c)
