"""From the end of an iteration to a `Result` in the user's terms."""

from collections.abc import Callable

import numpy as np

from .._utils.messages import listing
from ._methods.run import Finished, Run
from ._result import HISTORY, Result
from ._scaling.model import Point
from ._verify.optimality import UNDERFLOW, Verdict

_ENDINGS = {
    "optimal": "the optimality conditions hold",
    "max_iter": "max_iter was reached",
    "time_limit": "time_limit was reached",
    "stalled": "the iteration stopped making progress",
    "stopped": "the callback stopped the solve",
}


def conclude(run: Run, method: Callable[[Run], None]) -> tuple[str, Point, Verdict]:
    """Run a method to its end. Return the status, the best point that it found, and the verdict on that."""
    status = "stalled"
    try:
        method(run)
    except Finished as end:
        status = end.args[0]
    assert run.best is not None
    point, verdict = (run.best, run.verdict) if run.verdict else run.judge(run.best)
    if verdict.holds(run.tol):
        return "optimal", point, verdict
    if status in ("stalled", "max_iter"):
        run.suspect()
    return "stalled" if status == "optimal" else status, point, verdict


def report(run: Run, status: str, point: Point, verdict: Verdict, name: str) -> Result:
    """The errors of slacks count as those of their rows."""
    problem, n_variables = run.model.problem, run.model.problem.n_own
    slacks = verdict.variables[n_variables:]
    rows = np.maximum(verdict.rows, slacks) if len(slacks) else verdict.rows
    worst_row, worst_variable = (int(np.argmax(e)) if len(e) else None for e in (rows, verdict.variables[:n_variables]))
    primal, dual = float(verdict.rows.max(initial=0)), float(verdict.variables.max(initial=0))
    message = f"{_ENDINGS[status]} (primal residual {primal:.1e}, dual residual {dual:.1e}, gap {verdict.gap:.1e})"
    if run.successor == name:
        message += ", after affine scaling found no interior point and handed over to the primal-dual method"
    elif run.successor:
        name, message = run.successor, f"{message}, after {name} handed over to {run.successor}"
    if worst_row is not None and rows[worst_row] > run.tol:
        fault = f"is off by {abs(point.imbalance[worst_row]):.3g}"
        if verdict.rows[worst_row] < rows[worst_row]:
            fault = f"has a multiplier of {point.y[worst_row, 0]:.3g} that no bound accounts for"
        message += f"; row {worst_row} {fault}"
    if worst_variable is not None and verdict.variables[worst_variable] > run.tol:
        message += f"; variable {worst_variable} has a reduced cost of {point.reduced[worst_variable]:.3g}"
    if verdict.lost_rows.any():
        message += f"; double precision cannot decide rows {listing(np.flatnonzero(verdict.lost_rows))}"
        message += ", whose demands are lost in the rounding of their flows"
    if verdict.lost_variables.any():
        message += f"; double precision cannot decide variables {listing(np.flatnonzero(verdict.lost_variables))}"
        message += ", whose costs are lost in the rounding of their multipliers, or of their distance to a pole"
    x = np.where(problem.open_below & (np.abs(point.x) < UNDERFLOW), 0, point.x)
    return Result(
        success=status == "optimal",
        status=status,
        message=message,
        x=x[:n_variables],
        multipliers=point.y[:, 0].copy(),
        objective=float(problem.cost._integral(point.x).sum()),
        n_iter=max(len(run.history) - 1, 0),
        primal_residual=primal,
        dual_residual=dual,
        gap=verdict.gap,
        worst_row=worst_row,
        worst_variable=worst_variable,
        solver=name,
        history=np.array(run.history or [(0, point.primal, point.dual, 0.0)], HISTORY),
    )
