"""The leaks of pipes as outlets at their junctions."""

import numpy as np

from ..._utils.arrays import Floats, Mask
from .._elements.network_data import NetworkData
from .._elements.units import FOOT

# A discharge coefficient of 0.6 times the root of 2 g, which EPANET has in feet.
_ORIFICE = 4.8149766 * FOOT**0.5


def node_leaks(network: NetworkData, junction: Mask) -> tuple[Floats, Floats]:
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
