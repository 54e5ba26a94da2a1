"""The primal-dual interior point method, with Mehrotra's predictor and corrector, from an infeasible start."""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from flowsparse.solvers._methods.barrier cimport (
    Barrier,
    Lengths,
    advance,
    aim,
    follow,
    linearise,
    mean_product,
    new_barrier,
    pressed,
)
from flowsparse.solvers._methods.face cimport finish
from flowsparse.solvers._methods.run cimport RUNNING, Progress, Run
from flowsparse.solvers._scaling.model cimport Measured, Model
from flowsparse.solvers._scaling.point cimport Point
from flowsparse.solvers._verify.residuals cimport shift
from flowsparse.solvers._verify.vectors cimport clamp, largest, largest_scaled

from flowsparse.solvers._methods.descent import NEWTON, Scheme, iterate

_NO_BOUNDS = Scheme(chords=True, forcing=0.01, max_steps=1, patience=20)
# The relative gap at which a finish is first tried, and the share of it at which the next one is.
cdef double FIRST_FINISH = 1e-6, NEXT_FINISH = 0.03
# It has stalled after so many iterations without progress, or at a gap that even mixed scales have no use for.
cdef int PATIENCE = 30
cdef double LEAST_GAP = 1e-80
# An error makes progress only while it is at least this share of the largest.
cdef double RELEVANT = 1e-3
# A start that is too tight costs far more than one too wide, except in a network, which hides no large scales.
cdef double MARGIN = 1, NETWORK_MARGIN = 0.1
# The first products are this many times a typical flow by the largest cost.
cdef double FIRST_PRODUCT = 10
# After a stall it starts again, this much wider than the flows have come to be.
cdef double SECOND_START = 100
# A path is jammed once so many steps in a row have been this short.
cdef int JAMS = 2
cdef double JAMMED = 0.1
# Each Newton system is solved to this share of the present error, and the predictor's this much less well.
cdef double FORCING = 0.01, PREDICTOR_SLACK = 10
# A predictor that got less far than this says little of the second-order term, which then shrinks with it.
cdef double TRUSTED = 0.1
# A step goes this share of the way to a bound, or more as the gap closes, but never more than the second.
cdef double REACH = 0.99, MOST_REACH = 0.9999
# The line search for nonlinear costs ends when the derivative has shrunk to this share.
cdef double SEARCH = 0.5

cdef struct Path:
    Point point
    Barrier barrier
    # How far inside the bounds it started.
    double margin
    # The curvature that the barrier adds; ``t - A' y`` less the duals of the bounds; the mean of slack times dual.
    double* stiffness
    double* residual
    double product
    # The last two in relative terms.
    double dual, gap

# The size that the flows have come to, and whether they are on their way to sizes that were taken for infinity.
cdef struct Reach:
    double size
    bint crossing


def interior_point(Run run, Measured start):
    """`primal_dual`, and if that stalls Newton's method, which does not mind bounds that leave no interior."""
    primal_dual(run, start)
    if run.model.can_bind:
        iterate(run, run.hand_over("NewtonCGSolver"), NEWTON)


def primal_dual(Run run, Measured start):
    """Iterate until the run ends, or return if it stalls."""
    if not run.model.can_bind:
        iterate(run, start, _NO_BOUNDS)
        return
    cdef Reach reach
    with nogil:
        _follow_path(run, &start.point, start.point.flow_scale, run.model.far_scale, &reach)
        if reach.crossing:
            _follow_path(run, &start.point, run.model.far_scale, INFINITY, &reach)
        if run.ending == RUNNING:
            run.suspect()
            _follow_path(run, &start.point, SECOND_START * reach.size, INFINITY, &reach)
    run.raise_if_ended()


cdef int _follow_path(Run run, const Point* start, double scale, double far, Reach* reach) except -1 nogil:
    """Go on until the run ends or stalls, or jams with flows that are over halfway to `far` in decades."""
    cdef size_t mark = run.scratch.used
    cdef double step = 0, threshold = FIRST_FINISH
    cdef int n_jammed = 0
    cdef Progress progress
    cdef Path path
    _start(run, start, scale, &path)
    reach.crossing = False
    run.start_progress(&progress)
    while progress.n_idle < PATIENCE and not reach.crossing:
        _linearise(run, &path)
        if run.record(&path.point, step, min(max(path.dual, path.gap), path.point.dual), True):
            break
        if not (path.point.primal + path.dual + path.gap < INFINITY and path.gap > LEAST_GAP):
            break
        _note_progress(run, &path, &progress)
        if path.gap < threshold:
            threshold = NEXT_FINISH * path.gap
            if _try_finish(run, &path):
                break
        step = _step(run, &path)
        n_jammed = n_jammed + 1 if step < JAMMED else 0
        reach.crossing = n_jammed >= JAMS and sqrt(path.margin * far) < path.point.flow_scale < far
    reach.size, run.scratch.used = max(path.margin, path.point.flow_scale), mark
    return 0


cdef int _start(Run run, const Point* start, double scale, Path* path) except -1 nogil:
    """Solve once with the bounds as springs, then move inside them by about as much as that broke them: the margin."""
    cdef int n = run.model.n
    cdef double caution = NETWORK_MARGIN if run.model.is_network else MARGIN
    cdef double* weights = run.system.weights
    cdef Py_ssize_t j
    run.model.new_point(&path.point, run.scratch)
    path.stiffness, path.residual = run.scratch.take(n), run.scratch.take(n)
    cdef size_t mark = run.scratch.used
    cdef double* x = path.point.x
    cdef double* beyond = run.scratch.take(n)
    cdef double* dy = run.scratch.take(run.model.m)
    run.curvature(start, run.secants(start.flow_scale), 1, weights)
    for j in range(n):
        # However prohibitive its cost, no variable is pushed further than a typical flow.
        weights[j] = min(1 / weights[j], start.flow_scale * run.model.unit[j] / fabs(start.reduced[j]))
    run.factor(start)
    run.solve(start, start.reduced, start.imbalance, FORCING, x, dy)
    for j in range(n):
        x[j] += start.x[j]
        beyond[j] = x[j] - clamp(x[j], run.model.lower[j], run.model.upper[j])
    cdef double size = max(scale, largest_scaled(n, x, run.model.inverse_unit))
    cdef double margin = max(largest_scaled(n, beyond, run.model.inverse_unit), caution * size)
    if not run.model.is_network:
        margin = max(margin, run.model.bound_scale)
    run.model.inside(x, margin, False)
    shift(run.model.m, start.y, 1, dy, path.point.y)
    run.model.measure(&path.point)
    run.scratch.used = mark
    new_barrier(&path.barrier, _list_bounds(run.model, x, NULL), run.scratch)
    _list_bounds(run.model, x, &path.barrier)
    _first_duals(run.model, &path.point, margin, caution, path.barrier)
    path.margin = max(margin, path.point.flow_scale)
    return 0


cdef Py_ssize_t _list_bounds(Model model, const double* x, Barrier* barrier) noexcept nogil:
    """Count the finite bounds of the variables that are not fixed, and enter them in `barrier` if there is one."""
    cdef const double* bounds
    cdef Py_ssize_t j, k = 0
    cdef int sign
    for sign in range(1, -2, -2):
        bounds = model.lower if sign > 0 else model.upper
        for j in range(model.n):
            if isfinite(bounds[j]) and not model.fixed[j]:
                if barrier != NULL:
                    barrier.variable[k], barrier.sign[k], barrier.slack[k] = j, sign, fabs(x[j] - bounds[j])
                k += 1
    return k


cdef void _first_duals(Model model, const Point* point, double margin, double caution, Barrier barrier) noexcept nogil:
    cdef double cost = max(point.cost_scale, largest_scaled(model.n, point.reduced, model.unit))
    cdef double near, total = 0
    cdef Py_ssize_t j, k
    for k in range(barrier.size):
        total += min(barrier.slack[k] * model.inverse_unit[barrier.variable[k]], margin)
    cdef double product = FIRST_PRODUCT * caution * cost * (total / barrier.size)
    for k in range(barrier.size):
        j = barrier.variable[k]
        near = min(barrier.slack[k], margin * model.unit[j])
        barrier.dual[k] = (product + near * max(barrier.sign[k] * point.reduced[j], 0.0)) / barrier.slack[k]


cdef int _linearise(Run run, Path* path) except -1 nogil:
    cdef const Point* point = &path.point
    cdef const double* inverse = run.model.inverse_unit
    cdef Py_ssize_t j, n = run.model.n
    for j in range(n):
        path.stiffness[j], path.residual[j] = 0, point.reduced[j]
    path.product = linearise(path.barrier, path.stiffness, path.residual)
    run.model.hold_fixed(path.residual)
    # Every variable is held as if by a bound about as far away as the largest flow, even if it has none.
    cdef double far = max(path.margin, point.flow_scale), hold = path.product / (far * far)
    for j in range(n):
        path.stiffness[j] += hold * (inverse[j] * inverse[j])
    run.model.add_least_curvature(point, 1, path.stiffness, run.scratch)
    path.dual = largest_scaled(n, path.residual, run.model.unit) / point.cost_scale
    path.gap = path.barrier.size * path.product / point.worth
    return 0


cdef int _note_progress(Run run, const Path* path, Progress* progress) except -1 nogil:
    cdef double primal = path.point.primal, least = RELEVANT * max(primal, path.dual, path.gap)
    cdef double[3] errors
    cdef bint[3] relevant
    errors[0], errors[1], errors[2] = primal * path.point.flow_scale, largest(run.model.n, path.residual), path.product
    relevant[0], relevant[1], relevant[2] = primal > least, path.dual > least, path.gap > least
    return run.note_progress(progress, &path.point, 3, errors, relevant)


cdef bint _try_finish(Run run, const Path* path) except -1 nogil:
    cdef size_t mark = run.scratch.used
    cdef bint ended = finish(run, &path.point, pressed(path.barrier, run.model.n, run.scratch), path.stiffness)
    run.scratch.used = mark
    return ended


cdef double _step(Run run, Path* path) except -1 nogil:
    """Move on, and return the share of the direction that x took."""
    cdef size_t mark = run.scratch.used
    cdef Point* point = &path.point
    cdef const double* slope = run.chords(point, path.residual, run.scratch.take(run.model.n))
    cdef double* dx = run.scratch.take(run.model.n)
    cdef double* dy = run.scratch.take(run.model.m)
    cdef double* tolerance = run.scratch.take(run.model.m)
    cdef double gap = min(path.product / (point.flow_scale * point.cost_scale), 1.0)
    _factor(run, path, slope)
    run.model.row_tolerance(point, FORCING * min(max(gap, point.primal), 1.0), tolerance)
    _predict(run, path, tolerance, dx, dy)
    _correct(run, path, _cut(follow(path.barrier, dx), 1), tolerance, dx, dy)
    cdef Lengths step = _cut(follow(path.barrier, dx), clamp(1 - gap, REACH, MOST_REACH))
    cdef double length = _search(run, path, slope, dx, step.primal)
    if length < step.primal:
        step = Lengths(length, length)
    advance(path.barrier, step)
    run.model.move(point, step.primal, dx, step.dual, dy, point)
    run.scratch.used = mark
    return step.primal


cdef inline Lengths _cut(Lengths longest, double share) noexcept nogil:
    return Lengths(min(share * longest.primal, 1.0), min(share * longest.dual, 1.0))


cdef int _factor(Run run, const Path* path, const double* slope) except -1 nogil:
    cdef Py_ssize_t j
    for j in range(run.model.n):
        run.system.weights[j] = 1 / (slope[j] + path.stiffness[j])
    return run.factor(&path.point)


cdef int _predict(Run run, const Path* path, const double* tolerance, double* dx, double* dy) except -1 nogil:
    """Aim at products of zero."""
    cdef double* loose = run.scratch.take(run.model.m)
    cdef Py_ssize_t i
    for i in range(run.model.m):
        loose[i] = PREDICTOR_SLACK * tolerance[i]
    return run.system.solve(path.point.reduced, path.point.imbalance, loose, dx, dy, run.scratch)


cdef int _correct(Run run, const Path* path, Lengths predicted, const double* tolerance, double* dx,
                  double* dy) except -1 nogil:
    """The less the predictor achieved, the more this centres."""
    cdef double left = min(mean_product(path.barrier, predicted) / path.product, 1.0), centring = left * left * left
    cdef double shorter = min(predicted.primal, predicted.dual)
    cdef double* r = run.scratch.take(run.model.n)
    cdef double* g = run.scratch.take(run.model.m)
    cdef Py_ssize_t k
    # Closing the residuals no faster than the products keeps x and y bounded where the solutions are not.
    for k in range(run.model.n):
        r[k] = path.point.reduced[k] - centring * path.residual[k]
    for k in range(run.model.m):
        g[k] = (1 - centring) * path.point.imbalance[k]
    aim(path.barrier, centring * path.product, 1 if shorter > TRUSTED else shorter, r)
    return run.system.solve(r, g, tolerance, dx, dy, run.scratch)


cdef double _search(Run run, const Path* path, const double* slope, const double* dx, double limit) except -1 nogil:
    """How far towards `limit` the step pays: all the way, if the slopes are exact."""
    cdef double spring = 0, own = 0
    cdef Py_ssize_t j
    if run.model.cost.is_linear:
        return limit
    for j in range(run.model.n):
        spring += dx[j] * dx[j] * path.stiffness[j]
        own += dx[j] * dx[j] * slope[j]
    return run.step_length(&path.point, dx, spring + own, spring, limit, SEARCH)
