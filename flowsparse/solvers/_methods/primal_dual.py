"""The primal-dual interior point method, with Mehrotra's predictor and corrector, from an infeasible start."""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Floats, largest
from .._scaling.model import Model, Point
from .._verify.residuals import shifted
from .barrier import Barrier
from .descent import NEWTON, Scheme, iterate
from .face import finish
from .run import Progress, Run

_NO_BOUNDS = Scheme(chords=True, forcing=0.01, max_steps=1, patience=20)
# The relative gap at which a finish is first tried, and the share of it at which the next one is.
_FIRST_FINISH, _NEXT_FINISH = 1e-6, 0.03
# It has stalled after so many iterations without progress, or at a gap that even mixed scales have no use for.
_PATIENCE, _LEAST_GAP = 30, 1e-80
# An error makes progress only while it is at least this share of the largest.
_RELEVANT = 1e-3
# A start that is too tight costs far more than one too wide, except in a network, which hides no large scales.
_MARGIN, _NETWORK_MARGIN = 1.0, 0.1
# The first products are this many times a typical flow by the largest cost.
_FIRST_PRODUCT = 10
# After a stall it starts again, this much wider than the flows have come to be.
_SECOND_START = 100
# Each Newton system is solved to this share of the present error, and the predictor's this much less well.
_FORCING, _PREDICTOR_SLACK = 0.01, 10
# A predictor that got less far than this says little of the second-order term, which then shrinks with it.
_TRUSTED = 0.1
# A step goes this share of the way to a bound, or more as the gap closes, but never more than the second.
_REACH, _MOST_REACH = 0.99, 0.9999
# The line search for nonlinear costs ends when the derivative has shrunk to this share.
_SEARCH = 0.5


def interior_point(run: Run, point: Point) -> None:
    """`primal_dual`, and if that stalls Newton's method, which does not mind bounds that leave no interior."""
    primal_dual(run, point)
    if run.model.can_bind:
        iterate(run, run.hand_over("NewtonCGSolver"), NEWTON)


def primal_dual(run: Run, point: Point) -> None:
    """Iterate until the run ends, or return if it stalls."""
    if not run.model.can_bind:
        iterate(run, point, _NO_BOUNDS)
        return
    reached = _follow_path(run, *_start(run, point, point.flow_scale))
    run.suspect()
    _follow_path(run, *_start(run, point, _SECOND_START * reached))


class _State(NamedTuple):
    # The curvature that the barrier adds; ``t - A' y`` less the duals of the bounds; the mean of slack times dual.
    stiffness: Floats
    residual: Floats
    product: float
    # The last two in relative terms.
    dual: float
    gap: float


def _follow_path(run: Run, point: Point, barrier: Barrier, margin: float) -> float:
    """If this stalls, return the size that the flows have reached."""
    step, threshold, progress = 0.0, _FIRST_FINISH, Progress(run)
    while progress.n_idle < _PATIENCE:
        state = _linearise(run.model, point, barrier, margin)
        run.record(point, step, min(max(state.dual, state.gap), point.dual))
        relative = np.array([point.primal, state.dual, state.gap])
        if not (relative.sum() < np.inf and state.gap > _LEAST_GAP):
            break
        errors = [point.primal * point.flow_scale, largest(state.residual), state.product]
        progress.update(point, errors, relative > _RELEVANT * relative.max())
        if state.gap < threshold:
            threshold = _NEXT_FINISH * state.gap
            finish(run, point, barrier.pressed(len(point.x)), state.stiffness)
        point, step = _step(run, point, barrier, state)
    return max(margin, point.flow_scale)


def _start(run: Run, point: Point, scale: float) -> tuple[Point, Barrier, float]:
    """Solve once with the bounds as springs, then move inside them by about as much as that broke them: the margin."""
    model = run.model
    weights = 1 / run.curvature(point, run.secants(point.flow_scale), 1.0)
    # However prohibitive its cost, no variable is pushed further than a typical flow.
    weights = np.minimum(weights, point.flow_scale * model.unit / np.abs(point.reduced))
    weights[model.fixed] = 0
    run.system.set_weights(weights, point.compliance)
    dx, dy = run.system.solution(-point.reduced, point.imbalance, model.row_tolerance(point, _FORCING))
    x, caution = point.x + dx, _NETWORK_MARGIN if model.constraints.network else _MARGIN
    margin = max(largest((x - model.clip(x)) / model.unit), caution * max(scale, largest(x / model.unit)))
    if not model.constraints.network:
        margin = max(margin, model.bound_scale)
    point = model.measure(model.inside(x, margin), shifted(point.y, dy))
    below, above = (np.flatnonzero(np.isfinite(bound) & ~model.fixed) for bound in (model.lower, model.upper))
    variable = np.r_[below, above].astype(np.int32)
    sign = np.repeat([1.0, -1.0], [len(below), len(above)])
    slack = np.r_[(point.x - model.lower)[below], (model.upper - point.x)[above]]
    unit = model.units[variable]
    near = np.minimum(slack, margin * unit)
    cost = max(point.cost_scale, largest(point.reduced * model.unit))
    pressure = np.maximum(sign * point.reduced[variable], 0)
    products = _FIRST_PRODUCT * caution * cost * np.mean(near / unit) + near * pressure
    return point, Barrier(variable, sign, slack, products / slack), max(margin, point.flow_scale)


def _linearise(model: Model, point: Point, barrier: Barrier, margin: float) -> _State:
    stiffness, residual, product = barrier.linearise(point.reduced)
    residual[model.fixed] = 0
    # Every variable is held as if by a bound about as far away as the largest flow, even if it has none.
    stiffness += product / np.square(max(margin, point.flow_scale) * model.unit)
    stiffness += model.least_curvature(point)
    dual = largest(residual * model.unit) / point.cost_scale
    return _State(stiffness, residual, product, dual, barrier.size * product / point.worth)


def _step(run: Run, point: Point, barrier: Barrier, state: _State) -> tuple[Point, float]:
    model, system, product = run.model, run.system, np.float64(state.product)
    gap = min(product / (point.flow_scale * point.cost_scale), 1)
    slope = model.cost._chords(point.x, point.marginal, point.slope, point.marginal - state.residual)
    slope = run.curvature(point, slope, 0)
    weights = 1 / (slope + state.stiffness)
    weights[model.fixed] = 0
    system.set_weights(weights, point.compliance)
    tolerance = model.row_tolerance(point, _FORCING * min(max(gap, point.primal), 1))

    # The predictor aims at products of zero. The less of that it achieves, the more the corrector centres.
    dx, _ = system.solution(barrier.force(point.reduced, 0, 0), point.imbalance, _PREDICTOR_SLACK * tolerance)
    primal, dual = np.minimum(barrier.follow(dx), 1)
    centring = min(barrier.mean_product(primal, dual) / product, 1) ** 3
    second_order = 1.0 if min(primal, dual) > _TRUSTED else min(primal, dual)

    # Closing the residuals no faster than the products keeps x and y bounded where the solutions are not.
    force = barrier.force(point.reduced - centring * state.residual, centring * product, second_order)
    dx, dy = system.solution(force, (1 - centring) * point.imbalance, tolerance)
    primal, dual = np.minimum(np.clip(1 - gap, _REACH, _MOST_REACH) * np.array(barrier.follow(dx)), 1)

    squares = dx * dx
    spring = float(squares @ state.stiffness)
    length = run.step_length(point, dx, spring + float(squares @ slope), spring, primal, _SEARCH)
    if length < primal:
        primal = dual = length
    barrier.advance(primal, dual)
    return model.move(point, primal * dx, dual * dy), primal
