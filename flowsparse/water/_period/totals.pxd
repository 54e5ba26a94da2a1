"""What enters and leaves a network, for the water balance."""

from libc.math cimport isnan

from flowsparse.water._period.events cimport Operations
from flowsparse.water._steady.devices cimport DEMAND, OUTLET, Device

cdef struct Flows:
    double supplied, delivered, leaked


cdef inline Flows measure_flows(Operations operations) noexcept nogil:
    """The rates in a verified solution. Nothing passes a node that is cut off."""
    cdef Flows rates = Flows(0, 0, 0)
    cdef const double* required = &operations.circuit.required[0]
    cdef const double* head = &operations.circuit.head[0]
    cdef double demand
    cdef int k
    cdef Device* device
    for k in range(operations.circuit.n_nodes):
        demand = 0 if isnan(head[k]) else required[k]
        rates.delivered += max(demand, 0.0)
        rates.supplied -= min(demand, 0.0)
    for k in range(operations.sources.shape[0]):
        if not operations.sources[k].n_points:
            rates.supplied -= operations.circuit.inflow[operations.sources[k].node]
    for k in range(operations.circuit.n_devices):
        device = &operations.circuit.devices[k]
        if device.kind == OUTLET:
            rates.leaked += operations.circuit.flow[k]
        elif device.kind == DEMAND and not isnan(head[device.tail]):
            rates.delivered -= device.setting - operations.circuit.flow[k]
    return rates


cdef inline void add_flows(Flows* total, Flows rates, double seconds) noexcept nogil:
    total.supplied += seconds * rates.supplied
    total.delivered += seconds * rates.delivered
    total.leaked += seconds * rates.leaked
