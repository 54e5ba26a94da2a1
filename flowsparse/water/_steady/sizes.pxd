cdef class Sizes:
    cdef int formula
    cdef double viscosity, smallest, largest, smoothest
    cdef const int[::1] links
    cdef const double[::1] length
    cdef const unsigned char[::1] has_bore

    cdef bint fill(self, const double* diameter, const double* roughness, const double* minor_loss,
                   double* rows) noexcept nogil
