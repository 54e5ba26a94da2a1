"""The bookkeeping of one solve: its history, its best point and the ways in which it ends."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._typing import Floats
from ._optimality import Model, Point, largest
from ._passes import damped
from ._result import Iterate
from ._search import line_search
from ._system import NewtonSystem


class Finished(Exception):
    """Ends a solve, from however deep in its iteration, with a status."""


class Progress:
    """Counts the iterations since any of some errors last fell, and looks for a certificate when that is long."""

    def __init__(self, run: "Run") -> None:
        self._run, self._least, self._flow_scale, self.n_idle = run, np.array(np.inf), np.inf, 0

    def update(self, point: Point, errors: list[float], relevant: Any = True) -> int:
        fell = (np.array(errors) < 0.85 * self._least) & relevant
        self._least = np.where(fell, errors, self._least)
        self.n_idle = 0 if fell.any() else self.n_idle + 1
        if self.n_idle == 8:
            self._run.suspect()
        # With unboundedness ruled out, flows that still grow are on their way to a distant solution.
        if self.n_idle >= 8 and point.flow_scale > 1.2 * self._flow_scale:
            self._least, self.n_idle = np.array(errors), 7
        self._flow_scale = point.flow_scale
        return self.n_idle


class Run:
    def __init__(
        self,
        model: Model,
        system: NewtonSystem,
        *,
        tol: float,
        max_iter: int,
        verbose: bool,
        callback: Callable[[Iterate], Any] | None,
        diagnose: Callable[[Model], None] | None,
    ) -> None:
        self.model, self.system, self.tol = model, system, tol
        self._max_iter, self._verbose, self._callback, self._diagnose = max_iter, verbose, callback, diagnose
        self.history: list[tuple[int, float, float, float]] = []
        self.best: Point | None = None
        self.handed_over = False
        self._secants: tuple[float, Floats] | None = None

    def consider(self, point: Point) -> bool:
        """Keep the point if it is the best so far; return whether it is verified."""
        if self.best is None or point.error <= self.best.error:
            self.best = point
        return point.error <= self.tol

    def record(self, point: Point, step: float, dual: float | None = None, *, may_finish: bool = True) -> None:
        """End an iteration at `point`, and the solve too if it is verified, stopped or out of iterations."""
        iteration, dual = len(self.history), point.dual if dual is None else dual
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

    def suspect(self) -> None:
        """Progress has stopped. Raise if that is because there is no solution; the search is made only once."""
        diagnose, self._diagnose = self._diagnose, None
        if diagnose:
            diagnose(self.model)

    def secants(self, flow_scale: float) -> Floats:
        """`Model.secants` at about this scale."""
        if self._secants is None or not 0.1 < self._secants[0] / flow_scale < 10:
            self._secants = flow_scale, self.model.secants(flow_scale)
        return self._secants[1]

    def curvature(self, point: Point, slope: Floats, damping: float, flat_damping: float | None = None) -> Floats:
        """`slope`, but no less than `damping` times a typical slope, or `flat_damping` times for a linear cost."""
        model, secants, cost_scale = self.model, self.secants(point.flow_scale), point.cost_scale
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
