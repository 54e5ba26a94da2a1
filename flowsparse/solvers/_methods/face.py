"""The interior point method's finish: hold at their bounds the variables that are headed there, and solve for the rest.

With the right guess that is a problem without bounds. A nearly right one is mended as in a primal-dual active set
method: variables that cross a bound are held there, and those that pull away from theirs are let go.
"""

import numpy as np

from ..._utils.arrays import Floats, Mask
from .._scaling.model import Point
from .run import Run

_MOST_STEPS = 12
# The share of the barrier's curvature that is kept: enough to regularise, and too little to slow the steps.
_SOFTENING = 1e-4
# With nothing else to hold them, rounding may move the variables by at most the inverse of this share of their size.
_STEADINESS = 100
# Each step is solved to this share of the present error.
_FORCING = 1e-6
# A step that ends with an error this large had no solution on its face. It is cut back to a little past its first
# crossing of a bound, so that those that tie with it cross too.
_WILD, _PAST = 1.0, 10
# It goes on while the error falls to this share, or the variables that change sides to that share or to a handful.
_ERROR_GAIN, _CHANGE_GAIN, _HANDFUL = 0.1, 0.7, 5
# The factor serves again after a step that cut the error to this share.
_REUSE = 1e-3


def finish(run: Run, point: Point, side: Floats, stiffness: Floats) -> None:
    """`side` is 1 at a lower bound and -1 at an upper. `stiffness` is the barrier's, which suits each variable."""
    model = run.model
    side = side * ~np.where(side > 0, model.problem.open_below, model.problem.open_above)
    point = model.measure(np.where(side > 0, model.lower, np.where(side < 0, model.upper, point.x)), point.y)
    held, stale, previous, n_before = (side != 0) | model.fixed, True, np.inf, np.inf
    for _ in range(_MOST_STEPS):
        run.check_time()
        if stale:
            _factor(run, point, held, stiffness)
        point, crossed = _step(run, point, held)
        if run.consider(point):
            run.record(point, 1.0)
        pressed = (point.x == np.where(point.reduced > 0, model.lower, model.upper)) | (point.reduced == 0)
        now = np.where(held, pressed, crossed)
        n_changed = int(np.count_nonzero(now != held))
        settling = n_changed < max(_CHANGE_GAIN * n_before, _HANDFUL) and n_changed + n_before > 0
        if not (settling or point.error < _ERROR_GAIN * previous):
            return
        stale = bool(n_changed or point.error > _REUSE * previous)
        held, previous, n_before = now, point.error, n_changed


def _factor(run: Run, point: Point, held: Mask, stiffness: Floats) -> None:
    model = run.model
    slope = model.cost._chords(point.x, point.marginal, point.slope, point.marginal - point.reduced)
    curvature = run.curvature(point, slope, 0) + _SOFTENING * stiffness + _STEADINESS * model.least_curvature(point)
    run.system.set_weights(np.where(held, 0, 1 / curvature), point.compliance)


def _step(run: Run, point: Point, held: Mask) -> tuple[Point, Mask]:
    """Return the next point, and the variables that a bound stopped on the way."""
    model = run.model
    dx, dy = run.system.solution(
        -point.reduced, point.imbalance, model.row_tolerance(point, _FORCING * min(point.error, 1))
    )
    trial = model.move(point, dx, dy)
    if trial.error > _WILD:
        dx = dx * _past_first((np.where(dx > 0, model.upper, model.lower) - point.x) / dx)
        dy = dy * _past_first(np.where(held & ~model.fixed, point.reduced / (model.constraints.AT @ dy), 0))
        trial = model.move(point, dx, dy)
    return trial, trial.x != point.x + dx


def _past_first(crossings: Floats) -> float:
    return min(1.0, _PAST * float(crossings.min(where=crossings > 0, initial=1)))
