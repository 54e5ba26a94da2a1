"""The one verification. It sees the problem, x and the multipliers, and nothing of how they were found.

Every quantity may be off by its `leeway`: `tol` of its own terms, but at most ``sqrt(tol)`` of the smallest flow or
cost in the data, so that a large term cannot hide a small one; plus the rounding of those terms. There is no floor:
where the terms vanish, the error must vanish too. docs/solvers.md says the same under "What success means".
"""

from dataclasses import dataclass

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, sqrt

from flowsparse.solvers._verify.residuals import reduced_costs, row_residuals

# Sixteen units in the last place: a few each for the data, the cost's formula and the answer.
cdef double rounding = 2.0**-48
# Smaller flows count as none: their products with other small numbers would underflow.
cdef double underflow = 1e-250
# From here up a bound stands in for infinity. Only its size tells that from a real bound beside demands that are noise.
cdef double STAND_IN = 1e15
# However large the multipliers, their rounding excuses no more than these multiples of `tol`: of the smallest cost in
# a variable's condition, and of the whole cost in the duality gap.
cdef double PULL = 100, GAP = 10
ROUNDING, UNDERFLOW = rounding, underflow


@dataclass(frozen=True)
class Verdict:
    """Errors in units in which the allowance is `tol`, and the places where double precision cannot decide."""

    rows: object
    variables: object
    gap: object
    lost_rows: object
    lost_variables: object

    @property
    def error(self):
        return float(max(self.rows.max(initial=0), self.variables.max(initial=0), self.gap))

    def holds(self, tol):
        return self.error <= tol and not (self.lost_rows.any() or self.lost_variables.any())


def verify(problem, x, y, double tol):
    """Judge `x`, which must be within its bounds, and the multipliers ``y.sum(axis=1)``."""
    imbalance, terms = row_residuals(problem.rows, problem.b, x)
    allowed, least_flow = row_allowance(problem, x, terms, tol)
    rows = np.nan_to_num(np.abs(imbalance) / allowed * tol, nan=np.inf, posinf=np.inf)
    variables, drowned, gap, gap_allowed = _judge_variables(problem, x, y, least_flow, tol)
    # Errors that pass one by one may still add up in the objective.
    gap_allowed += underflow * (np.abs(y[:, 0]) @ problem.row_unit)
    gap = _share(fabs(gap) + fabs(y[:, 0] @ imbalance), gap_allowed) * tol

    # Rounding is no excuse where it swallows the data: every demand beside a bound like 1e20, or a cost on a loop.
    far = problem.b.any() and _bounds_reached(problem, x)[1] >= STAND_IN
    swallowed = sqrt(tol) * np.abs(problem.b / problem.row_unit).max() if far else np.inf
    lost_rows = (rows <= tol) & (np.abs(imbalance) > swallowed * problem.row_unit)
    lost_variables = _undetermined(problem, drowned) & (problem.marginal(x) != 0) if drowned.any() else drowned
    return Verdict(rows, variables, gap, lost_rows, lost_variables | _at_poles(problem, x, tol))


def _at_poles(problem, x, tol):
    """The variables so near an end of their domain that their last digits decide the objective."""
    found = np.zeros(len(x), bool)
    for at, end in problem.ends:
        moved = x.copy()
        moved[at] += rounding * np.abs(end) * np.sign(x[at] - end)
        if np.any(np.abs(x[at] - end) * sqrt(tol) < rounding * np.abs(end)):
            here, there = problem.cost._integral(x), problem.cost._integral(problem.clip(moved))
            found |= np.abs(here - there) > sqrt(tol) * np.abs(here).sum()
    return found


def hides_demands(problem, x, double tol):
    """Whether the rows pass only on the rounding of flows that are far larger than all the demands together."""
    demands = np.abs(problem.b) / problem.row_unit
    noise = rounding * demands.sum()
    imbalance = np.abs(row_residuals(problem.rows, problem.b, x)[0]) / problem.row_unit
    return imbalance.max(initial=0) > sqrt(tol) * demands.min(where=demands > noise, initial=np.inf) + noise


cdef inline double leeway(double terms, double least, double tol) noexcept nogil:
    return min(tol * terms, sqrt(tol) * least) + rounding * terms


cdef inline double _share(double error, double allowed) noexcept nogil:
    """The share of its allowance that an error takes. What overflowed counts as infinite."""
    if not error + allowed < INFINITY:
        return INFINITY
    return error / allowed if error else 0


def row_allowance(problem, x, const double[::1] terms, double tol):
    """Return how far each row of ``A x = b`` may be off, given ``terms = |b| + |A| |x|``, and the smallest flow.

    That is the least that passes through a row with a demand, that a bound holds, or that is left to an end of the
    domain. It may be infinite. Rows must also resolve the least demand, unless that is only the others' rounding.
    """
    cdef const double[::1] b = problem.b, unit = problem.row_unit
    cdef double[::1] allowed = np.empty(b.shape[0])
    cdef double least = _bounds_reached(problem, x)[0], least_demand = INFINITY, most = 0
    cdef Py_ssize_t i
    for at, end in problem.ends:
        least = min(least, np.abs(x[at] - end).min())
    with nogil:
        for i in range(b.shape[0]):
            least = min(least, terms[i] / unit[i] if b[i] else INFINITY)
            most = max(most, fabs(b[i]) / unit[i])
        for i in range(b.shape[0]):
            if fabs(b[i]) > rounding * min(terms[i], most * unit[i]):
                least_demand = min(least_demand, fabs(b[i]) / unit[i])
        for i in range(b.shape[0]):
            allowed[i] = leeway(terms[i], min(least, least_demand) * unit[i], tol) + underflow * unit[i]
    return np.asarray(allowed), least


cdef tuple _judge_variables(problem, x_array, y, double least_flow, double tol):
    """The condition is ``t(x) = A' y``, unless a bound holds x back.

    Return each variable's error; whether its cost is drowned by its multipliers; and the part of the duality gap that
    those errors make, with what is allowed of it.
    """
    cdef double least_cost = _smallest_cost(problem, min(least_flow, np.abs(x_array).max(initial=0)))
    marginal = problem.marginal(x_array)
    cdef const double[::1] x = x_array, t = marginal, lower = problem.lower, upper = problem.upper, reduced, pull
    reduced, pull = reduced_costs(problem.A, marginal, y)
    cdef double[::1] errors = np.empty(x.shape[0])
    cdef unsigned char[::1] drowned = np.empty(x.shape[0], bool)
    cdef double allowed, blur, wrong, gap = 0, gap_allowed = 0, worth = 0, pulled = 0
    cdef Py_ssize_t j
    # x may be off by its leeway too. `errors` lends its space to the nearest x that would suit the multipliers.
    for j in range(x.shape[0]):
        errors[j] = x[j] - copysign(leeway(fabs(x[j]), least_flow, tol), reduced[j])
    cdef const double[::1] nudged = problem.marginal(np.asarray(errors))
    with nogil:
        for j in range(x.shape[0]):
            allowed = leeway(fabs(t[j]), least_cost, tol) + fabs(nudged[j] - t[j])
            # Large multipliers add only their rounding, and having twice the working precision, little of that.
            blur = rounding * rounding * pull[j]
            allowed += min(tol * min(pull[j], least_cost) + rounding * pull[j], PULL * tol * least_cost) + blur
            wrong = 0 if x[j] == (lower[j] if reduced[j] > 0 else upper[j]) else reduced[j]
            errors[j] = _share(fabs(wrong), allowed) * tol
            drowned[j] = blur > sqrt(tol) * max(fabs(t[j]), least_cost) and fabs(reduced[j]) <= allowed
            gap += wrong * x[j]
            gap_allowed += allowed * fabs(x[j])
            worth, pulled = worth + fabs(t[j] * x[j]), pulled + pull[j] * fabs(x[j])
    gap_allowed += tol * worth + min(rounding * pulled, GAP * tol * worth)
    return np.asarray(errors), np.asarray(drowned).view(bool), gap, gap_allowed


cdef (double, double) _bounds_reached(problem, const double[::1] x):
    """The least and the largest size of the bounds that x is at, other than zero."""
    cdef const double[::1] lower = problem.lower, upper = problem.upper
    cdef double size, least = INFINITY, most = 0
    cdef Py_ssize_t j
    for j in range(x.shape[0] if problem.has_bounds else 0):
        size = fabs(x[j]) * ((x[j] == lower[j]) | (x[j] == upper[j]))
        least, most = min(least, size if size > underflow else INFINITY), max(most, size)
    return least, most


cdef double _smallest_cost(problem, double flow):
    """The least marginal cost that is not zero: at no flow, or where that is zero, at `flow`."""
    cdef const double[::1] lower = problem.lower, upper = problem.upper
    cdef const double[::1] idle = problem.marginal(np.zeros(lower.shape[0]))
    cdef const double[::1] busy = problem.marginal(np.where(problem.upper > 0, flow, -flow))
    cdef double cost, least = INFINITY
    cdef Py_ssize_t j
    for j in range(lower.shape[0]):
        cost = fabs(idle[j] if idle[j] else busy[j])
        least = min(least, cost if cost and lower[j] < upper[j] else INFINITY)
    return least


def _undetermined(problem, among):
    """Those of some variables that the rows alone do not determine; in a network, those on or between loops."""
    among = among & (problem.lower < problem.upper)
    columns = np.flatnonzero(among)
    pattern = (problem.A[:, columns] != 0).astype(np.int32)
    while (alone := (pattern.T @ (pattern @ among[columns] == 1) > 0) & among[columns]).any():
        among[columns[alone]] = False
    return among
