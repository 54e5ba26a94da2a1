"""A network compiled for the kernels. Once in use a plan never changes, so any threads can run from it."""

import copy
from typing import Any

import numpy as np

from ..._utils.arrays import Floats, Indices, Mask
from .._elements.curves import link_law, tank_knots
from .._elements.network_data import NetworkData
from .._elements.records import FORMULAS
from .._elements.validation import LARGEST, SMALLEST, least_roughness, pressure_limits, validate
from .._period.events import SOURCE
from .._steady.devices import DEVICE, Kind, Status
from .._steady.sizes import Sizes
from .control_tables import compile_orders, involved
from .layout import Layout, Topology
from .leaks import node_leaks


class Patterns:
    """All patterns end to end. The index -1 stands for none."""

    def __init__(self, network: NetworkData) -> None:
        arrays = [np.asarray(values, float) for values in network.patterns.values()]
        self.values = np.concatenate([[], *arrays])
        self.start = np.cumsum([0, *map(len, arrays)], dtype=np.int32)
        self._index = {None: -1} | {name: k for k, name in enumerate(network.patterns)}

    def find(self, names: Any) -> Indices:
        return np.fromiter(map(self._index.__getitem__, names.tolist()), np.int32, len(names))

    def has_names(self, names: Any) -> bool:
        return list(self._index) == [None, *names]

    def at(self, period: int) -> Floats:
        return np.append(self.values[self.start[:-1] + period % np.diff(self.start)], 1)


def demand_at(network: NetworkData, time: int) -> Floats:
    validate(network)
    patterns, options = Patterns(network), network.options
    multipliers = patterns.at(int((time + options.pattern_start) // options.pattern_step))
    demands = network.base_demand * options.demand_multiplier * multipliers[patterns.find(network.demand_pattern)]
    return np.bincount(network.demand_node, demands, len(network.node_ids)).astype(float)


class Plan:
    """`switched` links are made devices too, and `any_demand` lets every junction take a pressure-driven demand.

    An `implicit` plan makes each tank's head an unknown, with a device that fills it. The layout of an `earlier` plan
    is used again if it still fits.
    """

    def __init__(
        self,
        network: NetworkData,
        *,
        switched: Mask | bool = False,
        any_demand: bool = False,
        implicit: bool = False,
        earlier: "Plan | None" = None,
    ) -> None:
        validate(network)
        self.options = options = copy.copy(network.options)
        self.formula = FORMULAS.index(options.headloss)
        self.hydraulic_step = int(min(options.hydraulic_step, options.pattern_step, options.report_step))
        self.rule_step = int(max(min(options.rule_step or self.hydraulic_step // 10, self.hydraulic_step), 1))
        self.junction = network.node_kind == "junction"
        self.pipe = network.link_kind == "pipe"
        self._knots = [(0.0, 0.0)]
        self.implicit = implicit
        self.take_patterns(network)

        self.sources, source_nodes = self._sources(network), np.flatnonzero(~self.junction)
        outlet_nodes, outlets = self._outlets(network, any_demand)
        stores = (self.sources["n_points"] > 0) & implicit
        if implicit:
            outlet_nodes = np.r_[outlet_nodes, source_nodes[stores]].astype(np.int32)
            outlets = np.concatenate([outlets, _storage(self.sources[stores])])
        topology = self._topology(network, switched, outlet_nodes)
        layout: Layout = earlier.layout if earlier and earlier.layout.fits(topology) else Layout(topology)
        self.layout: Layout = layout
        self.device_links = np.flatnonzero(topology.special)
        self.devices = np.zeros(len(self.device_links) + len(outlets), DEVICE)
        self._fill_links(self.devices[: len(self.device_links)], network)
        self.devices[len(self.device_links) :] = outlets
        self.devices["tail"] = layout.tails[: len(self.devices)]
        self.devices["head"] = layout.heads[: len(self.devices)]
        self.has_leakage = bool((outlets["kind"] == Kind.OUTLET).any())

        self.sources["node"] = layout.node_slots[source_nodes]
        self.sources["storage"][stores] = np.flatnonzero(self.devices["kind"] == Kind.STORAGE)
        self.knots = np.array(self._knots)
        self.elevations = np.append(np.where(self.junction, network.elevation, -np.inf), -np.inf)[layout.nodes]
        self.orders = compile_orders(network, layout)
        self._demand_slots = layout.node_slots[network.demand_node]
        self._demand_patterns = self.patterns.find(network.demand_pattern) % len(self.patterns.start)
        self._served = network.base_demand != 0
        self.sizes = Sizes(network, layout, self.formula, (SMALLEST, LARGEST, least_roughness(network)))
        self.take_sizes(network)
        self.take_demands(network)
        # What the last calls worked in, shared with this plan's revisions. Whoever uses one takes it out meanwhile.
        self.workspaces: dict[str, Any] = {}

    def take_patterns(self, network: NetworkData) -> None:
        self.patterns = Patterns(network)

    def take_sizes(self, network: NetworkData) -> bool:
        """Return whether they are valid."""
        links = network._links
        self.diameter = links["diameter"].copy()
        self.coefficients, valid = self.sizes.coefficients(self.diameter, links["roughness"], links["minor_loss"])
        return valid

    def take_demands(self, network: NetworkData) -> bool:
        """Return whether the devices still fit: under pressure-driven demand, each junction with a demand has one."""
        used = network.base_demand != 0
        bases = network.base_demand[used] * network.options.demand_multiplier
        self.demands = self._demand_slots[used], bases, self._demand_patterns[used]
        return not self.options.pressure_driven or np.array_equal(used, self._served)

    def _topology(self, network: NetworkData, switched: Mask | bool, outlets: Indices) -> Topology:
        tank = network.node_kind == "tank"
        special = ~self.pipe | network.check_valve | (network.status != Status.OPEN) | switched
        special |= tank[network.start_node] | tank[network.end_node]
        watched, controlled = involved(network)
        kept = np.zeros_like(tank)
        kept[watched] = special[controlled] = True
        kinds = network.link_kind[special]
        n_regulators = np.count_nonzero((kinds == "PRV") | (kinds == "PSV"))
        ends = np.column_stack([network.start_node, network.end_node])
        fixed = ~self.junction
        fixed[outlets] = False
        return Topology(ends, special, fixed, kept, outlets, int(n_regulators))

    def _store(self, knots: Any) -> tuple[int, int]:
        self._knots += knots
        return len(self._knots) - len(knots), len(knots)

    def _fill_links(self, devices: Any, network: NetworkData) -> None:
        links = self.device_links
        kind = network.link_kind[links]
        devices["command"], devices["setting"] = network.status[links], network.setting[links]
        devices["one_way"] = network.check_valve[links] | (kind == "pump")
        devices["pattern"] = np.where(kind == "pump", self.patterns.find(network.speed_pattern[links]), -1)
        shaped = np.flatnonzero(kind != "pipe")
        laws = (link_law(network, link) for link in links[shaped].tolist())
        fields = ["kind", "offset", "coefficient", "exponent", "design_flow", "curve", "n_points"]
        devices[fields][shaped] = [(*law[:-1], *self._store(law.knots)) for law in laws] or 0
        for name, nodes in ("PRV", network.end_node), ("PSV", network.start_node):
            devices["offset"][kind == name] = network.elevation[nodes[links[kind == name]]]

    def _outlets(self, network: NetworkData, any_demand: bool) -> tuple[Indices, Any]:
        """Each passes ``setting ((head - offset) / coefficient)^power``."""
        options = network.options
        fixed_leak, variable_leak = node_leaks(network, self.junction)
        families = [
            (Kind.OUTLET, network.emitter, options.emitter_exponent, not options.emitter_backflow),
            (Kind.OUTLET, fixed_leak, 0.5, True),
            (Kind.OUTLET, variable_leak, 1.5, True),
        ]
        if options.pressure_driven:
            served = np.bincount(network.demand_node, network.base_demand != 0, len(self.junction))
            families.append((Kind.DEMAND, self.junction * (served + any_demand), options.pressure_exponent, True))
        nodes = [np.flatnonzero(size) for _, size, _, _ in families]
        outlets, start = np.zeros(sum(map(len, nodes)), DEVICE), 0
        for (kind, size, power, one_way), at in zip(families, nodes, strict=True):
            if not len(at):
                continue
            part, start = outlets[start : start + len(at)], start + len(at)
            part["kind"], part["command"], part["one_way"], part["pattern"] = kind, Status.OPEN, one_way, -1
            part["coefficient"], part["exponent"] = 1, 1 / power
            part["offset"], part["setting"] = network.elevation[at], size[at]
            if kind == Kind.DEMAND:
                least, enough = (limit[at] for limit in pressure_limits(network))
                part["offset"] = part["offset"] + least
                part["coefficient"] = enough - least
            else:
                part["design_flow"] = size[at] * 20**power
        return np.concatenate(nodes).astype(np.int32), outlets

    def _sources(self, network: NetworkData) -> Any:
        nodes = np.flatnonzero(~self.junction)
        sources = np.zeros(len(nodes), SOURCE)
        tank = network.node_kind[nodes] == "tank"
        bottom = network.elevation[nodes]
        sources["overflows"] = network.overflow[nodes]
        sources["pattern"] = np.where(tank, -1, self.patterns.find(network.head_pattern[nodes]))
        sources["head"] = bottom + np.where(tank, network.initial_level[nodes], 0)
        sources["lowest"] = bottom + network.min_level[nodes]
        sources["highest"] = bottom + network.max_level[nodes]
        sources[["curve", "n_points"]][tank] = [self._store(tank_knots(network, node)) for node in nodes[tank]] or 0
        return sources


def _storage(tanks: Any) -> Any:
    devices = np.zeros(len(tanks), DEVICE)
    devices["kind"], devices["command"], devices["pattern"] = Kind.STORAGE, Status.OPEN, -1
    devices["curve"], devices["n_points"] = tanks["curve"], tanks["n_points"]
    return devices
