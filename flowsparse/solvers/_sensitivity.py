"""Derivatives of a solution, by implicit differentiation of its optimality conditions."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._pickling import Transient
from .._threads import serial_blas
from .._typing import Floats, Mask
from .._validation import real_vector, require_choice
from ._optimality import Model, largest
from ._result import Result
from ._run import Run
from ._system import NewtonSystem


class Sensitivity(Transient):
    """The derivatives of a solution, as returned by `Solver.sensitivity`.

    They are those of the present active set: a variable at a bound stays there, and the others are free.

    Attributes
    ----------
    near_switch : ndarray of int
        The variables at which the solution has a kink, so that the derivative holds only for changes that leave
        them as they are. They are next to a bound; at one with next to no reduced cost; at one, but the only way
        to meet some change of `b`; or where their marginal cost is flat, as a pipe's is without flow.
    """

    def __init__(self, model: Model, system: NewtonSystem, result: Result, tol: float) -> None:
        x = real_vector(result.x, "result.x", len(model.rest))
        point = model.measure(model.clip(x), real_vector(result.multipliers, "result.multipliers", len(model.b)))
        if not model.lenient().measure(point.x, point.y).error <= tol:
            raise ValueError("the result does not solve this problem; pass the b, cost and bounds that gave it")
        room = np.minimum(x - model.lower, model.upper - x) / (point.flow_scale * model.unit)
        pressure = np.abs(point.reduced) * model.unit / point.cost_scale
        run = Run(model, system, tol=tol)
        system.update((room > 0) / run.curvature(point, point.slope, 1e-10), point.compliance)
        self._model, self._system = model, system
        self._partials = {"marginal": 1.0} | model.cost._partials(point.x)
        flat = (room > 0) & (point.slope < 100 * tol * run.secants(point.flow_scale))
        kinks = (np.maximum(room, pressure) < 100 * tol) | flat | self._indispensable(room > 0)
        self.near_switch = np.flatnonzero(kinks & ~model.fixed)

    def _indispensable(self, free: Mask) -> Mask:
        """The held variables whose columns the free ones cannot make up, so that some changes of b must move them.

        They are those whose reduced costs the free variables leave open: a random shift of the multipliers is
        undone wherever it is determined.
        """
        constraints = self._model.constraints
        if free.all():
            return ~free
        shift = np.random.default_rng(0).normal(size=constraints.n_rows) * constraints.row_scale
        left = shift + self._solve(constraints.AT @ shift, np.zeros(constraints.n_rows))[1]
        return ~free & (np.abs(constraints.AT @ left) * constraints.unit > 1e-4)

    def _solve(self, f: Floats, g: Floats) -> tuple[Floats, Floats]:
        constraints = self._model.constraints
        if constraints.network:
            g = constraints.network.balance(g)
        size = max(largest(g * constraints.row_scale), largest(self._system.weights * f / constraints.unit))
        with serial_blas(), np.errstate(all="ignore"):
            return self._system.solve(f, g, 1e-13 * size / constraints.row_scale)

    def jacobian(self, of: str, wrt: str) -> LinearOperator:
        """Return a Jacobian as an operator: ``J @ v`` is a forward product and ``J.T @ w`` an adjoint one.

        Parameters
        ----------
        of : {"x", "multipliers"}
        wrt : str
            "b"; a parameter of the cost, such as "resistance", taken for each variable apart; or "marginal", a
            constant added to each marginal cost. In a network, what a change of `b` does not sum to zero by is
            made up at the first node of its part. With other dependent rows, a change must keep `b` consistent.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
        """
        require_choice(of, "of", ("x", "multipliers"))
        require_choice(wrt, "wrt", ("b", *self._partials))
        no_g, no_f = (np.zeros(size) for size in self._model.constraints.A.shape)

        def forward(v: Floats) -> Floats:
            v = np.ravel(v).astype(float)
            return (self._solve(no_f, v) if wrt == "b" else self._solve(-self._partials[wrt] * v, no_g))[of != "x"]

        def adjoint(w: Floats) -> Floats:
            # With the sign of the constraints reversed, the Newton system is symmetric.
            w = np.ravel(w).astype(float)
            dx, dy = self._solve(w, no_g) if of == "x" else self._solve(no_f, -w)
            return -dy if wrt == "b" else -self._partials[wrt] * dx

        shape = len(no_f if of == "x" else no_g), len(no_g if wrt == "b" else no_f)
        return LinearOperator(shape, matvec=forward, rmatvec=adjoint, dtype=float)
