from .._typing import Indices
from ._graph import Graph

def minimum_degree(graph: Graph) -> Indices: ...
