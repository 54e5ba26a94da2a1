from typing import Any

from ..._utils.arrays import Floats, Indices

DELAY: Any

class Roads:
    n_links: int
    def __init__(
        self,
        first_out: Indices,
        tails: Indices,
        heads: Indices,
        closed: Any,
        delays: Any,
        fixed: Floats,
        equivalents: Floats,
        marginal: bool,
    ) -> None: ...
    def load(self, flow: Floats) -> Floats: ...
