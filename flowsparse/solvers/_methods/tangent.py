"""The problem with every marginal cost replaced by a straight line: the step of Newton's method and of paper 2.

For multipliers y, each variable would like to move by ``wanted = W (A' y - t)``, and takes that clipped to its
bounds. The dual function is then concave and piecewise quadratic, with the gradient ``b - A (x + clip(wanted))``, so
Newton's method with a line search finds y, and with it the split into used and unused variables.
"""

from typing import NamedTuple

import numpy as np

from ..._utils.arrays import Floats, largest
from .._scaling.model import Point
from .._verify.optimality import ROUNDING
from .clipping import response, soft_weights
from .line_search import line_search
from .run import Run

# A dual function that still rises after so long a step, with the error all but unchanged, hints at infeasibility.
_FARTHEST, _UNCHANGED = 1e6, 0.999
# With less than this multiple of the tolerance left, the error may be rounding, which no long step should chase.
_NEARLY = 10
# A linear solve leaves this share of the tolerance; or while the split is still open, this share of the error.
_MARGIN, _ROUGH = 0.3, 0.03
# The line search ends when the derivative has shrunk to this share.
_SEARCH = 0.02


class Tangent(NamedTuple):
    x: Floats
    dy: Floats
    # ``(W^-1 wanted) @ clip(wanted)``: the rate at which the Lagrangian falls along the step.
    descent: float
    solved: bool
    n_steps: int


def solve_tangent(
    run: Run, point: Point, reduced: Floats, curvature: Floats, accuracy: float, max_steps: int
) -> Tangent:
    """Solve ``A x = b`` to `Model.row_tolerance` at this `accuracy`. `reduced` is ``t - A' y`` at `point`."""
    model, system = run.model, run.system
    A, row_scale = model.constraints.A, model.constraints.row_scale
    tolerance = model.row_tolerance(point, accuracy)
    weights = 1 / curvature
    weights[model.fixed] = 0
    if not model.can_bind:
        system.set_weights(weights, point.compliance)
        dx, dy = system.solution(-reduced, point.imbalance, tolerance)
        return Tangent(point.x + dx, dy, float(dx @ (curvature * dx)), True, 1)

    lower, upper = model.floor - point.x, model.upper - point.x
    wanted, total, n_steps, previous = -weights * reduced, np.zeros(len(model.b)), 0, np.inf
    while True:
        dx = np.minimum(np.maximum(wanted, lower), upper)
        imbalance = point.imbalance - A @ dx
        # No row can be met better than the step itself is rounded.
        error = largest(imbalance / (tolerance + ROUNDING * largest(dx / model.unit) / row_scale))
        if (error <= 1 and n_steps) or n_steps == max_steps or not 0 < error < np.inf:
            break
        run.check_time()
        soft, n_beyond = soft_weights(
            A, imbalance * row_scale**2, largest(imbalance * row_scale), weights, wanted, lower, upper, model.units
        )
        system.set_weights(soft, point.compliance)
        rough = _ROUGH * error if n_beyond else 0
        change, dy = system.solution(0.0, imbalance, tolerance * max(_MARGIN * min(error, 1), rough))
        pull = np.divide(change, soft, out=np.zeros_like(soft), where=soft > 0)
        change, rate = weights * pull, float(pull @ change)
        n_steps += 1
        if not rate > 0:
            break
        step = line_search(
            lambda step: response(wanted, change, pull, lower, upper, step) - rate,  # noqa: B023
            -rate,
            _FARTHEST if error > _NEARLY else 1.0,
            _SEARCH,
        )
        if step == _FARTHEST and error > _UNCHANGED * previous:
            run.suspect()
            break
        wanted, total, previous = wanted + step * change, total + step * dy, error
    x = np.where(dx == lower, model.lower, np.where(dx == upper, model.upper, model.clip(point.x + dx)))
    return Tangent(x, total, float((curvature * wanted) @ dx), error <= 1, n_steps)
