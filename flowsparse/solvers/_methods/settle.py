"""Variables near an open end of their cost's domain, where a tangent is a poor guide."""

import numpy as np

from ..._utils.arrays import Floats
from .._scaling.model import Model, Point
from .._verify.optimality import UNDERFLOW

# This share of a typical flow from an end is near it, wherever the step came from.
_NEAR = 1e-9
# Enough to find a logarithm between those of the smallest and the largest number to its last digit.
_BISECTIONS = 60


def settle(model: Model, point: Point, x: Floats, y: Floats) -> Floats:
    """Where `x` has covered most of the way from `point` to an open end, put it where ``t(x) = A' y`` instead."""
    if not model.has_domain:
        return x
    below, above, close = model.problem.open_below, model.problem.open_above, _NEAR * point.flow_scale * model.unit
    end = np.where(x < point.x, model.lower, model.upper)
    near = np.where(x < point.x, below, above) & (np.abs(x - end) < np.abs(point.x - end) / 2)
    near |= below & (point.x - model.lower < close)
    if not near.any():
        return x
    end = np.where(near & np.isfinite(end), end, np.where(near, model.lower, x))
    sign = np.where(end == model.upper, -1, 1)
    target = model.constraints.AT @ y[:, 0]
    # Bisection on the logarithm of the distance, which may be anything down to the smallest number.
    high = np.log(np.maximum(np.maximum(np.abs(point.x - end), np.abs(x - end)), close))
    low = np.full(len(x), np.log(UNDERFLOW))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        trial = np.where(near, model.clip(end + sign * np.exp(middle)), x)
        too_far = sign * (model.cost._evaluate(trial)[0] - target) > 0
        low = np.where(too_far, low, middle)
        high = np.where(too_far, middle, high)
    return trial
