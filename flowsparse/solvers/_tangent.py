"""The problem with every marginal cost replaced by a straight line: the step of Newton's method and of paper 2.

For multipliers y, each variable would like to be ``wanted = x + W (A' y - t)``, and takes that clipped to its
bounds. The dual function is then concave and piecewise quadratic, with the gradient ``b - A clip(wanted)``, so
Newton's method with a line search finds y, and with it the split into used and unused variables.
"""

from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ._clipping import response, soft_weights
from ._optimality import Point, largest
from ._run import Run
from ._search import line_search

# A dual function that still rises after so long a step rises for ever: a sign of infeasibility.
_FARTHEST = 1e6


class Tangent(NamedTuple):
    x: Floats
    y: Floats
    # ``(W^-1 (wanted - x)) @ (clip(wanted) - x)``: the rate at which the Lagrangian falls along the step.
    descent: float
    solved: bool
    n_steps: int


def solve_tangent(
    run: Run, point: Point, reduced: Floats, curvature: Floats, accuracy: float, max_steps: int
) -> Tangent:
    """Solve until the relative error in ``A x = b`` is `accuracy`. `reduced` is ``t - A' y`` at `point`."""
    model = run.model
    system = run.system
    tolerance = accuracy * point.row_size
    weights = 1 / curvature
    if not model.has_bounds:
        system.update(weights, point.compliance)
        dx, dy = system.solve(-reduced, point.imbalance, tolerance)
        return Tangent(point.x + dx, point.y + dy, float(dx @ (curvature * dx)), True, 1)

    weights[model.fixed] = 0
    shift, y, n_steps = -weights * reduced, point.y, 0
    wanted, previous = point.x + shift, np.inf
    while True:
        x = model.clip(wanted)
        imbalance = model.b - model.constraints.A @ x
        tolerance = accuracy * model.row_size(x)
        error = largest(imbalance / tolerance)
        if (error <= 1 and n_steps) or n_steps == max_steps or not 0 < error < np.inf:
            break
        soft, n_beyond = soft_weights(
            model.constraints.A,
            imbalance * model.constraints.row_scale**2,
            largest(imbalance * model.constraints.row_scale),
            weights,
            wanted,
            model.lower,
            model.upper,
            model.units,
        )
        system.update(soft, point.compliance)
        change, dy = system.solve(
            None, imbalance, tolerance * max(min(0.3, 0.3 * error), 0.03 * error * (n_beyond > 0))
        )
        pull = np.divide(change, soft, out=np.zeros_like(soft), where=soft > 0)
        change, rate = weights * pull, float(dy @ imbalance)
        n_steps += 1
        if not rate > 0:
            break
        step = line_search(
            lambda step: response(wanted, change, pull, model.lower, model.upper, step) - rate,  # noqa: B023
            -rate,
            _FARTHEST if error > 10 else 1.0,
            0.02,
        )
        if step == _FARTHEST and error > 0.999 * previous:
            run.suspect()
            break
        wanted, y, previous = wanted + step * change, y + step * dy, error
    return Tangent(x, y, float((curvature * (wanted - point.x)) @ (x - point.x)), error <= 1, n_steps)
