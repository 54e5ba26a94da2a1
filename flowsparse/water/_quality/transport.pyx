"""Carry a quality through a network, one step of the hydraulics at a time, without the GIL.

Each step is cut into equal ones of at most the quality step. In each, the water reacts for half of the time, moves, and
reacts for the other half. While it moves, the queues are frozen at the middle of the step; `thaw` and `freeze` convert
to and from the moment at which water passes a node. Age is carried as age less time, which never changes.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, M_PI, fabs, isfinite

from flowsparse.water._quality.parcels cimport bounded, clip, count_mass, end_value, fill, front_of, pull, push
from flowsparse.water._quality.reactions cimport rate_at, react, reaction_of, shift, take_flow
from flowsparse.water._quality.routes cimport AFTER_LOOPS, BEFORE_LOOPS, LOOPS
from flowsparse.water._quality.tanks cimport Exchange, Outflows, exchange, fill_tank

# In m3/s. A junction whose flows miss continuity by more than this, and by more than that share, upsets the balance.
cdef double SLACK = 1e-7
# The balance holds to this share of its terms, and a tank's volume to this share of itself.
cdef double ROUNDING = 1e-9
# In m3/s. As in EPANET, a source of mass stops with the flow, at 0.005 gpm, where it would be absurdly concentrated.
cdef double LEAST_DOSED = 3.15e-7
# The size of ring from which parcels are merged. It is small where a reaction has to visit each of them.
cdef unsigned int AMPLE = 64, SPARE = 4
# In m3. Each pool starts with this much of its last water, which so stays if no other arrives.
cdef double DROP = 1e-100
cdef double LITRES = 1000

cdef Site _site
cdef Tank _tank
cdef Reaction _reaction
cdef Pool _pool
SITE, TANK_RECORD = np.asarray(<Site[:1]>&_site).dtype, np.asarray(<Tank[:1]>&_tank).dtype
REACTION, POOL = np.asarray(<Reaction[:1]>&_reaction).dtype, np.asarray(<Pool[:1]>&_pool).dtype


cdef inline const double* row_of(const double[:, ::1] rows, int run) noexcept nogil:
    return &rows[min(run, rows.shape[0] - 1), 0]


cdef inline Signal mixture(const Pool* pool) noexcept nogil:
    cdef double inverse = 1 / pool.volume
    return Signal(pool.mean * inverse, pool.rise * inverse)


@cython.final
cdef class Transport:
    def __init__(self, setup):
        self.setup, options = setup, setup.options
        self.n_nodes, self.n_links = len(setup.sites), len(setup.ends)
        self.sites, self.tanks, self.hidden_volume = setup.sites, setup.tanks.copy(), setup.hidden_volume
        self.length, self.traced = setup.length, setup.traced
        self.routes = Routes(setup.ends, (setup.sites["role"] != JUNCTION) | (setup.sites["source"] != NO_SOURCE))
        self.queues = Queues(self.n_links + 2 * len(setup.tanks))
        self.reactions, self.pools = np.zeros(self.queues.size + 1, REACTION), np.zeros(self.n_nodes, POOL)
        self.flow = np.zeros(self.n_links)
        self.inflow, self.outflow, self.volume, self.quality = np.zeros((4, self.n_nodes))
        self.multipliers = np.ones(setup.n_patterns + 1)
        self.fluid, self.limit = Fluid(options.viscosity, options.diffusivity), options.limiting_concentration
        self.pipe_order, self.tank_order, self.wall_order = options.bulk_order, options.tank_order, options.wall_order
        self.longest, self.tolerance, self.ages = setup.step, setup.tolerance, options.quality == "age"
        self.unit = {"age": 1, "trace": 0.01, "chemical": LITRES}[options.quality]
        self.ceiling = 100 if options.quality == "trace" else INFINITY
        self.vary({})
        self.begin(0)

    def vary(self, changes):
        """Give each scenario a row of these columns of the network, for `begin` to take."""
        rows = self.setup.rows(changes)
        self.diameters, self.initial_qualities, self.strengths, self.bulk_rates, self.wall_rates = rows
        self.n_runs = max(map(len, rows))
        self.load(0)

    def state(self):
        """All that a run in progress has come to. It continues exactly in any transport of the same network."""
        tanks = np.asarray(self.tanks)
        own = {"quality": np.array(self.quality), "tank_volume": tanks["volume"].copy(), "clock": self.clock}
        return own | {"total": self.total} | self.routes.state() | self.queues.state()

    def restore(self, state):
        self.routes.restore(state)
        self.queues.restore(state)
        np.asarray(self.quality)[:], np.asarray(self.tanks)["volume"] = state["quality"], state["tank_volume"]
        self.clock, self.total = state["clock"], state["total"]

    cdef int load(self, int run) except -1 nogil:
        """Take the sizes, rates and sources of a scenario."""
        cdef int k
        cdef const double* diameter = row_of(self.diameters, run)
        cdef const double* bulk = row_of(self.bulk_rates, run)
        cdef const double* wall = row_of(self.wall_rates, run)
        if run < 0 or 1 < self.n_runs <= run:
            with gil:
                raise IndexError(f"there is no scenario {run} among {self.n_runs}")
        self.initial_quality, self.strength = row_of(self.initial_qualities, run), row_of(self.strengths, run)
        self.pipe_volume, self.reacts = 0, False
        for k in range(self.n_links):
            self.routes.links[k].volume = M_PI / 4 * diameter[k] * diameter[k] * self.length[k]
            self.pipe_volume += self.routes.links[k].volume
            self.reactions[k] = reaction_of(self.pipe_order, self.limit, bulk[k], self.wall_order,
                                            wall[k] if self.wall_order else wall[k] / LITRES, diameter[k],
                                            self.length[k])
        for k in range(self.n_links, self.queues.size):
            self.reactions[k] = reaction_of(self.tank_order, self.limit, bulk[k], 1, 0, 0, 0)
        for k in range(self.queues.size):
            self.reacts |= self.reactions[k].bulk != 0 or self.reactions[k].wall != 0
            self.queues.items[k].tolerance = self.tolerance
            self.queues.items[k].ample = AMPLE if self.reactions[k].proportional else SPARE
        return 0

    cpdef int begin(self, int run) except -1 nogil:
        """Start a scenario afresh. As in EPANET, a pipe starts with the quality of its end node."""
        cdef int k, node
        self.load(run)
        self.routes.reset()
        for node in range(self.n_nodes):
            self.quality[node] = self.initial_quality[node]
        for k in range(self.n_links):
            fill(&self.queues.items[k], self.routes.links[k].volume, self.quality[self.routes.ends[k, 1]])
        for k in range(self.tanks.shape[0]):
            node = self.tanks[k].node
            fill_tank(&self.tanks[k], &self.queues.items[self.n_links + 2 * k],
                      max(self.volume[node] + self.hidden_volume[k], 0.0), self.quality[node])
        self.clock = 0
        self.total = Masses(self.held(), 0, 0, 0, 0, 0, 0, 0, False)
        return 0

    cpdef int advance(self, int64_t step) except -1 nogil:
        """Move on by `step` seconds of steady flows."""
        if step <= 0:
            return 0
        cdef int64_t done, count = (step - 1) // self.longest + 1
        cdef double gap, span = <double>step / count
        cdef int k
        cdef Tank* tank
        self.routes.follow(&self.flow[0] if self.n_links else NULL, self.queues.items, span)
        for k in range(self.tanks.shape[0]):
            tank = &self.tanks[k]
            gap = max(self.volume[tank.node] + self.hidden_volume[k], 0.0) - tank.volume
            gap -= (self.routes.arriving[tank.node] - self.routes.leaving[tank.node] - self.outflow[tank.node]) * step
            tank.gain = gap / step if fabs(gap) > ROUNDING * tank.volume else 0
        for k in range(self.n_links if self.reacts else 0):
            take_flow(&self.reactions[k], self.routes.links[k].rate, self.fluid)
        for done in range(count):
            if self.reacts:
                self.total.reacted += react(&self.reactions[0], self.queues.items, self.queues.size, span / 2, done > 0)
            self.move(span)
        if self.reacts:
            self.total.reacted += react(&self.reactions[0], self.queues.items, self.queues.size, span / 2, False)
        self.settle()
        return 0

    cdef inline void set_moment(self, double span, double offset) noexcept nogil:
        self.now = Moment(span, offset, (self.clock + offset) * self.ages, span / 2 * self.ages)

    cdef inline Signal steady(self, double quality) noexcept nogil:
        return Signal(quality - self.now.clock, -self.now.lead)

    cdef int move(self, double span) except -1 nogil:
        cdef int k, rounds = self.routes.rounds
        cdef double half = span / 2 * self.ages
        self.total.reacted -= half * self.water()
        self.clock += half
        self.set_moment(span, 0)
        self.sweep(&self.routes.stages[BEFORE_LOOPS])
        for k in range(rounds):
            self.set_moment(span / rounds, ((k + 0.5) / rounds - 0.5) * span)
            self.circulate()
        self.set_moment(span, 0)
        self.sweep(&self.routes.stages[AFTER_LOOPS])
        self.clock += half
        self.total.reacted -= half * self.water()
        return 0

    cdef int circulate(self) except -1 nogil:
        """One round of the loops. A link that is drawn on before it is fed borrows what it lacks, and repays it."""
        cdef int k
        cdef const int* borrowers = &self.routes.borrowers[0]
        cdef double volume, lack
        cdef Signal guess
        cdef const Link* link
        cdef Queue* queue
        for k in borrowers[: self.routes.n_borrowers]:
            link, queue = &self.routes.links[k], &self.queues.items[k]
            volume = link.rate * self.now.span
            lack = volume - link.volume
            guess = self.freeze(k, self.steady(self.quality[link.up]), 0)
            guess = front_of(guess, lack / volume)
            self.total.lost -= lack * queue.scale * guess.mean
            push(queue, lack, guess)
        self.sweep(&self.routes.stages[LOOPS])
        for k in borrowers[: self.routes.n_borrowers]:
            link, queue = &self.routes.links[k], &self.queues.items[k]
            lack = link.rate * self.now.span - link.volume
            self.total.lost += lack * queue.scale * pull(queue, lack).mean
        return 0

    cdef int sweep(self, const Stage* stage) except -1 nogil:
        """Mix what arrives at the nodes of a stage, and send it on."""
        cdef int k, node, link
        cdef double external
        cdef Pool* pool
        cdef Signal signal
        for k in range(stage.nodes.first, stage.nodes.last):
            node = self.routes.order[k]
            pool, external = &self.pools[node], self.inflow[node] * self.now.span + DROP
            pool.volume, pool.rise = external, -external * self.now.lead
            pool.mean = DROP * self.quality[node] - external * self.now.clock
        self.draw(&self.routes.drawn[stage.drawn.first], stage.drawn.last - stage.drawn.first)
        for k in range(stage.tasks.first, stage.tasks.last):
            link = self.routes.tasks[k]
            if link < 0:
                self.stop(~link)
            else:
                self.feed(&link, 1)
                self.draw(&link, 1)
        for k in range(stage.nodes.first, stage.nodes.last):
            node = self.routes.order[k]
            pool = &self.pools[node]
            signal = mixture(pool)
            pool.passed += self.now.span * (signal.mean + self.now.clock)
            self.quality[node] = signal.mean + signal.rise + (self.now.clock + self.now.lead)
        return self.feed(&self.routes.fed[stage.fed.first], stage.fed.last - stage.fed.first)

    cdef void draw(self, const int* links, int count) noexcept nogil:
        """Move water from each of these links to the node below it."""
        cdef int k
        cdef double volume
        cdef const Link* link
        cdef Pool* pool
        cdef Signal signal
        for k in range(count):
            link = &self.routes.links[links[k]]
            volume, pool = link.rate * self.now.span, &self.pools[link.down]
            if volume > 0:
                signal = self.thaw(links[k], pull(&self.queues.items[links[k]], volume), volume)
                pool.volume += volume
                pool.mean += volume * signal.mean
                pool.rise += volume * signal.rise

    cdef int feed(self, const int* links, int count) except -1 nogil:
        """Move water into each of these links from the node above it."""
        cdef int k
        cdef double volume
        cdef const Link* link
        for k in range(count):
            link = &self.routes.links[links[k]]
            volume = link.rate * self.now.span
            if volume > 0:
                push(&self.queues.items[links[k]], volume, self.freeze(links[k], mixture(&self.pools[link.up]), volume))
        return 0

    cdef inline Signal thaw(self, int queue, Signal signal, double volume) noexcept nogil:
        if not self.reacts:
            return signal
        cdef double scale = self.queues.items[queue].scale
        return self.drift(queue, Signal(signal.mean * scale, signal.rise * scale), volume, self.now.offset, self.now.span / 2)

    cdef inline Signal freeze(self, int queue, Signal signal, double volume) noexcept nogil:
        if not self.reacts:
            return signal
        cdef double inverse = 1 / self.queues.items[queue].scale
        signal = self.drift(queue, signal, volume, -self.now.offset, -self.now.span / 2)
        return Signal(signal.mean * inverse, signal.rise * inverse)

    cdef inline Signal drift(self, int queue, Signal signal, double volume, double offset, double half) noexcept nogil:
        """Let the middle of a signal react for `offset`, and its end for `half` longer."""
        cdef double mean = max(signal.mean, 0.0), tilt
        if offset != 0:
            mean = shift(&self.reactions[queue], mean, offset)
            self.total.reacted += volume * (signal.mean - mean)
        # A reaction that is fast for the step would otherwise tilt one end to 0, where it might stay.
        tilt = clip(rate_at(&self.reactions[queue], mean) * half, -0.5 * mean, 0.5 * mean)
        return Signal(mean, clip(signal.rise + tilt, -mean, mean))

    cdef int stop(self, int node) except -1 nogil:
        """Turn what has arrived at a tank, a reservoir or a source into what leaves it."""
        cdef Pool* pool = &self.pools[node]
        cdef Signal signal = mixture(pool)
        cdef double arriving = self.routes.arriving[node] * self.now.span, leaving = self.routes.leaving[node] * self.now.span
        if self.sites[node].role == TANK:
            self.pass_tank(&self.tanks[self.sites[node].tank], arriving, leaving, &signal)
        elif self.sites[node].role == RESERVOIR:
            self.total.delivered += arriving * (signal.mean + self.now.clock)
            self.total.supplied += leaving * self.initial_quality[node]
            signal = self.steady(self.initial_quality[node] if leaving > 0 else self.quality[node])
        else:
            leaving = arriving + self.inflow[node] * self.now.span
        if leaving > 0:
            signal = self.dose(node, signal, leaving)
        pool.volume, pool.mean, pool.rise = 1, signal.mean, signal.rise
        return 0

    cdef int pass_tank(self, Tank* tank, double arriving, double leaving, Signal* signal) except -1 nogil:
        """Water that the hydraulics make is like that at the outlet, and what they lose goes the way of a spill."""
        cdef int queue = self.n_links + 2 * self.sites[tank.node].tank
        cdef Queue* queues = &self.queues.items[queue]
        cdef double made = max(tank.gain, 0.0) * self.now.span, spilled = self.outflow[tank.node] * self.now.span
        cdef Exchange volumes = Exchange(arriving + made, leaving, spilled + max(-tank.gain, 0.0) * self.now.span)
        cdef Signal entering = self.freeze(queue, signal[0], arriving)
        cdef double outlet, spill
        cdef Outflows out
        if made > 0:
            outlet = end_value(queues, 1)
            self.total.lost -= made * (outlet + self.now.clock)
            entering = Signal((arriving * entering.mean + made * outlet / queues.scale) / volumes.entering,
                              arriving * entering.rise / volumes.entering)
        exchange(tank, queues, volumes, entering, &out)
        spill = self.thaw(queue, out.spilling, volumes.spilling).mean + self.now.clock
        self.total.spilled += spilled * spill
        self.total.lost += (volumes.spilling - spilled) * spill
        signal[0] = self.thaw(queue, out.leaving, leaving)
        return 0

    cdef Signal dose(self, int node, Signal signal, double volume) noexcept nogil:
        """Let a source act on the `volume` that leaves its node. A negative one takes no more than there is."""
        cdef const Site* site = &self.sites[node]
        if site.source == NO_SOURCE or self.strength[node] == 0:
            return signal
        cdef double strength = self.strength[node] * self.multipliers[site.pattern]
        cdef double before = signal.mean, early, late
        if site.source == SETPOINT:
            early, late = max(signal.mean - signal.rise, strength), max(signal.mean + signal.rise, strength)
            signal = Signal(0.5 * (early + late), 0.5 * (late - early))
        elif site.source == MASS:
            signal.mean += strength * self.now.span / (LITRES * volume) if volume > LEAST_DOSED * self.now.span else 0
        elif site.source == FLOW_PACED or site.role == TANK:
            signal.mean += strength
        elif site.role == RESERVOIR:
            signal.mean = strength
        else:
            signal.mean += strength * self.inflow[node] * self.now.span / volume
        signal = bounded(signal.mean, signal.rise, 0, INFINITY)
        self.total.supplied += volume * (signal.mean - before)
        return signal

    cdef void settle(self) noexcept nogil:
        """Book what left the junctions, and read the quality of tanks and of still water."""
        cdef int k, node
        cdef double passed, entering, slip, delivered = 0, lost = 0
        for node in range(self.n_nodes):
            passed, self.pools[node].passed = self.pools[node].passed, 0
            if self.sites[node].role == JUNCTION:
                entering = self.routes.arriving[node] + self.inflow[node]
                slip = entering - self.routes.leaving[node] - self.outflow[node]
                delivered += self.outflow[node] * passed
                if fabs(slip) <= SLACK * (1 + entering):
                    lost += slip * passed
                if entering == 0 and (self.ages or self.reacts):
                    self.read_still_water(node)
        self.total.delivered += delivered
        self.total.lost += lost
        for k in range(self.tanks.shape[0]):
            self.quality[self.tanks[k].node] = end_value(&self.queues.items[self.n_links + 2 * k], 1) + self.clock
        if self.traced >= 0:
            self.quality[self.traced] = self.ceiling

    cdef void read_still_water(self, int node) noexcept nogil:
        """As in EPANET, a junction that nothing reaches changes with the ends of its pipes."""
        cdef int k, link, count = 0
        cdef double total = 0
        for k in range(self.routes.first_incident[node], self.routes.first_incident[node + 1]):
            link = self.routes.incident[k]
            if self.routes.links[link].volume > 0:
                total += end_value(&self.queues.items[link], 1 if self.routes.ends[link, 1] == node else -1)
                count += 1
        if count:
            self.quality[node] = total / count + self.clock

    cdef void sample_nodes(self, const int* nodes, int n, double* out) noexcept nogil:
        cdef int k
        for k in range(n):
            out[k] = clip(self.quality[nodes[k]], 0, self.ceiling)

    cdef void sample_links(self, const int* links, int n, double* out) noexcept nogil:
        """The mean over each pipe. A pump or a valve has the quality of the node that feeds it."""
        cdef int k
        cdef double mean
        cdef const Link* link
        cdef const Queue* queue
        for k in range(n):
            link, queue = &self.routes.links[links[k]], &self.queues.items[links[k]]
            mean = queue.mass * queue.scale / link.volume + self.clock if link.volume > 0 else self.quality[link.up]
            out[k] = clip(mean, 0, self.ceiling)

    cdef double water(self) noexcept nogil:
        cdef int k
        cdef double volume = self.pipe_volume
        for k in range(self.tanks.shape[0]):
            volume += self.tanks[k].volume
        return volume

    cdef double held(self) noexcept nogil:
        cdef int k
        cdef double mass = self.clock * self.water()
        for k in range(self.queues.size):
            mass += self.queues.items[k].scale * count_mass(&self.queues.items[k])
        return mass

    cpdef Masses masses(self) noexcept nogil:
        """The balance so far. What is stored is counted in the parcels, and all else was tallied as it passed."""
        cdef Masses t = self.total
        cdef double unit = self.unit, stored = self.held()
        cdef double error = t.initial + t.supplied - t.reacted - t.delivered - t.spilled - t.lost - stored
        cdef double size = t.initial + fabs(t.supplied) + fabs(t.reacted) + t.delivered + t.spilled + stored
        return Masses(unit * t.initial, unit * t.supplied, unit * t.reacted, unit * t.delivered, unit * t.spilled,
                      unit * t.lost, unit * stored, unit * error, isfinite(error) and fabs(error) <= ROUNDING * size)
