"""Which way the water runs, and in which order the nodes can be visited.

Only a short link, which water passes within one step, makes a node wait for another. So the order outlasts most
reversals, and a circulation needs no care unless all of its links are short. The nodes on and between such loops take
the step in parts, so small that a link of each loop is no longer short.
"""

import numpy as np

cimport cython

from flowsparse.water._quality.parcels cimport face

# In m3/s. A smaller flow, of under 0.1 L a day, is the rounding of the hydraulics.
cdef double STILL = 1e-9
# In s. A loop that is passed faster, as that of a pump and its bypass is, is taken to need one part of a step.
cdef double SHORTEST_PART = 1

cdef Fork _fork
FORK = np.asarray(<Fork[:1]>&_fork).dtype


@cython.final
cdef class Routes:
    def __init__(self, ends, int n_nodes):
        self.ends, self.n_nodes, self.n_links = ends, n_nodes, len(ends)
        self.incident = (np.argsort(ends.ravel(), kind="stable") // 2).astype(np.intc)
        degrees, forks = np.bincount(ends.ravel(), minlength=n_nodes), np.zeros(n_nodes, FORK)
        forks["last"] = np.cumsum(degrees)
        forks["first"] = forks["last"] - degrees
        self.forks, self.links, self.rate = forks, self.incident.base.copy(), np.zeros(self.n_links)
        self.order, self.position, self.waiting, self.peeled = np.zeros((4, n_nodes), np.intc)
        self.direction, self.borrowers = np.zeros((2, self.n_links), np.intc)

    def state(self):
        return {"order": np.array(self.order), "direction": np.array(self.direction), "looped": self.rounds > 0}

    def restore(self, state):
        order, direction = state["order"], state["direction"]
        if direction.shape != (self.n_links,) or not np.array_equal(np.sort(order), np.arange(self.n_nodes)):
            raise ValueError("the saved order of the nodes does not fit this network")
        self.reset()
        self.order, self.position = order.astype(np.intc), np.argsort(order).astype(np.intc)
        self.direction, self.rounds = np.sign(direction).astype(np.intc), state["looped"]
        for node in range(self.n_nodes):
            self.sort_links(node)

    cdef void reset(self) noexcept nogil:
        cdef int k
        self.direction[:] = 0
        self.loop_first = self.loop_last = self.rounds = self.n_borrowers = 0
        for k in range(self.n_nodes):
            self.order[k] = self.position[k] = k
            self.sort_links(k)

    cdef void follow(self, const double* flow, Queue* queues, double span) noexcept nogil:
        """Take up new flows, for steps of the length `span`, and turn each queue downstream."""
        cdef int link, direction
        cdef bint stale = self.rounds > 0
        for link in range(self.n_links):
            direction = (flow[link] > STILL) - (flow[link] < -STILL)
            self.rate[link] = flow[link] * direction
            if direction != self.direction[link]:
                self.direction[link] = direction
                self.sort_links(self.ends[link, 0])
                self.sort_links(self.ends[link, 1])
                if direction:
                    face(&queues[link], direction)
            stale |= self.is_short(link, span) & (
                (self.position[self.ends[link, 0]] - self.position[self.ends[link, 1]]) * direction > 0
            )
        if stale:
            self.sort_nodes(span)

    cdef double arriving(self, int node) noexcept nogil:
        return self.sum_rates(self.forks[node].first, self.forks[node].outward)

    cdef double leaving(self, int node) noexcept nogil:
        return self.sum_rates(self.forks[node].outward, self.forks[node].still)

    cdef double sum_rates(self, int first, int last) noexcept nogil:
        cdef int k
        cdef double total = 0
        for k in range(first, last):
            total += self.rate[self.links[k]]
        return total

    cdef void sort_links(self, int node) noexcept nogil:
        cdef Fork* fork = &self.forks[node]
        cdef int k, link, place = fork.first, last = fork.last
        for k in range(fork.first, fork.last):
            link = self.incident[k]
            if self.direction[link] == 0:
                last -= 1
                self.links[last] = link
            elif self.downstream(link) == node:
                self.links[place] = link
                place += 1
        fork.outward, fork.still = place, last
        for k in range(fork.first, fork.last):
            link = self.incident[k]
            if self.direction[link] != 0 and self.downstream(link) != node:
                self.links[place] = link
                place += 1

    cdef void sort_nodes(self, double span) noexcept nogil:
        cdef int link, first = self.peel(0, self.n_nodes, span, False, False), last = first
        self.rounds = self.n_borrowers = 0
        if first < self.n_nodes:
            last, self.rounds = self.n_nodes - self.peel(first, self.n_nodes, span, True, False), 1
            while self.peel(first, last, span / self.rounds, False, span <= SHORTEST_PART * self.rounds) < last - first:
                self.rounds *= 2
            for link in range(self.n_links):
                if self.is_short(link, span / self.rounds):
                    if self.position[self.upstream(link)] > self.position[self.downstream(link)]:
                        self.borrowers[self.n_borrowers] = link
                        self.n_borrowers += 1
        self.loop_first, self.loop_last = first, last

    cdef int peel(self, int first, int last, double span, bint backward, bint force) noexcept nogil:
        """Kahn's sort of `order[first:last]` by its short links, from the front or from the back.

        Return how many nodes it placed. The others wait on a loop, unless `force` breaks that. Breadth first, a node
        seldom follows the one that feeds it, so the processor can overlap their work.
        """
        cdef int k, place, node, link, other, done = 0, count = 0, forced = first
        cdef Fork* fork
        for place in range(first, last):
            self.waiting[self.order[place]] = 0
        for link in range(self.n_links):
            node, other = self.upstream(link), self.downstream(link)
            if backward:
                node, other = other, node
            self.waiting[other] += self.is_short(link, span) & (first <= self.position[node] < last)
        for place in range(first, last):
            self.peeled[count] = self.order[place]
            count += self.waiting[self.order[place]] == 0
        while done < count or (force and count < last - first):
            if done == count:
                while self.waiting[self.order[forced]] <= 0:
                    forced += 1
                self.peeled[count], self.waiting[self.order[forced]] = self.order[forced], 0
                count += 1
            node = self.peeled[done]
            fork = &self.forks[node]
            done += 1
            for k in range(fork.first if backward else fork.outward, fork.outward if backward else fork.still):
                link = self.links[k]
                other = self.ends[link, 0] + self.ends[link, 1] - node
                if self.is_short(link, span) and first <= self.position[other] < last:
                    self.waiting[other] -= 1
                    if self.waiting[other] == 0:
                        self.peeled[count] = other
                        count += 1
        for place in range(first, last):
            if self.waiting[self.order[place]] > 0:
                self.peeled[count] = self.order[place]
                count += 1
        for k in range(last - first):
            place = last - 1 - k if backward else first + k
            self.order[place], self.position[self.peeled[k]] = self.peeled[k], place
        return done
