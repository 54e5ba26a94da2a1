from typing import Any

from ..._utils.arrays import Floats

def soft_weights(
    A: Any, imbalance: Floats, worst: float, weights: Floats, wanted: Floats, lower: Floats, upper: Floats, unit: Floats
) -> tuple[Floats, int]: ...
def response(wanted: Floats, change: Floats, pull: Floats, lower: Floats, upper: Floats, step: float) -> float: ...
