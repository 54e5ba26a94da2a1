from .._typing import Indices, Offsets
from ._graph import Graph

def row_reach(graph: Graph, owner: Indices, parent: Indices, indptr: Offsets) -> Indices: ...
