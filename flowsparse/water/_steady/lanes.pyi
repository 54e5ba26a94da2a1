from typing import Any

from .newton import Steady

def n_lanes() -> int: ...

class Lanes:
    def __init__(self, steadies: list[Steady], layout: Any, n_sides: int = 1) -> None: ...
