from libc.stdint cimport uint64_t

from flowsparse.linalg._ordering.coarsen cimport Weighted
from flowsparse.linalg._ordering.refine cimport Cut


cdef int separate(const Weighted* graph, Cut* cut, uint64_t seed, int* lead) noexcept nogil
