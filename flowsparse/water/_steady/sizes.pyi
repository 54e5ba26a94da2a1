from typing import Any

from ..._utils.arrays import Floats

class Sizes:
    def __init__(self, network: Any, layout: Any, formula: int, limits: tuple[float, float, float]) -> None: ...
    def coefficients(self, diameter: Floats, roughness: Floats, minor_loss: Floats) -> tuple[Floats, bool]: ...
