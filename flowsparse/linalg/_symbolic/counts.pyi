from .._typing import Indices
from ._graph import Graph

def column_counts(graph: Graph, parent: Indices, post: Indices) -> Indices: ...
