"""Paper 1's interior point method: affine scaling."""

import numpy as np

from .._typing import Floats
from ._optimality import Model, Point
from ._primal_dual import finish
from ._run import Run

# The share of the way to a bound that a step may go. Up to 2/3 the method converges on degenerate problems too.
_REACH = 2 / 3
# The relative measure at which the variables at a bound are first sought.
_FIRST_FINISH = 1e-3


def _weights(model: Model, x: Floats) -> Floats:
    """The squared distance to the nearest bound, or 1 for a free variable."""
    return np.where(model.limited, np.minimum(x - model.lower, model.upper - x), 1.0) ** 2


def _room(model: Model, x: Floats, dx: Floats) -> float:
    room = np.divide(np.where(dx > 0, model.upper, model.lower) - x, dx, out=np.full(len(x), np.inf), where=dx != 0)
    return _REACH * float(room.min(initial=np.inf))


def _restore(run: Run, point: Point) -> Point:
    """Move towards ``A x = b`` in the metric of the present weights, staying inside the bounds."""
    dx, _ = run.system.solve(None, point.imbalance, 0.01 * run.tol * point.row_size)
    return run.model.measure(run.model.clip(point.x + min(1, _room(run.model, point.x, dx)) * dx), point.y)


def _first_point(run: Run, point: Point) -> Point | None:
    """The feasible interior point that the paper takes as given: Dikin's steps towards the constraints."""
    model = run.model
    point = model.measure(model.inside(point.x, point.flow_scale), point.y)
    for attempt in range(200):
        if model.has_bounds or not attempt:
            run.system.update(_weights(model, point.x))
        point = _restore(run, point)
        run.consider(point)
        if point.primal <= 0.1 * run.tol:
            return point
        if attempt == 30:
            run.suspect()
    return None


def affine_scaling(run: Run, start: Point, eps: float | None) -> None:
    """Iterate until the paper's measure is below `eps`, or without `eps` until the point is verified."""
    model, system, step, threshold = run.model, run.system, 0.0, _FIRST_FINISH
    point = _first_point(run, start)
    while point is not None and point.error < np.inf:
        if model.has_bounds:
            system.update(_weights(model, point.x))
        if point.primal > 0.1 * run.tol:
            point = _restore(run, point)
        # Solving for the change in u, and not for u, keeps the direction accurate as it shrinks.
        size = float(np.abs(system.weights * point.reduced).max(initial=0))
        tolerance = 1e-3 * run.tol * size / point.flow_scale * point.row_size
        direction, dy = system.solve(-point.reduced, np.zeros_like(point.y), tolerance)
        point = model.measure(point.x, point.y + dy)
        descent = float(system.weights @ point.reduced**2)
        stop = eps is not None and np.sqrt(descent) < eps
        run.record(point, step, may_finish=eps is None or stop)
        gap = np.sqrt(descent / max(float(system.weights @ point.marginal**2), 1e-300))
        gap = min(gap, np.sqrt(descent) / (point.flow_scale * point.cost_scale))
        if model.has_bounds and (stop or (eps is None and gap < threshold)):
            threshold = 0.1 * gap
            finish(run, point, gap)
        if stop or not descent > 0:
            return
        step = run.step_length(point, direction, descent, 0.0, _room(model, point.x, direction), 1e-6)
        if not 0 < step < np.inf:
            return
        point = model.measure(model.clip(point.x + step * direction), point.y)
