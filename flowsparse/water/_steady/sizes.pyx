"""The diameters, roughnesses and minor losses of a network's links, turned into the coefficients of a circuit."""

import numpy as np

cimport cython

from flowsparse.water._steady.circuit cimport MINOR, RELATIVE, UNIT_LOSS


cdef extern from "water/_steady/sizes.h" nogil:
    void fs_coefficients(int formula, int n, double viscosity, const double* length, double* rows)


@cython.final
cdef class Sizes:
    """`limits` are the least diameter, the most of anything, and the least roughness.

    Outlets, and a spare column that gives even a network without links an address, have no friction.
    """

    def __init__(self, network, layout, int formula, limits):
        links = np.append(layout.links, -1)
        self.formula, self.viscosity, self.links = formula, network.options.viscosity, links.astype(np.int32)
        self.length = np.append(np.where(network.link_kind == "pipe", network.length, 0), 0)[links]
        self.has_bore = np.append(network.link_kind != "pump", False)[links].view(np.uint8)
        self.smallest, self.largest, self.smoothest = limits

    cdef bint fill(self, const double* diameter, const double* roughness, const double* minor_loss,
                   double* rows) noexcept nogil:
        """Take columns in the network's order, and return whether all is within the limits."""
        cdef int k, link, n = self.links.shape[0]
        cdef double bore, wall, factor
        cdef bint valid = True
        for k in range(n):
            link = self.links[k]
            bore = diameter[link] if self.has_bore[k] else 1
            wall = roughness[link] if self.length[k] else 1
            factor = minor_loss[link] if link >= 0 else 0
            valid &= ((bore >= self.smallest) & (bore <= self.largest) & (wall >= self.smoothest)
                      & (wall <= self.largest) & (factor >= 0) & (factor <= self.largest))
            rows[UNIT_LOSS * n + k], rows[RELATIVE * n + k], rows[MINOR * n + k] = bore, wall, factor
        fs_coefficients(self.formula, n, self.viscosity, &self.length[0], rows)
        return valid

    def coefficients(self, const double[::1] diameter, const double[::1] roughness, const double[::1] minor_loss):
        """Return those of `Circuit`, and whether the sizes are valid."""
        rows = np.empty((UNIT_LOSS + 1, self.links.shape[0]))
        cdef double[:, ::1] view = rows
        if not diameter.shape[0]:
            return rows, self.fill(NULL, NULL, NULL, &view[0, 0])
        return rows, self.fill(&diameter[0], &roughness[0], &minor_loss[0], &view[0, 0])
