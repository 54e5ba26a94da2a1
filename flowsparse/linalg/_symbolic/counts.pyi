from ..._utils.arrays import Indices
from .graph import Graph

def column_counts(graph: Graph, parent: Indices, post: Indices) -> Indices: ...
