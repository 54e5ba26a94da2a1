"""The one verification: how far a point is from optimal, in measures that no change of units affects."""

import copy
from dataclasses import dataclass

import numpy as np

from .._typing import Floats
from ._constraints import Constraints
from ._outliers import COST_GAP, horizon, ordinary_cost, typical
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
        self.has_bounds = bool(self.limited.any())
        self.fixed = self.lower == self.upper
        self.units = np.broadcast_to(self.unit, constraints.n_variables)
        ends = (self.lower, self.upper) if self.has_bounds else (-np.inf, np.inf)
        self._ends = np.broadcast_to(ends[0], len(self.units)), np.broadcast_to(ends[1], len(self.units))
        self.rest = self.clip(np.zeros(constraints.n_variables))
        self._find_flow_scales()
        if self.has_domain:
            self.rest = self.inside(self.rest, self.flow_scale, self.open_below, self.open_above)
        self.rest_marginal = self.cost._evaluate(self.rest)[0]
        self._find_cost_scales()

    def _find_flow_scales(self) -> None:
        """`flow_scale` is that of the demands and of the bounds near them; `_farthest` counts the far ones too."""
        self.demand_scale = largest(self.constraints.row_scale * self.b)
        forced = max(self.demand_scale, largest(np.where(self.open_below, 0, self.rest / self.unit)))
        bounds, driven = self._bound_sizes(), self._driven_flows()
        sizes = np.r_[bounds, driven]
        limit = horizon(sizes, forced or sizes.min(initial=np.inf))
        self.bound_scale = typical(bounds, limit)
        self.flow_scale = max(forced, typical(driven, limit)) or self.bound_scale or 1.0
        self._farthest = max(self.flow_scale, float(sizes.max(initial=0)))
        self.least_flow = 1e-8 * self.flow_scale
        self._most_flow = 1e4 * self.flow_scale

    def _cost_terms(self) -> tuple[Floats, Floats]:
        """The size of each scaled marginal cost at rest, and its rise over a typical flow."""
        rise = self.secants(self.flow_scale) * self.unit**2 * self.flow_scale
        return np.abs(self.rest_marginal) * self.unit, rise

    def _find_cost_scales(self) -> None:
        """`_say` weighs each marginal cost in setting the scale of the others, in which a penalty has little say."""
        constant, rise = self._cost_terms()
        self._least_cost_scale = 1e-6 * float(rise.min(where=rise > 0, initial=np.inf)) if rise.any() else 0.0
        self._cheapest, self._say = np.inf, np.broadcast_to(1.0, len(rise))
        if constant.any():
            sizes = np.maximum(constant, rise)
            sizes = sizes[sizes > 0]
            self._cheapest = float(sizes.min())
            limit = COST_GAP * ordinary_cost(sizes)
            if constant.max() > limit:
                self._say = np.maximum(limit / np.maximum(constant, limit), 1 / COST_GAP)

    def disorder(self) -> float:
        """How widely the scaled demands, bounds and costs are spread, in decades."""
        costs = np.maximum(*self._cost_terms())
        flows = np.r_[np.abs(self.b) * self.constraints.row_scale, self._bound_sizes()]
        return sum(float(np.log10(sizes[sizes > 0]).std()) for sizes in (costs, flows) if sizes.any())

    def lenient(self) -> "Model":
        """This model with penalties and far bounds counted in full wherever `x` meets them.

        The solvers aim higher, so that the ordinary flows and costs come out right beside those, but rounding may
        not let them get there.
        """
        other = copy.copy(self)
        other._say, other._most_flow = np.broadcast_to(1.0, len(self.rest)), 1e4 * self._farthest
        return other

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def inside(self, x: Floats, margin: float, below: Floats | bool = True, above: Floats | bool = True) -> Floats:
        """`x` moved away from its bounds by `margin`, or by a quarter of the way between them."""
        gap = np.minimum(margin * self.unit, (self.upper - self.lower) / 4)
        return np.minimum(np.maximum(x, self.lower + gap * below), self.upper - gap * above)

    def _driven_flows(self) -> Floats:
        """How far the costs alone push those variables that a bound or their own slope stops."""
        start = self.cost._evaluate(self.rest)[0]
        if self.has_domain or not np.any(np.where(start > 0, self.rest > self.lower, start < 0)):
            return np.empty(0)
        low, high = np.full((2, len(start)), [[-100.0], [100.0]])
        for _ in range(8):
            middle = (low + high) / 2
            x = self.rest - np.sign(start) * np.exp2(middle)
            going = (self.clip(x) == x) & (np.sign(self.cost._evaluate(self.clip(x))[0]) == np.sign(start))
            low, high = np.where(going, middle, low), np.where(going, high, middle)
        return (np.exp2(low) / self.unit)[(low > -100) & (high < 100)]

    def _bound_sizes(self) -> Floats:
        if not self.has_bounds:
            return np.empty(0)
        ends = np.abs(np.r_[self.problem.lower / self.unit, self.problem.upper / self.unit])
        return ends[(ends > 0) & (ends < np.inf)]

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

        The scale of the data bounds it both ways: an x near 0 or at a far bound is allowed its rounding, and a
        runaway x no slack.
        """
        constraints = self.constraints
        flows = self._flows(x) if flows is None else flows
        most = max(self._most_flow, 1e-6 * min(flows, 1e4 * self._farthest))
        if constraints.network:
            return min(max(self.demand_scale, 1e-3 * flows, self.least_flow), most)
        terms = np.maximum(constraints.magnitudes @ np.abs(x), np.abs(self.b)) * constraints.row_scale
        least = max(1e-4 * self.demand_scale, 1e-4 * flows, self.least_flow)
        return np.minimum(np.maximum(terms, least), most) / constraints.row_scale

    def _cost_size(self, free: float, overall: float, y: Floats) -> float:
        """What a reduced cost is measured against: the largest cost of a free variable, as a rule.

        Variables held at a bound, whose costs may be huge, count only as far as they leave rounding in `y`.
        """
        held = 1e-5 * overall if free else overall
        own = max(free, self._cheapest)
        if held > own:
            held = min(held, max(own, min(1e-6 * largest(y / self.constraints.row_scale), 1e5 * own)))
        return max(free, held, self._least_cost_scale)

    def _gain(self, x: Floats, marginal: Floats, reduced: Floats, least: float) -> float:
        """The most that moving one variable would save, as a share of the largest term of the cost.

        It moves by its own size, or until it changes its rows by theirs. No scale of a row or column enters this,
        so it catches what a scaling that ill suits the solution would hide.
        """
        magnitudes = self.constraints.magnitudes
        stiffness = magnitudes.T @ (1 / np.maximum(magnitudes @ np.abs(x) + np.abs(self.b), 1e-150))
        move = np.maximum(np.abs(x), np.divide(1, stiffness, out=np.zeros(len(x)), where=stiffness > 0))
        move = np.minimum(move, np.where(reduced > 0, x - self.lower, self.upper - x))
        size = max(largest(marginal * x), least)
        return largest(reduced * move) / size if size else 0.0

    def cold_start(self) -> Point:
        return self.measure(self.rest, np.zeros(len(self.b)))

    def measure(self, x: Floats, y: Floats) -> Point:
        """Evaluate the optimality conditions at `x`, which must be within the bounds."""
        marginal, slope = self.cost._evaluate(x)
        reduced, imbalance = residuals(self.constraints.A, self.b, x, y, marginal)
        free, overall = cost_sizes(x, marginal, slope, *self._ends, self.units, self._say)
        strict = self._cost_size(free, overall, y)
        if not strict:
            # Nothing costs anything, so every feasible point is optimal, with multipliers of zero.
            strict, y, reduced = 1.0, np.zeros_like(y), np.zeros_like(x)
        dual = dual_error(x, marginal, slope, reduced, *self._ends, self.units, strict)
        cost_scale = strict if free else max(strict, overall)
        flows = self._flows(x)
        if not self.constraints.network and dual < 1e-3:
            dual = max(dual, 1e-2 * self._gain(x, marginal, reduced, flows * min(strict, self._cheapest)))
        row_size = self.row_size(x, flows)
        flow_scale = max(flows, self.demand_scale, 0.01 * self.flow_scale)
        primal = largest(imbalance / row_size)
        return Point(x, y, marginal, slope, reduced, imbalance, flow_scale, cost_scale, row_size, primal, dual)


def make_model(problem: Problem) -> Model:
    """Of the two scalings of a general A, take the one that suits the rest of the data."""
    neutral = Model(problem, Constraints(problem.A))
    if neutral.constraints.network or neutral.unit.max(initial=0) <= 1e2 * neutral.unit.min(initial=np.inf):
        return neutral
    own = Model(problem, Constraints(problem.A, keep_units=True))
    return own if own.disorder() < neutral.disorder() - 0.1 else neutral


def _just_inside(end: Floats, direction: int) -> Floats:
    end = np.where(np.isfinite(end), end, 0)
    return end + direction * np.maximum(1e-15 * np.abs(end), 1e-150)
