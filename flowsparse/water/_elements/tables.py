"""The data of a water network: its columns, and how they are stored."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from ..._utils.arrays import Floats
from ..._utils.pickling import Versioned
from ..._utils.strict import Strict
from ..._utils.validation import real_array
from .columns import Column, Table
from .records import DEFAULT_OPTIONS, Condition, Control, LinkStatus, Options, Rule, altered

_ZERO, _UNSET, _NAME = (float, 0.0), (float, np.nan), (object, None)
_NODES = {
    "kind": ("U9", "junction"),
    **dict.fromkeys(("elevation", "emitter", "level", "min_level", "max_level", "diameter", "min_volume"), _ZERO),
    **dict.fromkeys(("x", "y", "minimum_pressure", "required_pressure"), _UNSET),
    "overflow": (bool, False),
    "curve": _NAME,
    "pattern": _NAME,
}
_LINKS = {
    "kind": ("U4", "pipe"),
    **dict.fromkeys(("start", "end"), (np.int32, 0)),
    **dict.fromkeys(("length", "diameter", "roughness", "minor_loss", "setting", "power"), _ZERO),
    **dict.fromkeys(("leak_area", "leak_expansion"), _ZERO),
    "status": (np.int64, LinkStatus.OPEN),
    "check_valve": (bool, False),
    "curve": _NAME,
    "pattern": _NAME,
}
# No head or flow depends on these.
_NODE_EXTRAS = {
    **dict.fromkeys(("initial_quality", "source_strength"), _ZERO),
    **dict.fromkeys(("source_kind", "source_pattern", "tag"), _NAME),
    "mixing": (object, "mixed"),
    "mixing_fraction": (float, 1.0),
    "tank_reaction": _UNSET,
}
_LINK_EXTRAS = {
    **dict.fromkeys(("bulk_reaction", "wall_reaction", "energy_price"), _UNSET),
    **dict.fromkeys(("efficiency_curve", "price_pattern", "tag"), _NAME),
}
_DEMANDS = {"node": (np.int32, 0), "base": _ZERO, "pattern": _NAME, "category": _NAME}
HYDRAULIC_COLUMNS = {"node": tuple(_NODES), "link": tuple(_LINKS), "demand": tuple(_DEMANDS)}
_OF_THE_FILE = ("verbatim", "sources", "comments", "encoding")


class NetworkTables(Strict, Versioned):
    node_kind = Column("_nodes", "kind", fixed=True)
    elevation = Column("_nodes")
    x = Column("_nodes")
    y = Column("_nodes")
    emitter = Column("_nodes")
    minimum_pressure = Column("_nodes")
    required_pressure = Column("_nodes")
    head_pattern = Column("_nodes", "pattern")
    initial_level = Column("_nodes", "level")
    min_level = Column("_nodes")
    max_level = Column("_nodes")
    tank_diameter = Column("_nodes", "diameter")
    min_volume = Column("_nodes")
    volume_curve = Column("_nodes", "curve")
    overflow = Column("_nodes")
    initial_quality = Column("_nodes")
    source_kind = Column("_nodes")
    source_strength = Column("_nodes")
    source_pattern = Column("_nodes")
    mixing = Column("_nodes")
    mixing_fraction = Column("_nodes")
    tank_reaction = Column("_nodes")
    node_tag = Column("_nodes", "tag")

    link_kind = Column("_links", "kind", fixed=True)
    start_node = Column("_links", "start", fixed=True)
    end_node = Column("_links", "end", fixed=True)
    length = Column("_links")
    diameter = Column("_links")
    roughness = Column("_links")
    minor_loss = Column("_links")
    check_valve = Column("_links")
    leak_area = Column("_links")
    leak_expansion = Column("_links")
    status = Column("_links")
    setting = Column("_links")
    power = Column("_links")
    link_curve = Column("_links", "curve")
    speed_pattern = Column("_links", "pattern")
    bulk_reaction = Column("_links")
    wall_reaction = Column("_links")
    efficiency_curve = Column("_links")
    energy_price = Column("_links")
    price_pattern = Column("_links")
    link_tag = Column("_links", "tag")

    demand_node = Column("_demands", "node", fixed=True)
    base_demand = Column("_demands", "base")
    demand_pattern = Column("_demands", "pattern")
    demand_category = Column("_demands", "category")

    _format_version = 3
    _editable = ("title", "options", "patterns", "curves", "controls", "rules", "vertices")
    # Set by `_inp/read.py`.
    _read_kept: ClassVar[Callable[[Any], None]]

    def __init__(self, **options: Any) -> None:
        self._nodes = Table("node", _NODES | _NODE_EXTRAS)
        self._links = Table("link", _LINKS | _LINK_EXTRAS)
        self._demands = Table("demand", _DEMANDS)
        self.title, self.options = "", Options(**options) if options else altered(DEFAULT_OPTIONS)
        self.patterns: dict[str, Any] = {}
        self.curves: dict[str, Any] = {}
        self.controls: list[Control] = []
        self.rules: list[Rule] = []
        self.vertices: dict[str, Any] = {}
        # The lines of the file that are kept but not interpreted, by section, and the path of that file.
        self._verbatim: dict[str, list[str]] = {}
        self._sources: tuple[str, ...] = ()
        # For `write_inp`: that file's comments by noun and id, and its code page.
        self._comments: dict[str, dict[str, str]] = {}
        self._encoding = "utf-8"
        # See `_plan/reuse.py`.
        self._plans: dict[tuple[bool, bool, bool], Any] = {}

    @property
    def node_ids(self) -> tuple[str, ...]:
        """The ids of the nodes, in the order of every array over nodes."""
        return self._nodes.ids

    @property
    def link_ids(self) -> tuple[str, ...]:
        """The ids of the links, in the order of every array over links."""
        return self._links.ids

    def node_index(self, id: str) -> int:
        """Return the position of a node."""
        return self._nodes.find(id)

    def link_index(self, id: str) -> int:
        """Return the position of a link."""
        return self._links.find(id)

    def copy(self) -> Self:
        """Return a copy that shares nothing with this network."""
        network = object.__new__(type(self))
        vars(network).update(_copied(vars(self) | {"_plans": {}}))
        return network

    def _state(self) -> dict[str, Any]:
        tables = {name: getattr(self, f"_{name}").state() for name in ("nodes", "links", "demands")}
        plain = {name: getattr(self, name) for name in self._editable}
        return tables | plain | {name: getattr(self, f"_{name}") for name in _OF_THE_FILE}

    @classmethod
    def _migrate(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        return {"comments": {}, "encoding": "utf-8", "unread": True} | state

    def _restore(self, state: dict[str, Any]) -> None:
        NetworkTables.__init__(self)
        for name in "nodes", "links", "demands":
            getattr(self, f"_{name}").extend(**state.pop(name))
        for name in _OF_THE_FILE:
            setattr(self, f"_{name}", state.pop(name))
        unread = state.pop("unread", False)
        vars(self).update(state)
        if unread:
            NetworkTables._read_kept(self)


def _copied(thing: Any) -> Any:
    """A deep copy. The usual kinds are spelt out, since `copy.deepcopy` takes longer on them than a small run does."""
    kind = type(thing)
    if thing is None or kind in (str, int, float, bool):
        return thing
    if kind is dict:
        return {key: value if type(value) is str else _copied(value) for key, value in thing.items()}
    if kind in (list, tuple):
        return kind(map(_copied, thing))
    if kind in (Options, Control, Rule, Condition):
        record = object.__new__(kind)
        vars(record).update(_copied(vars(thing)))
        return record
    return thing.copy() if kind is np.ndarray and thing.dtype != object else copy.deepcopy(thing)


def vertices_of(network: NetworkTables, link: str) -> Floats:
    """The points between a link's ends, of shape (n, 2)."""
    if link not in network._links.index:
        raise ValueError(f"there are vertices for {link!r}, which is not a link")
    points = real_array(network.vertices.get(link, ()), f"the vertices of link {link}")
    if points.size and points.shape[1:] != (2,):
        raise ValueError(f"the vertices of link {link} must be points, each an x and a y")
    return points.reshape(-1, 2)
