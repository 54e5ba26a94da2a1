"""Pictures of networks and solves. They need matplotlib, which comes with the extra "plot"."""

from ._charts import convergence, sparsity, tank_levels
from ._pipes import fire_map, water_map
from ._roads import traffic_map

__all__ = ["convergence", "fire_map", "sparsity", "tank_levels", "traffic_map", "water_map"]
