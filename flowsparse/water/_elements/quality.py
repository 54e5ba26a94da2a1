"""What the data of water quality come to, once the options have filled what the columns leave open."""

import numpy as np

from ..._utils.arrays import Floats
from .network_data import NetworkData


def correlated_wall_rates(network: NetworkData, scale: float = 1.0) -> Floats:
    """The wall rates that follow from roughness. Darcy-Weisbach's relative roughness is multiplied by `scale`."""
    factor, roughness = network.options.roughness_correlation, network.roughness
    with np.errstate(all="ignore"):
        if network.options.headloss == "D-W":
            return factor / np.abs(np.log(scale * roughness / network.diameter))
        return factor / roughness if network.options.headloss == "H-W" else factor * roughness


def wall_rates(network: NetworkData) -> Floats:
    """Over all links; 0 but for pipes."""
    options = network.options
    common = correlated_wall_rates(network) if options.roughness_correlation else options.wall_reaction
    return np.where(network.link_kind == "pipe", _own_or(network.wall_reaction, common), 0.0)


def bulk_rates(network: NetworkData) -> Floats:
    """Over all links; 0 but for pipes."""
    return np.where(network.link_kind == "pipe", _own_or(network.bulk_reaction, network.options.bulk_reaction), 0.0)


def tank_rates(network: NetworkData) -> Floats:
    """Over all nodes; 0 but for tanks."""
    return np.where(network.node_kind == "tank", _own_or(network.tank_reaction, network.options.bulk_reaction), 0.0)


def _own_or(own: Floats, common: Floats | float) -> Floats:
    return np.where(np.isnan(own), common, own)
