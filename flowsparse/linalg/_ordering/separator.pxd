from libc.stdint cimport uint64_t

from flowsparse.linalg._ordering.coarsen cimport Weighted
from flowsparse.linalg._ordering.refine cimport Cut

cdef enum:
    # Once one of the two methods has won this many more cuts among a piece's ancestors, only that one is tried.
    DECISIVE_LEAD = 2


cdef int separate(const Weighted* graph, Cut* cut, uint64_t seed, int* lead) noexcept nogil
