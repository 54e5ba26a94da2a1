"""The bookkeeping of one solve: its history, its best point and the ways in which it ends.

The methods run without the GIL. A step that can end the solve returns whether it did, and its caller then returns at
once; in Python that becomes `Finished`. An exception, from a cost, a callback or a certificate, passes straight up.
"""

from dataclasses import dataclass

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic
from libc.math cimport INFINITY
from libc.stdlib cimport free, realloc

from flowsparse._runtime.buffers cimport float_array, floats, out_of_memory
from flowsparse.linalg._numeric.vectors cimport fs_add, fs_dot
from flowsparse.solvers._methods.line_search cimport line_search
from flowsparse.solvers._scaling.model cimport EvaluatedPoint
from flowsparse.solvers._scaling.point cimport FAILED, UNCHECKED, VERIFIED
from flowsparse.solvers._scaling.snap cimport snap_to_zero
from flowsparse.solvers._verify.vectors cimport any_nonzero, copy, scaled_norm_inf

from flowsparse.solvers._result import HISTORY, Iterate
from flowsparse.solvers._verify.proofs import may_be_unbounded

# An error has made progress when it falls below this share of its least value so far.
cdef double PROGRESS = 0.85
# After so many iterations without progress, a certificate is sought.
cdef int CERTIFICATE_AFTER = 8
# Growth of the largest flow by this factor counts as progress, towards a distant solution.
cdef double GROWTH = 1.2
# Mean slopes are kept while the flows stay within this factor of those at which they were taken.
cdef double SECANT_RANGE = 10
# Damping mainly eases the search for the active set. Without bounds, linear costs need only this share of it.
cdef double UNBOUNDED_DAMPING = 1e-4
# The share of the damping that a free variable with curvature needs.
cdef double CURVED = 0.01
# At zero a slope is at most this multiple of the mean one.
cdef double STEEPEST = 1e3
# The seconds between two looks for Ctrl-C, each of which takes the GIL.
cdef double SIGNAL_INTERVAL = 0.02

_STATUSES = {OPTIMAL: "optimal", MAX_ITER: "max_iter", TIME_LIMIT: "time_limit", STOPPED: "stopped"}

# The Lagrangian along `dx`, plus a quadratic term.
cdef struct Line:
    void* run
    const Point* point
    const double* dx
    double descent, quadratic


class Finished(Exception):
    """Ends a solve, with a status."""


@dataclass(frozen=True)
class Limits:
    """What ends a solve early, and who watches it. `deadline` is on the clock of `time.monotonic`."""

    max_iter: object = 0
    deadline: object = np.inf
    verbose: object = False
    callback: object = None
    # Sees every point that is considered, and may raise to end the solve.
    inspect: object = None


@dataclass(frozen=True)
class PointView:
    """What `Limits.inspect` sees of a point."""

    x: object
    y: object
    gap: object
    cost_scale: object


@cython.final
cdef class Run:
    """`diagnose` raises if it can prove that there is no solution."""

    def __init__(self, Model model, NewtonSystem system, limits=Limits(), diagnose=None):
        if (system.m, system.n) != (model.m, model.n):
            raise RuntimeError("the solver was fitted again while it was solving")
        self.model, self.system, self.tol, self.limits, self.diagnose = model, system, model.tol, limits, diagnose
        self.max_iter, self.deadline = limits.max_iter, limits.deadline
        self.is_reported = bool(limits.verbose) or limits.callback is not None
        self.is_inspected, self.next_signals = limits.inspect is not None, monotonic() + SIGNAL_INTERVAL
        self.scratch = Scratch(2 * (<size_t>model.m + model.n))
        self.best_x, self.best_y = self.scratch.take(model.n), self.scratch.take(2 * model.m)
        self.secant_slopes = self.scratch.take(model.n)
        model.verifier.new_errors(&self.best_errors, self.scratch)
        self.own_scratch = self.scratch.used
        self.restart()

    def __dealloc__(self):
        free(self.records)

    def restart(self):
        """Forget all but the history."""
        self.successor, self.termination, self.may_diagnose = "", RUNNING, self.diagnose is not None
        self.has_best, self.secant_scale, self.scratch.used = False, 0, self.own_scratch

    def start(self, x, y):
        """Return the starting point, unless it is verified already."""
        cdef EvaluatedPoint start = EvaluatedPoint(self.model, x, y)
        with nogil:
            if self.update_best(&start.point):
                self.end_iteration(&start.point, 0, start.point.dual, True)
        self.raise_if_ended()
        return start

    def hand_over(self, successor):
        """Note that another solver's method goes on from here, and return a fresh start for it."""
        self.successor = successor
        self.system.use_pivoting()
        return EvaluatedPoint(self.model, *self.model.cold)

    def conclude(self, method):
        """Run a method to its end. Return the status, the best x and multipliers found, and the verdict on those."""
        status = "stalled"
        try:
            method(self)
        except Finished as end:
            status = end.args[0]
        assert self.has_best
        cdef Point point, kept
        self.scratch.used = self.own_scratch
        if not self.has_errors:
            with nogil:
                self.model.new_point(&point, self.scratch)
                copy(self.model.n, self.best_x, point.x)
                copy(2 * self.model.m, self.best_y, point.y)
                self.model.evaluate(&point)
                self.verify(&point, &kept, &self.best_errors)
                _store_best(self, &kept)
        verdict = self.model.verifier.verdict(&self.best_errors)
        if verdict.holds(self.tol):
            status = "optimal"
        elif status == "optimal":
            status = "stalled"
        elif status in ("stalled", "max_iter"):
            self.seek_certificate()
        return status, float_array(self.best_x, self.model.n), _pairs(self.best_y, self.model.m), verdict

    def history(self):
        cdef Py_ssize_t size = self.n_records * (sizeof(Record) // sizeof(double))
        return float_array(<double*>self.records, size).view(HISTORY) if size else np.empty(0, HISTORY)

    cdef int raise_if_ended(self) except -1:
        if self.termination != RUNNING:
            raise Finished(_STATUSES[self.termination])
        return 0

    cdef int verify(self, const Point* point, Point* kept, Errors* errors) except -1 nogil:
        """Verify a point, or its snapped form if that is better. `kept` is left in scratch, or is the point itself."""
        cdef bint costless = not any_nonzero(self.model.n, point.marginal)
        cdef Point snapped
        cdef Errors second
        kept[0] = point[0]
        if costless or self.model.has_domain or self.model.forcing is not None:
            self.model.new_point(kept, self.scratch)
            self.model.copy_point(point, kept)
            if costless:
                # Every feasible point is then optimal, with multipliers of zero.
                kept.y = self.scratch.zeros(2 * self.model.m)
            if self.model.forcing is not None:
                _complete_forced(self.model, point.marginal, kept.y)
            self.model.anchor(kept.y)
            self.model.evaluate(kept)
        self.model.verifier.verify(kept.x, kept.y, self.tol, errors, self.scratch)
        if errors.worst > self.tol and snap_to_zero(self.model, kept, errors, &snapped, self.scratch):
            self.model.verifier.new_errors(&second, self.scratch)
            self.model.verifier.verify(snapped.x, snapped.y, self.tol, &second, self.scratch)
            if second.worst < errors.worst:
                kept[0] = snapped
                self.model.verifier.copy_errors(&second, errors)
        return 0

    cdef bint update_best(self, Point* point) except -1 nogil:
        """Keep the point if it is the best so far; return whether it passes the verification."""
        if point.verification != UNCHECKED:
            return point.verification == VERIFIED
        cdef size_t mark = self.scratch.used
        cdef Point kept = point[0]
        cdef Errors errors
        cdef Merit merit = Merit(
            max(point.primal * point.flow_scale / self.model.flow_scale, point.gap / (1 + point.gap)), INFINITY
        )
        if point.near_optimal:
            self.model.verifier.new_errors(&errors, self.scratch)
            self.verify(point, &kept, &errors)
            merit = Merit(0, errors.worst)
        if self.is_inspected:
            _inspect(self, &kept)
        if not self.has_best or _is_as_good(merit, self.merit):
            self.has_best, self.has_errors, self.merit = True, point.near_optimal, merit
            _store_best(self, &kept)
            if point.near_optimal:
                self.model.verifier.copy_errors(&errors, &self.best_errors)
        self.scratch.used = mark
        point.verification = VERIFIED if merit.error <= self.tol else FAILED
        return point.verification == VERIFIED

    cdef bint end_iteration(self, Point* point, double step, double dual, bint may_finish) except -1 nogil:
        """End an iteration at `point`, and the solve too if it is verified, stopped or out of iterations or time."""
        cdef double primal = scaled_norm_inf(self.model.m, point.imbalance, self.model.row_scale) / point.flow_scale
        cdef Record record = Record(self.n_records, primal, dual, step)
        _append(self, record)
        cdef bint verified = self.update_best(point)
        cdef bint stop = self.is_reported and _report_iteration(self, point, record)
        if verified and may_finish:
            self.termination = OPTIMAL
        elif stop or record.iteration >= self.max_iter:
            self.termination = STOPPED if stop else MAX_ITER
        return self.termination != RUNNING or self.out_of_time()

    cdef bint out_of_time(self) except -1 nogil:
        """End the solve if its time is up, and raise if the user has interrupted it."""
        cdef double now = monotonic()
        if now > self.next_signals:
            self.next_signals = now + SIGNAL_INTERVAL
            with gil:
                PyErr_CheckSignals()
        if now > self.deadline:
            self.termination = TIME_LIMIT
        return now > self.deadline

    cdef int seek_certificate(self) except -1 nogil:
        """Raise if infeasibility or unboundedness can be proved. The search is made only once."""
        if self.may_diagnose:
            self.may_diagnose = False
            with gil:
                self.diagnose(self.model)
        return 0

    cdef void start_progress(self, Progress* progress) noexcept nogil:
        cdef int k
        progress.flow_scale, progress.n_stagnant = 0, 0
        for k in range(MAX_ERRORS):
            progress.least[k] = INFINITY

    cdef int note_progress(self, Progress* progress, const Point* point, int n_errors, const double* errors,
                           const bint* relevant) except -1 nogil:
        """Return the iterations since a relevant error last fell, and look for a certificate when that is long."""
        cdef int k
        progress.n_stagnant += 1
        for k in range(n_errors):
            if relevant[k] and errors[k] < PROGRESS * progress.least[k]:
                progress.least[k], progress.n_stagnant = errors[k], 0
        # A feasible problem with no cost that falls for ever has a solution, so no certificate is sought for it yet.
        if progress.n_stagnant == CERTIFICATE_AFTER and (point.primal > self.tol or _may_be_unbounded(self)):
            self.seek_certificate()
        # With unboundedness ruled out, growing flows are heading for a distant solution.
        if progress.n_stagnant >= CERTIFICATE_AFTER and point.flow_scale > GROWTH * progress.flow_scale:
            copy(n_errors, errors, progress.least)
            progress.n_stagnant = CERTIFICATE_AFTER - 1
        progress.flow_scale = max(progress.flow_scale, point.flow_scale)
        return progress.n_stagnant

    cdef const double* secants(self, double flow_scale) except NULL nogil:
        """`Model.secants` at about this scale."""
        if not 1 / SECANT_RANGE < self.secant_scale / flow_scale < SECANT_RANGE:
            self.secant_scale = flow_scale
            if flow_scale != self.model.flow_scale:
                self.model.secants(flow_scale, self.secant_slopes, self.scratch)
        return self.model.mean_slopes if self.secant_scale == self.model.flow_scale else self.secant_slopes

    cdef int curvature(self, const Point* point, const double* slope, double damping,
                       double* curvature) except -1 nogil:
        """The Hessian's diagonal: each slope, but at least `damping` times a typical one. In place or not.

        A free variable with curvature needs far less than a bounded or linear one. An infinite slope at zero is
        lowered, or the variable could never leave.
        """
        cdef const double* secants = self.secants(point.flow_scale)
        cdef const double* x = point.x
        cdef const double* inverse = self.model.inverse_unit
        cdef const unsigned char* bounded = self.model.bounded
        cdef const unsigned char* entropic = self.model.entropic
        cdef double scale, curved, own, given, common = point.cost_scale / point.flow_scale
        cdef double flat = common if self.model.has_inequalities else UNBOUNDED_DAMPING * common
        cdef Py_ssize_t j
        for j in range(self.model.n):
            scale, given = inverse[j] * inverse[j], slope[j]
            curved, own = CURVED * min(secants[j], common * scale), min(given, STEEPEST * secants[j])
            own = max(given if x[j] else own, damping * (flat * scale if bounded[j] | (secants[j] == 0) else curved))
            curvature[j] = given if entropic[j] else own
        return 0

    cdef const double* chords(self, const Point* point, const double* excess, double* spare) except NULL nogil:
        """The undamped `curvature` of the chords to where the marginal costs are less by `excess`."""
        if self.model.cost.is_linear:
            return point.slope
        self.model.cost.chords(point.x, point.marginal, point.slope, excess, spare)
        self.curvature(point, spare, 0, spare)
        return spare

    def damped_slopes(self, EvaluatedPoint at, double damping):
        """Return `curvature` for a point's own slopes, and the mean slopes."""
        curvature = np.empty(self.model.n)
        self.curvature(&at.point, at.point.slope, damping, floats(curvature, self.model.n))
        return curvature, float_array(self.secants(at.point.flow_scale), self.model.n)

    cdef int factor(self, const Point* point) except -1 nogil:
        """Update the system with the weights that have been written to it, at the scales of `point`, if any."""
        cdef size_t mark = self.scratch.used
        cdef double* typical = self.scratch.take(self.model.m)
        cdef double inverse = 1 / point.cost_scale if point != NULL else 0
        cdef Py_ssize_t i
        for i in range(self.model.m):
            typical[i] = point.row_terms[i] * inverse if point != NULL else 0
        self.model.zero_fixed(self.system.weights)
        self.system.update(typical, self.scratch)
        self.scratch.used = mark
        return 0

    cdef int solve(self, const Point* point, const double* r, const double* g, double accuracy, double* dx,
                   double* dy) except -1 nogil:
        """Solve the system to `Model.row_tolerance` at this `accuracy`."""
        cdef size_t mark = self.scratch.used
        cdef double* tolerance = self.scratch.take(self.model.m)
        if self.system.needs_tolerance():
            self.model.row_tolerance(point, accuracy, tolerance)
        self.system.solve(r, g, tolerance, dx, dy, self.scratch)
        # A variable that stays in the system is held by a tiny weight, and not by none.
        self.model.zero_fixed(dx)
        self.scratch.used = mark
        return 0

    cdef double step_length(self, const Point* point, const double* dx, double descent, double quadratic, double limit,
                            double accuracy) except -1 nogil:
        """Search along `dx` on the Lagrangian, whose derivative starts at ``-descent``, plus a quadratic term."""
        cdef Line line = Line(<void*>self, point, dx, descent, quadratic)
        if not 0 < descent < INFINITY:
            return min(limit, 1.0)
        return line_search(_line_derivative, &line, -descent, limit, accuracy)


cdef double _line_derivative(void* line, double step) except? -1 nogil:
    return _derivative(<Run>(<Line*>line).run, <Line*>line, step)


cdef double _derivative(Run run, const Line* line, double step) except? -1 nogil:
    cdef size_t mark = run.scratch.used
    cdef int n = run.model.n
    cdef double* x = run.scratch.take(n)
    cdef double* marginal = run.scratch.take(n)
    run.model.step_to(line.point.x, step, line.dx, x)
    run.model.cost.evaluate(x, marginal, run.scratch.take(n))
    fs_add(n, -1, line.point.marginal, marginal)
    run.scratch.used = mark
    return fs_dot(n, line.dx, marginal) + step * line.quadratic - line.descent


cdef inline bint _is_as_good(Merit one, Merit other) noexcept nogil:
    return one.error <= other.error if one.estimate == other.estimate else one.estimate < other.estimate


cdef void _store_best(Run run, const Point* point) noexcept nogil:
    copy(run.model.n, point.x, run.best_x)
    copy(2 * run.model.m, point.y, run.best_y)


cdef int _append(Run run, Record record) except -1 nogil:
    cdef void* moved
    if run.n_records == run.capacity:
        moved = realloc(run.records, (2 * run.capacity + 1) * sizeof(Record))
        if moved == NULL:
            out_of_memory("the history of the solve")
        run.records, run.capacity = <Record*>moved, 2 * run.capacity + 1
    run.records[run.n_records] = record
    run.n_records += 1
    return 0


cdef object _pairs(const double* y, Py_ssize_t n_rows):
    return float_array(y, 2 * n_rows).reshape(n_rows, 2)


cdef bint _may_be_unbounded(Run run) except -1 with gil:
    run.has_no_ray = run.has_no_ray or not may_be_unbounded(run.model.problem)
    return not run.has_no_ray


cdef int _complete_forced(Model model, const double* marginal, double* y) except -1 with gil:
    moved = model.forcing.complete(float_array(marginal, model.n), _pairs(y, model.m))
    copy(2 * model.m, floats(moved, 2 * model.m), y)
    return 0


cdef int _inspect(Run run, const Point* point) except -1 with gil:
    x, y = float_array(point.x, run.model.n), _pairs(point.y, run.model.m)
    run.limits.inspect(run.model, PointView(x, y, point.gap, point.cost_scale))
    return 0


cdef bint _report_iteration(Run run, const Point* point, Record record) except -1 with gil:
    """Print an iteration, and return whether the callback asks to stop."""
    x, limits = float_array(point.x, run.model.n), run.limits
    iteration, primal, dual, step = record.iteration, record.primal, record.dual, record.step
    if limits.verbose:
        if not iteration:
            print("iteration        objective    primal      dual      step")
        objective = run.model.problem.cost._integral(x).sum()
        print(f"{iteration:9} {objective:16.9e} {primal:9.2e} {dual:9.2e} {step:9.2e}", flush=True)
    if limits.callback is None:
        return False
    y = _pairs(point.y, run.model.m)[:, 0].copy()
    seen = Iterate(iteration=iteration, x=x, multipliers=y, primal_residual=primal, dual_residual=dual, step=step)
    return bool(limits.callback(seen))
