"""Growth and decay of a chemical, in the bulk of the water and at the wall of a pipe.

With the rate k, the order n and the limiting concentration L, the bulk gives

    n = 0    k
    n > 0    k c^n, or with a limit  k max(L - c, 0) c^(n-1)  for growth and  k max(c - L, 0) c^(n-1)  for decay
    n < 0    k c / (L + c)  for growth and  k c / (L - c)  for decay

The chemical reaches the wall of a pipe of diameter d at the speed f. With the wall's rate w that gives

    order 1    (4 / d) c w f / (|w| + f)
    order 0    (4 / d) sign(w) min(|w|, f c)
"""

from libc.math cimport M_PI, copysign, exp, fabs, pow

from flowsparse.water._quality.parcels cimport Parcel, clip, count_mass, parcel_at

# A step of the integration may change the rate by this share. Its error is then under 1e-4 of the change it makes.
cdef double STEADY = 0.02
# No step is cut to less than this share of the whole. That floor rises with each step, so there are under a thousand.
cdef double SHORTEST = 1e-9
# `scale` is folded into the parcels before it can underflow, or magnify the rounding of the tally.
cdef double LEAST_SCALE = 1e-30, MOST_SCALE = 16
# Stands for a transfer to the wall that limits nothing, in m/s.
cdef double INSTANT = 1e30
cdef double TURBULENT = 2300


cdef Reaction reaction_of(double order, double limit, double bulk, int wall_order, double wall, double diameter,
                          double length) noexcept nogil:
    cdef bint proportional = (bulk == 0 or (order == 1 and limit == 0)) and (wall == 0 or wall_order == 1)
    return Reaction(proportional, wall_order, order, limit, bulk, 0, wall, diameter, length, -1, 0, 1)


cdef void take_flow(Reaction* reaction, double flow, Fluid fluid) noexcept nogil:
    if reaction.wall == 0 or flow == reaction.flow:
        return
    cdef double speed = INSTANT
    if fluid.diffusivity > 0:
        speed = sherwood(reaction, flow, fluid) * fluid.diffusivity / reaction.diameter
    if reaction.wall_order == 1:
        speed *= reaction.wall / (fabs(reaction.wall) + speed)
    reaction.uptake, reaction.flow, reaction.span = 4 * speed / reaction.diameter, flow, 0


cdef inline double sherwood(const Reaction* reaction, double flow, Fluid fluid) noexcept nogil:
    """By diffusion alone, by Graetz's solution for laminar flow, or by Notter and Sleicher's for turbulent flow."""
    cdef double reynolds = 4 * flow / (M_PI * reaction.diameter * fluid.viscosity)
    cdef double schmidt = fluid.viscosity / fluid.diffusivity
    if reynolds < 1:
        return 2
    if reynolds >= TURBULENT:
        return 0.0149 * pow(reynolds, 0.88) * pow(schmidt, 1.0 / 3)
    cdef double graetz = reaction.diameter / reaction.length * reynolds * schmidt
    return 3.65 + 0.0668 * graetz / (1 + 0.04 * pow(graetz, 2.0 / 3))


cdef double general_rate(const Reaction* reaction, double c) noexcept nogil:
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


cdef double react(Reaction* reactions, Queue* queues, int count, double span, bint twice) noexcept nogil:
    """Let every queue react for `span`, or for twice that, and return the mass that this consumes."""
    cdef int k
    cdef double consumed = 0
    for k in range(count):
        if reactions[k].proportional:
            consumed += rescale(&reactions[k], &queues[k], span, twice)
        else:
            consumed += react_parcels(&reactions[k], &queues[k], 2 * span if twice else span)
    return consumed


cdef inline double rescale(Reaction* reaction, Queue* queue, double span, bint twice) noexcept nogil:
    cdef unsigned int k
    cdef Parcel* parcel
    if reaction.span != span:
        reaction.span, reaction.growth = span, exp((reaction.bulk + reaction.uptake) * span)
    cdef double scale = queue.scale * (reaction.growth * reaction.growth if twice else reaction.growth)
    cdef double consumed = queue.mass * (queue.scale - scale)
    queue.scale = scale
    if not LEAST_SCALE < scale < MOST_SCALE:
        for k in range(queue.tail - queue.head):
            parcel = parcel_at(queue, queue.head + k)
            parcel.mean *= scale
            parcel.rise *= scale
        queue.scale, queue.mass = 1, count_mass(queue)
    return consumed


cdef double react_parcels(const Reaction* reaction, Queue* queue, double span) noexcept nogil:
    cdef unsigned int k
    cdef double near, far, consumed = 0
    cdef Parcel* parcel
    for k in range(queue.tail - queue.head):
        parcel = parcel_at(queue, queue.head + k)
        near = evolve(reaction, parcel.mean - parcel.rise, span)
        far = evolve(reaction, parcel.mean + parcel.rise, span) if parcel.rise != 0 else near
        consumed += parcel.volume * (parcel.mean - 0.5 * (near + far))
        parcel.mean, parcel.rise = 0.5 * (near + far), 0.5 * (far - near)
    queue.mass -= consumed
    return consumed


cdef inline double evolve(const Reaction* reaction, double c, double span) noexcept nogil:
    """Heun's method, in steps over which the rate changes little."""
    cdef double rate, later, left = span, step = span, shortest = SHORTEST * span
    c = max(c, 0.0)
    while left > 0:
        rate = general_rate(reaction, c)
        while True:
            later = general_rate(reaction, max(c + step * rate, 0.0))
            if not fabs(later - rate) > STEADY * fabs(rate) or step <= shortest:
                break
            step *= 0.5
        c = max(c + 0.5 * step * (rate + later), 0.0)
        left -= step
        step, shortest = min(2 * step, left), (1 + STEADY) * shortest
    return c


cdef double shift(const Reaction* reaction, double c, double offset) noexcept nogil:
    """The concentration a little earlier or later, within a factor of e.

    This is the midpoint rule for its logarithm, so going there and back gains nothing that a loop could multiply.
    """
    if not c > 0:
        return c
    cdef double middle = c * exp(0.5 * clip(rate_at(reaction, c) * offset / c, -1, 1))
    return c * exp(clip(rate_at(reaction, middle) * offset / middle, -1, 1))
