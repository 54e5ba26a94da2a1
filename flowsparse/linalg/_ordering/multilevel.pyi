from typing import overload

from ..._utils.arrays import Indices
from .._symbolic.graph import Graph

@overload
def multilevel_dissection(graph: Graph, n_threads: int, *, quick: bool = False) -> Indices: ...
@overload
def multilevel_dissection(graph: Graph, n_threads: int, flops_to_beat: float) -> Indices | None: ...
