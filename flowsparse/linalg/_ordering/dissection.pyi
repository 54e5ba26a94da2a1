from ..._utils.arrays import Indices
from .._symbolic.graph import Graph

def nested_dissection(graph: Graph) -> Indices: ...
