"""Paper 1's interior point method: affine scaling."""

import numpy as np

from ..._utils.arrays import Floats
from .._scaling.model import Model, Point
from .descent import polish
from .run import Run

# The share of the way to a bound that a step may go. Up to 2/3 the method converges on degenerate problems too.
_REACH = 2 / 3
# The relative measure at which the variables at a bound are first sought, and the share of it at which they are next.
_FIRST_FINISH, _NEXT_FINISH = 1e-3, 0.1
# The iterates keep the rows to this share of the tolerance, and each solve aims for the second.
_FEASIBLE, _ACCURACY = 0.1, 1e-3
# Dikin's steps that are allowed, and those after which a certificate is sought.
_MOST_ATTEMPTS, _SUSPICION = 200, 30
# The paper's line search is exact. This one ends when the derivative has shrunk to this share.
_SEARCH = 1e-6


def _weights(model: Model, x: Floats) -> Floats:
    """The squared distance to the nearest bound, or 1 for a free variable."""
    return np.where(model.limited, np.minimum(x - model.lower, model.upper - x), 1.0) ** 2


def _room(model: Model, x: Floats, dx: Floats) -> float:
    room = np.divide(np.where(dx > 0, model.upper, model.lower) - x, dx, out=np.full(len(x), np.inf), where=dx != 0)
    return _REACH * float(room.min(initial=np.inf))


def _restore(run: Run, point: Point) -> Point:
    """Move towards ``A x = b`` in the metric of the present weights, staying inside the bounds."""
    dx, _ = run.system.solution(0.0, point.imbalance, run.model.row_tolerance(point, _ACCURACY * run.tol))
    return run.model.measure(run.model.clip(point.x + min(1, _room(run.model, point.x, dx)) * dx), point.y)


def _first_point(run: Run, point: Point) -> Point | None:
    """The feasible interior point that the paper takes as given: Dikin's steps towards the constraints."""
    model = run.model
    point = model.measure(model.inside(point.x, point.flow_scale), point.y)
    for attempt in range(_MOST_ATTEMPTS):
        if model.has_bounds or not attempt:
            run.system.set_weights(_weights(model, point.x))
        point = _restore(run, point)
        run.consider(point)
        run.check_time()
        if point.primal <= _FEASIBLE * run.tol:
            return point
        if attempt == _SUSPICION:
            run.suspect()
    return None


def affine_scaling(run: Run, start: Point, eps: float | None) -> None:
    """Iterate until the paper's measure is below `eps`, or without `eps` until the point is verified."""
    model, system, step, threshold = run.model, run.system, 0.0, _FIRST_FINISH
    point = _first_point(run, start)
    while point is not None and point.error < np.inf:
        if model.has_bounds:
            system.set_weights(_weights(model, point.x))
        if point.primal > _FEASIBLE * run.tol:
            point = _restore(run, point)
        # Solving for the change in u, and not for u, keeps the direction accurate as it shrinks.
        size = float(np.abs(system.weight_array * point.reduced).max(initial=0))
        tolerance = _ACCURACY * run.tol * size / model.constraints.row_scale
        direction, dy = system.solution(-point.reduced, np.zeros(len(model.b)), tolerance)
        point = model.move(point, 0, dy)
        descent = float(system.weight_array @ point.reduced**2)
        stop = eps is not None and np.sqrt(descent) < eps
        point.promising |= point.error <= run.tol
        run.record(point, step, may_finish=eps is None or stop)
        gap = np.sqrt(descent) / max(np.sqrt(system.weight_array @ point.marginal**2), point.flow_scale * point.cost_scale)
        if model.has_bounds and (stop or (eps is None and gap < threshold)):
            threshold = _NEXT_FINISH * gap
            polish(run, point, gap)
        elif point.error <= run.tol and (stop or eps is None):
            # Without curvature it would crawl to the smallest flows, which are all that is left to verify.
            polish(run, point, 0.0)
        if stop or not descent > 0:
            return
        step = run.step_length(point, direction, descent, 0.0, _room(model, point.x, direction), _SEARCH)
        if not 0 < step < np.inf:
            return
        point = model.measure(model.clip(point.x + step * direction), point.y)
