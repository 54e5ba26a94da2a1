"""Telling the flows that a problem is about from those that stand in for infinity.

People write 1e20 for no bound. Taken for a scale, such a number would throw the first iterate that far.
"""

import numpy as np

from ..._utils.arrays import Floats

# The step up beyond which a size stands in for infinity.
_GAP = 1e3


def horizon(sizes: Floats, start: float) -> float:
    """The last of `sizes` that can be reached from `start` with no step up by more than a factor of `_GAP`."""
    if sizes.max(initial=0) <= _GAP * start:
        return np.inf
    ladder = np.r_[start, np.sort(sizes[sizes > start])]
    breaks = np.flatnonzero(ladder[1:] > _GAP * ladder[:-1])
    return float(ladder[breaks[0]]) if len(breaks) else np.inf


def typical(sizes: Floats, limit: float) -> float:
    """The median of the sizes up to `limit`, and of two middle ones the lower; 0 if there are none."""
    sizes = sizes[sizes <= limit]
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 0.0
