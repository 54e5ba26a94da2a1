"""Paper 2's step for one origin and destination at a time, swept over the pairs that have a choice of path.

For one pair the constraint is a row of ones, so the multiplier of the tangent problem is a level ``w``: path ``k``
gets ``max(0, (w - D_k) / s_k)``, where ``s_k`` is its slope and ``D_k`` the value of its tangent at no flow. Taking
paths in the order of ``D`` until one lies above the level finds the split.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t

from flowsparse.traffic._equilibrium.bundles cimport Bundles
from flowsparse.traffic._equilibrium.roads cimport Link, Roads
from flowsparse.traffic._equilibrium.store cimport Path, Store

cdef struct Pair:
    Path* paths
    const int* links
    int n_paths
    double equivalent
    double excess  # what its trips paid beyond the cheapest of its paths, at the last look

cdef struct Option:
    double cost, weight, intercept, change
    int path

# Within a sweep a link's cost follows its tangent while its flow changes by less than this share.
cdef double SMALL_CHANGE = 1e-3
# Pairs with more than this share of the mean excess are balanced again, up to this many times.
cdef double REPEATED_SHARE = 0.3
cdef int N_REPEATS = 5


@cython.final
cdef class Balancer:
    cdef Roads roads
    cdef Link* links
    cdef Pair* pairs
    cdef Option* options
    cdef object storage
    cdef int64_t n_pairs
    cdef bint bent

    def __init__(self, Bundles bundles):
        """Valid until the bundles are next renewed."""
        cdef int k, j, most = 0
        cdef int64_t n_pools = 0
        cdef Store* store
        for k in range(bundles.n_bundles):
            n_pools += bundles.bundles[k].store.n_pools
        cdef unsigned char[::1] pairs = np.empty((n_pools + 1) * sizeof(Pair), np.uint8)
        self.roads, self.links, self.pairs = bundles.roads, bundles.roads.links, <Pair*>&pairs[0]
        for k in range(bundles.n_bundles):
            store = &bundles.bundles[k].store
            for j in range(store.n_pools):
                self.pairs[self.n_pairs] = Pair(store.paths + store.pools[j].first, store.arcs, store.pools[j].n_paths,
                                                self.roads.equivalents[bundles.bundles[k].vehicle], INFINITY)
                self.n_pairs, most = self.n_pairs + 1, max(most, store.pools[j].n_paths)
        cdef unsigned char[::1] options = np.empty((most + 1) * sizeof(Option), np.uint8)
        self.options, self.storage = <Option*>&options[0], (bundles, pairs, options)

    def sweep(self):
        """Go over all the pairs, and then again and again over those that hold most of the excess cost.

        Returns the excess that the first round found, in car equivalents.
        """
        cdef int64_t k
        cdef int _repeat
        cdef double total = 0, least
        with nogil:
            for k in range(self.n_pairs):
                self.balance(self.pairs + k)
                total += self.pairs[k].excess
            least = REPEATED_SHARE * total / max(self.n_pairs, 1)
            for _repeat in range(N_REPEATS):
                for k in range(self.n_pairs):
                    if self.pairs[k].excess > least:
                        self.balance(self.pairs + k)
            self.roads.refresh_all()
        return total

    cdef void balance(self, Pair* pair) noexcept nogil:
        cdef Option* options = self.options
        cdef Option option
        cdef Path* path
        cdef int k, p, used
        cdef double slope, cheapest = INFINITY, excess = 0, weights = 0, level = 0, trips = 0
        for k in range(pair.n_paths):
            path, options[k].cost, slope = pair.paths + k, pair.paths[k].fixed, 0
            for p in range(path.own, path.own + path.n_own):
                options[k].cost += self.links[pair.links[p]].cost
                slope += self.links[pair.links[p]].slope
            options[k].weight = slope * pair.equivalent
            options[k].path = k
            cheapest = min(cheapest, options[k].cost)
            trips += path.flow
        for k in range(pair.n_paths):
            options[k].cost -= cheapest
            excess += options[k].cost * pair.paths[k].flow
        pair.excess = excess * pair.equivalent
        if excess <= 1e-16 * cheapest * trips:
            return
        for k in range(pair.n_paths):
            # A slope of zero is raised to one that still lets all the trips move.
            option, p = options[k], k
            slope = max(option.weight, 1e-6 * excess / (trips * trips))
            option.weight = 1 / slope
            option.intercept = option.cost - slope * pair.paths[k].flow
            while p and options[p - 1].intercept > option.intercept:
                options[p], p = options[p - 1], p - 1
            options[p] = option
        # `trips` is now what the paths left out give up, so that the level is a sum of small terms near balance.
        used = 0
        while used < pair.n_paths and (used == 0 or options[used].intercept * weights < level + trips):
            weights += options[used].weight
            level += options[used].cost * options[used].weight
            used, trips = used + 1, 0
            for k in range(used, pair.n_paths):
                trips += pair.paths[options[k].path].flow
        self.move(pair, used, (level + trips) / weights)

    cdef void move(self, Pair* pair, int used, double level) noexcept nogil:
        """Take the step. The path of least slope takes the remainder, so that no trips are lost to rounding."""
        cdef Option* options = self.options
        cdef int k, p, _attempt, flattest = 0
        cdef double flow, rest = 0, before = 0, after, share = 1, cost
        cdef Path* path
        for k in range(used):
            if options[k].weight > options[flattest].weight:
                flattest = k
        for k in range(pair.n_paths):
            flow = pair.paths[options[k].path].flow
            options[k].change = max((level - options[k].cost) * options[k].weight, -flow) if k < used else -flow
            rest -= options[k].change * (k != flattest)
        options[flattest].change = rest
        for k in range(pair.n_paths):
            before += options[k].change * options[k].cost
        self.bent = False
        self.shift(pair, 1)
        # Where slopes changed on the way, step back until the objective is no longer rising steeply.
        for _attempt in range(30 if self.bent or pair.n_paths > 2 else 0):
            after = 0
            for k in range(pair.n_paths):
                path, cost = pair.paths + options[k].path, pair.paths[options[k].path].fixed
                for p in range(path.own, path.own + path.n_own):
                    cost += self.links[pair.links[p]].cost
                after += options[k].change * cost
            if not after > -0.5 * before > 0:
                break
            flow = share * max(before / (before - after), 0.1)
            self.shift(pair, flow - share)
            share = flow

    cdef void shift(self, Pair* pair, double share) noexcept nogil:
        cdef int k, p
        cdef double change
        cdef Path* path
        cdef Link* link
        for k in range(pair.n_paths):
            path, change = pair.paths + self.options[k].path, share * self.options[k].change
            if change == 0:
                continue
            path.flow, change = max(path.flow + change, 0.0), change * pair.equivalent
            for p in range(path.own, path.own + path.n_own):
                link = self.links + pair.links[p]
                link.flow += change
                if fabs(change) < SMALL_CHANGE * link.flow:
                    link.cost += link.slope * change
                else:
                    self.roads.refresh(pair.links[p])
                    self.bent = True
