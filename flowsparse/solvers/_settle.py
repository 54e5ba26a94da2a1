"""Variables near an open end of their cost's domain, where a tangent is a poor guide."""

import numpy as np

from .._typing import Floats
from ._optimality import Model, Point


def settle(model: Model, point: Point, x: Floats, y: Floats) -> Floats:
    """Where `x` has covered most of the way from `point` to an open end, put it where ``t(x) = A' y`` instead."""
    if not model.has_domain:
        return x
    end = np.where(x < point.x, model.lower, model.upper)
    near = np.where(x < point.x, model.open_below, model.open_above) & (np.abs(x - end) < 0.5 * np.abs(point.x - end))
    near |= model.open_below & (point.x - model.lower < 1e-9 * point.flow_scale * model.unit)
    if not near.any():
        return x
    end = np.where(near & np.isfinite(end), end, np.where(near, model.lower, x))
    sign = np.where(end == model.upper, -1, 1)
    target = model.constraints.AT @ y
    # Bisection on the logarithm of the distance, which may be anything down to the smallest number.
    high = np.log(np.maximum(np.maximum(np.abs(point.x - end), np.abs(x - end)), 1e-9 * point.flow_scale * model.unit))
    low = np.full(len(x), -400.0)
    for _ in range(60):
        middle = (low + high) / 2
        trial = np.where(near, model.clip(end + sign * np.exp(middle)), x)
        too_far = sign * (model.cost._evaluate(trial)[0] - target) > 0
        low = np.where(too_far, low, middle)
        high = np.where(too_far, middle, high)
    return trial
