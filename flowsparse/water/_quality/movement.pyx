"""One step of the water's way through links, junctions, sources and tanks.

Meanwhile the queues are frozen at the middle of the step; `thaw` and `freeze` convert to and from the moment at which
water passes a node. Age is carried as age less time, which never changes.
"""

from libc.math cimport INFINITY

from flowsparse.water._quality.parcels cimport Queue, Signal, bounded, clip, end_value, front_of, pull, push
from flowsparse.water._quality.reactions cimport rate_at, shift
from flowsparse.water._quality.routes cimport AFTER_LOOPS, BEFORE_LOOPS, LOOPS, Link, Stage
from flowsparse.water._quality.tanks cimport Exchange, Outflows, blend, exchange

# In m3/s. As in EPANET, a source of mass stops with the flow, at 0.005 gpm, where it would be absurdly concentrated.
cdef double LEAST_DOSED = 3.15e-7
# In m3. Each pool starts with this much of its last water, which so stays if no other arrives.
cdef double DROP = 1e-100


cdef class Movement:
    cdef int move(self, double span) except -1 nogil:
        cdef int k, rounds = self.routes.rounds
        cdef double half = span / 2 * self.ages
        self.total.reacted -= half * self.volume_held()
        self.clock += half
        set_moment(self, span, 0)
        sweep(self, &self.routes.stages[BEFORE_LOOPS])
        for k in range(rounds):
            set_moment(self, span / rounds, ((k + 0.5) / rounds - 0.5) * span)
            circulate(self)
        set_moment(self, span, 0)
        sweep(self, &self.routes.stages[AFTER_LOOPS])
        self.clock += half
        self.total.reacted -= half * self.volume_held()
        return 0

    cdef double volume_held(self) noexcept nogil:
        cdef int k
        cdef double volume = self.pipe_volume
        for k in range(self.tanks.shape[0]):
            volume += self.tanks[k].volume
        return volume


cdef inline void set_moment(Movement water, double span, double offset) noexcept nogil:
    water.now = Moment(span, offset, (water.clock + offset) * water.ages, span / 2 * water.ages)


cdef inline Signal steady(Movement water, double quality) noexcept nogil:
    return Signal(quality - water.now.clock, -water.now.lead)


cdef inline Signal mixture(const Pool* pool) noexcept nogil:
    cdef double inverse = 1 / pool.volume
    return Signal(pool.mean * inverse, pool.rise * inverse)


cdef int circulate(Movement water) except -1 nogil:
    """One round of the loops. A link that is drawn on before it is fed borrows what it lacks, and repays it."""
    cdef int k
    cdef const int* borrowers = &water.routes.borrowers[0]
    cdef double volume, lack
    cdef Signal guess
    cdef const Link* link
    cdef Queue* queue
    for k in borrowers[: water.routes.n_borrowers]:
        link, queue = &water.routes.links[k], &water.queues.items[k]
        volume = link.rate * water.now.span
        lack = volume - link.volume
        guess = freeze(water, k, steady(water, water.quality[link.up]), 0)
        guess = front_of(guess, lack / volume)
        water.total.lost -= lack * queue.scale * guess.mean
        push(queue, lack, guess)
    sweep(water, &water.routes.stages[LOOPS])
    for k in borrowers[: water.routes.n_borrowers]:
        link, queue = &water.routes.links[k], &water.queues.items[k]
        lack = link.rate * water.now.span - link.volume
        water.total.lost += lack * queue.scale * pull(queue, lack).mean
    return 0


cdef int sweep(Movement water, const Stage* stage) except -1 nogil:
    """Mix what arrives at the nodes of a stage, and send it on."""
    cdef int k, node, link
    cdef double external
    cdef Pool* pool
    cdef Signal signal
    for k in range(stage.nodes.first, stage.nodes.last):
        node = water.routes.order[k]
        pool, external = &water.pools[node], max(-water.demand[node], 0.0) * water.now.span + DROP
        pool.volume, pool.rise = external, -external * water.now.lead
        pool.mean = DROP * water.quality[node] - external * water.now.clock
    draw(water, &water.routes.drawn[stage.drawn.first], stage.drawn.last - stage.drawn.first)
    for k in range(stage.tasks.first, stage.tasks.last):
        link = water.routes.tasks[k]
        if link < 0:
            stop(water, ~link)
        else:
            feed(water, &link, 1)
            draw(water, &link, 1)
    for k in range(stage.nodes.first, stage.nodes.last):
        node = water.routes.order[k]
        pool = &water.pools[node]
        signal = mixture(pool)
        pool.passed += water.now.span * (signal.mean + water.now.clock)
        water.quality[node] = signal.mean + signal.rise + (water.now.clock + water.now.lead)
    return feed(water, &water.routes.fed[stage.fed.first], stage.fed.last - stage.fed.first)


cdef void draw(Movement water, const int* links, int count) noexcept nogil:
    """Move water from each of these links to the node below it."""
    cdef int k
    cdef double volume
    cdef const Link* link
    cdef Pool* pool
    cdef Signal signal
    for k in range(count):
        link = &water.routes.links[links[k]]
        volume, pool = link.rate * water.now.span, &water.pools[link.down]
        if volume > 0:
            signal = thaw(water, links[k], pull(&water.queues.items[links[k]], volume), volume)
            pool.volume += volume
            pool.mean += volume * signal.mean
            pool.rise += volume * signal.rise


cdef int feed(Movement water, const int* links, int count) except -1 nogil:
    """Move water into each of these links from the node above it."""
    cdef int k
    cdef double volume
    cdef const Link* link
    cdef Signal signal
    for k in range(count):
        link = &water.routes.links[links[k]]
        volume = link.rate * water.now.span
        if volume > 0:
            signal = freeze(water, links[k], mixture(&water.pools[link.up]), volume)
            push(&water.queues.items[links[k]], volume, signal)
    return 0


cdef inline Signal thaw(Movement water, int queue, Signal signal, double volume) noexcept nogil:
    if not water.reacts:
        return signal
    cdef double scale = water.queues.items[queue].scale
    return drift(water, queue, Signal(signal.mean * scale, signal.rise * scale), volume, 1)


cdef inline Signal freeze(Movement water, int queue, Signal signal, double volume) noexcept nogil:
    if not water.reacts:
        return signal
    cdef double inverse = 1 / water.queues.items[queue].scale
    signal = drift(water, queue, signal, volume, -1)
    return Signal(signal.mean * inverse, signal.rise * inverse)


cdef inline Signal drift(Movement water, int queue, Signal signal, double volume, double sense) noexcept nogil:
    """Let each part of a signal react from the middle of the step to its own moment, or with a `sense` of -1 back."""
    cdef double mean = max(signal.mean, 0.0), tilt
    if water.now.offset != 0:
        mean = shift(&water.reactions[queue], mean, sense * water.now.offset)
        water.total.reacted += volume * (signal.mean - mean)
    # A reaction that is fast for the step would otherwise tilt one end to 0, where it might stay.
    tilt = clip(rate_at(&water.reactions[queue], mean) * sense * water.now.span / 2, -0.5 * mean, 0.5 * mean)
    return Signal(mean, clip(signal.rise + tilt, -mean, mean))


cdef int stop(Movement water, int node) except -1 nogil:
    """Turn what has arrived at a tank, a reservoir or a source into what leaves it."""
    cdef Pool* pool = &water.pools[node]
    cdef Signal signal = mixture(pool)
    cdef double arriving = water.routes.arriving[node] * water.now.span
    cdef double leaving = water.routes.leaving[node] * water.now.span
    if water.sites[node].role == TANK:
        pass_tank(water, &water.tanks[water.sites[node].tank], arriving, leaving, &signal)
    elif water.sites[node].role == RESERVOIR:
        water.total.delivered += arriving * (signal.mean + water.now.clock)
        water.total.supplied += leaving * water.initial_quality[node]
        signal = steady(water, water.initial_quality[node] if leaving > 0 else water.quality[node])
    else:
        leaving = arriving + max(-water.demand[node], 0.0) * water.now.span
    if leaving > 0:
        signal = dose(water, node, signal, leaving)
    pool.volume, pool.mean, pool.rise = 1, signal.mean, signal.rise
    return 0


cdef int pass_tank(Movement water, Tank* tank, double arriving, double leaving, Signal* signal) except -1 nogil:
    """Water that the hydraulics make is like that at the outlet, and what they lose goes the way of a spill."""
    cdef int queue = water.n_links + 2 * water.sites[tank.node].tank
    cdef Queue* queues = &water.queues.items[queue]
    cdef double made = max(tank.gain, 0.0) * water.now.span, spilled = water.demand[tank.node] * water.now.span
    cdef Exchange volumes = Exchange(arriving + made, leaving, spilled + max(-tank.gain, 0.0) * water.now.span)
    cdef Signal entering = freeze(water, queue, signal[0], arriving)
    cdef double outlet, spill
    cdef Outflows out
    if made > 0:
        outlet = end_value(queues, 1)
        water.total.lost -= made * (outlet + water.now.clock)
        entering = blend(entering, arriving, Signal(outlet / queues.scale, 0), made)
    exchange(tank, queues, volumes, entering, &out)
    spill = thaw(water, queue, out.spilling, volumes.spilling).mean + water.now.clock
    water.total.spilled += spilled * spill
    water.total.lost += (volumes.spilling - spilled) * spill
    signal[0] = thaw(water, queue, out.leaving, leaving)
    return 0


cdef Signal dose(Movement water, int node, Signal signal, double volume) noexcept nogil:
    """Let a source act on the `volume` that leaves its node. A negative one takes no more than there is."""
    cdef const Site* site = &water.sites[node]
    if site.source == NO_SOURCE or water.strength[node] == 0:
        return signal
    cdef double strength = water.strength[node] * water.multipliers[site.pattern]
    cdef double before = signal.mean, early, late
    if site.source == SETPOINT:
        early, late = max(signal.mean - signal.rise, strength), max(signal.mean + signal.rise, strength)
        signal = Signal(0.5 * (early + late), 0.5 * (late - early))
    elif site.source == MASS:
        signal.mean += strength * water.now.span / (LITRES * volume) if volume > LEAST_DOSED * water.now.span else 0
    elif site.source == FLOW_PACED or site.role == TANK:
        signal.mean += strength
    elif site.role == RESERVOIR:
        signal.mean = strength
    else:
        signal.mean += strength * max(-water.demand[node], 0.0) * water.now.span / volume
    signal = bounded(signal.mean, signal.rise, 0, INFINITY)
    water.total.supplied += volume * (signal.mean - before)
    return signal
