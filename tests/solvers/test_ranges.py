"""Inequality and ranged rows."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from problems import SOLVERS
from scipy.optimize import LinearConstraint

import flowsparse as fs
from flowsparse.costs import PowerLaw, Quadratic

each_solver = pytest.mark.parametrize("Solver", SOLVERS)
COST, A = PowerLaw([1, 4]), np.array([[1.0, 1], [3, 0]])
PROBLEM = fs.Problem(COST, A, row_lower=[3, -np.inf], row_upper=[9, 5.4])


@each_solver
@given(seed=st.integers(0, 10**6))
def test_linear_programs_against_highs(Solver, seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-3, 4, (rng.integers(1, 8), rng.integers(1, 8))) * 10.0 ** rng.integers(-2, 3)
    price, centre = rng.normal(size=A.shape[1]), A @ rng.integers(-2, 3, A.shape[1])
    low, high = centre + [[-1], [1]] * rng.choice([0, 1, 2, np.inf], (2, len(A)))
    peer = scipy.optimize.milp(price, constraints=LinearConstraint(A, low, high), bounds=(-4, 4))
    result = Solver().fit(fs.Problem(Quadratic(0, price), LinearConstraint(A, low, high), lower=-4, upper=4)).solve()
    assert result.objective == pytest.approx(peer.fun, abs=1e-5) and len(result.x) == len(price)
    rows, y = A @ result.x, result.multipliers
    assert np.all((low - 1e-4 <= rows) & (rows <= high + 1e-4))
    assert rows[y > 1e-9] == pytest.approx(low[y > 1e-9], abs=1e-4) and rows[y < -1e-9] == pytest.approx(
        high[y < -1e-9], abs=1e-4
    )
    assert (price - A.T @ y)[np.abs(result.x) < 4] == pytest.approx(0, abs=1e-7)


@each_solver
def test_new_row_bounds_reuse_the_analysis(Solver):
    solver = Solver().fit(PROBLEM)
    result = solver.solve(x0=[1, 1])
    assert result.x == pytest.approx([1.8, 1.2]) and result.multipliers == pytest.approx([5.76, -0.84])
    assert solver.solve(row_upper=np.inf).x == pytest.approx([2, 1])
    assert solver.solve(b=[3, 3]).x == pytest.approx([1, 2])
    batch = solver.solve_many(row_lower=[[0, 0], [1.5, 0]])
    assert batch.x == pytest.approx(np.array([[0, 0], [1, 0.5]]), abs=1e-6)
    assert pickle.loads(pickle.dumps(solver)).solve().x == pytest.approx(result.x)


def test_a_list_of_constraints_is_stacked():
    parts = [LinearConstraint(sp.csr_array(A[:1]), 3, 9), LinearConstraint(A[1], ub=5.4)]
    problem = fs.Problem(COST, parts)
    assert problem.row_lower.tolist() == [3, -np.inf] and fs.solve(problem).x == pytest.approx([1.8, 1.2])
    assert not hasattr(problem, "b")


def test_sensitivities_are_in_the_users_terms():
    solver = fs.InteriorPointSolver().fit(
        fs.Problem(COST, np.r_[A, [[0, 1]]], row_lower=[3, 0, 0], row_upper=[9, 5.4, 7])
    )
    sensitivity = solver.sensitivity(solver.solve())
    by_b = sensitivity.jacobian("x", "b")
    assert by_b @ np.eye(3) == pytest.approx(np.array([[0, 1 / 3, 0], [1, -1 / 3, 0]]), abs=1e-7)
    assert by_b.T @ np.eye(2) == pytest.approx((by_b @ np.eye(3)).T, abs=1e-7)
    assert sensitivity.jacobian("multipliers", "resistance") @ [0, 1] == pytest.approx([1.44, -0.48, 0], abs=1e-7)
    assert not len(sensitivity.near_switch) and not len(sensitivity.rows_near_switch)
    upper = [9, 6, 7]
    assert solver.sensitivity(solver.solve(row_upper=upper), row_upper=upper).rows_near_switch.tolist() == [1]


@pytest.mark.parametrize("factor", [1, 2], ids=["network", "general"])
def test_certificates_are_in_the_users_terms(factor):
    with pytest.raises(fs.InfeasibleError) as caught:
        fs.solve(fs.Problem(COST, [[factor, factor]], row_lower=5 * factor, upper=2))
    assert caught.value.certificate.tolist() == [1] and caught.value.shortfall == pytest.approx(factor)
    assert caught.value.arcs is None or caught.value.arcs.tolist() == [0, 1]
    with pytest.raises(fs.UnboundedError, match=r"variables 0$") as caught:
        fs.solve(fs.Problem(Quadratic([0, 1], -1), [[factor, factor]], row_lower=5))
    assert caught.value.ray.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Problem(COST, A), "either b"),
        (lambda: fs.Problem(COST, A, 1, row_upper=2), "either b"),
        (lambda: fs.Problem(COST, A, row_lower=[0, 3], row_upper=2), r"row_lower\[1\] is 3.0"),
        (lambda: fs.Problem(COST, A, row_lower=[0, np.inf]), r"row_lower\[1\] is inf"),
        (lambda: fs.Problem(COST, LinearConstraint(A, 0, 1), 0), "its own row bounds"),
        (lambda: fs.Problem(COST, [LinearConstraint(A), [1, 1]]), r"A\[1\] is no LinearConstraint"),
        (lambda: fs.Problem(COST, [LinearConstraint(A), LinearConstraint([1, 2, 3])]), r"A\[1\] has 3 columns"),
        (lambda: fs.NewtonCGSolver().fit(fs.Problem(COST, A, 1)).solve(row_upper=2), "that has them"),
        (lambda: fs.ProjectionFixedPointSolver().fit(PROBLEM).projection_matrix([1, 1]), "row bounds"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
