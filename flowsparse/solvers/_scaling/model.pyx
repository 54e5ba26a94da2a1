"""A problem as the iterations see it. Its scales and errors guide them, and have no part in the verification."""

from types import SimpleNamespace

import numpy as np

cimport cython
from libc.math cimport INFINITY, fabs, fmax, isfinite, sqrt

from flowsparse._runtime.buffers cimport flags, float_array, floats, integers
from flowsparse.solvers._scaling.implied cimport implied_ranges
from flowsparse.solvers._scaling.point cimport UNCHECKED
from flowsparse.solvers._scaling.magnitudes cimport bound_sizes, driven_flows, last_before_gap, median_up_to
from flowsparse.solvers._verify.optimality cimport rounding, underflow
from flowsparse.solvers._verify.residuals cimport add_to_pair, find_imbalance, find_reduced, shift
from flowsparse.solvers._verify.vectors cimport any_nonzero, clamp, copy, scaled_norm_inf, abs_matvec

from flowsparse.solvers._scaling.forcing import Forcing


cdef extern from "solvers/_scaling/errors.h" nogil:
    ctypedef struct fs_variables:
        const double *x
        const double *marginal
        const double *slope
        const double *reduced
        const double *At_y_terms
        const double *lower
        const double *upper
        const double *unit
    ctypedef struct fs_cost_errors:
        double max_marginal, objective_scale, violation, gap, excess
    fs_cost_errors fs_dual_errors(int n, fs_variables v, double flow, double tol, double nudge, double price,
                                  double rounding)
    double fs_primal_error(int n, const double* imbalance, const double* allowed, const double* scale, double share)

# The share of its allowance that a row aims for, and the share up to which it counts as met.
cdef double AIMED = 0.3, MET = 0.7
# An iterate with less flow than this share of the data's is scaled as if it had that much.
cdef double MIN_FLOW = 0.01
# The objective's scale is at least this share of the largest flow times the least cost.
cdef double MIN_OBJECTIVE = 1e-4
# Steps are solved relative to the largest flow, but to no more than this multiple of a row's own terms.
cdef double OWN_TERMS = 10
# Errors below this share of the largest terms may be noise where there should be zeros.
cdef double NOISE = 1e-13
# Those below this share of `tol` of them mostly pass the verification, which knows the smallest costs better.
cdef double PROMISING = 1e-3
# Mean slopes are cut off here, so that their products stay finite.
cdef double STEEPEST = 1e200
# An ordinary central path ends at about this relative gap, and leaves smaller variables unresolved.
cdef double GRADED = 1e-7
AIM = AIMED


@cython.final
cdef class Model:
    """`x_cold`, the point within the bounds nearest to zero, is the cold start. `unit` holds the column scales, and
    `flow_scale` and `min_cost_scale` are a typical scaled flow and the least scaled cost in the data.

    It is read-only, so threads can share it. Python finds its vectors in `arrays`.
    """

    def __init__(self, problem, constraints, double tol, int n_threads=1):
        self.problem, self.constraints, self.tol, self.n_threads = problem, constraints, tol, n_threads
        self.verifier = Verifier(problem, n_threads)
        self.cost, self.b, self.has_bounds = self.verifier.cost, self.verifier.b, self.verifier.has_bounds
        self.rows, self.columns = self.verifier.rows, self.verifier.columns
        self.m, self.n = self.verifier.m, self.verifier.n
        self.row_scale, self.unit = floats(constraints.row_scale, self.m), floats(constraints.unit, self.n)
        self.inverse_unit, self.is_network = floats(constraints.inverse_unit, self.n), constraints.network is not None
        if self.is_network:
            self.anchors = integers(constraints.network.anchors, self.m)
        self.find_bounds(problem.has_domain)
        self.find_scales()
        if self.is_graded and not problem.has_domain:
            self.find_bounds(True)
            self.find_scales()

    cdef int find_scales(self) except -1:
        cdef Scratch scratch = Scratch(2 * self.n)
        with nogil:
            self.classify()
            _find_flow_scales(self, scratch)
            if self.has_domain:
                self.push_inside(self.x_cold, self.flow_scale, True)
            self.find_cost_scales(scratch)
            if self.has_inequalities or self.has_entropy:
                self.is_graded = self.relative_ranges(scratch.take(self.n)) < GRADED
        return 0

    cdef double relative_ranges(self, double* ranges) noexcept nogil:
        """Find `implied_ranges` as shares of a typical flow, and return the least."""
        cdef double least = INFINITY, inverse = 1 / self.flow_scale
        cdef Py_ssize_t j
        implied_ranges(self.verifier, ranges)
        for j in range(self.n):
            ranges[j] *= self.inverse_unit[j] * inverse
            least = min(least, ranges[j])
        return least

    cdef int find_bounds(self, bint with_forcing) except -1:
        problem = self.problem
        cdef int n = self.n
        self.open_below, self.open_above = flags(problem.open_below, n), flags(problem.open_above, n)
        self.has_domain = problem.has_domain
        arrays = self.arrays = SimpleNamespace(
            lower=problem.lower, upper=problem.upper, tangent_lower=problem.lower, entropic=problem.open_below,
            fixed=np.empty(n, bool), bounded=np.empty(n, bool), x_cold=np.empty(n), cold_marginal=np.empty(n),
            mean_slopes=np.empty(n),
        )
        if with_forcing:
            forcing = Forcing(problem)
            self.forcing, (arrays.lower, arrays.upper) = forcing if forcing.rounds else None, forcing.bounds
            arrays.tangent_lower = arrays.lower
        if self.has_domain:
            weights = problem.cost._log_weights()
            arrays.entropic = (weights > 0) & problem.open_below & (arrays.lower != arrays.upper)
            arrays.tangent_lower = np.where(arrays.entropic, -np.inf, arrays.lower)
            arrays.log_weights = np.where(arrays.entropic, weights, 0.0)
            self.log_weights, self.has_entropy = floats(arrays.log_weights, n), arrays.entropic.any()
        self.lower, self.upper = floats(arrays.lower, n), floats(arrays.upper, n)
        self.tangent_lower = floats(arrays.tangent_lower, n)
        self.entropic = flags(arrays.entropic, n)
        self.fixed, self.bounded = flags(arrays.fixed, n), flags(arrays.bounded, n)
        self.x_cold, self.cold_marginal = floats(arrays.x_cold, n), floats(arrays.cold_marginal, n)
        self.mean_slopes = floats(arrays.mean_slopes, n)
        return 0

    cdef void classify(self) noexcept nogil:
        cdef bint fixed, bounded
        cdef Py_ssize_t j
        self.has_inequalities = False
        for j in range(self.n):
            fixed, bounded = self.lower[j] == self.upper[j], isfinite(self.tangent_lower[j]) or isfinite(self.upper[j])
            self.fixed[j], self.bounded[j], self.x_cold[j] = fixed, bounded, clamp(0, self.lower[j], self.upper[j])
            self.has_fixed |= fixed
            self.has_inequalities |= bounded and not fixed

    cdef int find_cost_scales(self, Scratch scratch) except -1 nogil:
        cdef double size, min_cost_scale = INFINITY, min_marginal = INFINITY
        cdef Py_ssize_t j
        self.cost.evaluate(self.x_cold, self.cold_marginal, scratch.take(self.n))
        self.secants(self.flow_scale, self.mean_slopes, scratch)
        for j in range(self.n):
            size = self.cost_size(j)
            min_cost_scale = min(min_cost_scale, size if size > 0 else INFINITY)
            size = fabs(self.cold_marginal[j])
            min_marginal = min(min_marginal, size if size > 0 else INFINITY)
        self.min_cost_scale = min_cost_scale if min_cost_scale < INFINITY else 1
        self.min_marginal = min_marginal if min_marginal < INFINITY else 0
        return 0

    cdef inline double cost_size(self, Py_ssize_t j) noexcept nogil:
        """The size of a scaled marginal cost: at the cold start, or its rise over a typical flow."""
        return max(fabs(self.cold_marginal[j]), self.mean_slopes[j] * self.unit[j] * self.flow_scale) * self.unit[j]

    def sizes(self):
        """Return the scaled costs, and the scaled demands and bounds. Some are zero."""
        costs, flows = np.empty(self.n), np.zeros(self.m + 2 * self.n)
        cdef double* cost = floats(costs, self.n)
        cdef double* flow = floats(flows, len(flows))
        cdef Py_ssize_t k
        for k in range(self.n):
            cost[k] = self.cost_size(k)
        for k in range(self.m):
            flow[k] = fabs(self.b[k]) * self.row_scale[k]
        _bound_sizes(self, flow + self.m)
        return costs, flows

    def relative_sizes(self):
        """Return `relative_ranges`, but at most 1."""
        ranges = np.empty(self.n)
        self.relative_ranges(floats(ranges, self.n))
        return np.minimum(ranges, 1)

    def clip(self, x):
        return np.minimum(np.maximum(x, self.arrays.lower), self.arrays.upper) if self.has_bounds else x

    @property
    def cold(self):
        """The x and the multipliers to start from if nothing better is known."""
        return self.arrays.x_cold, np.zeros((self.m, 2))

    cdef void push_inside(self, double* x, double margin, bint only_open) noexcept nogil:
        """Move `x` from its bounds, or only from the open ones, by `margin` or a quarter of the way between them."""
        cdef double gap
        cdef Py_ssize_t j
        for j in range(self.n):
            gap = min(margin * self.unit[j], (self.upper[j] - self.lower[j]) / 4)
            x[j] = clamp(x[j], self.lower[j] + (gap if not only_open or self.open_below[j] else 0),
                         self.upper[j] - (gap if not only_open or self.open_above[j] else 0))

    cdef int secants(self, double flow_scale, double* slopes, Scratch scratch) except -1 nogil:
        """The mean slope of each marginal cost over a typical flow."""
        cdef size_t mark = scratch.used
        cdef double* run = scratch.take(self.n)
        cdef double* x = scratch.take(self.n)
        cdef double up, down, flow
        cdef Py_ssize_t j
        for j in range(self.n):
            flow, up, down = flow_scale * self.unit[j], self.upper[j] - self.x_cold[j], self.x_cold[j] - self.lower[j]
            run[j] = min(flow, up / 2) if up >= down else -min(flow, down / 2)
        self.step_to(self.x_cold, 1, run, x)
        self.cost.evaluate(x, slopes, scratch.take(self.n))
        for j in range(self.n):
            slopes[j] = clamp((slopes[j] - self.cold_marginal[j]) / run[j], 0, STEEPEST)
        self.zero_fixed(slopes)
        scratch.used = mark
        return 0

    cdef void row_tolerance(self, const Point* point, double accuracy, double* tolerance) noexcept nogil:
        """What a step may leave in each row: `accuracy` of the largest flow, or else what the verification allows."""
        cdef const double* row_unit = self.verifier.row_unit
        cdef double size, flow = point.flow_scale
        cdef double least = point.min_flow if any_nonzero(self.n, point.x) else INFINITY
        cdef Py_ssize_t i
        for i in range(self.m):
            size = min(flow / self.row_scale[i], OWN_TERMS * max(point.row_terms[i], least * row_unit[i]))
            tolerance[i] = max(AIMED * point.allowed[i], accuracy * size)

    cdef int move_limit(self, const Point* point, double* move_limit, Scratch scratch) except -1 nogil:
        """About how far each variable can move before it exceeds the present terms of one of its rows."""
        cdef size_t mark = scratch.used
        cdef double* inverse_terms = scratch.take(self.m)
        cdef double flow = point.flow_scale
        cdef Py_ssize_t i, j
        for i in range(self.m):
            inverse_terms[i] = 1 / (point.row_terms[i] + underflow)
        abs_matvec(&self.columns, inverse_terms, move_limit)
        for j in range(self.n):
            move_limit[j] = min(1 / move_limit[j], flow * self.unit[j])
        scratch.used = mark
        return 0

    cdef int regularize(self, const Point* point, double times, double* curvature,
                        Scratch scratch) except -1 nogil:
        """Add enough curvature that rounding in a reduced cost moves no variable beyond its size or `move_limit`."""
        cdef size_t mark = scratch.used
        cdef double* move_limit = scratch.take(self.n)
        cdef double noise, most = sqrt(self.tol) * self.min_cost_scale
        cdef Py_ssize_t j
        self.move_limit(point, move_limit, scratch)
        for j in range(self.n):
            noise = min(rounding * point.At_y_terms[j], most * self.inverse_unit[j])
            noise += rounding * fabs(point.marginal[j])
            curvature[j] += times * (AIMED * noise / max(fabs(point.x[j]), move_limit[j]))
        scratch.used = mark
        return 0

    cdef void zero_fixed(self, double* values) noexcept nogil:
        """Zero the entries of the fixed variables."""
        cdef Py_ssize_t j
        if self.has_fixed:
            for j in range(self.n):
                if self.fixed[j]:
                    values[j] = 0

    cdef void anchor(self, double* y) noexcept nogil:
        """In a network, shift the multipliers to 0 at the first node of each part that is not grounded."""
        cdef Py_ssize_t i, first
        if not self.is_network:
            return
        # One pass subtracts the anchor's high word, and the next what was its low word. An anchor is the first node
        # of its part, so going backwards changes it only after the others have used it.
        for _ in range(2):
            for i in range(self.m - 1, -1, -1):
                first = self.anchors[i]
                add_to_pair(y + 2 * i, -y[2 * first] if first < self.m else 0, y + 2 * i)

    cdef int new_point(self, Point* point, Scratch scratch) except -1 nogil:
        point.x, point.marginal, point.slope = scratch.take(self.n), scratch.take(self.n), scratch.take(self.n)
        point.reduced, point.At_y_terms, point.y = scratch.take(self.n), scratch.take(self.n), scratch.take(2 * self.m)
        point.imbalance, point.allowed = scratch.take(self.m), scratch.take(self.m)
        point.row_terms = scratch.take(self.m)
        return 0

    cdef void copy_point(self, const Point* point, Point* out) noexcept nogil:
        """Copy x and the multipliers, but not what `evaluate` derives from them."""
        copy(self.n, point.x, out.x)
        copy(2 * self.m, point.y, out.y)

    cdef void step_to(self, const double* x, double step, const double* dx, double* moved) noexcept nogil:
        """``x + step dx`` within the bounds, in place or not."""
        cdef Py_ssize_t j
        if self.has_bounds:
            for j in range(self.n):
                moved[j] = clamp(x[j] + step * dx[j], self.lower[j], self.upper[j])
        else:
            for j in range(self.n):
                moved[j] = x[j] + step * dx[j]

    cdef int move(self, const Point* point, double primal, const double* dx, double dual, const double* dy,
                  Point* moved) except -1 nogil:
        """Take these shares of a direction, either half of which may be NULL, and evaluate. In place or not."""
        if dx == NULL:
            copy(self.n, point.x, moved.x)
        else:
            self.step_to(point.x, primal, dx, moved.x)
        if dy == NULL:
            copy(2 * self.m, point.y, moved.y)
        else:
            shift(self.m, point.y, dual, dy, moved.y)
        return self.evaluate(moved)

    cdef int evaluate(self, Point* point) except -1 nogil:
        """Evaluate the optimality conditions at the point's x, which must be within the bounds, and multipliers."""
        self.cost.evaluate(point.x, point.marginal, point.slope)
        find_imbalance(&self.rows, self.b, point.x, point.imbalance, point.row_terms, self.n_threads)
        find_reduced(&self.columns, point.marginal, point.y, point.reduced, point.At_y_terms, self.n_threads)
        point.min_flow = self.verifier.allow_rows(point.x, point.row_terms, self.tol, point.allowed)
        point.flow_scale = fmax(scaled_norm_inf(self.n, point.x, self.inverse_unit), self.min_flow_scale)
        cdef fs_variables variables = fs_variables(
            point.x, point.marginal, point.slope, point.reduced, point.At_y_terms, self.lower, self.upper, self.unit
        )
        if self.is_network and not self.has_bounds:
            variables.lower = variables.upper = variables.unit = NULL
        cdef fs_cost_errors costs = fs_dual_errors(
            self.n, variables, point.flow_scale, self.tol, sqrt(self.tol) * point.min_flow, self.min_marginal, rounding
        )
        point.cost_scale = fmax(costs.max_marginal, self.min_cost_scale)
        point.objective_scale = fmax(costs.objective_scale, MIN_OBJECTIVE * self.min_cost_scale * point.flow_scale)
        _tighten_for_gap(self.m, self.tol, point)
        point.primal = fs_primal_error(self.m, point.imbalance, point.allowed, self.row_scale, MET) / point.flow_scale
        point.dual, point.gap = costs.violation / point.cost_scale, costs.gap / point.objective_scale
        point.verification = UNCHECKED
        point.near_optimal = point.primal <= NOISE and (
            not costs.excess or point.dual <= fmax(NOISE, PROMISING * self.tol)
            or not any_nonzero(self.n, point.marginal)
        )
        return 0


cdef void _tighten_for_gap(int m, double tol, Point* point) noexcept nogil:
    """Tighten the rows' allowances where ``y' (b - A x)`` would otherwise fail the test of the duality gap."""
    cdef double asked, gap = 0
    cdef Py_ssize_t i
    for i in range(m):
        gap += point.imbalance[i] * point.y[2 * i]
    gap = fabs(gap) / (tol * point.objective_scale)
    if gap > 1:
        for i in range(m):
            asked = max(fabs(point.imbalance[i]) / gap, rounding * point.row_terms[i]) + underflow
            point.allowed[i] = min(point.allowed[i], asked)


cdef Py_ssize_t _bound_sizes(Model model, double* sizes) noexcept nogil:
    if not model.has_bounds:
        return 0
    cdef Py_ssize_t count = bound_sizes(model.n, model.verifier.lower, model.open_below, model.inverse_unit, sizes)
    return count + bound_sizes(model.n, model.verifier.upper, NULL, model.inverse_unit, sizes + count)


cdef int _find_flow_scales(Model model, Scratch scratch) except -1 nogil:
    """The size of the flows that the data call for, of the real bounds, and of the least that is taken for infinity."""
    cdef size_t mark = scratch.used
    cdef double* bounds = scratch.take(3 * <size_t>model.n)
    cdef Py_ssize_t j, n_bounds = _bound_sizes(model, bounds), n_driven = 0
    cdef double demand = scaled_norm_inf(model.m, model.b, model.row_scale), forced = demand
    for j in range(model.n):
        forced = max(forced, 0 if model.open_below[j] else fabs(model.x_cold[j] * model.inverse_unit[j]))
    if not model.has_domain:
        n_driven = driven_flows(
            model.cost, model.x_cold, model.lower, model.upper, model.inverse_unit, bounds + n_bounds, scratch
        )
    cdef double limit = last_before_gap(n_bounds + n_driven, bounds, forced)
    model.far_scale = INFINITY
    for j in range(n_bounds + n_driven):
        model.far_scale = min(model.far_scale, bounds[j] if bounds[j] > limit else INFINITY)
    model.bound_scale = median_up_to(n_bounds, bounds, limit)
    model.flow_scale = max(forced, median_up_to(n_driven, bounds + n_bounds, limit)) or model.bound_scale or 1
    model.min_flow_scale = max(MIN_FLOW * model.flow_scale, demand)
    scratch.used = mark
    return 0


@cython.final
cdef class EvaluatedPoint:
    """A point that Python can hold: `x`, which must be within the bounds, and the multipliers `y`."""

    def __init__(self, Model model, x, y):
        cdef Py_ssize_t m = model.m, n = model.n
        cdef Point* point = &self.point
        self.model, self.storage = model, np.empty(5 * (m + n))
        point.x = floats(self.storage, 5 * (m + n))
        point.marginal, point.slope, point.reduced = point.x + n, point.x + 2 * n, point.x + 3 * n
        point.At_y_terms, point.y = point.x + 4 * n, point.x + 5 * n
        point.imbalance, point.allowed, point.row_terms = point.y + 2 * m, point.y + 3 * m, point.y + 4 * m
        copy(n, floats(x, n), point.x)
        copy(2 * m, floats(y, 2 * m), point.y)
        with nogil:
            model.evaluate(point)

    def fields(self):
        """Return copies of the fields of `Point`."""
        cdef const Point* point = &self.point
        cdef Py_ssize_t m = self.model.m, n = self.model.n
        return SimpleNamespace(
            x=float_array(point.x, n), marginal=float_array(point.marginal, n), slope=float_array(point.slope, n),
            reduced=float_array(point.reduced, n), At_y_terms=float_array(point.At_y_terms, n),
            imbalance=float_array(point.imbalance, m), row_terms=float_array(point.row_terms, m),
            flow_scale=point.flow_scale, cost_scale=point.cost_scale, primal=point.primal, dual=point.dual,
        )

    def move_limit(self):
        """Return what `Model.move_limit` finds."""
        move_limit = np.empty(self.model.n)
        self.model.move_limit(&self.point, floats(move_limit, self.model.n), Scratch(self.model.m))
        return move_limit
