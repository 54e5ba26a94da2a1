"""The iteration on tangent problems that Newton's method, paper 2's method and the interior point's finish share."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ._domain import settle
from ._optimality import Point
from ._run import Progress, Run
from ._tangent import solve_tangent

_LEAST_DAMPING = 1e-9
# The line search takes a full step unless the Lagrangian then rises at this share of the rate at which it fell.
_OVERSHOOT = 0.6
# A step with the last factor gains about this much.
_LAST_STEP = 100


@dataclass(frozen=True)
class Scheme:
    """How a method models the cost, and how well it solves each model."""

    chords: bool
    # Each tangent problem is solved to this share of the present error; 0 keeps the iterates feasible.
    forcing: float
    max_steps: int


NEWTON = Scheme(chords=True, forcing=0.03, max_steps=8)


def feasible_start(run: Run, point: Point, scheme: Scheme) -> Point:
    """The nearest point with ``A x = b``, in the metric of the cost's mean slopes."""
    model = run.model
    if point.primal <= run.tol:
        return point
    curvature = run.curvature(point, run.secants(point.flow_scale), 1.0)
    accuracy = max(0.1 * run.tol, 0.1 * scheme.forcing)
    tangent = solve_tangent(run, point, np.zeros_like(curvature), curvature, accuracy, 4 * scheme.max_steps)
    if not tangent.solved:
        run.suspect()
    x = model.inside(tangent.x, 0.01 * point.flow_scale, model.open_below, model.open_above)
    return model.measure(x if model.has_domain else tangent.x, tangent.y)


def descend(run: Run, point: Point, scheme: Scheme, damping: float = 1.0) -> Iterator[tuple[Point, float]]:
    """Yield each iterate and its step length.

    No slope is taken as less than `damping` times the typical one. That proximal term mends zero slopes, and it
    fades as fast as the search for the used variables can follow.
    """
    model = run.model
    if np.all(point.slope >= 0.5 * run.secants(point.flow_scale)) and np.all(point.slope > 0):
        damping = _LEAST_DAMPING
    while True:
        slope = point.slope
        if scheme.chords:
            slope = model.cost._chords(point.x, point.marginal, slope, point.marginal - point.reduced)
        curvature = run.curvature(point, slope, damping)
        accuracy = max(0.3 * run.tol, scheme.forcing * min(point.dual, 1) * min(1, 30 * np.sqrt(point.dual)))
        tangent = solve_tangent(run, point, point.reduced, curvature, accuracy, scheme.max_steps)
        if not tangent.solved and not scheme.forcing and point.primal <= run.tol:
            damping = min(max(100 * damping, 1e-3), 1e3)
            point = model.measure(point.x, tangent.y)
            yield point, 0.0
            continue
        trial = model.measure(settle(model, point, tangent.x, tangent.y), tangent.y)
        dx = tangent.x - point.x
        step = 1.0
        rise = float(dx @ (trial.marginal - point.marginal)) - tangent.descent
        if not (rise <= _OVERSHOOT * tangent.descent or trial.error <= max(run.tol, 0.1 * point.error)):
            step = run.step_length(point, dx, tangent.descent, 0.0, 1.0, 0.1)
            trial = model.measure(model.clip(point.x + step * dx), tangent.y)
        if not tangent.solved:
            damping = min(max(3 * damping, 1e-4), 1e3)
        else:
            damping = max(damping * (0.1 if tangent.n_steps <= 3 else 0.3), _LEAST_DAMPING)
        converging = step == 1 and trial.error < 0.1 * point.error
        point = trial
        yield point, step
        if scheme.chords and converging and (last := _last_step(run, point)):
            point = last
            yield point, 1.0


def _last_step(run: Run, point: Point) -> Point | None:
    """So near the end that the factor at hand will do, since the slopes have hardly moved. None if it will not."""
    if run.model.has_bounds or not run.system.analysis or point.error > _LAST_STEP * run.tol:
        return None
    dx, dy = run.system.solve(-point.reduced, point.imbalance, 0.3 * run.tol * point.row_size)
    trial = run.model.measure(point.x + dx, point.y + dy)
    return trial if trial.error < 0.1 * point.error else None


def iterate(run: Run, point: Point, scheme: Scheme, patience: int) -> None:
    """Iterate until the run ends, or return once `patience` iterations have brought no progress."""
    point = feasible_start(run, point, scheme)
    run.record(point, 0.0)
    progress = Progress(run)
    for trial, step in descend(run, point, scheme):
        run.record(trial, step)
        if trial.error == np.inf or progress.update(trial, [trial.error]) == patience:
            return
