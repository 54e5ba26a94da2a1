"""The links of a road network, sorted by tail, with their flows and what those flows cost."""

import numpy as np

cimport cython
from libc.math cimport sqrt

from flowsparse.costs._laws cimport conical, conical_beta, fs_power, power_law

cdef Delay _delay
DELAY = np.asarray(<Delay[:1]>&_delay).dtype


@cython.final
cdef class Roads:
    """`fixed` is each class's cost on each link whatever the flow, and infinite where the class is banned.

    With `marginal`, a link costs what one more vehicle adds to everyone's time, which leads to the system optimum.
    """

    def __init__(self, first_out, tails, heads, closed, delays, fixed, equivalents, bint marginal):
        self.n_nodes, self.n_links, self.marginal = len(closed), len(heads), marginal
        self.first_out, self.tails, self.heads, self.closed = first_out, tails, heads, closed
        self.delays, self.fixed, self.equivalents = delays, fixed, equivalents
        self.state = np.zeros((self.n_links + 1, 3))
        self.links = <Link*>&self.state[0, 0]
        self.refresh_all()

    cdef inline Tangent price(self, int link, double flow) noexcept nogil:
        cdef const Delay* delay = &self.delays[link]
        cdef double beta, spare, load = max(flow, 0.0) / delay.capacity
        cdef Tangent law
        if delay.conical:
            law = conical(load, delay.exponent)
            if self.marginal:
                beta, spare = conical_beta(delay.exponent), delay.exponent * (1 - load)
                law = Tangent(law.value + load * law.slope,
                              2 * law.slope + load * (delay.exponent * beta)**2 / sqrt(spare**2 + beta**2)**3)
            return Tangent(delay.coefficient * law.value, delay.coefficient * law.slope / delay.capacity)
        if delay.coefficient == 0:
            return Tangent(delay.offset, 0)
        law = power_law(load, load * load * load if delay.exponent == 4 else fs_power(load, delay.exponent - 1),
                        delay.coefficient * (delay.exponent + 1 if self.marginal else 1), delay.exponent)
        if delay.exponent < 1 and load == 0:
            # The slope is infinite there, and no flow could ever enter; the line search corrects this one.
            law.slope = delay.coefficient
        return Tangent(delay.offset + law.value, law.slope / delay.capacity)

    cdef inline void refresh(self, int link) noexcept nogil:
        cdef Tangent law = self.price(link, self.links[link].flow)
        self.links[link].cost, self.links[link].slope = law.value, law.slope

    cdef void refresh_all(self) noexcept nogil:
        cdef int link
        for link in range(self.n_links):
            self.refresh(link)

    def load(self, const double[::1] flow):
        """Set the flows, and return the costs without their fixed parts."""
        cdef int link
        for link in range(self.n_links):
            self.links[link].flow = flow[link]
        self.refresh_all()
        return np.array(self.state[:self.n_links, 1])
