"""The primal-dual interior point method, with Mehrotra's predictor and corrector, from an infeasible start."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ._barrier import Barrier
from ._descent import NEWTON, Scheme, descend, iterate
from ._optimality import Model, Point, largest
from ._run import Progress, Run

_NO_BOUNDS = Scheme(chords=True, forcing=0.01, max_steps=1)
_FINISH = Scheme(chords=True, forcing=0.03, max_steps=5)
# The error at which the first finish is tried, and the proximal term on variables without curvature.
_FINISH_ERROR, _PROXIMAL = 3e-6, 1e-10


def interior_point(run: Run, point: Point) -> None:
    """`primal_dual`, and if that stalls Newton's method, which does not mind bounds that leave no interior."""
    primal_dual(run, point)
    if run.model.has_bounds:
        iterate(run, run.hand_over("NewtonCGSolver"), NEWTON, patience=10)


def primal_dual(run: Run, point: Point) -> None:
    """Iterate until the run ends, or return if it stalls."""
    model = run.model
    if not (model.limited & ~model.fixed).any():
        iterate(run, point, _NO_BOUNDS, patience=20)
        return
    point, barrier, margin = _start(run, point)
    step, threshold, progress = 0.0, _FINISH_ERROR, Progress(run)
    while progress.n_idle < 30:
        state = _linearise(model, point, barrier)
        run.record(point, step, min(state.dual, point.dual))
        error = max(point.primal, state.dual)
        if not error < np.inf:
            return
        # The primal residual is relative to each row's own terms, which hides progress while they shrink too.
        errors = [largest(point.imbalance * model.constraints.row_scale), largest(state.residual), state.product]
        n_idle = progress.update(point, errors, np.array([point.primal, state.dual, state.gap]) > 1e-3 * error)
        if error < threshold or n_idle in (10, 29):
            threshold = 0.03 * error
            finish(run, point, state.gap)
        point, step = _step(run, point, barrier, state, margin)


class _State(NamedTuple):
    # The curvature that the barrier adds, and ``t - A' y`` less the duals of the bounds.
    stiffness: Floats
    residual: Floats
    # The mean of slack times dual, that mean in relative terms, and the larger of it and the relative residual.
    product: float
    gap: float
    dual: float


def _linearise(model: Model, point: Point, barrier: Barrier) -> _State:
    stiffness, residual, product = barrier.linearise(point.reduced)
    residual[model.fixed] = 0
    gap = np.float64(product) / (point.flow_scale * point.cost_scale)
    return _State(stiffness, residual, product, gap, max(largest(residual * model.unit) / point.cost_scale, gap))


def _start(run: Run, point: Point) -> tuple[Point, Barrier, float]:
    """Solve once with the bounds as springs, then move inside them by about as much as that broke them: the margin."""
    model = run.model
    weights = 1 / run.curvature(point, run.secants(point.flow_scale), 1.0)
    weights[model.fixed] = 0
    run.system.update(weights, point.compliance)
    dx, dy = run.system.solve(-point.reduced, point.imbalance, 1e-3 * point.row_size)
    # A start that is too tight costs far more than one too wide, except in a network, which hides no large scales.
    x, caution = point.x + dx, 0.1 if model.constraints.network else 1.0
    margin = max(
        1.5 * largest((x - model.clip(x)) / model.unit), caution * max(point.flow_scale, largest(x / model.unit))
    )
    if not model.constraints.network:
        margin = max(margin, model.bound_scale)
    point = model.measure(model.inside(x, margin), point.y + dy)
    below, above = (np.flatnonzero(np.isfinite(bound) & ~model.fixed) for bound in (model.lower, model.upper))
    variable = np.r_[below, above].astype(np.int32)
    sign = np.repeat([1.0, -1.0], [len(below), len(above)])
    slack = np.r_[(point.x - model.lower)[below], (model.upper - point.x)[above]]
    unit = model.units[variable]
    pressure = np.maximum(sign * point.reduced[variable], 0)
    near = np.minimum(slack, margin * unit)
    product = max(
        np.mean(near * np.abs(point.reduced[variable])),
        10 * caution * max(point.cost_scale, largest(point.reduced * model.unit)) * np.mean(near / unit),
    )
    return point, Barrier(variable, sign, slack, (product + pressure * near) / slack), max(margin, point.flow_scale)


def _step(run: Run, point: Point, barrier: Barrier, state: _State, margin: float) -> tuple[Point, float]:
    model = run.model
    system = run.system
    product = np.float64(state.product)
    gap = state.gap
    # A spring towards zero that fades with the products. Without it the barrier would push the variables far out
    # along any ray that costs nothing.
    tether = (max(3 * margin, 0.5 * point.flow_scale) * model.unit) ** -2.0
    stiffness = state.stiffness + product * tether
    slope = model.cost._chords(point.x, point.marginal, point.slope, point.marginal - state.residual)
    slope = run.curvature(point, slope, min(max(gap, 0.1 * state.dual, _PROXIMAL), 1), _PROXIMAL)
    weights = 1 / (slope + stiffness)
    weights[model.fixed] = 0
    system.update(weights, point.compliance)
    tolerance = max(0.1 * run.tol, 0.01 * min(max(gap, 0.1 * point.primal), 1)) * point.row_size

    dx, _ = system.solve(barrier.force(point.reduced, 0, 0), point.imbalance, 10 * tolerance)
    primal, dual = np.minimum(barrier.follow(dx), 1)
    centring = min(barrier.mean_product(primal, dual) / product, 1) ** 3
    # Products that vanish before the other errors do would pin the iterate to the boundary.
    centring = max(centring, min(0.8, 1e-3 * state.dual / gap))
    second_order = 1.0 if min(primal, dual) > 0.1 else min(primal, dual)

    # Closing the imbalance no faster than the products keeps the multipliers bounded when there is no interior.
    keep = max(min(centring, 0.5), min(1e-3 * gap / max(point.primal, 1e-300), 0.9))
    force = barrier.force(
        point.reduced + (centring * product * tether) * (point.x - model.rest), centring * product, second_order
    )
    dx, dy = system.solve(force, (1 - keep) * point.imbalance, tolerance)
    primal, dual = np.minimum(max(0.99, 1 - gap) * 0.9999 * np.array(barrier.follow(dx)), 1)
    squares = dx * dx
    spring = float(squares @ stiffness)
    length = run.step_length(point, dx, spring + float(squares @ slope), spring, primal, 0.5)
    if length < primal:
        primal = dual = length
    barrier.advance(primal, dual)
    return model.measure(model.clip(point.x + primal * dx), point.y + dual * dy), primal


def finish(run: Run, point: Point, gap: float) -> None:
    """Try a few active-set steps from an interior point, which put the variables exactly on their bounds."""
    previous = np.inf
    for trial, step in islice(descend(run, point, _FINISH, min(1.0, max(np.sqrt(gap), 1e-4))), 5):
        if run.consider(trial):
            run.record(trial, step)
        if not trial.error < 0.3 * previous:
            return
        previous = trial.error
