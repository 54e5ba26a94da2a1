from ..._utils.arrays import Indices, Offsets
from .graph import Graph

def row_reach(
    graph: Graph, order: Indices, owner: Indices, parent: Indices, indptr: Offsets, with_own: bool
) -> Indices: ...
def holds_cliques(graph: Graph, first: Indices, last: Indices, indptr: Indices, members: Indices) -> bool: ...
