"""Generated networks and small samples."""

from ._networks import Network, make_grid_network, make_random_network, make_town_network

__all__ = ["Network", "make_grid_network", "make_random_network", "make_town_network"]
