"""A problem as the iterations see it. Its scales and errors guide them, and have no part in the verification."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import Floats, largest
from .._systems.constraints import Constraints
from .._verify.equations import Equations
from .._verify.optimality import ROUNDING, UNDERFLOW, row_allowance
from .._verify.residuals import reduced_costs, row_residuals, shifted
from .forcing import Forcing
from .outliers import horizon, typical
from .passes import cost_errors

# The share of its allowance that a row aims for, and the share up to which it counts as met.
AIM, _MET = 0.3, 0.7
# Columns whose units are this close are scaled alike by either equilibration.
_ALIKE = 100
# The user's units are kept if they leave the data less spread by this many decades.
_TIDIER = 0.1
# Flows that costs alone drive are sought between 2^-100 and 2^100, to within a factor of two.
_OCTAVES, _BISECTIONS = 100.0, 8
# An iterate with less flow than this share of the data's is measured as if it had that much.
_LEAST_FLOW = 0.01
# Likewise for the cost, as a share of the largest flow at the least price.
_LEAST_WORTH = 1e-4
# Steps are solved relative to the largest flow, but to no more than this multiple of a row's own terms.
_OWN_TERMS = 10
# Errors below this share of the largest terms may be noise where there should be zeros.
_NOISE = 1e-13
# Mean slopes are cut off here, so that their products stay finite.
_STEEPEST = 1e200


def _least(sizes: Floats) -> float:
    """The least that is not zero, if there is one."""
    return float(np.where(sizes > 0, sizes, np.inf).min()) if sizes.any() else 0.0


@dataclass(slots=True)
class Point:
    x: Floats
    # The multipliers, in the two parts of `_verify/residuals.pyx`.
    y: Floats
    marginal: Floats
    slope: Floats
    # t(x) - A' y and b - A x, and how much of the latter the verification allows.
    reduced: Floats
    imbalance: Floats
    allowed: Floats
    # |b| + |A| |x|, and |A|' |y|.
    row_terms: Floats
    pull_terms: Floats
    # The smallest flow that the data call for; the largest of x / unit, and of t * unit off the bounds.
    least_flow: float
    flow_scale: float
    cost_scale: float
    # The largest errors relative to the largest terms. They leave out what is allowed or is rounding, so that once
    # the large terms are right they show the errors in the small ones.
    primal: float
    dual: float
    # The sum of |t x|, and the share of it that closing the reduced costs could save. That suits interior points too.
    worth: float
    gap: float
    # Whether it is worth verifying: by a quick estimate it passes, or fails only by noise.
    promising: bool

    @property
    def compliance(self) -> Floats:
        """For each row, the flow that a unit of scaled cost typically drives."""
        return self.row_terms / self.cost_scale

    @property
    def error(self) -> float:
        return max(self.primal, self.dual) if self.primal + self.dual < np.inf else np.inf


class Model:
    """`rest` is the point nearest to no flow; `flow_scale` and `cheapest` are typical of the data."""

    def __init__(self, problem: Equations, constraints: Constraints, tol: float) -> None:
        self.problem, self.constraints, self.tol = problem, constraints, tol
        self.n_threads = 1
        self.cost, self.b, self.unit = problem.cost, problem.b, constraints.unit
        self.units = np.full(constraints.n_variables, self.unit)
        self.has_bounds = problem.has_bounds
        self.has_domain = bool(problem.open_below.any() or problem.open_above.any())
        self.forcing = Forcing(problem) if self.has_domain else None
        self.lower, self.upper = self.forcing.bounds if self.forcing else (problem.lower, problem.upper)
        self.fixed = self.lower == self.upper
        # An entropic variable keeps itself positive, so that its tangent need not stop at zero: `floor`.
        self.entropic = (self.cost._log_weights() > 0) & problem.open_below & ~self.fixed
        self.floor = np.where(self.entropic, -np.inf, self.lower) if self.has_domain else self.lower
        self.limited = np.isfinite(self.floor) | np.isfinite(self.upper)
        self.can_bind = bool((self.limited & ~self.fixed).any())
        self.rest = self.clip(np.zeros(constraints.n_variables))
        self.flow_scale, self.bound_scale = self._flow_scales()
        self._least_flow_scale = max(_LEAST_FLOW * self.flow_scale, largest(constraints.row_scale * self.b))
        if self.has_domain:
            self.rest = self.inside(self.rest, self.flow_scale, problem.open_below, problem.open_above)
        self.rest_marginal = self.cost._evaluate(self.rest)[0]
        self.cheapest = _least(self._cost_sizes()) or 1.0
        self._least_price = _least(np.abs(self.rest_marginal))

    def _flow_scales(self) -> tuple[float, float]:
        """The size of the flows that the data call for, and of the bounds that do not stand in for infinity."""
        forced = largest(np.where(self.problem.open_below, 0, self.rest / self.unit))
        forced = max(forced, largest(self.constraints.row_scale * self.b))
        bounds, driven = self._bound_sizes(), self._driven_flows()
        sizes = np.r_[bounds, driven]
        limit = horizon(sizes, forced or sizes.min(initial=np.inf))
        bound_scale = typical(bounds, limit)
        return max(forced, typical(driven, limit)) or bound_scale or 1.0, bound_scale

    def _cost_sizes(self) -> Floats:
        """The size of each scaled marginal cost: at rest, or its rise over a typical flow."""
        rise = self.secants(self.flow_scale) * self.unit * self.flow_scale
        return np.maximum(np.abs(self.rest_marginal), rise) * self.unit

    def _driven_flows(self) -> Floats:
        """How far the costs alone push those variables that a bound or their own slope stops."""
        start = self.cost._evaluate(self.rest)[0]
        if self.has_domain or not np.any(np.where(start > 0, self.rest > self.lower, start < 0)):
            return np.empty(0)
        low, high = np.full((2, len(start)), [[-_OCTAVES], [_OCTAVES]])
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            x = self.rest - np.sign(start) * np.exp2(middle)
            going = (self.clip(x) == x) & (np.sign(self.cost._evaluate(self.clip(x))[0]) == np.sign(start))
            low, high = np.where(going, middle, low), np.where(going, high, middle)
        return (np.exp2(low) / self.unit)[(low > -_OCTAVES) & (high < _OCTAVES)]

    def _bound_sizes(self) -> Floats:
        if not self.has_bounds:
            return np.empty(0)
        ends = np.abs(np.r_[np.where(self.problem.open_below, 0, self.problem.lower), self.problem.upper])
        ends /= np.r_[self.units, self.units]
        return ends[(ends > 0) & (ends < np.inf)]

    def disorder(self) -> float:
        """How widely the scaled demands, bounds and costs are spread, in decades."""
        flows = np.r_[np.abs(self.b) * self.constraints.row_scale, self._bound_sizes()]
        return sum(float(np.log10(sizes[sizes > 0]).std()) for sizes in (self._cost_sizes(), flows) if sizes.any())

    def clip(self, x: Floats) -> Floats:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def inside(self, x: Floats, margin: float, below: Floats | bool = True, above: Floats | bool = True) -> Floats:
        """`x` moved away from its bounds by `margin`, or by a quarter of the way between them."""
        gap = np.minimum(margin * self.unit, (self.upper - self.lower) / 4)
        return np.minimum(np.maximum(x, self.lower + gap * below), self.upper - gap * above)

    def secants(self, flow_scale: float) -> Floats:
        """The mean slope of each marginal cost over a typical flow."""
        run = flow_scale * self.unit
        if self.has_bounds:
            up, down = self.upper - self.rest, self.rest - self.lower
            run = np.where(up >= down, np.minimum(run, up / 2), -np.minimum(run, down / 2))
        rise = self.cost._evaluate(self.clip(self.rest + run))[0] - self.rest_marginal
        return np.clip(np.divide(rise, run, out=np.zeros_like(rise), where=~self.fixed), 0, _STEEPEST)

    def row_tolerance(self, point: Point, accuracy: float) -> Floats:
        """What a step may leave in each row: `accuracy` of the largest flow, or else what the verification allows."""
        size = point.flow_scale / self.constraints.row_scale
        if point.x.any():
            size = np.minimum(size, _OWN_TERMS * np.maximum(point.row_terms, point.least_flow * self.problem.row_unit))
        return np.maximum(AIM * point.allowed, accuracy * size)

    def least_curvature(self, point: Point) -> Floats:
        """So much that rounding in its costs cannot move a variable by more than its own size, or than its rows'."""
        noise = np.minimum(ROUNDING * point.pull_terms, np.sqrt(self.tol) * self.cheapest / self.unit)
        noise = AIM * (noise + ROUNDING * np.abs(point.marginal))
        return noise / np.maximum(np.abs(point.x), self.reach(point))

    def reach(self, point: Point) -> Floats:
        """About how far each variable can move before it outweighs one of its rows."""
        stiffness = self.constraints.magnitudes.T @ (1 / (point.row_terms + UNDERFLOW))
        return np.minimum(1 / stiffness, point.flow_scale * self.unit)

    def anchored(self, y: Floats) -> Floats:
        """The same multipliers, but in a network with 0 at the first node of each part."""
        if network := self.constraints.network:
            # The first pass leaves the low parts.
            for _ in range(2):
                y = shifted(y, -np.append(y[:, 0], 0)[network.anchors])
        return y

    @property
    def cold(self) -> tuple[Floats, Floats]:
        """The x and the multipliers to start from if nothing better is known."""
        return self.rest, np.zeros((len(self.b), 2))

    def move(self, point: Point, dx: Floats | float, dy: Floats) -> Point:
        return self.measure(self.clip(point.x + dx), shifted(point.y, dy))

    def measure(self, x: Floats, y: Floats) -> Point:
        """Evaluate the optimality conditions at `x`, which must be within the bounds."""
        problem, tol = self.problem, self.tol
        marginal, slope = self.cost._evaluate(x)
        imbalance, row_terms = row_residuals(problem.rows, self.b, x)
        reduced, pull_terms = reduced_costs(problem.A, marginal, y)
        allowed, least_flow = row_allowance(problem, x, row_terms, tol)
        flow_scale = np.fmax(largest(x if self.constraints.network else x / self.unit), self._least_flow_scale)
        variables = x, marginal, slope, reduced, pull_terms, self.lower, self.upper, self.units
        scales = flow_scale, tol, np.sqrt(tol) * least_flow, self._least_price, ROUNDING
        paid, worth, wrong, saving, excess = cost_errors(*variables, *scales)
        # As NumPy's numbers, these overflow to infinity where Python's would raise.
        cost_scale, worth = np.fmax([paid, worth], [self.cheapest, _LEAST_WORTH * self.cheapest * flow_scale])
        # Large multipliers make the duality gap ask more of the rows than they ask themselves.
        if (gap := abs(imbalance @ y[:, 0]) / (tol * worth)) > 1:
            allowed = np.minimum(allowed, np.maximum(np.abs(imbalance) / gap, ROUNDING * row_terms) + UNDERFLOW)
        unmet = np.abs(imbalance)
        unmet -= _MET * allowed
        unmet *= self.constraints.row_scale
        primal = float(unmet.max(initial=0)) / flow_scale
        return Point(
            x=x,
            y=y,
            marginal=marginal,
            slope=slope,
            reduced=reduced,
            imbalance=imbalance,
            allowed=allowed,
            row_terms=row_terms,
            pull_terms=pull_terms,
            least_flow=least_flow,
            flow_scale=flow_scale,
            cost_scale=cost_scale,
            primal=primal,
            dual=wrong / cost_scale,
            worth=worth,
            gap=saving / worth,
            promising=primal <= _NOISE and (not excess or wrong <= _NOISE * cost_scale or not marginal.any()),
        )


def make_model(problem: Equations, tol: float) -> Model:
    """Of the two scalings of a general A, take the one that suits the rest of the data."""
    neutral = Model(problem, Constraints(problem.A, problem.rows), tol)
    if neutral.constraints.network or neutral.unit.max(initial=0) <= _ALIKE * neutral.unit.min(initial=np.inf):
        return neutral
    own = Model(problem, Constraints(problem.A, problem.rows, keep_units=True), tol)
    return own if own.disorder() < neutral.disorder() - _TIDIER else neutral
