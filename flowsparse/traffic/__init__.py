"""Traffic assignment: the equilibrium of a road network with many origins and destinations."""

from ._assign import assign
from ._flows import read_tntp_flows, write_flows
from ._gmns import read_gmns
from ._many import TrafficBatch, assign_many
from ._network import TrafficNetwork, VehicleClass
from ._result import Paths, TrafficResult, ZoneMatrix
from ._tntp import read_tntp
from ._trips import read_trips

__all__ = [
    "Paths",
    "TrafficBatch",
    "TrafficNetwork",
    "TrafficResult",
    "VehicleClass",
    "ZoneMatrix",
    "assign",
    "assign_many",
    "read_gmns",
    "read_tntp",
    "read_tntp_flows",
    "read_trips",
    "write_flows",
]
