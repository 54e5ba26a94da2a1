"""From a network and its classes to the arrays of the kernels, whose links are sorted by tail."""

import copy
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from ..._utils.arrays import Floats
from ..._utils.validation import index_vector, is_real, require, require_type
from ...costs import BPR, Conical, Stack
from ...linalg._symbolic.indexing import group_by, invert
from .._ids import positions
from .._network import TrafficNetwork, VehicleClass, trip_matrix
from .roads import DELAY, Roads


def _weight(value: Any, name: str) -> float:
    if not is_real(value) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


class Setup:
    """`network` is a checked copy. `fixed` is in the network's order of links, and infinite where a class is banned."""

    def __init__(self, network: TrafficNetwork, fixed: Floats, equivalents: Floats) -> None:
        self.network, self.fixed, self.equivalents = network, fixed, equivalents
        self._tails = positions(network.node_ids, network.tails)
        self._heads = positions(network.node_ids, network.heads)
        self.order, self._first_out = group_by(self._tails, len(network.node_ids))
        self.place = invert(self.order)
        self.zones = positions(network.node_ids, network.zone_nodes)
        # A link that cannot congest may have any capacity, even none.
        self._limited = (network.capacity > 0) & np.isfinite(network.capacity)
        self._capacity = np.where(self._limited, network.capacity, 1)
        self._conical = network.conical & self._limited

    def _bpr(self, links: Any) -> BPR:
        network = self.network
        alpha = network.alpha * ((self._limited | (network.power == 0)) & ~network.conical)
        return BPR(network.free_flow_time[links], self._capacity[links], alpha[links], network.power[links])

    def roads(self, marginal: bool) -> Roads:
        network = self.network
        delays = np.zeros(len(self.order), DELAY)
        conical = self._conical
        delays["offset"], delays["coefficient"], delays["exponent"], delays["capacity"] = self._bpr(slice(None))._law
        delays["conical"] = conical
        delays["coefficient"][conical] = network.free_flow_time[conical]
        delays["exponent"][conical] = network.power[conical]
        closed = np.zeros(len(network.node_ids), np.uint8)
        closed[positions(network.node_ids, network.no_through)] = 1
        ends = (self._tails[self.order], self._heads[self.order])
        fixed = self.fixed.take(self.order, axis=1)
        return Roads(self._first_out, *ends, closed, delays[self.order], fixed, self.equivalents, marginal)

    def integral(self, flow: Floats) -> float:
        """The sum of the integrals of the travel times."""
        network, conical = self.network, self._conical
        curved = Conical(network.free_flow_time[conical], self._capacity[conical], network.power[conical])
        return float(Stack([self._bpr(~conical), curved]).integral(np.r_[flow[~conical], flow[conical]]).sum())


def _banned(item: VehicleClass, n_links: int) -> Any:
    name = f"the banned links of {item.name}"
    banned = np.asarray(sorted(item.banned) if isinstance(item.banned, Set) else item.banned)
    if banned.dtype == bool and banned.shape == (n_links,):
        return banned
    links = index_vector(banned, name, n_links)
    if len(links) == n_links > 2 and links.max() <= 1:
        raise ValueError(f"{name} look like a mask of zeros and ones; give booleans, or positions")
    return links


def prepare(
    network: TrafficNetwork, classes: Sequence[VehicleClass] | None
) -> tuple[Setup, tuple[str, ...], list[Any]]:
    """Return the setup, the name of each class and its trips."""
    require_type(network, "network", TrafficNetwork)
    network = copy.copy(network)
    classes = [VehicleClass("all", network.trips)] if classes is None else list(classes)
    if not classes or not all(isinstance(item, VehicleClass) for item in classes):
        raise ValueError("classes must be a list of one or more VehicleClass")
    names = tuple(item.name for item in classes)
    if len(set(names)) < len(names):
        raise ValueError(f"the names of the classes must differ, but they are {names}")
    fixed = np.empty((len(classes), len(network.tails)))
    equivalents = np.empty(len(classes))
    for k, item in enumerate(classes):
        toll, distance = (
            _weight(getattr(network if getattr(item, name) is None else item, name), name)
            for name in ("toll_weight", "distance_weight")
        )
        fixed[k] = toll * network.toll + distance * network.length
        equivalents[k] = _weight(item.car_equivalent, "car_equivalent")
        require(equivalents[k] > 0, f"the car_equivalent of {item.name}", equivalents[k], "it must be positive")
        least = fixed[k] + network.free_flow_time
        require(least >= 0, f"the free-flow cost for {item.name} of link", least, "a cost must not be negative")
        fixed[k, _banned(item, len(least))] = np.inf
    trips = [trip_matrix(item.trips, network.zone_ids, f"the trips of {item.name}") for item in classes]
    return Setup(network, fixed, equivalents), names, trips
