"""The one verification: how far a point is from optimal, in measures that no change of units affects."""

from dataclasses import dataclass

import numpy as np

from .._typing import Floats
from ._constraints import Constraints
from ._passes import cost_sizes, dual_error, residuals
from ._problem import Problem


def largest(values: Floats) -> float:
    """The largest magnitude; NaN if there is one."""
    return float(max(values.max(initial=0), -values.min(initial=0)))


@dataclass(slots=True)
class Point:
    x: Floats
    y: Floats
    marginal: Floats
    slope: Floats
    # t(x) - A' y and b - A x.
    reduced: Floats
    imbalance: Floats
    # The typical size of x / unit and of t * unit, and what each entry of `imbalance` is measured against.
    flow_scale: float
    cost_scale: float
    row_size: Floats | float
    primal: float
    dual: float

    @property
    def compliance(self) -> float:
        """A typical weight of the Newton system, in scaled units."""
        return self.flow_scale / self.cost_scale

    @property
    def error(self) -> float:
        return max(self.primal, self.dual) if self.primal + self.dual < np.inf else np.inf


class Model:
    """A problem as the solvers see it: the cost's domain folded into the bounds, and the scales of its data."""

    def __init__(self, problem: Problem, constraints: Constraints) -> None:
        self.problem, self.constraints = problem, constraints
        self.cost, self.b, self.unit = problem.cost, problem.b, constraints.unit
        self.lower, self.upper = problem.lower, problem.upper
        floor, ceiling = self.cost._domain()
        # An end of the domain is approached but never reached; a bound just inside it keeps the cost finite.
        self.open_below = (self.lower <= floor) & np.isfinite(floor)
        self.open_above = (self.upper >= ceiling) & np.isfinite(ceiling)
        self.has_domain = bool(self.open_below.any() or self.open_above.any())
        if self.has_domain:
            self.lower = np.where(self.open_below, _just_inside(floor, 1), self.lower)
            self.upper = np.where(self.open_above, _just_inside(ceiling, -1), self.upper)
        self.limited = np.isfinite(self.lower) | np.isfinite(self.upper)
        self.has_bounds, self.fixed = bool(self.limited.any()), self.lower == self.upper
        self.units = np.broadcast_to(self.unit, constraints.n_variables)
        ends = (self.lower, self.upper) if self.has_bounds else (-np.inf, np.inf)
        self._columns = np.broadcast_to(ends[0], len(self.units)), np.broadcast_to(ends[1], len(self.units)), self.units
        self.demand_scale = largest(constraints.row_scale * self.b)
        self.rest = self.clip(np.zeros(constraints.n_variables))
        self.flow_scale = max(self.demand_scale, largest(np.where(self.open_below, 0, self.rest / self.unit)))
        self.flow_scale = max(self.flow_scale, self._driven_flow()) or self.typical_bound() or 1.0
        if self.has_domain:
            self.rest = self.inside(self.rest, self.flow_scale, self.open_below, self.open_above)
        self.rest_marginal = self.cost._evaluate(self.rest)[0]
        rise = self.secants(self.flow_scale) * self.unit**2 * self.flow_scale
        self._least_cost_scale = 1e-6 * float(rise.min(where=rise > 0, initial=np.inf)) if rise.any() else 0.0

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def inside(self, x: Floats, margin: float, below: Floats | bool = True, above: Floats | bool = True) -> Floats:
        """`x` moved away from its bounds by `margin`, or by a quarter of the way between them."""
        gap = np.minimum(margin * self.unit, (self.upper - self.lower) / 4)
        return np.minimum(np.maximum(x, self.lower + gap * below), self.upper - gap * above)

    def _driven_flow(self) -> float:
        """How far the costs alone typically push a variable before a bound or its own slope stops it."""
        start = self.cost._evaluate(self.rest)[0]
        if self.has_domain or not np.any(np.where(start > 0, self.rest > self.lower, start < 0)):
            return 0.0
        low, high = np.full((2, len(start)), [[-100.0], [100.0]])
        for _ in range(8):
            middle = (low + high) / 2
            x = self.rest - np.sign(start) * np.exp2(middle)
            going = (self.clip(x) == x) & (np.sign(self.cost._evaluate(self.clip(x))[0]) == np.sign(start))
            low, high = np.where(going, middle, low), np.where(going, high, middle)
        reach = (np.exp2(low) / self.unit)[(low > -100) & (high < 100)]
        return float(np.median(reach)) if len(reach) else 0.0

    def typical_bound(self) -> float:
        ends = np.abs(np.r_[self.problem.lower / self.unit, self.problem.upper / self.unit])
        ends = ends[(ends > 0) & (ends < np.inf)]
        return float(np.median(ends)) if len(ends) else 0.0

    def secants(self, flow_scale: float) -> Floats:
        """The mean slope of each marginal cost over a typical flow."""
        run = flow_scale * self.unit
        if self.has_bounds:
            up, down = self.upper - self.rest, self.rest - self.lower
            run = np.where(up >= down, np.minimum(run, up / 2), -np.minimum(run, down / 2))
        rise = self.cost._evaluate(self.clip(self.rest + run))[0] - self.rest_marginal
        return np.clip(np.divide(rise, run, out=np.zeros_like(rise), where=~self.fixed), 0, 1e200)

    def _flows(self, x: Floats) -> float:
        return largest(x if self.constraints.network else x / self.unit)

    def row_size(self, x: Floats, flows: float | None = None) -> Floats | float:
        """What an error in each row is measured against.

        The scale of the data bounds it both ways: an x near 0 is allowed its rounding, and a runaway x no slack.
        """
        constraints, flows = self.constraints, self._flows(x) if flows is None else flows
        least, most = 1e-8 * self.flow_scale, 1e4 * self.flow_scale
        if constraints.network:
            return min(max(self.demand_scale, 1e-3 * flows, least), most)
        terms = np.maximum(constraints.magnitudes @ np.abs(x), np.abs(self.b)) * constraints.row_scale
        return (
            np.minimum(np.maximum(terms, max(1e-4 * self.demand_scale, 1e-4 * flows, least)), most)
            / constraints.row_scale
        )

    def measure(self, x: Floats, y: Floats) -> Point:
        """Evaluate the optimality conditions at `x`, which must be within the bounds."""
        marginal, slope = self.cost._evaluate(x)
        reduced, imbalance = residuals(self.constraints.A, self.b, x, y, marginal)
        # Variables held at a bound, whose costs may be huge, set the scale only where their rounding would show.
        free, overall = cost_sizes(x, marginal, slope, *self._columns)
        cost_scale = max(free, 1e-5 * overall, self._least_cost_scale) if free else max(overall, self._least_cost_scale)
        if not cost_scale:
            # Nothing costs anything, so every feasible point is optimal, with multipliers of zero.
            cost_scale, y, reduced = 1.0, np.zeros_like(y), np.zeros_like(x)
        dual = dual_error(x, marginal, slope, reduced, *self._columns, cost_scale)
        flows = self._flows(x)
        row_size, flow_scale = self.row_size(x, flows), max(flows, self.demand_scale, 0.01 * self.flow_scale)
        primal = largest(imbalance / row_size)
        return Point(x, y, marginal, slope, reduced, imbalance, flow_scale, cost_scale, row_size, primal, dual)


def _just_inside(end: Floats, direction: int) -> Floats:
    end = np.where(np.isfinite(end), end, 0)
    return end + direction * np.maximum(1e-15 * np.abs(end), 1e-150)
