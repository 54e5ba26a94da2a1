from ..._utils.arrays import Indices
from .._symbolic.graph import Graph

def minimum_degree(graph: Graph) -> Indices: ...
