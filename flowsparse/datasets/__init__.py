"""Generated networks and small samples."""

from .._utils.pickling import publish as _publish
from ._city import make_city
from ._networks import Network, make_grid_network, make_random_network, make_town_network
from ._samples import sample_path
from ._water import make_water_network

__all__ = [
    "Network",
    "make_city",
    "make_grid_network",
    "make_random_network",
    "make_town_network",
    "make_water_network",
    "sample_path",
]

_publish(__name__, globals())
