"""The devices that lead from a node to the ground: emitters, leaks, pressure-driven demands, and storage."""

from typing import Any

import numpy as np

from ..._utils.arrays import Floats, Indices, Mask
from .._elements.network_data import NetworkData
from .._elements.units import FOOT
from .._elements.validation import pressure_limits
from .._steady.devices import DEVICE, Kind, Status

# A discharge coefficient of 0.6 times the root of 2 g, which EPANET has in feet.
_ORIFICE = 4.8149766 * FOOT**0.5


def outlets_of(network: NetworkData, junction: Mask, any_demand: bool) -> tuple[Indices, Any]:
    """Each passes ``setting ((head - offset) / coefficient)^power``."""
    options = network.options
    fixed_leak, variable_leak = _node_leaks(network, junction)
    families = [
        (Kind.OUTLET, network.emitter, options.emitter_exponent, not options.emitter_backflow),
        (Kind.OUTLET, fixed_leak, 0.5, True),
        (Kind.OUTLET, variable_leak, 1.5, True),
    ]
    if options.pressure_driven:
        served = np.bincount(network.demand_node, network.base_demand != 0, len(junction))
        families.append((Kind.DEMAND, junction * (served + any_demand), options.pressure_exponent, True))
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


def _node_leaks(network: NetworkData, junction: Mask) -> tuple[Floats, Floats]:
    """Each junction's leakage per root of pressure, and per its power 1.5. A pipe's junctions share its leaks."""
    ends, n = (network.start_node, network.end_node), len(junction)
    if not (network.leak_area.any() or network.leak_expansion.any()):
        return np.zeros(n), np.zeros(n)
    share = _ORIFICE * network.length / np.maximum(1 * junction[ends[0]] + junction[ends[1]], 1)
    fixed, variable = (
        np.where(junction, np.bincount(np.concatenate(ends), np.tile(share * area, 2), n), 0.0)
        for area in (network.leak_area, network.leak_expansion)
    )
    return fixed, variable


def storage_of(tanks: Any) -> Any:
    devices = np.zeros(len(tanks), DEVICE)
    devices["kind"], devices["command"], devices["pattern"] = Kind.STORAGE, Status.OPEN, -1
    devices["curve"], devices["n_points"] = tanks["curve"], tanks["n_points"]
    return devices
