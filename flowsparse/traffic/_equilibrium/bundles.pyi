from typing import Any

from ..._utils.arrays import Floats, Indices, Offsets
from .roads import Roads

class Bundles:
    distances: Any
    def __init__(
        self,
        roads: Roads,
        vehicles: Indices,
        origins: Indices,
        first_pairs: Indices,
        destinations: Indices,
        trips: Floats,
    ) -> None: ...
    def renew(self, n_threads: int, first: int = 0, stride: int = 1) -> list[float]: ...
    def flows(self, first: int = 0, stride: int = 1) -> Floats: ...
    def export(self) -> tuple[Indices, Floats, Offsets, Indices]: ...
    def adopt(self, pairs: Indices, flows: Floats, starts: Offsets, lengths: Indices, links: Indices) -> None: ...
