from .._typing import Indices
from ._graph import Graph

class Reduction:
    core: Graph
    widest: int
    def __init__(self, graph: Graph) -> None: ...
    def pattern(self) -> tuple[Indices, Indices, Indices, Indices]: ...
