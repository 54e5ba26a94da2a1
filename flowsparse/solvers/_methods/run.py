"""The bookkeeping of one solve: its history, its best point and the ways in which it ends."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._utils.arrays import Floats, largest
from .._result import Iterate
from .._scaling.model import Model, Point
from .._scaling.passes import damped
from .._scaling.tidy import tidy
from .._systems.system import NewtonSystem
from .._verify.optimality import Verdict, verify
from .line_search import line_search

# An error has made progress when it falls below this share of its least value so far.
_FALL = 0.85
# After so many iterations without progress, a certificate is sought.
_SUSPICION = 8
# Flows that grow by this factor in an iteration are on their way somewhere.
_GROWTH = 1.2
# Mean slopes are kept while the flows stay within this factor of those at which they were taken.
_SECANT_RANGE = 10
# Without bounds there is no search for the used variables for damping to ease, so linear costs need only this share.
_UNBOUNDED_DAMPING = 1e-4


class Finished(Exception):
    """Ends a solve, from however deep in its iteration, with a status."""


@dataclass(frozen=True)
class Limits:
    """What ends a solve early, and who watches it. `deadline` is on the clock of `time.monotonic`."""

    max_iter: int = 0
    deadline: float = np.inf
    verbose: bool = False
    callback: Callable[[Iterate], Any] | None = None
    # Sees every point that is considered, and may raise to end the solve.
    inspect: Callable[[Model, Point], None] | None = None


class Progress:
    """Counts the iterations since any of some errors last fell, and looks for a certificate when that is long."""

    def __init__(self, run: "Run") -> None:
        self._run = run
        self._least = np.array(np.inf)
        self._flow_scale = 0.0
        self.n_idle = 0

    def update(self, point: Point, errors: list[float], relevant: Any = True) -> int:
        fell = (np.array(errors) < _FALL * self._least) & relevant
        self._least = np.where(fell, errors, self._least)
        self.n_idle = 0 if fell.any() else self.n_idle + 1
        if self.n_idle == _SUSPICION:
            self._run.suspect()
        # With unboundedness ruled out, flows that still reach new heights are on their way to a distant solution.
        if self.n_idle >= _SUSPICION and point.flow_scale > _GROWTH * self._flow_scale:
            self._least, self.n_idle = np.array(errors), _SUSPICION - 1
        self._flow_scale = max(self._flow_scale, point.flow_scale)
        return self.n_idle


class Run:
    """`diagnose` raises if it can prove that there is no solution."""

    def __init__(
        self,
        model: Model,
        system: NewtonSystem,
        limits: Limits | None = None,
        diagnose: Callable[[Model], None] | None = None,
    ) -> None:
        self.model, self.system, self.tol = model, system, model.tol
        self._limits, self._diagnose = limits or Limits(), diagnose
        self.history: list[tuple[int, float, float, float]] = []
        self.successor = ""
        # The best point so far, with its verdict if it came close enough to get one.
        self.best: Point | None = None
        self.verdict: Verdict | None = None
        self._rank = np.inf, np.inf
        self._last: tuple[Point | None, bool] = None, False
        self._secants: tuple[float, Floats] | None = None

    def start(self, x: Floats, y: Floats) -> Point:
        """Return the starting point, unless it is verified already."""
        point = self.model.measure(x, y)
        if self.consider(point):
            self.record(point, 0.0)
        return point

    def judge(self, point: Point) -> tuple[Point, Verdict]:
        """Verify a point, or its tidied form if that does better."""
        model = self.model
        if not point.marginal.any():
            # Nothing costs anything, so every feasible point is optimal, with multipliers of zero.
            point = model.measure(point.x, np.zeros_like(point.y))
        if model.forcing:
            point = model.measure(point.x, model.anchored(model.forcing.complete(point.marginal, point.y)))
        verdict = verify(model.problem, point.x, point.y, self.tol)
        if verdict.error > self.tol and (other := tidy(model, point, verdict)):
            second = verify(model.problem, other.x, other.y, self.tol)
            if second.error < verdict.error:
                return other, second
        return point, verdict

    def consider(self, point: Point) -> bool:
        """Keep the point if it is the best so far; return whether it passes the verification."""
        if point is self._last[0]:
            return self._last[1]
        kept, verdict = self.judge(point) if point.promising else (point, None)
        if self._limits.inspect:
            self._limits.inspect(self.model, kept)
        rank = (
            (0.0, verdict.error)
            if verdict
            else (max(point.primal * point.flow_scale / self.model.flow_scale, point.gap / (1 + point.gap)), np.inf)
        )
        if self.best is None or rank <= self._rank:
            self.best, self.verdict, self._rank = kept, verdict, rank
        self._last = point, rank[1] <= self.tol
        return self._last[1]

    def record(self, point: Point, step: float, dual: float | None = None, *, may_finish: bool = True) -> None:
        """End an iteration at `point`, and the solve too if it is verified, stopped or out of iterations or time."""
        limits, iteration = self._limits, len(self.history)
        primal = largest(point.imbalance * self.model.constraints.row_scale) / point.flow_scale
        dual = point.dual if dual is None else dual
        self.history.append((iteration, primal, dual, step))
        verified = self.consider(point)
        if limits.verbose:
            if not iteration:
                print("iteration        objective    primal      dual      step")
            objective = self.model.cost._integral(point.x).sum()
            print(f"{iteration:9} {objective:16.9e} {primal:9.2e} {dual:9.2e} {step:9.2e}", flush=True)
        stop = limits.callback is not None and limits.callback(
            Iterate(
                iteration=iteration,
                x=point.x.copy(),
                multipliers=point.y[:, 0].copy(),
                primal_residual=primal,
                dual_residual=dual,
                step=step,
            )
        )
        if verified and may_finish:
            raise Finished("optimal")
        if stop or iteration >= limits.max_iter:
            raise Finished("stopped" if stop else "max_iter")
        self.check_time()

    def check_time(self) -> None:
        if time.monotonic() > self._limits.deadline:
            raise Finished("time_limit")

    def suspect(self) -> None:
        """Progress has stopped. Raise if that is because there is no solution; the search is made only once."""
        diagnose, self._diagnose = self._diagnose, None
        if diagnose:
            diagnose(self.model)

    def hand_over(self, successor: str) -> Point:
        """Note that another solver's method goes on from here, and return a fresh start for it."""
        self.successor = successor
        return self.model.measure(*self.model.cold)

    def secants(self, flow_scale: float) -> Floats:
        """`Model.secants` at about this scale."""
        if self._secants is None or not 1 / _SECANT_RANGE < self._secants[0] / flow_scale < _SECANT_RANGE:
            self._secants = flow_scale, self.model.secants(flow_scale)
        return self._secants[1]

    def curvature(self, point: Point, slope: Floats, damping: float) -> Floats:
        """`slope`, but no less than `damping` times a typical slope."""
        model = self.model
        secants = self.secants(point.flow_scale)
        common = point.cost_scale / point.flow_scale
        flat = common if model.can_bind else _UNBOUNDED_DAMPING * common
        curvature = damped(point.x, slope, secants, model.limited, model.units, common, flat, damping)
        return np.where(model.entropic, slope, curvature) if model.has_domain else curvature

    def step_length(
        self, point: Point, dx: Floats, descent: float, stiffness: float, limit: float, accuracy: float
    ) -> float:
        """Search along `dx` on the Lagrangian, whose derivative starts at ``-descent``, plus a quadratic term."""

        def derivative(step: float) -> float:
            marginal = self.model.cost._evaluate(self.model.clip(point.x + step * dx))[0]
            marginal -= point.marginal
            return float(dx @ marginal) + step * stiffness - descent

        return line_search(derivative, -descent, limit, accuracy) if 0 < descent < np.inf else min(limit, 1.0)
