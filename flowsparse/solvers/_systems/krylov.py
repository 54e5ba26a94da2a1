"""The Newton system of any A by a Krylov method with diagonal scaling, and by the factor if that fails."""

from collections.abc import Callable

import numpy as np

from ..._utils.arrays import Floats, largest
from ...linalg._iterative.krylov import conjugate_gradients
from ...linalg._iterative.saddle import SaddleOperator
from ...linalg._numeric.analysis import Analysis
from .constraints import Constraints
from .system import NewtonSystem

# No residual falls below this share of where it began.
_ROUNDING = 1e-12
# The recurred residual drifts from the true one, so each attempt aims this far below the goal, and the next starts
# from the true one.
_MARGIN, _ATTEMPTS = 0.3, 4
# Rounding lets an iteration need several times the steps that exact arithmetic would.
_STEPS_PER_UNKNOWN, _SPARE_STEPS = 10, 100


class KrylovSystem(NewtonSystem):
    """With ``B = A sqrt(W)``, "cg" iterates on ``B B'`` and "bicg" on paper 1's whole saddle-point matrix."""

    def __init__(self, constraints: Constraints, method: str, make_direct: Callable[[], NewtonSystem]) -> None:
        super().__init__(constraints)
        self._method, self._make_direct = method, make_direct
        self._direct: NewtonSystem | None = None
        self._n_threads = 1

    @property
    def name(self) -> str:
        return self._direct.name if self._direct else self._method

    @property
    def analysis(self) -> Analysis | None:
        return self._direct.analysis if self._direct else None

    def reset(self, n_threads: int) -> None:
        super().reset(n_threads)
        self._direct, self._n_threads = None, n_threads

    def update(self, weights: Floats, typical: Floats | float = 0.0) -> None:
        super().update(weights)
        if self._direct:
            self._direct.update(weights, typical)
            return
        A, self._roots = self.constraints.A, np.sqrt(weights)
        diagonal = self.constraints.magnitudes.power(2) @ weights
        self._scale = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)
        data = A.data * np.repeat(self._roots, np.diff(A.indptr)) * self._scale[A.indices]
        self._operator = SaddleOperator(A.shape[0], A.indptr, A.indices, data, self._method == "bicg")

    def solve(self, f: Floats | None, g: Floats, tolerance: Floats | float) -> tuple[Floats, Floats]:
        if self._direct:
            return self._direct.solve(f, g, tolerance)
        A = self.constraints.A
        force = np.zeros(len(self.weights)) if f is None else f
        dx, dy = self.weights * force, np.zeros(len(g))
        side = g - A @ dx
        goal = np.maximum(tolerance, _ROUNDING * largest(side))
        for _ in range(_ATTEMPTS):
            if np.all(np.abs(side) <= goal):
                return dx, dy
            accuracy = max(_MARGIN / largest(side / goal), _ROUNDING)
            dy += self._scale * self._iterate(self._scale * side, accuracy)
            dx = self.weights * (force + self.constraints.AT @ dy)
            side = g - A @ dx
        if np.all(np.abs(side) <= goal):
            return dx, dy
        self._direct = self._make_direct()
        self._direct.reset(self._n_threads)
        self._direct.update(self.weights)
        return self._direct.solve(f, g, tolerance)

    def _iterate(self, side: Floats, accuracy: float) -> Floats:
        residual = side.copy()
        x = np.zeros(self._operator.n)
        limit = _SPARE_STEPS + _STEPS_PER_UNKNOWN * self._operator.n
        if self._method == "bicg":
            # From zero the first direction is orthogonal to its own image and the method breaks down; this start
            # spreads the residual over both blocks.
            start = self._roots * (self.constraints.AT @ (self._scale * side)) / 2
            x[: len(start)] = start
            residual = np.r_[-start, side - self._scale * (self.constraints.A @ (self._roots * start))]
        conjugate_gradients(self._operator, residual, x, accuracy * largest(side), limit)
        return -x[len(x) - len(side) :] if self._method == "bicg" else x
