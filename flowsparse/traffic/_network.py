"""A road network with its trips, and the classes of vehicle that use it."""

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._pickling import Strict, Versioned
from .._typing import Floats, Indices, Mask
from .._validation import real_vector, require
from ..linalg import as_csc

COLUMNS = ("free_flow_time", "capacity", "alpha", "power", "length", "toll")


@dataclass(eq=False)
class VehicleClass(Versioned):
    """A class of vehicles with trips of its own.

    Attributes
    ----------
    name : str
    trips : array_like or sparse matrix of shape (n_zones, n_zones)
        In vehicles, in the order of the network's `zone_ids`.
    car_equivalent : float, default=1
        How many cars' worth of road one of them takes.
    toll_weight, distance_weight : float, optional
        The time that a unit of toll, and of length, is worth to them; by default the network's.
    banned : sequence of int, or array_like of bool
        The positions of the links that they may not use.
    """

    name: str
    trips: Any
    _: KW_ONLY
    car_equivalent: float = 1.0
    toll_weight: float | None = None
    distance_weight: float | None = None
    banned: Any = ()


def _ids(values: ArrayLike, name: str) -> NDArray[Any]:
    array = np.array(values)
    if array.dtype.kind == "O" and all(isinstance(value, str) for value in array.flat):
        array = array.astype(str)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iuU"):
        raise ValueError(f"{name} must be a vector of integers or of strings, not {array.dtype} of shape {array.shape}")
    array = array if array.dtype.kind == "U" else array.astype(np.int64)
    array.flags.writeable = False
    return array


def positions(known: NDArray[Any], ids: ArrayLike) -> Indices:
    """Where each id is among the distinct `known`, or -1."""
    wanted, order = np.asarray(ids), np.argsort(known, kind="stable")
    if not len(known) or (wanted.dtype.kind == "U") != (known.dtype.kind == "U"):
        return np.full(wanted.shape, -1, np.int32)
    found = order[np.minimum(np.searchsorted(known, wanted, sorter=order), len(known) - 1)]
    return np.where(known[found] == wanted, found, -1).astype(np.int32)


def trip_matrix(trips: Any, n_zones: int, name: str) -> sp.csr_array:
    matrix = as_csc(trips if sp.issparse(trips) else np.asarray(trips), name=name).tocsr()
    if matrix.shape != (n_zones, n_zones):
        raise ValueError(f"{name} has shape {matrix.shape}, but there are {n_zones} zones")
    if matrix.data.min(initial=0) < 0:
        origins, destinations = (matrix < 0).nonzero()
        raise ValueError(f"{name}[{origins[0]}, {destinations[0]}] is negative")
    matrix.eliminate_zeros()
    return matrix


class TrafficNetwork(Strict, Versioned):
    """A directed road network with the trips between its zones.

    A link takes ``free_flow_time (1 + alpha (flow / capacity)^power)``, as in `flowsparse.costs.BPR`, or follows
    `flowsparse.costs.Conical` with `power` for its steepness. Its cost adds the weighted toll and length.

    The arguments become attributes. Those of the links, the weights and the trips may be edited in place or
    assigned to, and are validated again by `assign`.

    Parameters
    ----------
    tails, heads : array_like of shape (n_links,)
        The ids of each link's nodes: integers, with gaps or not, or strings.
    free_flow_time, capacity : float or array_like of shape (n_links,)
    trips : array_like or sparse matrix of shape (n_zones, n_zones), optional
        From the zone of the row to that of the column. Trips inside a zone use no link.
    zone_ids : array_like of shape (n_zones,)
    zone_nodes : array_like of shape (n_zones,), optional
        The node of each zone; by default the one with the zone's id.
    no_through : array_like, optional
        The ids of nodes at which a trip may start or end, but which it may not pass.
    alpha, power, length, toll : float or array_like of shape (n_links,)
    conical : bool or array_like of shape (n_links,), default=False
    toll_weight, distance_weight : float, default=0
    link_ids : array_like of shape (n_links,), optional
        Labels for output; by default the links are counted from 1.
    coordinates : dict, optional
        The x and y of each node, by id, for maps.

    Attributes
    ----------
    node_ids : ndarray
        Sorted.
    trips : scipy.sparse.csr_array

    Examples
    --------
    >>> from flowsparse.traffic import assign
    >>> network = TrafficNetwork([1, 1], [2, 2], [10, 20], 100, [[0, 300], [0, 0]], zone_ids=[1, 2], alpha=1, power=1)
    >>> assign(network).flow.round(3)
    array([233.333,  66.667])
    """

    free_flow_time: Floats
    capacity: Floats
    alpha: Floats
    power: Floats
    length: Floats
    toll: Floats
    conical: Mask
    _editable = (*COLUMNS, "conical", "trips", "toll_weight", "distance_weight", "no_through", "coordinates")

    def __init__(
        self,
        tails: ArrayLike,
        heads: ArrayLike,
        free_flow_time: ArrayLike,
        capacity: ArrayLike,
        trips: Any = None,
        *,
        zone_ids: ArrayLike,
        zone_nodes: ArrayLike | None = None,
        no_through: Sequence[Any] | NDArray[Any] = (),
        alpha: ArrayLike = 0.15,
        power: ArrayLike = 4.0,
        length: ArrayLike = 0.0,
        toll: ArrayLike = 0.0,
        conical: ArrayLike = False,
        toll_weight: float = 0.0,
        distance_weight: float = 0.0,
        link_ids: ArrayLike | None = None,
        coordinates: dict[Any, tuple[float, float]] | None = None,
    ) -> None:
        self._tails, self._heads, self._zone_ids = (
            _ids(tails, "tails"),
            _ids(heads, "heads"),
            _ids(zone_ids, "zone_ids"),
        )
        self._zone_nodes = self._zone_ids if zone_nodes is None else _ids(zone_nodes, "zone_nodes")
        n, n_zones = len(self._tails), len(self._zone_ids)
        self._link_ids = _ids(np.arange(1, n + 1) if link_ids is None else link_ids, "link_ids")
        if not (n and len(self._heads) == len(self._link_ids) == n and len(self._zone_nodes) == n_zones):
            raise ValueError("there must be a link; and a head and an id for each tail, and a node for each zone")
        if len({array.dtype.kind for array in (self._tails, self._heads, self._zone_nodes) if len(array)}) > 1:
            raise ValueError("the ids of nodes must be all integers or all strings")
        first = positions(self._zone_ids, self._zone_ids) == np.arange(n_zones)
        require(first, "zone_ids", self._zone_ids, "that id is already taken")
        self._node_ids = _ids(np.unique(np.concatenate([self._tails, self._heads, self._zone_nodes])), "node_ids")
        vars(self).update(zip(COLUMNS, (free_flow_time, capacity, alpha, power, length, toll), strict=True))
        vars(self)["conical"] = conical
        self.trips = sp.csr_array((n_zones, n_zones)) if trips is None else trips
        self.toll_weight, self.distance_weight = toll_weight, distance_weight
        self.no_through, self.coordinates = no_through, dict(coordinates or {})
        self._sources: tuple[str, ...] = ()
        self._validate()

    tails = property(lambda self: self._tails)
    heads = property(lambda self: self._heads)
    link_ids = property(lambda self: self._link_ids)
    node_ids = property(lambda self: self._node_ids)
    zone_ids = property(lambda self: self._zone_ids)
    zone_nodes = property(lambda self: self._zone_nodes)

    def _validate(self) -> None:
        """Replace what may be edited by checked copies of the full size."""
        n = len(self._tails)
        for name in COLUMNS:
            setattr(self, name, real_vector(getattr(self, name), name, n, infinite=name == "capacity"))
        self.conical = real_vector(self.conical, "conical", n) != 0
        for broken, name, rule in link_rules(vars(self), self.conical):
            require(~broken, name, getattr(self, name), rule)
        self.trips = trip_matrix(self.trips, len(self._zone_ids), "trips")
        self.no_through = _ids(self.no_through, "no_through")
        require(positions(self._node_ids, self.no_through) >= 0, "no_through", self.no_through, "there is no such node")

    def copy(self) -> "TrafficNetwork":
        """Return a copy that shares nothing with this network."""
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        return (
            f"<TrafficNetwork: {len(self.node_ids):,} nodes, {len(self.tails):,} links, {len(self.zone_ids):,} zones>"
        )

    def _state(self) -> dict[str, Any]:
        fixed = "tails", "heads", "link_ids", "zone_ids", "zone_nodes"
        return {name: getattr(self, name) for name in (*fixed, *self._editable, "_sources")}

    def _restore(self, state: dict[str, Any]) -> None:
        sources = state.pop("_sources")
        TrafficNetwork.__init__(self, **state)
        self._sources = sources


def link_rules(columns: dict[str, Any], conical: Any = np.False_) -> list[tuple[Mask, str, str]]:
    """For each rule: the links that break it, the column, and the rule in words."""
    congested = conical | ((columns["alpha"] > 0) & (columns["power"] > 0) & (columns["free_flow_time"] > 0))
    return [
        *((columns[name] < 0, name, "it must be at least 0") for name in COLUMNS[:-1]),
        (congested & (columns["capacity"] == 0), "capacity", "it must be positive on a link that congests"),
        (conical & (columns["power"] <= 1), "power", "a conical link needs a steepness above 1"),
    ]
