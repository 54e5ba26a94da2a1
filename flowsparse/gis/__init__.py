"""Networks and their results for a GIS. This needs geopandas, which comes with the extra "gis"."""

from ._files import write_layers
from ._frames import to_frames

__all__ = ["to_frames", "write_layers"]
