import numpy as np
import pytest
import scipy.optimize
from problems import bounded_pipes, certify, pipes

import flowsparse as fs
from flowsparse.costs import Custom, PowerLaw, Quadratic
from flowsparse.datasets import make_random_network
from flowsparse.solvers import _newton
from flowsparse.solvers._methods import descent as _descent

NETWORK = make_random_network(60, 100)
SMOOTH = Custom(lambda x: x + x**3, lambda x: 1 + 3 * x**2)


def iterates(Solver, problem, x0=None, **parameters):
    seen = []
    return Solver(callback=seen.append, **parameters).fit(problem).solve(x0=x0), seen


def test_worked_example():
    problem = fs.Problem(Quadratic([2, 1, 3], [1, 2, 2]), [[2, 1, 2], [1, 1, 3]], [10, 9], lower=0)
    x, w = fs.ProjectionFixedPointSolver().fit(problem).fixed_point_operator([0, 0, 0])
    assert x == pytest.approx([8 / 3, 4 / 3, 5 / 3]) and w == pytest.approx([3, 1 / 3])


def test_linear_marginal_costs_take_one_step():
    rng, bounded = np.random.default_rng(0), bounded_pipes(NETWORK)
    problem = bounded._replace(cost=Quadratic(rng.uniform(0.1, 5, 100), rng.normal(size=100)))
    result = fs.ProjectionFixedPointSolver().fit(problem).solve()
    certify(problem, result)
    assert result.n_iter == 1 and np.any(result.x == problem.upper) and np.any(result.x == problem.lower)


def test_projection_iterates_are_feasible_and_descend():
    problem = bounded_pipes(NETWORK)
    _, seen = iterates(fs.ProjectionFixedPointSolver, problem)
    assert len(seen) > 3
    for iterate in seen:
        assert np.allclose(problem.A @ iterate.x, problem.b, atol=1e-7)
        assert np.all((problem.lower <= iterate.x) & (iterate.x <= problem.upper))
    assert np.all(np.diff([problem.cost.integral(iterate.x).sum() for iterate in seen]) < 1e-10)


def test_projection_converges_quadratically():
    tails, heads, demand = NETWORK
    result, seen = iterates(
        fs.ProjectionFixedPointSolver, fs.Problem.from_arcs(tails, heads, 5 * demand, SMOOTH), tol=1e-13
    )
    errors = np.array([np.abs(iterate.x - result.x).max() for iterate in seen])
    errors = errors[errors > 1e-11]
    assert errors[-1] < 1e-4 and np.all(errors[1:] <= 2 * errors[:-1] ** 2)


def test_operator_and_projection_matrix_follow_the_formulas():
    rng = np.random.default_rng(0)
    A, x = rng.normal(size=(3, 7)), np.r_[rng.uniform(1, 2, 6), 0]
    solver = fs.ProjectionFixedPointSolver().fit(fs.Problem(SMOOTH, A, A @ x, np.r_[[-99] * 6, 0], np.r_[[99] * 6, 0]))
    G, used = np.diag(1 / SMOOTH.derivative(x)[:6]), A[:, :6]
    expected = np.pad(np.eye(6) - used.T @ np.linalg.solve(used @ G @ used.T, used @ G), (0, 1))
    P = solver.projection_matrix(x)
    assert np.allclose(P @ np.eye(7), expected) and np.allclose(P.T @ np.eye(7), expected.T)
    assert np.allclose(solver.fixed_point_operator(x)[0], x - P @ SMOOTH.marginal(x) / SMOOTH.derivative(x))
    optimum = solver.solve().x
    assert np.allclose(solver.fixed_point_operator(optimum)[0], optimum)


def test_affine_scaling_follows_the_paper_with_one_factorisation():
    problem = pipes(NETWORK)
    solver, seen = fs.InteriorPointSolver(method="affine", eps=1e-11, tol=1e-6), []
    certify(problem, solver.set_params(callback=seen.append).fit(problem).solve())
    assert solver.n_factorizations_ == 1
    A, x, measures = problem.A.toarray()[1:], seen[0].x, []
    for iterate in seen:
        c = problem.cost.marginal(iterate.x)
        delta = A.T @ np.linalg.solve(A @ A.T, A @ c) - c
        measures.append(np.linalg.norm(delta))
        if iterate.iteration < 5:
            assert np.allclose(iterate.x, x, atol=1e-5)
            along = scipy.optimize.brentq(
                lambda step, x, d: problem.cost.marginal(x + step * d) @ d, 0, 1e6, (x, delta)
            )
            x = x + along * delta
    assert measures[-1] < 1e-11 <= min(measures[:-1])


def test_affine_scaling_finds_its_own_interior_point_and_weighs_by_distance():
    problem = bounded_pipes(NETWORK)
    result, seen = iterates(fs.InteriorPointSolver, problem, method="affine")
    certify(problem, result)
    A, x = problem.A.toarray()[1:], seen[0].x
    assert np.allclose(problem.A @ x, problem.b) and np.all((problem.lower < x) & (x < problem.upper))
    sigma, c = np.minimum(x - problem.lower, problem.upper - x) ** 2, problem.cost.marginal(x)
    direction = sigma * (A.T @ np.linalg.solve(A * sigma @ A.T, A * sigma @ c) - c)
    assert np.allclose(seen[1].x, x + seen[1].step * direction)


def test_a_loose_eps_is_not_called_success():
    with pytest.warns(fs.ConvergenceWarning):
        assert not fs.InteriorPointSolver(method="affine", eps=1e-4).fit(pipes(NETWORK)).solve().success


@pytest.mark.parametrize("linear_solver", ["bicg", "cg"])
def test_krylov_methods_on_a_network_and_on_a_general_matrix(linear_solver):
    rng = np.random.default_rng(0)
    for problem in pipes(NETWORK), fs.Problem(PowerLaw(1, 1.852), rng.normal(size=(20, 50)), rng.normal(size=20)):
        solver = fs.NewtonCGSolver(linear_solver=linear_solver).fit(problem)
        certify(problem, solver.solve())
        assert solver.linear_solver_ == linear_solver


def test_newton_hands_over_when_it_cannot_proceed(monkeypatch):
    monkeypatch.setattr(_newton, "NEWTON", _descent.Scheme(chords=True, forcing=0.03, max_steps=0))
    problem = bounded_pipes(NETWORK)
    result = fs.NewtonCGSolver().fit(problem).solve()
    certify(problem, result)
    assert result.solver == "InteriorPointSolver" and "handed over" in result.message


def test_affine_scaling_is_finished_by_newton_where_only_the_smallest_flows_are_unverified():
    problem = pipes(NETWORK)
    certify(problem, fs.InteriorPointSolver(method="affine", eps=1e-11).fit(problem).solve())
