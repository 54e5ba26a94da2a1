"""Proofs that a problem has no solution. Each comes from an auxiliary problem that always has one, and is checked."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._text import listing
from .._typing import Floats, Mask
from ..costs import Quadratic
from ..exceptions import InfeasibleError, UnboundedError
from ._constraints import Incidence
from ._optimality import Model, largest
from ._outliers import COST_GAP, ordinary_cost
from ._problem import Problem
from ._result import Result


def check_balance(model: Model, tol: float) -> None:
    """Raise if the demands of a connected part of a network do not sum to zero."""
    if network := model.constraints.network:
        sums = np.bincount(network.part[:-1], model.b, network.ground + 1)
        sums[network.part[-1]] = 0
        worst = np.argmax(np.abs(sums))
        if abs(sums[worst]) > 0.2 * tol * model.demand_scale:
            nodes = np.flatnonzero(network.part == worst).astype(np.int32)
            hint = ", so subtract their mean if that is rounding" * bool(abs(sums[worst]) < 1e-5 * model.demand_scale)
            raise InfeasibleError(
                f"the demands of nodes {listing(nodes)} sum to {sums[worst]:.6g}, and no arc joins them to any other "
                f"node; they must sum to zero{hint}",
                np.sign(sums[worst]) * (network.part[:-1] == worst),
                float(abs(sums[worst])),
                nodes,
                np.empty(0, np.int32),
            )


def diagnose(model: Model, verified: bool, tol: float, solve: Callable[[Problem], Result]) -> None:
    """Raise InfeasibleError or UnboundedError if either can be proved. A point may be `verified` already."""
    if verified or _check_feasibility(model, tol, solve):
        _check_boundedness(model, verified, tol, solve)


def _check_feasibility(model: Model, tol: float, solve: Callable[[Problem], Result]) -> bool:
    """Minimise the squared residual, which then is the certificate. Return whether it came to nothing."""
    constraints = model.constraints
    n_rows, n_variables = constraints.A.shape
    scale = np.broadcast_to(constraints.row_scale, n_rows)
    A = sp.hstack([constraints.A, sp.diags_array(1 / scale, shape=(n_rows, n_rows))])
    cost = Quadratic(np.r_[np.zeros(n_variables), np.ones(n_rows)])
    free = np.full(n_rows, np.inf)
    nearest = solve(Problem(cost, A, model.b, np.r_[model.lower, -free], np.r_[model.upper, free]))
    y = nearest.multipliers
    if constraints.network:
        _check_cuts(model, constraints.network, y, tol)
    elif y.any():
        _check_farkas(model, y / largest(y), tol)
    return model.measure(nearest.x[:n_variables], y).primal <= np.sqrt(tol)


def _support(model: Model, pull: Floats, counted: Mask) -> tuple[float, float]:
    """The most that ``pull @ x`` can be within the bounds, and the size of its terms."""
    terms = pull[counted] * np.where(pull > 0, model.upper, model.lower)[counted]
    return float(terms.sum()), float(np.abs(terms).sum())


def _check_farkas(model: Model, y: Floats, tol: float) -> None:
    constraints = model.constraints
    pull, size = constraints.AT @ y, largest(y / constraints.row_scale)
    reach = np.abs(np.where(pull > 0, model.upper, model.lower)) / model.unit
    # A bound that stands in for infinity is treated as that, or it would magnify the rounding in `pull`.
    unlimited = np.isinf(reach) | ((reach > 1e6 * model.flow_scale) & (np.abs(pull) * model.unit <= 1e-10 * size))
    most, terms = _support(model, pull, ~unlimited)
    shortfall = float(y @ model.b) - most
    leak = largest((pull * model.unit)[unlimited])
    # A leak lets a large enough x make up the shortfall, so it must be rounding beside it.
    noise = max(0.1 * tol * (terms + np.abs(y) @ np.abs(model.b)), 1e4 * leak * model.flow_scale)
    if shortfall > max(noise, tol * model.least_flow * size) and leak <= 1e-7 * size:
        rows = np.argsort(-np.abs(y), kind="stable")[: np.count_nonzero(np.abs(y) > 1e-6)]
        raise InfeasibleError(
            f"no x within the bounds satisfies A x = b: a combination of rows {listing(rows)} falls short by "
            f"{shortfall:.6g}",
            y,
            shortfall,
        )


def _check_cuts(model: Model, network: Incidence, y: Floats, tol: float) -> None:
    """Among the sets of nodes with the highest `y`, find the one that is shortest of supply."""
    n = network.ground + 1
    ranking = np.argsort(-np.append(y, 0), kind="stable")
    rank = np.argsort(ranking)
    tails, heads = rank[network.tails], rank[network.heads]
    first = np.minimum(tails, heads)
    last = np.maximum(tails, heads)
    capacity = np.where(heads < tails, model.upper, -model.lower)

    def crossing(values: Floats) -> Floats:
        return np.cumsum(np.bincount(first, values, n) - np.bincount(last, values, n))

    finite = np.isfinite(capacity)
    excess = np.cumsum(np.append(model.b, -model.b.sum())[ranking]) - crossing(np.where(finite, capacity, 0))
    inside = rank <= np.argmax(np.where(crossing(1.0 * ~finite) > 0, -np.inf, excess))
    short = not inside[-1] if len(network.grounded) else 2 * np.count_nonzero(inside[:-1]) <= n - 1
    side = (inside if short else ~inside)[:-1]
    certificate = side.astype(np.float64) * (1 if short else -1)
    pull = model.constraints.AT @ certificate
    most, terms = _support(model, pull, pull != 0)
    need = float(certificate @ model.b)
    if need - most > 0.2 * tol * max(model.demand_scale, 1e-3 * terms, model.least_flow):
        nodes = np.flatnonzero(side).astype(np.int32)
        arcs = np.flatnonzero(pull).astype(np.int32)
        raise InfeasibleError(
            f"nodes {listing(nodes)} must {'receive' if short else 'send'} {need:.6g}, but the bounds of the arcs "
            f"across that cut ({listing(arcs) or 'there are none'}) allow at most {most:.6g}: a shortfall of "
            f"{need - most:.6g}",
            certificate,
            need - most,
            nodes,
            arcs,
        )


def _check_boundedness(model: Model, verified: bool, tol: float, solve: Callable[[Problem], Result]) -> None:
    """Look for a falling ray among the variables whose marginal costs level off with no bound to stop them."""
    found: list[tuple[Any, ...]] = []
    for sign, bound in (1, model.upper), (-1, model.lower):
        try:
            near, far = (model.cost._evaluate(model.clip(model.rest + sign * size))[0] for size in (1e40, 1e80))
        except Exception:  # a custom cost may fail in any way so far out
            return
        level = np.isfinite(near) & (np.abs(far - near) <= 1e-12 * np.abs(near))
        fades = (sign * far < 0) & (np.abs(far) < 1e-3 * np.abs(near))
        open_ = np.flatnonzero(np.isinf(bound) & (level | fades))
        found.append((open_, np.full(len(open_), sign), np.where(fades, 0, sign * far)[open_], fades[open_]))
    variable, direction, rate, fading = (np.concatenate(column) for column in zip(*found, strict=True))
    unit = model.units[variable]
    # A gentle fall is lost beside a prohibitive cost, and one whose rate fades to nothing beside any other.
    searches = [(-1.0 * fading / unit, rate == 0)]
    if not verified:
        searches.append((rate, np.ones(len(rate), bool)))
        size = np.abs(rate) * unit
        modest = size <= (COST_GAP * ordinary_cost(size[size > 0]) if size.any() else 0)
        if not modest.all():
            searches.append((rate, modest))
    for rates, among in searches:
        if np.any(rates[among] < 0):
            _check_ray(model, tol, solve, variable[among], direction[among], rates[among])


def _check_ray(
    model: Model, tol: float, solve: Callable[[Problem], Result], variable: Any, direction: Any, rate: Floats
) -> None:
    """Find the steepest ray on which each of these variables moves in its `direction`, at a cost of `rate`."""
    unit = model.units[variable]
    A = model.constraints.A[:, variable] @ sp.diags_array(direction.astype(float))
    steepest = solve(Problem(Quadratic(1 / unit**2, rate), A, 0, lower=0))
    verified = max(steepest.primal_residual, steepest.dual_residual) <= max(tol, 1e-8)
    if verified and largest(steepest.x / unit) > 10 * tol * largest(rate * unit) and rate @ steepest.x < 0:
        ray = np.bincount(variable, direction * steepest.x, len(model.rest)).astype(np.float64)
        moving = np.flatnonzero(np.abs(ray) > 1e-6 * largest(ray))
        raise UnboundedError(
            f"the objective has no minimum: it falls for ever along a ray in variables {listing(moving)}",
            ray / largest(ray),
        )
