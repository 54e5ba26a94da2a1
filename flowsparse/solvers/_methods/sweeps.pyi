from typing import Any

from .._typing import Floats

def sweep(A: Any, rates: Floats, b: Floats, logs: Floats, n_sweeps: int) -> Floats: ...
