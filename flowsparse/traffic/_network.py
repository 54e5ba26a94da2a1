"""A road network with its trips, and the classes of vehicle that use it."""

import copy
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._files.csv import CsvTable
from .._files.rows import Rows
from .._utils.arrays import Floats, Mask
from .._utils.messages import listing
from .._utils.pickling import Versioned
from .._utils.strict import Strict
from .._utils.validation import real_vector, require
from ..linalg import as_csc
from ._ids import id_vector, positions

COLUMNS = ("free_flow_time", "capacity", "alpha", "power", "length", "toll")


@dataclass(eq=False)
class VehicleClass(Strict, Versioned):
    """A class of vehicles with trips of its own.

    Attributes
    ----------
    name : str
    trips : array_like or sparse matrix of shape (n_zones, n_zones)
        In vehicles, as for `TrafficNetwork`.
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


def _by_label(frame: Any, zone_ids: NDArray[Any], name: str) -> Any:
    """The values of a pandas frame in the order of the zones.

    An axis that is only counted from 0 takes the labels of the other, and if both are, the order is right already.
    """
    axes = frame.index, frame.columns
    counted = [np.array_equal(labels, np.arange(len(labels))) for labels in axes]
    if all(counted) and any(type(labels).__name__ == "RangeIndex" for labels in axes):
        return np.asarray(frame)
    if frame.shape[0] == frame.shape[1]:
        axes = tuple(axes[1 - k] if counted[k] and type(axes[k]).__name__ == "RangeIndex" else axes[k] for k in (0, 1))
    places = []
    for labels in axes:
        words = np.asarray(labels).astype(str)
        found = positions(zone_ids.astype(str), words)
        if np.any(found < 0) or len(np.unique(found)) < len(found):
            wrong = listing(words[found < 0]) or "one comes twice"
            raise ValueError(f"the labels of {name} must be ids of zones ({wrong}); pass its values to go by position")
        places.append(found)
    values = as_csc(np.asarray(frame), name=name).tocoo()
    return sp.coo_array((values.data, (places[0][values.row], places[1][values.col])), shape=(len(zone_ids),) * 2)


def trip_matrix(trips: Any, zone_ids: NDArray[Any], name: str) -> sp.csr_array:
    if hasattr(trips, "columns") and hasattr(trips, "index"):
        trips = _by_label(trips, zone_ids, name)
    matrix = as_csc(trips if sp.issparse(trips) else np.asarray(trips), name=name).tocsr()
    if matrix.shape != (len(zone_ids),) * 2:
        raise ValueError(f"{name} has shape {matrix.shape}, but there are {len(zone_ids)} zones")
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
        From the zone of the row to that of the column. Trips inside a zone use no link. A pandas frame is read
        by its labels, and zones that it leaves out have no trips.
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
        self._tails = id_vector(tails, "tails")
        self._heads = id_vector(heads, "heads")
        self._zone_ids = id_vector(zone_ids, "zone_ids")
        self._zone_nodes = self._zone_ids if zone_nodes is None else id_vector(zone_nodes, "zone_nodes")
        n, n_zones = len(self._tails), len(self._zone_ids)
        self._link_ids = id_vector(np.arange(1, n + 1) if link_ids is None else link_ids, "link_ids")
        if not (n and len(self._heads) == len(self._link_ids) == n and len(self._zone_nodes) == n_zones):
            raise ValueError("there must be a link; and a head and an id for each tail, and a node for each zone")
        if len({array.dtype.kind for array in (self._tails, self._heads, self._zone_nodes) if len(array)}) > 1:
            raise ValueError("the ids of nodes must be all integers or all strings")
        first = positions(self._zone_ids, self._zone_ids) == np.arange(n_zones)
        require(first, "zone_ids", self._zone_ids, "that id is already taken")
        self._node_ids = id_vector(np.unique(np.concatenate([self._tails, self._heads, self._zone_nodes])), "node_ids")
        vars(self).update(zip(COLUMNS, (free_flow_time, capacity, alpha, power, length, toll), strict=True))
        vars(self)["conical"] = conical
        self.trips = sp.csr_array((n_zones, n_zones)) if trips is None else trips
        self.toll_weight, self.distance_weight = toll_weight, distance_weight
        self.no_through, self.coordinates = no_through, dict(coordinates or {})
        self._sources: tuple[str, ...] = ()
        self._validate()

    @property
    def tails(self) -> NDArray[Any]:
        """The id of the node at which each link starts."""
        return self._tails

    @property
    def heads(self) -> NDArray[Any]:
        """The id of the node at which each link ends."""
        return self._heads

    @property
    def link_ids(self) -> NDArray[Any]:
        """The label of each link."""
        return self._link_ids

    @property
    def node_ids(self) -> NDArray[Any]:
        """The ids of the nodes, sorted."""
        return self._node_ids

    @property
    def zone_ids(self) -> NDArray[Any]:
        """The ids of the zones, in the order of the rows and columns of `trips`."""
        return self._zone_ids

    @property
    def zone_nodes(self) -> NDArray[Any]:
        """The id of the node of each zone."""
        return self._zone_nodes

    def _validate(self) -> None:
        """Replace what may be edited by checked copies of the full size."""
        n = len(self._tails)
        for name in COLUMNS:
            setattr(self, name, real_vector(getattr(self, name), name, n, infinite=name == "capacity"))
        self.conical = real_vector(self.conical, "conical", n) != 0
        for broken, name, rule in _link_rules(vars(self), self.conical):
            require(~broken, name, getattr(self, name), rule)
        self.trips = trip_matrix(self.trips, self._zone_ids, "trips")
        self.no_through = id_vector(self.no_through, "no_through")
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


def _link_rules(columns: dict[str, Any], conical: Any = np.False_) -> list[tuple[Mask, str, str]]:
    """For each rule: the links that break it, the column, and the rule in words."""
    congested = conical | ((columns["alpha"] > 0) & (columns["power"] > 0) & (columns["free_flow_time"] > 0))
    return [
        *((columns[name] < 0, name, "it must be at least 0") for name in COLUMNS[:-1]),
        (congested & (columns["capacity"] == 0), "capacity", "it must be positive on a link that congests"),
        (conical & (columns["power"] <= 1), "power", "a conical link needs a steepness above 1"),
    ]


def blame_links(rows: Rows | CsvTable, columns: dict[str, Floats]) -> None:
    """Hold the rows of a file to the rules."""
    for broken, name, rule in _link_rules(columns):
        rows.blame(broken, f"the {name.replace('_', ' ')} is out of range: {rule}")
    free = np.flatnonzero((columns["capacity"] == 0) & (columns["alpha"] > 0) & (columns["free_flow_time"] == 0))
    if len(free):
        cause = f"links with no capacity and no time are free to all, not closed: {len(free):,} from here on"
        rows.faults.doubt(rows.lines[free[0]], cause)
