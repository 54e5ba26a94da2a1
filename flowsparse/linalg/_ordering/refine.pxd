from flowsparse.linalg._ordering.coarsen cimport Weighted

cdef enum:
    # The sides of a cut are 0 and 1.
    SEPARATOR = 2
    # A side this many times lighter than the other is a sliver: cutting it off leaves nearly all the work to do.
    SLIVER = 4

cdef struct Cut:
    unsigned char* side  # of each vertex
    int[3] weight        # of each side, and of the separator


cdef inline double cost_of(const int* weight) noexcept nogil:
    """The separator's weight for each pair of vertices that it parts, which trades its size against balance."""
    cdef double light = min(weight[0], weight[1]) + 1e-9, heavy = max(weight[0], weight[1]) + 1e-9
    cdef double excess = max(heavy, SLIVER * light)
    return weight[SEPARATOR] * excess * excess / (SLIVER * SLIVER * light * light * light * heavy)


cdef size_t refine_space(const Weighted* graph) noexcept nogil
cdef void refine(const Weighted* graph, Cut* cut, int* space) noexcept nogil
