"""Sums and selections of the paths that an assignment found, which are read one at a time."""

import numpy as np

cimport cython
from cython.parallel cimport prange
from libc.math cimport INFINITY

from flowsparse.traffic._analysis.survey cimport MOST_PARTS, Question, Survey
from flowsparse.traffic._equilibrium.roads cimport Roads
from flowsparse.traffic._equilibrium.shortest_paths cimport Tree, free_tree, grow, make_tree
from flowsparse.traffic._equilibrium.walk cimport Walk, Walker


@cython.final
cdef class Listed(Survey):
    cdef Walker walker
    cdef const int[::1] vehicles

    def __init__(self, routes, int n_threads):
        Survey.__init__(self, len(routes.pairs.origins), len(routes.pairs.trips), len(routes.graph.tails), n_threads)
        self.walker, self.vehicles = routes.walker(), routes.pairs.vehicles

    cdef int answer(self, const Question* question, int part, double* flow) noexcept nogil:
        cdef Walk walk
        cdef int bundle = part, failed = self.walker.open(&walk)
        cdef double weight
        while bundle < self.walker.n_bundles and not failed:
            weight = question.weights[self.vehicles[bundle]]
            if weight != 0:
                self.walker.start(&walk, bundle)
                while self.walker.advance(&walk):
                    if question.values != NULL:
                        _average(&walk, walk.flow / self.walker.trips[walk.pair], question)
                    else:
                        _sift(&walk, weight * walk.flow, question, flow)
            bundle += MOST_PARTS
        self.walker.close(&walk)
        return failed

    def audit(self, Roads roads, const double[:, ::1] costs, double least_share, double tolerance):
        """Return the most that a path costs beyond the least, and the flows by arc in car equivalents.

        Paths are passed over if they have under `least_share` of their pair's trips, and an excess over `tolerance`.
        """
        cdef double[:, ::1] flows = np.zeros((MOST_PARTS, self.n_arcs))
        cdef double[::1] worst = np.zeros(MOST_PARTS)
        cdef int part, failed = 0
        for part in prange(MOST_PARTS, nogil=True, num_threads=self.n_threads, schedule="dynamic"):
            failed += self.audit_part(roads, &costs[0, 0], least_share, tolerance, part, &worst[part], &flows[part, 0])
        if failed:
            raise MemoryError("no memory is left to read the paths")
        return float(np.max(worst)), np.sum(flows, axis=0)

    cdef int audit_part(self, Roads roads, const double* costs, double least_share, double tolerance, int part,
                        double* worst, double* flow) noexcept nogil:
        cdef Walk walk
        cdef Tree tree
        cdef const double* own
        cdef int k, arc, bundle = part, failed = self.walker.open(&walk) | make_tree(&tree, roads.n_nodes)
        cdef double excess
        while bundle < self.walker.n_bundles and not failed:
            own = costs + <size_t>self.n_arcs * self.vehicles[bundle]
            grow(&tree, roads, own, self.walker.sources[self.walker.origins[bundle]])
            self.walker.start(&walk, bundle)
            while self.walker.advance(&walk):
                # Arc by arc, as the bushes judge it: one huge cost would hide the rest in a sum of costs.
                excess = 0
                for k in range(walk.length):
                    arc = walk.arcs[k]
                    excess += tree.distance[roads.tails[arc]] + own[arc] - tree.distance[roads.heads[arc]]
                if excess <= tolerance or walk.flow >= least_share * self.walker.trips[walk.pair]:
                    worst[0] = max(worst[0], excess)
                    for k in range(walk.length):
                        flow[walk.arcs[k]] += roads.equivalents[self.vehicles[bundle]] * walk.flow
            bundle += MOST_PARTS
        free_tree(&tree)
        self.walker.close(&walk)
        return failed


cdef void _average(const Walk* walk, double share, const Question* question) noexcept nogil:
    cdef double* answer = question.answers + walk.pair
    cdef double total = 0
    cdef int k
    for k in range(walk.length):
        total += question.values[walk.arcs[k]]
    answer[0] = share * total + (answer[0] if answer[0] < INFINITY else 0)


cdef void _sift(const Walk* walk, double trips, const Question* question, double* flow) noexcept nogil:
    cdef int k, count = 0
    for k in range(walk.length):
        count += question.marks[walk.arcs[k]]
    if count >= question.need:
        question.answers[walk.pair] += trips
        for k in range(walk.length):
            flow[walk.arcs[k]] += trips
