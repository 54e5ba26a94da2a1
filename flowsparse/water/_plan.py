"""A network compiled for the kernels. A plan never changes, so any number of threads can run from one."""

import copy
from typing import Any

import numpy as np

from .._typing import Floats, Indices, Mask
from ._checks import pressure_limits, validate
from ._coefficients import link_coefficients, node_leaks
from ._curves import link_law, tank_knots
from ._data import NetworkData
from ._devices import DEVICE, Kind, Status
from ._layout import Layout
from ._model import FORMULAS
from ._operations import SOURCE
from ._orders import Orders, involved


class Patterns:
    """All patterns end to end. The index -1 stands for none."""

    def __init__(self, network: NetworkData) -> None:
        arrays = [np.asarray(values, float) for values in network.patterns.values()]
        self.values, self.start = np.concatenate([[], *arrays]), np.cumsum([0, *map(len, arrays)], dtype=np.int32)
        self._index = {None: -1} | {name: k for k, name in enumerate(network.patterns)}

    def find(self, names: Any) -> Indices:
        return np.fromiter(map(self._index.__getitem__, names.tolist()), np.int32, len(names))

    def at(self, period: int) -> Floats:
        return np.append(self.values[self.start[:-1] + period % np.diff(self.start)], 1)


class Plan:
    """`switched` links are made devices too, and `any_demand` lets every junction take a pressure-driven demand."""

    def __init__(self, network: NetworkData, *, switched: Mask | bool = False, any_demand: bool = False) -> None:
        validate(network)
        self.options = options = copy.copy(network.options)
        self.formula = FORMULAS.index(options.headloss)
        self.hydraulic_step = int(min(options.hydraulic_step, options.pattern_step, options.report_step))
        self.rule_step = int(max(min(options.rule_step or self.hydraulic_step // 10, self.hydraulic_step), 1))
        self.junction, self.pipe = network.node_kind == "junction", network.link_kind == "pipe"
        self._patterns, self._knots = Patterns(network), [(0.0, 0.0)]
        self.pattern_values, self.pattern_start = self._patterns.values, self._patterns.start

        ends, tank = np.column_stack([network.start_node, network.end_node]), network.node_kind == "tank"
        special = ~self.pipe | network.check_valve | (network.status != Status.OPEN) | switched
        special |= tank[network.start_node] | tank[network.end_node]
        kept, (watched, controlled) = np.zeros_like(tank), involved(network)
        kept[watched] = special[controlled] = True
        self.outlet_nodes, outlets = self._outlets(network, any_demand)
        n_regulators = int(np.isin(network.link_kind[special], ("PRV", "PSV")).sum())
        self.layout = layout = Layout(ends, special, ~self.junction, kept, self.outlet_nodes, n_regulators)

        self.device_links = np.flatnonzero(special)
        self.devices = np.concatenate([self._link_devices(network), outlets]).astype(DEVICE)
        self.devices["tail"], self.devices["head"] = (
            layout.tails[: len(self.devices)],
            layout.heads[: len(self.devices)],
        )
        self.sources = self._sources(network)
        self.knots = np.array(self._knots)
        self.coefficients = self.arrange_coefficients(network, network.diameter, network.roughness)
        self.elevations = self.arrange_nodes(np.where(self.junction, network.elevation, -np.inf), -np.inf)
        self.demands = self._demands(network)
        orders = Orders(network, layout)
        self.controls, self.n_rules = orders.controls, orders.n_rules
        self.premises, self.consequences = orders.premises, orders.consequences

    def arrange_nodes(self, values: Floats, at_ground: float = 0.0) -> Floats:
        """Put the last axis in the kernels' order."""
        arranged = values.take(self.layout.nodes, axis=-1, mode="clip")
        arranged[..., self.layout.ground] = at_ground
        return arranged

    def arrange_coefficients(self, network: NetworkData, diameter: Floats, roughness: Floats) -> Floats:
        rows = link_coefficients(network, self.pipe, diameter, roughness)
        # Outlets, and a spare column that gives even a network without links an address, have no friction.
        blank = np.broadcast_to(np.array([0.0, 0, 1, 0, 0])[:, None], (*rows.shape[:-1], 1))
        return np.concatenate([rows, blank], axis=-1).take(np.append(self.layout.links, -1), axis=-1)

    def _store(self, knots: Any) -> tuple[int, int]:
        self._knots += knots
        return len(self._knots) - len(knots), len(knots)

    def _link_devices(self, network: NetworkData) -> Any:
        links = self.device_links
        devices, kind = np.zeros(len(links), DEVICE), network.link_kind[links]
        devices["command"], devices["setting"] = network.status[links], network.setting[links]
        devices["one_way"] = network.check_valve[links] | (kind == "pump")
        devices["pattern"] = np.where(kind == "pump", self._patterns.find(network.speed_pattern[links]), -1)
        shaped = np.flatnonzero(kind != "pipe")
        laws = (link_law(network, link) for link in links[shaped].tolist())
        fields = ["kind", "offset", "coefficient", "exponent", "design_flow", "curve", "n_points"]
        devices[fields][shaped] = [(*law[:-1], *self._store(law.knots)) for law in laws] or 0
        for name, nodes in ("PRV", network.end_node), ("PSV", network.start_node):
            devices["offset"][kind == name] = network.elevation[nodes[links[kind == name]]]
        return devices

    def _outlets(self, network: NetworkData, any_demand: bool) -> tuple[Indices, Any]:
        """Each passes ``setting ((head - offset) / coefficient)^power``."""
        options, (fixed_leak, variable_leak) = network.options, node_leaks(network, self.junction)
        families = [
            (Kind.OUTLET, network.emitter, options.emitter_exponent, not options.emitter_backflow),
            (Kind.OUTLET, fixed_leak, 0.5, True),
            (Kind.OUTLET, variable_leak, 1.5, True),
        ]
        if options.pressure_driven:
            served = np.bincount(network.demand_node, network.base_demand != 0, len(self.junction))
            families.append((Kind.DEMAND, self.junction * (served + any_demand), options.pressure_exponent, True))
        nodes, parts = list[Any](), list[Any]()
        for kind, size, power, one_way in families:
            at = np.flatnonzero(size)
            part = np.zeros(len(at), DEVICE)
            part[["kind", "command", "one_way", "pattern", "coefficient", "exponent"]] = (
                kind,
                1,
                one_way,
                -1,
                1,
                1 / power,
            )
            part["offset"], part["setting"] = network.elevation[at], size[at]
            if kind == Kind.DEMAND:
                least, enough = (limit[at] for limit in pressure_limits(network))
                part["offset"], part["coefficient"] = part["offset"] + least, enough - least
            else:
                part["design_flow"] = size[at] * 20**power
            nodes, parts = [*nodes, at], [*parts, part]
        return np.concatenate(nodes).astype(np.int32), np.concatenate(parts)

    def _sources(self, network: NetworkData) -> Any:
        nodes = np.flatnonzero(~self.junction)
        sources, tank, bottom = (
            np.zeros(len(nodes), SOURCE),
            network.node_kind[nodes] == "tank",
            network.elevation[nodes],
        )
        sources["node"], sources["overflows"] = self.layout.node_slots[nodes], network.overflow[nodes]
        sources["pattern"] = np.where(tank, -1, self._patterns.find(network.head_pattern[nodes]))
        sources["head"] = bottom + np.where(tank, network.initial_level[nodes], 0)
        sources["lowest"], sources["highest"] = bottom + network.min_level[nodes], bottom + network.max_level[nodes]
        sources[["curve", "n_points"]][tank] = [self._store(tank_knots(network, node)) for node in nodes[tank]] or 0
        return sources

    def _demands(self, network: NetworkData) -> tuple[Indices, Floats, Indices]:
        used = np.flatnonzero(network.base_demand)
        slots = self.layout.node_slots[network.demand_node[used]]
        patterns = self._patterns.find(network.demand_pattern[used]) % len(self.pattern_start)
        return slots, network.base_demand[used] * network.options.demand_multiplier, patterns
