"""Paper 2's step for one pair at a time, swept over those that have a choice of path. A pool counts as one pair.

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
# An extrapolation doubles its step while that pays, and then halves it this many times.
cdef int N_HALVINGS = 4
cdef int MOST_DOUBLINGS = 50


@cython.final
cdef class Balancer:
    cdef Roads roads
    cdef Link* links
    cdef Pair* pairs
    cdef Option* options
    cdef object storage
    cdef int64_t n_pairs, n_paths
    cdef bint bent

    def __init__(self, Bundles bundles, int first=0, int stride=1):
        """For every `stride`-th bundle from `first`. Valid until the bundles are next renewed."""
        cdef int k, j, most = 0
        cdef int64_t n_pools = 0
        cdef Store* store
        for k in range(first, bundles.n_bundles, stride):
            n_pools += bundles.bundles[k].store.n_pools
        cdef unsigned char[::1] pairs = np.empty((n_pools + 1) * sizeof(Pair), np.uint8)
        self.roads, self.links, self.pairs = bundles.roads, bundles.roads.links, <Pair*>&pairs[0]
        for k in range(first, bundles.n_bundles, stride):
            store = &bundles.bundles[k].store
            for j in range(store.n_pools):
                if store.pools[j].n_paths < 2:
                    continue
                self.pairs[self.n_pairs] = Pair(store.paths + store.pools[j].first, store.arcs, store.pools[j].n_paths,
                                                self.roads.equivalents[bundles.bundles[k].vehicle], INFINITY)
                self.n_paths += store.pools[j].n_paths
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

    def flows(self):
        """Return the flows of the paths, for `extrapolate`."""
        cdef int64_t k, first = 0
        cdef int j
        cdef double[::1] flows = np.empty(self.n_paths + 1)
        with nogil:
            for k in range(self.n_pairs):
                for j in range(self.pairs[k].n_paths):
                    flows[first + j] = self.pairs[k].paths[j].flow
                first += self.pairs[k].n_paths
        return np.asarray(flows)

    def extrapolate(self, earlier):
        """Go on in the direction that the flows have taken from `earlier` ones, for as long as the objective falls.

        Pairs that share a steep link undo each other's steps, and creep along a valley that only a joint step can
        follow. Each pair stops where one of its paths runs dry.
        """
        cdef double[::1] drift = np.array(earlier), limits = np.empty(self.n_pairs + 1)
        # The changes of the links' flows, and in the last place that of the fixed costs.
        cdef double[::1] taken = np.zeros(self.roads.n_links + 1), tried = np.empty(self.roads.n_links + 1)
        cdef double rise, reach = 0, step = 1
        cdef int link, _attempt, n_failures = 0, n_links = self.roads.n_links
        with nogil:
            self.find_drift(&drift[0], &limits[0])
            for _attempt in range(MOST_DOUBLINGS):
                tried[:] = 0
                self.follow(reach + step, &drift[0], &limits[0], &tried[0], False)
                # The objective is convex, so it has fallen if it is still falling at the end of the step.
                rise = tried[n_links] - taken[n_links]
                for link in range(n_links):
                    if tried[link] != taken[link]:
                        rise += (tried[link] - taken[link]) * self.roads.price(
                            link, self.links[link].flow + tried[link]).value
                if rise < 0:
                    reach += step
                    for link in range(n_links + 1):
                        taken[link] = tried[link]
                if n_failures or not rise < 0:
                    n_failures += 1
                if n_failures > N_HALVINGS or reach == 0:
                    break
                step *= 0.5 if n_failures else 2
            if reach:
                self.follow(reach, &drift[0], &limits[0], &tried[0], True)
                for link in range(n_links):
                    self.links[link].flow += taken[link]
                self.roads.refresh_all()

    cdef void find_drift(self, double* drift, double* limits) noexcept nogil:
        """Turn earlier flows into their changes since, and find how many times that each pair can go.

        A pair's largest flow takes the remainder, since a long step would magnify the rounding of their sum.
        """
        cdef const Path* paths
        cdef int64_t k
        cdef int j, largest
        for k in range(self.n_pairs):
            paths, largest, limits[k] = self.pairs[k].paths, 0, INFINITY
            for j in range(self.pairs[k].n_paths):
                if paths[j].flow > paths[largest].flow:
                    largest = j
            drift[largest] = 0
            for j in range(self.pairs[k].n_paths):
                if j != largest:
                    drift[j] = paths[j].flow - drift[j] if paths[j].flow > 0 else 0
                    drift[largest] -= drift[j]
            for j in range(self.pairs[k].n_paths):
                if drift[j] < 0:
                    limits[k] = min(limits[k], paths[j].flow / -drift[j])
            drift += self.pairs[k].n_paths

    cdef void follow(self, double reach, const double* drift, const double* limits, double* changes,
                     bint move) noexcept nogil:
        """Go `reach` times the drift: add what that would change to `changes`, or with `move` change the paths."""
        cdef Path* path
        cdef int64_t k
        cdef int j, p
        cdef double change
        for k in range(self.n_pairs):
            for j in range(self.pairs[k].n_paths):
                path, change = self.pairs[k].paths + j, min(reach, limits[k]) * drift[j]
                if move:
                    path.flow = max(path.flow + change, 0.0)
                elif change != 0:
                    change *= self.pairs[k].equivalent
                    changes[self.roads.n_links] += change * path.fixed
                    for p in range(path.own, path.own + path.n_own):
                        changes[self.pairs[k].links[p]] += change
            drift += self.pairs[k].n_paths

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
