from ..._utils.arrays import Indices, Offsets
from .graph import Graph

def row_reach(graph: Graph, owner: Indices, parent: Indices, indptr: Offsets) -> Indices: ...
