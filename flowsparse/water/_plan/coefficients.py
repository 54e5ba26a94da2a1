"""From the sizes of pipes to the coefficients of their laws, with EPANET's constants, which are in feet."""

import numpy as np

from ..._utils.arrays import Floats, Mask
from .._elements.network_data import NetworkData
from .._elements.units import CFS, FOOT

# The loss in metres at 1 m3/s through a diameter of 1 m, for a loss factor of 1.
_MINOR = 0.02517 / FOOT
_GRAVITY = 32.2 * FOOT
# A discharge coefficient of 0.6 times the root of 2 g.
_ORIFICE = 4.8149766 * FOOT**0.5


def link_coefficients(network: NetworkData, pipe: Mask, diameter: Floats, roughness: Floats) -> Floats:
    """The rows of `Circuit.coefficients`, along the next to last axis. Leading axes are scenarios."""
    diameter, roughness = np.broadcast_arrays(np.where(diameter > 0, diameter, 1), np.where(pipe, roughness, 1))
    length = np.where(pipe, network.length, 0)
    formula = network.options.headloss
    squared = diameter * diameter
    reynolds = np.ones(diameter.shape)
    relative = np.zeros(diameter.shape)
    unit_loss = _MINOR / (squared * squared)
    if formula == "H-W":
        resistance = 4.727 * FOOT**4.871 / CFS**1.852 * length / (roughness**1.852 * diameter**4.871)
    elif formula == "D-W":
        resistance = 8 / (_GRAVITY * np.pi**2) * length / (squared * squared * diameter)
        reynolds = 4 / (np.pi * network.options.viscosity * diameter)
        relative = pipe * roughness / (3.7 * diameter)
    else:
        resistance = (4 * roughness / (1.49 * np.pi * squared * FOOT)) ** 2 * (diameter / (4 * FOOT)) ** -1.333 * length
    return np.stack([resistance, network.minor_loss * unit_loss, reynolds, relative, unit_loss], axis=-2)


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
