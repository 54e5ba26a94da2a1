from typing import Any

from ..._utils.arrays import Floats

def sweep(A: Any, rates: Floats, b: Floats, logs: Floats, n_sweeps: int) -> Floats: ...
