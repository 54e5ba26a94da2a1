"""Steps for variables with an entropic cost, whose flows may lie hundreds of decades apart.

A tangent is no guide over such a range, but the flow that any multipliers ask for has a closed form. So these
variables follow the multipliers, and the iteration becomes Newton's method on the dual with Sinkhorn's scaling
between its steps.
"""

import numpy as np
import scipy.sparse as sp

from ..._utils.arrays import Floats
from .._scaling.model import Model, Point
from .._verify.residuals import reduced_costs, shifted
from .line_search import line_search
from .sweeps import sweep

# Sweeps between two Newton steps: enough to give each row the right order of magnitude.
_SWEEPS = 4
# In one step no flow outgrows its smallest row by more than this many powers of e.
_GROWTH = 1.0
# The line search ends when the derivative has shrunk to this share.
_SEARCH = 0.3


class Entropic:
    def __init__(self, model: Model) -> None:
        self._model, self._own = model, np.flatnonzero(model.entropic)
        self._weights = np.broadcast_to(model.cost._log_weights(), len(model.rest))[self._own]
        # A row is swept only if all that can move in it is entropic.
        self._swept = model.constraints.magnitudes @ ~(model.entropic | model.fixed) == 0
        self._A = sp.csr_array(model.constraints.A[:, self._own])[self._swept]
        self._rates = self._A.data / self._weights[self._A.indices]
        self._b = (model.b - model.constraints.A @ np.where(model.fixed, model.rest, 0))[self._swept]

    def _growth(self, point: Point, y: Floats) -> Floats:
        """The logarithm of the factor by which the multipliers `y` ask each flow to grow."""
        return -reduced_costs(self._model.problem.A, point.marginal, y)[0][self._own] / self._weights

    def _headroom(self, point: Point) -> Floats:
        """The most that it may grow in one step."""
        return np.maximum(np.log(self._model.reach(point) / point.x)[self._own], 0) + _GROWTH

    def step_length(self, point: Point, dy: Floats) -> float:
        """How much of the Newton step `dy` to take, given that the flows change exponentially and not linearly."""
        x, upper = point.x[self._own], self._model.upper[self._own]
        growth, headroom = (self._model.constraints.AT @ dy)[self._own] / self._weights, self._headroom(point)
        unstopped = (growth > 0) & (np.log(upper / x) > headroom)
        limit = np.min(
            np.maximum(headroom - self._growth(point, point.y), _GROWTH) / growth, where=unstopped, initial=1
        )
        push = self._weights * growth * x * (x < upper)
        rate = float(push @ growth)

        def derivative(step: float) -> float:
            return float(push @ np.expm1(np.minimum(step * growth, headroom))) - rate

        return line_search(derivative, -rate, limit, _SEARCH) if rate > 0 else limit

    def follow(self, point: Point, x: Floats, y: Floats) -> Point:
        """The point with the other variables at `x`, and these where `y` and some sweeps put them."""
        model, own, dy = self._model, self._own, np.zeros(len(y))
        logs = np.log(point.x[own]) + self._growth(point, y)
        # The sweeps know nothing of upper bounds.
        if not np.any(logs > np.log(model.upper[own])):
            dy[self._swept] = sweep(self._A, self._rates, self._b, logs, _SWEEPS)
        y = model.anchored(shifted(y, dy))
        most = np.maximum(self._headroom(point), np.log(point.flow_scale * model.units[own] / point.x[own]))
        x = x.copy()
        x[own] = point.x[own] * np.exp(np.minimum(self._growth(point, y), most))
        return model.measure(model.clip(x), y)
