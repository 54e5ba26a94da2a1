"""Telling the sizes that a problem is about from those that stand in for infinity.

People write 1e20 for no bound and 1e9 for a cost that must not be paid. Taken for a scale, such a number would
misguide the solvers and loosen the verification.
"""

import numpy as np

from .._typing import Floats

# The steps up, in flows and in costs, beyond which a size stands in for infinity.
FLOW_GAP, COST_GAP = 1e3, 1e4


def horizon(sizes: Floats, start: float) -> float:
    """The last of `sizes` that can be reached from `start` with no step up by more than a factor of `FLOW_GAP`."""
    if sizes.max(initial=0) <= FLOW_GAP * start:
        return np.inf
    ladder = np.r_[start, np.sort(sizes[sizes > start])]
    breaks = np.flatnonzero(ladder[1:] > FLOW_GAP * ladder[:-1])
    return float(ladder[breaks[0]]) if len(breaks) else np.inf


def ordinary_cost(sizes: Floats) -> float:
    """A cost that is no penalty, even where most are: the first decile, or any lower one below a wide gap."""
    decile = np.partition(sizes, len(sizes) // 10)[: len(sizes) // 10 + 1]
    return min(float(decile[-1]), horizon(decile, float(decile.min())))


def typical(sizes: Floats, limit: float) -> float:
    """The median of the sizes up to `limit`, and of two middle ones the lower; 0 if there are none."""
    sizes = sizes[sizes <= limit]
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if len(sizes) else 0.0
