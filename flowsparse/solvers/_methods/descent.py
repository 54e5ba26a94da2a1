"""The iteration on tangent problems that Newton's method and paper 2's method share."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._utils.arrays import Floats
from .._scaling.model import Point
from .._verify.residuals import shifted
from .damping import LEAST_DAMPING, next_damping
from .entropy import Entropic
from .run import Progress, Run
from .settle import settle
from .tangent import Tangent, solve_tangent

# An error that falls to this share in one step is converging.
_CONVERGING = 0.1
# The line search takes a full step unless the Lagrangian then rises at this share of the rate at which it fell. It
# ends when that rate has shrunk to the second share.
_OVERSHOOT, _SEARCH = 0.6, 0.1
# Below this error the tangent problems are solved better than in proportion, for a faster than linear convergence.
_SUPERLINEAR = 1e-3
# Chords give way to tangents as a step cuts the error by more than this factor.
_TANGENT_GAIN = 3
# Below this error the slopes hardly move any more, and the factor at hand will do.
_LAST_STEPS = 1e-6
# The first point is found this much more accurately than a step, with this many times its effort.
_START_ACCURACY, _START_EFFORT = 0.1, 4
# It keeps this share of a typical flow away from the ends of the cost's domain.
_START_MARGIN = 0.01
# `polish` takes so many steps, as long as each cuts the error to this share, with at least this damping at first.
_POLISH_STEPS, _POLISH_GAIN, _POLISH_DAMPING = 8, 0.3, 1e-4


@dataclass(frozen=True)
class Scheme:
    """How a method models the cost, how well it solves each model, and how long it waits for progress."""

    chords: bool
    # Each tangent problem is solved to this share of the present error; 0 keeps the iterates feasible.
    forcing: float
    max_steps: int
    patience: int = 10


NEWTON = Scheme(chords=True, forcing=0.03, max_steps=8)


def iterate(run: Run, point: Point, scheme: Scheme) -> None:
    """Iterate until the run ends, or return once there is no more progress."""
    point = _feasible_start(run, point, scheme)
    run.record(point, 0.0)
    progress, steps = Progress(run), _descend(run, point, scheme)
    for point, step in steps:
        run.record(point, step)
        if point.error == np.inf or progress.update(point, [point.error]) == scheme.patience:
            return


def polish(run: Run, point: Point, gap: float) -> None:
    """Try a few steps from near the solution, which put the variables exactly on their bounds."""
    previous, damping = np.inf, float(np.clip(np.sqrt(gap), _POLISH_DAMPING, 1))
    for trial, step in islice(_descend(run, point, NEWTON, damping), _POLISH_STEPS):
        if run.consider(trial):
            run.record(trial, step)
        if not trial.error < _POLISH_GAIN * previous:
            return
        previous = trial.error


def _feasible_start(run: Run, point: Point, scheme: Scheme) -> Point:
    """The nearest point with ``A x = b``, in the metric of the cost's mean slopes."""
    model, problem = run.model, run.model.problem
    if point.primal <= run.tol or model.entropic.any():
        return point
    curvature = run.curvature(point, run.secants(point.flow_scale), 1.0)
    accuracy, effort = _START_ACCURACY * max(run.tol, scheme.forcing), _START_EFFORT * scheme.max_steps
    x, dy, _, solved, _ = solve_tangent(run, point, np.zeros_like(curvature), curvature, accuracy, effort)
    if not solved:
        run.suspect()
    if model.has_domain:
        x = model.inside(x, _START_MARGIN * point.flow_scale, problem.open_below, problem.open_above)
    return model.measure(x, shifted(point.y, dy))


def _descend(run: Run, point: Point, scheme: Scheme, damping: float = 1.0) -> Iterator[tuple[Point, float]]:
    """Yield each iterate and its step length."""
    model, gain = run.model, 1.0
    if entropic := Entropic(model) if model.entropic.any() else None:
        point = entropic.follow(point, point.x, point.y)
    if np.all(point.slope >= run.secants(point.flow_scale) / 2) and np.all(point.slope > 0):
        damping = LEAST_DAMPING
    while True:
        curvature = run.curvature(point, _chords(run, point, gain) if scheme.chords else point.slope, damping)
        tangent = solve_tangent(run, point, point.reduced, curvature, _accuracy(run, point, scheme), scheme.max_steps)
        previous, refused = point.error, not (tangent.solved or scheme.forcing or point.primal > run.tol)
        if refused:
            point, step = model.move(point, 0, tangent.dy), 0.0
        else:
            point, step = _follow_entropic(run, entropic, point, tangent) if entropic else _follow(run, point, tangent)
        damping, gain = next_damping(damping, tangent, point, refused), point.error / (previous or 1)
        del curvature, tangent  # large, and idle while the point is verified
        yield point, step
        while scheme.chords and step == 1 and gain < _CONVERGING and (last := _last_step(run, point)):
            point = last
            yield point, 1.0


def _chords(run: Run, point: Point, gain: float) -> Floats:
    """Slopes towards the flows that the multipliers ask for, which neither crawl to a zero flow nor shoot from one."""
    chords = run.model.cost._chords(point.x, point.marginal, point.slope, point.marginal - point.reduced)
    share = (_TANGENT_GAIN * gain) ** 2
    return chords if share >= 1 else np.minimum(chords, point.slope + share * chords)


def _accuracy(run: Run, point: Point, scheme: Scheme) -> float:
    error = min(point.error, 1)
    return error * (scheme.forcing * min(1, np.sqrt(error / _SUPERLINEAR)) or _START_ACCURACY * run.tol)


def _follow(run: Run, point: Point, tangent: Tangent) -> tuple[Point, float]:
    """Go to the solution of the tangent problem, or as far towards it as pays."""
    model, y = run.model, shifted(point.y, tangent.dy)
    trial = model.measure(settle(model, point, tangent.x, y), y)
    dx = tangent.x - point.x
    rise = float(dx @ (trial.marginal - point.marginal)) - tangent.descent
    if rise <= _OVERSHOOT * tangent.descent or trial.error <= _CONVERGING * point.error:
        return trial, 1.0
    step = run.step_length(point, dx, tangent.descent, 0.0, 1.0, _SEARCH)
    return model.measure(model.clip(point.x + step * dx), y), step


def _follow_entropic(run: Run, entropic: Entropic, point: Point, tangent: Tangent) -> tuple[Point, float]:
    """Likewise, but the multipliers take the same share of their step, since some flows follow them."""
    dx = np.where(run.model.entropic, 0, tangent.x - point.x)
    step = entropic.step_length(point, tangent.dy)
    if dx.any():
        step = run.step_length(point, dx, tangent.descent, 0.0, step, _SEARCH)
    x = tangent.x if step == 1 else point.x + step * dx
    return entropic.follow(point, x, shifted(point.y, step * tangent.dy)), step


def _last_step(run: Run, point: Point) -> Point | None:
    """A step with the factor at hand, or None if that will not do."""
    model = run.model
    if model.has_bounds or not run.system.analysis or point.error > _LAST_STEPS:
        return None
    trial = model.move(point, *run.system.solution(-point.reduced, point.imbalance, model.row_tolerance(point, 0)))
    return trial if trial.error < _CONVERGING * point.error else None
