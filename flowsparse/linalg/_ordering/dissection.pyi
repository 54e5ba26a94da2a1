from .._typing import Indices
from ._graph import Graph

def nested_dissection(graph: Graph) -> Indices: ...
