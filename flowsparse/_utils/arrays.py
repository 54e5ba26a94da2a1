"""Array aliases for annotations, and the norm that errors are measured in."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int32]
Offsets = NDArray[np.int64]
Mask = NDArray[np.bool_]


def largest(values: Floats) -> float:
    """The largest magnitude; NaN if there is one."""
    return float(max(values.max(initial=0), -values.min(initial=0)))
