from flowsparse.traffic._equilibrium.pooling cimport Workspace
from flowsparse.traffic._equilibrium.roads cimport Roads
from flowsparse.traffic._equilibrium.store cimport Bundle
from flowsparse.traffic._equilibrium.walk cimport Walk, Walker


cdef class Bundles:
    cdef Roads roads
    cdef Bundle* bundles
    cdef readonly int n_bundles
    cdef int most_pairs
    cdef const int[::1] sinks, destinations
    cdef const double[::1] trips
    cdef int[::1] choices
    cdef double[:, ::1] costs
    # What a warm start reads while it lasts.
    cdef Walker earlier
    cdef const int[::1] earlier_bundles, earlier_arcs

    cdef int renew_some(self, int* ticket, int first, int stride) noexcept nogil
    cdef int adopt_one(self, int k, Workspace* space) noexcept nogil
    cdef int translate(self, const Walk* walk, const Bundle* bundle, int sink, int* seen, int* out) noexcept nogil
