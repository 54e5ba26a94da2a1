"""The bookkeeping of one solve: its history, its best point and the ways in which it ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Floats
from ._optimality import Model, Point, largest
from ._passes import damped
from ._result import HISTORY, Iterate, Result
from ._search import line_search
from ._system import NewtonSystem

_MESSAGES = {
    "optimal": "the optimality conditions hold",
    "max_iter": "max_iter was reached",
    "stalled": "the iteration stopped making progress",
    "stopped": "the callback stopped the solve",
}


class Finished(Exception):
    """Ends a solve, from however deep in its iteration, with a status."""


class Progress:
    """Counts the iterations since any of some errors last fell, and looks for a certificate when that is long."""

    def __init__(self, run: "Run") -> None:
        self._run = run
        self._least = np.array(np.inf)
        self._flow_scale = 0.0
        self.n_idle = 0

    def update(self, point: Point, errors: list[float], relevant: Any = True) -> int:
        fell = (np.array(errors) < 0.85 * self._least) & relevant
        self._least = np.where(fell, errors, self._least)
        self.n_idle = 0 if fell.any() else self.n_idle + 1
        if self.n_idle == 8:
            self._run.suspect()
        # With unboundedness ruled out, flows that still reach new heights are on their way to a distant solution.
        if self.n_idle >= 8 and point.flow_scale > 1.2 * self._flow_scale:
            self._least, self.n_idle = np.array(errors), 7
        self._flow_scale = max(self._flow_scale, point.flow_scale)
        return self.n_idle


class Run:
    """`diagnose` raises if it can prove that there is no solution."""

    def __init__(
        self,
        model: Model,
        system: NewtonSystem,
        *,
        tol: float,
        max_iter: int = 0,
        verbose: bool = False,
        callback: Callable[[Iterate], Any] | None = None,
        diagnose: Callable[[Model, bool], None] | None = None,
    ) -> None:
        self.model, self.system, self.tol = model, system, tol
        self._max_iter, self._verbose, self._callback, self._diagnose = max_iter, verbose, callback, diagnose
        self.history: list[tuple[int, float, float, float]] = []
        self.best: Point | None = None
        self.successor = ""
        self._secants: tuple[float, Floats] | None = None

    def consider(self, point: Point) -> bool:
        """Keep the point if it is the best so far; return whether it is verified."""
        if self.best is None or point.error <= self.best.error:
            self.best = point
        return point.error <= self.tol

    def record(self, point: Point, step: float, dual: float | None = None, *, may_finish: bool = True) -> None:
        """End an iteration at `point`, and the solve too if it is verified, stopped or out of iterations."""
        iteration = len(self.history)
        dual = point.dual if dual is None else dual
        self.history.append((iteration, point.primal, dual, step))
        verified = self.consider(point)
        if self._verbose:
            if not iteration:
                print("iteration        objective    primal      dual      step")
            objective = self.model.cost._integral(point.x).sum()
            print(f"{iteration:9} {objective:16.9e} {point.primal:9.2e} {dual:9.2e} {step:9.2e}", flush=True)
        stop = self._callback is not None and self._callback(
            Iterate(
                iteration=iteration,
                x=point.x.copy(),
                multipliers=point.y.copy(),
                primal_residual=point.primal,
                dual_residual=dual,
                step=step,
            )
        )
        if verified and may_finish:
            self.best = point
            raise Finished("optimal")
        if stop or iteration >= self._max_iter:
            raise Finished("stopped" if stop else "max_iter")

    def suspect(self, verified: bool = False) -> None:
        """Progress has stopped. Raise if that is because there is no solution; the search is made only once."""
        diagnose, self._diagnose = self._diagnose, None
        if diagnose:
            diagnose(self.model, verified)

    def hand_over(self, successor: str) -> Point:
        """Note that another solver's method goes on from here, and return a fresh start for it."""
        self.successor = successor
        return self.model.cold_start()

    def secants(self, flow_scale: float) -> Floats:
        """`Model.secants` at about this scale."""
        if self._secants is None or not 0.1 < self._secants[0] / flow_scale < 10:
            self._secants = flow_scale, self.model.secants(flow_scale)
        return self._secants[1]

    def curvature(self, point: Point, slope: Floats, damping: float, flat_damping: float | None = None) -> Floats:
        """`slope`, but no less than `damping` times a typical slope, or `flat_damping` times for a linear cost."""
        model = self.model
        secants = self.secants(point.flow_scale)
        cost_scale = point.cost_scale
        if not point.marginal.any():
            cost_scale = largest(secants * model.unit**2) * point.flow_scale or 1.0
        common = cost_scale / point.flow_scale
        # Without bounds there is no search for the used variables for the damping to ease.
        flat = common if model.has_bounds else 1e-4 * common
        return damped(
            point.x, slope, secants, model.limited, model.units, common, flat, damping, flat_damping or damping
        )

    def step_length(
        self, point: Point, dx: Floats, descent: float, stiffness: float, limit: float, accuracy: float
    ) -> float:
        """Search along `dx` on the Lagrangian, whose derivative starts at ``-descent``, plus a quadratic term."""

        def derivative(step: float) -> float:
            marginal = self.model.cost._evaluate(self.model.clip(point.x + step * dx))[0]
            marginal -= point.marginal
            return float(dx @ marginal) + step * stiffness - descent

        return line_search(derivative, -descent, limit, accuracy) if 0 < descent < np.inf else min(limit, 1.0)


def conclude(run: Run, method: Callable[[Run, Point], None], start: Point, name: str) -> Result:
    """Run a method to its end, and report the best point that it found."""
    status = "stalled"
    try:
        if run.consider(start):
            run.record(start, 0.0)
        method(run, start)
    except Finished as end:
        status = end.args[0]
    point = run.best or start
    success = point.error <= run.tol
    # Far out on a ray whose cost falls ever more gently, the residuals are small although there is no minimum.
    if status != "stopped" and (not success or point.flow_scale > 10 * run.model.flow_scale):
        run.suspect(verified=success and point.flow_scale < 1e6 * run.model.flow_scale)
    if not success and status != "stopped":
        point = run.model.lenient().measure(point.x, point.y)
        success = point.error <= run.tol
    if success:
        status = "optimal"
    message = f"{_MESSAGES[status]} (primal residual {point.primal:.1e}, dual residual {point.dual:.1e})"
    if run.successor:
        name, message = run.successor, f"{message}, after {name} handed over to {run.successor}"
    return Result(
        success=success,
        status=status,
        message=message,
        x=point.x.copy(),
        multipliers=point.y,
        objective=float(run.model.cost._integral(point.x).sum()),
        n_iter=max(len(run.history) - 1, 0),
        primal_residual=point.primal,
        dual_residual=point.dual,
        solver=name,
        history=np.array(run.history or [(0, point.primal, point.dual, 0.0)], HISTORY),
    )
